//! Approving or refusing an amendment, and putting it in force.

use std::collections::BTreeMap;

use por_policies::Amending;
use por_protocol::api::documents::AmendmentDecision;
use por_protocol::api::{AmendmentKind, AmendmentState, AmendmentView, Side};
use por_protocol::crypto::jws::Jws;
use por_protocol::{AmendmentId, Error, Kind, Result, limits, quoted_list};

use super::{Amendments, REVISIONS};
use crate::exchange::{AmendmentBody, AmendmentRecord, Event, Exchange, save};
use crate::ledger::{Snapshot, Transaction};
use crate::refusals::same_subject;
use crate::registry::Caller;

impl Amendments {
    /// In each exchange where that is up to the caller. The same decision again changes nothing.
    pub fn decide(&self, caller: &Caller, id: AmendmentId, signed: &Jws) -> Result<AmendmentView> {
        let decision: AmendmentDecision = caller.signed(signed)?;
        same_subject(decision.amendment, id, "amendment")?;
        limits::at_most(decision.reason.len(), limits::REASON_BYTES, "bytes in a reason")?;
        let state = if decision.approved { AmendmentState::Approved } else { AmendmentState::Refused };
        let (own, others): (Vec<_>, Vec<_>) = self
            .parts_of(caller, id)?
            .into_iter()
            .partition(|(exchange, own)| exchange.terms().approvers(own.side).contains(&caller.name));
        if let Some((exchange, record)) = others.first().filter(|_| own.is_empty()) {
            return Err(Kind::Forbidden.because(format!(
                "the amendment is for {} to decide",
                quoted_list(exchange.terms().approvers(record.side))
            )));
        }
        if let Some((_, decided)) = own
            .first()
            .filter(|_| own.iter().all(|(_, own)| own.state != state && own.state != AmendmentState::Pending))
        {
            return Err(Kind::Conflict
                .because(format!("the amendment is {} already", decided.state))
                .help("a decision is for good; the party can ask anew"));
        }
        let mut by_ledger = BTreeMap::<_, Vec<_>>::new();
        for (exchange, record) in own.iter().filter(|(_, own)| own.state == AmendmentState::Pending) {
            self.may_become(exchange, record, state)?;
            let object = self.vaults.vault(&exchange.record)?.put_json(signed)?;
            by_ledger.entry(exchange.agreement.ledger).or_default().push((record.key(), object));
        }
        for (ledger, parts) in by_ledger {
            self.shelf.commit(ledger, "an amendment was decided", |entry| {
                for (key, object) in &parts {
                    let record: AmendmentRecord =
                        entry.get(key)?.ok_or_else(|| Error::internal("an amendment is missing from its ledger"))?;
                    if record.state == AmendmentState::Pending {
                        let mut exchange = self.exchanges.exchange_in(entry, record.exchange)?;
                        self.may_become(&exchange, &record, state)?;
                        entry.header.objects.push(*object);
                        self.settle(
                            entry,
                            &mut exchange,
                            AmendmentRecord { decision: Some((caller.name.clone(), *object)), ..record },
                            state,
                        )?;
                        save(entry, &exchange, Event::Amend, self.clock.now())?;
                    }
                }
                Ok(())
            })?;
        }
        self.amendment(caller, id)
    }

    /// The only way out of the pending state. The caller saves the exchange.
    pub(super) fn settle(
        &self,
        entry: &mut Transaction,
        exchange: &mut Exchange,
        record: AmendmentRecord,
        state: AmendmentState,
    ) -> Result<()> {
        let (side, record) = (record.side, AmendmentRecord { state, decided: Some(self.clock.now()), ..record });
        entry.put(&record.key(), &record)?;
        exchange.state = Snapshot::clone(entry);
        let in_force = self.vaults.kept(exchange, side)?.in_force()?;
        let (party, counts) =
            (exchange.agreement.terms().party(side), &mut exchange.record.sides.of_mut(side).amendments);
        (counts.pending, counts.decided) = (counts.pending - 1, counts.decided + 1);
        counts.erased = in_force.values().filter(|own| own.kind == AmendmentKind::Erase).count() as u32;
        counts.corrected = in_force.len() as u32 - counts.erased;
        entry.put(&format!("{REVISIONS}{party}/{}", record.exchange), &(record.exchange, counts.decided))?;
        let numbers: Vec<_> =
            in_force.iter().filter(|(_, own)| own.amendment == record.id).map(|(number, _)| *number).collect();
        match side {
            _ if numbers.is_empty() => Ok(()),
            Side::Sender => self.issue_notices(entry, exchange, &record, &numbers),
            Side::Destination => self.answer_notices(entry, exchange, record.kind, &numbers),
        }
    }

    /// A hold or a mandate may have come since the request.
    fn may_become(&self, exchange: &Exchange, record: &AmendmentRecord, state: AmendmentState) -> Result<()> {
        if state == AmendmentState::Refused {
            return Ok(());
        }
        let rows = self.vaults.vault(&exchange.record)?.json::<AmendmentBody>(record.body)?.numbers.len();
        self.must_be_allowed(exchange, Amending { kind: record.kind, side: record.side, rows, answers_notice: false })
    }
}
