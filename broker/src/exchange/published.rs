//! A published exchange as one state of its ledger has it.

use crate::ledger::Snapshot;
use por_protocol::api::{Anomaly, AnomalyKind, ExchangeState, Side};
use por_protocol::contract::Terms;
use por_protocol::{Kind, Result, Timestamp};

use super::record::{ExchangeRecord, audit_id};
use super::states::{CHANGES, Event};
use crate::contract::Agreement;
use crate::registry::Caller;

#[derive(Clone)]
pub struct Exchange {
    pub record: ExchangeRecord,
    pub agreement: Agreement,
    /// The state that `record` was read from.
    pub state: Snapshot,
}

impl Exchange {
    pub fn terms(&self) -> &Terms {
        self.agreement.terms()
    }

    /// Whether the caller may see a side's row ids.
    pub fn shows_ids(&self, side: Side, caller: &Caller) -> bool {
        self.agreement.shows_ids(side, caller)
    }

    /// Whether the caller may read what was said of a side's rows.
    pub fn shows_reasons(&self, side: Side, caller: &Caller) -> bool {
        self.agreement.shows_reasons(side, caller)
    }

    /// The caller's side.
    pub fn side_of(&self, caller: &Caller) -> Result<Side> {
        self.terms()
            .side_of(&caller.name)
            .ok_or_else(|| Kind::Forbidden.because("an auditor keeps no rows").help("use a trace"))
    }

    /// None until the destination has fetched the result.
    pub fn notice_due(&self, issued: Timestamp) -> Option<Timestamp> {
        notice_due(&self.record, self.terms(), issued)
    }

    pub fn must_be(&self, side: Side, caller: &Caller) -> Result<()> {
        let party = self.terms().party(side);
        (*party == caller.name)
            .then_some(())
            .ok_or_else(|| Kind::Forbidden.because(format!("only the {side}, `{party}`, may do this")))
    }

    pub fn must_allow(&self, event: Event, now: Timestamp) -> Result<()> {
        let (state, until) = (self.record.state(now), self.record.retain_until);
        let refusal = |why: String| Err(Kind::Conflict.because(why));
        match (event, state) {
            _ if CHANGES.allows(&event, &state) => Ok(()),
            (_, ExchangeState::Expired | ExchangeState::Destroyed) => {
                refusal(format!("the exchange's retention ended at {until}"))
            }
            (Event::Fetch, ExchangeState::Finalized) => {
                refusal("the exchange is finalised, so the broker no longer has its result".to_owned())
                    .map_err(|error| error.help("use the copy that you stored"))
            }
            _ => refusal(format!("the exchange is {state}")),
        }
    }
}

pub fn next_audit(terms: &Terms, after: Timestamp, retain_until: Timestamp) -> Option<Timestamp> {
    terms.audit.every.map(|every| after.plus(every)).filter(|next| *next < retain_until)
}

/// How many challenges the schedule will still use.
pub fn reserved_challenges(exchange: &Exchange, side: Side, now: Timestamp) -> u32 {
    let until = exchange.record.retain_until;
    let own = exchange.record.sides.of(side);
    let first = own.next_audit.map(|next| next.max(now)).filter(|next| *next < until && !own.by_rows);
    first.map_or(0, |first| 1 + exchange.terms().scheduled_audits(first, until))
}

pub fn anomalies(exchange: &Exchange, now: Timestamp) -> Vec<Anomaly> {
    anomalies_of(&exchange.record, exchange.terms(), now)
}

pub(super) fn anomalies_of(record: &ExchangeRecord, terms: &Terms, now: Timestamp) -> Vec<Anomaly> {
    let mut found = Vec::new();
    for side in Side::BOTH {
        let own = record.sides.of(side);
        let mapping_due = Some(record.published().plus(terms.audit.map_within))
            .filter(|_| side == Side::Destination && !record.finalized);
        // Without a schedule, the refill is due when the last challenge's answer was.
        let refill_due = if terms.audit.every.is_some() { own.next_audit } else { own.last_deadline };
        let starved = refill_due.filter(|due| own.challenges_left() == 0 && *due < record.schedule_end());
        let notice_due = record
            .unanswered
            .filter(|_| side == Side::Destination)
            .and_then(|(_, issued)| notice_due(record, terms, issued));
        let all = [
            (AnomalyKind::AuditRejected, own.rejected.map(|(number, since)| (since, Some(number)))),
            (
                AnomalyKind::AuditUnanswered,
                own.awaited
                    .first()
                    .filter(|(_, deadline)| now > *deadline)
                    .map(|&(number, since)| (since, Some(number))),
            ),
            (AnomalyKind::MappingOverdue, mapping_due.filter(|due| now > *due).map(|since| (since, None))),
            (AnomalyKind::NoticeOverdue, notice_due.filter(|due| now > *due).map(|since| (since, None))),
            (AnomalyKind::RefillNotMade, starved.filter(|due| now >= *due).map(|since| (since, None))),
        ];
        for (kind, (since, number)) in all.into_iter().filter_map(|(kind, case)| Some((kind, case?))) {
            let audit = number.map(|number| audit_id(&record.id, side, number));
            found.push(Anomaly { kind, side, party: terms.party(side).clone(), since, audit });
        }
    }
    found
}

fn notice_due(record: &ExchangeRecord, terms: &Terms, issued: Timestamp) -> Option<Timestamp> {
    record.fetched.map(|fetched| fetched.max(issued).plus(terms.amendment_terms().answer_within))
}
