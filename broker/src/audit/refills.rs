//! More challenges from the same data, or the move to row audits.

use super::record::{AuditRecord, RowAudit};
use crate::exchange::{Exchange, RowDetails, Ticket, audit_id};
use crate::registry::{Packs, Parties};
use por_protocol::api::{Scheme, Side};
use por_protocol::audit::challenge::Challenge;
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
    pub parties: Arc<Parties>,
    pub packs: Arc<Packs>,
    pub components: Arc<Components>,
    pub admission: Arc<Admission>,
    pub vaults: Arc<Vaults>,
    pub exchanges: Arc<Exchanges>,
    pub staging: Arc<Staging>,
}

/// What the data was turned into.
enum Made {
    Challenges(Vec<Challenge>),
    Tags(RowDetails),
}

impl Refills {
    /// Makes more challenges from the same data, or its tags. It must have the receipt's digest.
    pub fn refill(&self, caller: &Caller, id: ExchangeId, staged: &Staged) -> Result<ExchangeView> {
        let exchange = self.exchanges.published(caller, id)?;
        let Refill { exchange: signed_for, side, total, scheme } = caller.signed(&staged.jws)?;
        same_subject(signed_for, id, "exchange")?;
        exchange.must_be(side, caller)?;
        exchange.must_allow(Event::Refill, self.clock.now())?;
        let (ticket, is_move) = (self.staging.ticket(caller, &staged.upload)?, scheme == Some(Scheme::Rows));
        is_move.then(|| caller.must_have(&[])).transpose()?;
        let made = (!exchange.record.sides.of(side).by_rows).then(|| self.make(&exchange, side, &ticket, is_move));
        self.staging.discard(&ticket);
        let Some(made) = made.transpose()? else { return self.exchanges.exchange_view(caller, &exchange) };

        let event = if is_move { "a side moved to row audits" } else { "challenges were refilled" };
        let exchange = self.exchanges.update(&exchange, (Event::Refill, event), |entry, exchange| {
            let (mut details, vault) =
                (Details::clone(&*self.vaults.details(&exchange.record)?), self.vaults.vault(&exchange.record)?);
            let (own, counts) = (details.sides.of_mut(side), exchange.record.sides.of_mut(side));
            match &made {
                // A repeated request has had its refill.
                _ if counts.by_rows || (!is_move && counts.audits + counts.challenges_left() != total) => {
                    return Ok(false);
                }
                Made::Challenges(challenges) => {
                    own.challenges.push(vault.put_json(challenges)?);
                    entry.header.objects.extend(own.challenges.last());
                    counts.challenges += challenges.len() as u32;
                }
                Made::Tags(rows) => {
                    (own.rows, counts.by_rows) = (Some(rows.clone()), true);
                    entry.header.objects.extend(&rows.pages);
                    // After an amendment, no data would meet their challenges.
                    for &(number, _) in counts.awaited.iter().filter(|(_, deadline)| *deadline >= self.clock.now()) {
                        AuditRecord {
                            rows: Some(RowAudit::new(None)?),
                            ..AuditRecord::read(entry, audit_id(&id, side, number))?
                        }
                        .save(entry)?;
                    }
                }
            }
            self.exchanges.replace_details(entry, &mut exchange.record, &details).map(|()| true)
        })?;
        self.exchanges.exchange_view(caller, &exchange)
    }

    fn make(&self, exchange: &Exchange, side: Side, ticket: &Ticket, is_move: bool) -> Result<Made> {
        let (id, details, terms) = (exchange.record.id, self.vaults.details(&exchange.record)?, exchange.terms());
        if is_move {
            exchange.may_move(side, &self.packs)?;
        }
        let (salt, expected) = details.receipt.peek::<Receipt>()?.digest_of(side, &details.salts)?;
        let make = |allowance: &Allowance| {
            let members = archive::unpack_within(&self.staging.uploaded(ticket, allowance.input)?, &allowance.data)?;
            let (_, data) = Manifest::read(members, terms, &allowance.data)?;
            allowance.settle(&data, terms)?;
            if challenge::answer(&id, &salt, &data)? != expected {
                return Err(Kind::CheckFailed
                    .because("the data is not what the receipt binds")
                    .help("`por check` shows what differs"));
            }
            if is_move {
                let wrapping_key = self.parties.wrapping_key(terms.party(side))?;
                return self
                    .vaults
                    .vault(&exchange.record)?
                    .make_tags((id, side), &data, &wrapping_key)
                    .map(Made::Tags);
            }
            let terms = Terms { limits: allowance.limits(&terms.limits), ..terms.clone() };
            make_challenges(&self.components, id, &terms, &data, salt)
                .map(|(_, challenges)| Made::Challenges(challenges))
        };
        self.admission.run_on_witness(self.staging.upload_size(ticket)?, &terms.limits, || {}, make)
    }
}

impl Exchange {
    /// Whether a side may move to row audits.
    pub fn may_move(&self, side: Side, packs: &Packs) -> Result<()> {
        if self.terms().audit.verifier.is_some() {
            return Err(Kind::Conflict
                .because("the contract has a verifier of its own, so its exchanges cannot move to row audits")
                .help("share again under a contract with `scheme = \"rows\"`"));
        }
        packs
            .judge_now(self.terms(), self.record.policies.iter().map(|pin| pin.digest))?
            .change_audit_scheme(side, Scheme::Rows)
            .map(drop)
    }
}
