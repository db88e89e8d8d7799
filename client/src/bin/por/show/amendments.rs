//! Damage, amendments and notices in words.

use std::collections::BTreeSet;

use por_protocol::api::{AmendmentKind, AmendmentView, AuditView, ClosedAnomaly, Fault, NoticeView};
use por_protocol::provenance::whereabouts::RowId;

use super::{ITEMS_SHOWN, anomaly, commas, count, joined, some};

/// An audit's state, with how much of the side it speaks for.
pub fn verdict(audit: &AuditView) -> String {
    let sample = audit.sample.map(|rows| format!(" (a sample of {rows})")).unwrap_or_default();
    format!("{}{sample}{}", audit.state, damage(audit).map(|own| format!(": {own}")).unwrap_or_default())
}

pub fn damage(audit: &AuditView) -> Option<String> {
    let own = audit.damage.as_ref()?;
    let of_kind = |fault: Fault, total: u32| {
        let named = audit.faults.iter().filter(|own| own.fault == fault).take(ITEMS_SHOWN);
        let named = named.map(|own| RowId { relation: own.relation.clone(), key: own.key.clone() }.to_string());
        (total > 0).then(|| {
            format!(
                "{} {fault} ({})",
                count(total, "row"),
                commas(named.chain((total as usize > ITEMS_SHOWN).then(|| "…".to_owned())))
            )
        })
    };
    let unsearched = (own.unsearched > 0).then(|| format!("{} not searched", count(own.unsearched, "row")));
    let parts: Vec<_> = [of_kind(Fault::Missing, own.missing), of_kind(Fault::Changed, own.changed), unsearched]
        .into_iter()
        .flatten()
        .collect();
    Some(if parts.is_empty() { "the search that followed found no faulty row".to_owned() } else { joined(parts, "; ") })
}

pub fn closed_anomaly(own: &ClosedAnomaly) -> String {
    let reason = own.reason.as_ref().map(|own| format!(": {own}")).unwrap_or_default();
    format!("{}; {} closed it at {}{reason}", anomaly(&own.anomaly), own.closed_by, own.closed)
}

pub fn amendment(view: &AmendmentView) -> String {
    let rows = if view.ids.is_empty() { "rows".to_owned() } else { some(&view.ids) };
    let awaiting = BTreeSet::from_iter(view.exchanges.iter().flat_map(|own| &own.awaiting));
    let awaiting = if awaiting.is_empty() { String::new() } else { format!(", for {} to decide", commas(awaiting)) };
    let (id, exchanges) = (view.id.short(), count(view.exchanges.len(), "exchange"));
    format!("Amendment {id}, to {} {rows} of {} in {exchanges}, is {}{awaiting}.", view.kind, view.party, view.state)
}

pub fn notice(view: &NoticeView) -> String {
    let due =
        view.due.filter(|_| view.state.is_unanswered()).map(|due| format!(", and due by {due}")).unwrap_or_default();
    format!(
        "Notice {} to {}, that the source of {} is {}: {}{due}.",
        view.id.short(),
        view.party,
        noticed_row(view),
        done(view.kind),
        view.state
    )
}

pub fn noticed_row(view: &NoticeView) -> String {
    view.relation
        .clone()
        .zip(view.key.clone())
        .map_or("a row".to_owned(), |(relation, key)| RowId { relation, key }.to_string())
}

pub(super) fn done(kind: AmendmentKind) -> &'static str {
    if kind == AmendmentKind::Erase { "erased" } else { "corrected" }
}
