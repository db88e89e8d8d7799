//! More challenges, from the same data.

use std::sync::Arc;

use por_protocol::api::documents::Refill;
use por_protocol::api::receipt::Receipt;
use por_protocol::api::{ExchangeView, Staged};
use por_protocol::archive::{self, manifest::Manifest};
use por_protocol::audit::challenge;
use por_protocol::contract::Terms;
use por_protocol::{ExchangeId, Kind, Result};

use crate::admission::{Admission, Allowance};
use crate::exchange::{Details, Event, Exchanges, Staging, Vaults, make_challenges};
use crate::platform::Clock;
use crate::refusals::same_subject;
use crate::registry::{Caller, Components};

pub struct Refills {
    pub clock: Arc<dyn Clock>,
    pub components: Arc<Components>,
    pub admission: Arc<Admission>,
    pub vaults: Arc<Vaults>,
    pub exchanges: Arc<Exchanges>,
    pub staging: Arc<Staging>,
}

impl Refills {
    /// Makes more challenges from the same data, which must have the receipt's digest.
    pub fn refill(&self, caller: &Caller, id: ExchangeId, staged: &Staged) -> Result<ExchangeView> {
        let exchange = self.exchanges.published(caller, id)?;
        let Refill { exchange: signed_for, side, total } = caller.signed(&staged.jws)?;
        same_subject(signed_for, id, "exchange")?;
        exchange.must_be(side, caller)?;
        exchange.must_allow(Event::Refill, self.clock.now())?;
        let ticket = self.staging.ticket(caller, &staged.upload)?;
        let (details, terms) = (self.vaults.details(&exchange.record)?, exchange.terms());
        let (salt, expected) = details.receipt.peek::<Receipt>()?.digest_of(side, &details.salts)?;
        let make = |allowance: &Allowance| {
            let members = archive::unpack_within(&self.staging.uploaded(&ticket, allowance.input)?, &allowance.data)?;
            let (_, data) = Manifest::read(members, terms, &allowance.data)?;
            if challenge::answer(&id, &salt, &data)? != expected {
                return Err(Kind::CheckFailed
                    .because("the data is not what the receipt binds")
                    .help("`por check` shows what differs"));
            }
            make_challenges(
                &self.components,
                id,
                &Terms { limits: allowance.limits(&terms.limits), ..terms.clone() },
                &data,
                salt,
            )
        };
        let made =
            self.staging.upload_size(&ticket).and_then(|size| self.admission.run(size, &terms.limits, || {}, make));
        self.staging.discard(&ticket);
        let (_, challenges) = made?;
        let exchange =
            self.exchanges.update(&exchange, (Event::Refill, "challenges were refilled"), |entry, exchange| {
                // A repeated request has had its refill.
                if exchange.record.sides.of(side).challenges != total {
                    return Ok(false);
                }
                let (mut details, object) = (
                    Details::clone(&*self.vaults.details(&exchange.record)?),
                    self.vaults.vault(&exchange.record)?.put_json(&challenges)?,
                );
                details.sides.of_mut(side).challenges.push(object);
                entry.header.objects.push(object);
                exchange.record.sides.of_mut(side).challenges += challenges.len() as u32;
                self.exchanges.replace_details(entry, &mut exchange.record, &details).map(|()| true)
            })?;
        self.exchanges.exchange_view(caller, &exchange)
    }
}
