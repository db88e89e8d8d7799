//! An auditor closes the anomaly of a rejection, once the side has shown that it is repaired.

use por_protocol::api::documents::AnomalyClosing;
use por_protocol::api::{AnomalyKind, ClosedAnomaly, ExchangeView, Side};
use por_protocol::crypto::jws::Jws;
use por_protocol::{ExchangeId, Kind, Result};

use super::audits::Audits;
use super::record::AuditRecord;
use crate::exchange::{Details, Event, Exchange, anomalies, audit_id};
use crate::refusals::{check_reason, same_subject};
use crate::registry::Caller;

impl Audits {
    pub fn close_anomaly(&self, caller: &Caller, id: ExchangeId, signed: &Jws) -> Result<ExchangeView> {
        let exchange = self.exchanges.published(caller, id)?;
        let AnomalyClosing { exchange: signed_for, side, audit, reason } = caller.signed(signed)?;
        same_subject(signed_for, id, "exchange")?;
        check_reason(&reason)?;
        if !exchange.terms().auditors.contains(&caller.name) {
            return Err(Kind::Forbidden.because("only an auditor of the contract may close an anomaly"));
        }
        let exchange =
            self.exchanges.update(&exchange, (Event::Amend, "an anomaly was closed"), |entry, exchange| {
                let (mut details, now) = (Details::clone(&*self.vaults.details(&exchange.record)?), self.clock.now());
                if details.closed_anomalies.iter().any(|own| own.anomaly.audit == Some(audit)) {
                    return Ok(false);
                }
                let mut open = anomalies(exchange, now).into_iter();
                let anomaly =
                    open.find(|own| (own.kind, own.side, own.audit) == (AnomalyKind::AuditRejected, side, Some(audit)));
                let anomaly =
                    anomaly.ok_or_else(|| Kind::Conflict.because(format!("that audit is no anomaly of the {side}")))?;
                must_be_repaired(exchange, side)?;
                details.closed_anomalies.push(ClosedAnomaly {
                    anomaly,
                    closed_by: caller.name.clone(),
                    closed: now,
                    reason: Some(reason.clone()),
                });
                exchange.record.sides.of_mut(side).rejected = None;
                entry.header.objects.push(self.vaults.vault(&exchange.record)?.put_json(signed)?);
                self.exchanges.replace_details(entry, &mut exchange.record, &details).map(|()| true)
            })?;
        self.exchanges.exchange_view(caller, &exchange)
    }
}

/// An audit of every row must have been opened, and accepted, after the last rejection.
fn must_be_repaired(exchange: &Exchange, side: Side) -> Result<()> {
    let (id, numbers) = (exchange.record.id, 0..exchange.record.sides.of(side).audits);
    let all = numbers
        .map(|number| AuditRecord::read(&exchange.state, audit_id(&id, side, number)))
        .collect::<Result<Vec<_>>>()?;
    let rejected: Vec<_> = all
        .iter()
        .filter_map(|own| own.verdict.filter(|(_, right)| !right).map(|(when, _)| (own.number, when)))
        .collect();
    let is_later =
        |own: &AuditRecord, accepted| rejected.iter().all(|&(number, when)| own.number > number && accepted >= when);
    let repairs = |own: &AuditRecord| {
        own.verdict.is_some_and(|(when, right)| right && is_later(own, when))
            && own.rows.is_none_or(|rows| rows.sample.is_none())
    };
    all.iter().any(repairs).then_some(()).ok_or_else(|| {
        Kind::Conflict
            .because(format!("no audit of all the {side}'s rows has been accepted since its last rejection"))
            .help(format!("once it has repaired its data, run `por audit open {} --side {side}`", id.short()))
    })
}
