//! Exchanges in brief, from their records alone.

use por_protocol::api::{ExchangeSummary, Page, Paging, Summaries};
use por_protocol::{Result, Timestamp, limits};
use serde::Deserialize;
use utoipa::IntoParams;

use super::exchanges::Exchanges;
use super::listing::Listed;
use super::published::anomalies_of;
use crate::paging::page_of_size;
use crate::registry::Caller;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Selection {
    /// Only those with an anomaly, that await your mapping, or that a pack which has yet to start objects to.
    pressing: Option<bool>,
    /// Only those whose ids start so.
    prefix: Option<String>,
}

impl Exchanges {
    pub fn summaries(&self, caller: &Caller, selection: &Selection, paging: &Paging) -> Result<Summaries> {
        let (all, now) = (self.listing(caller)?.0, self.clock.now());
        let cursor = |own: &Listed| format!("{:015}-{}", own.record.published, own.record.id);
        let start = paging.after.as_ref().map_or(0, |after| all.partition_point(|own| cursor(own) <= *after));
        let fits =
            |own: &&Listed| selection.prefix.as_ref().is_none_or(|start| own.record.id.to_string().starts_with(start));
        let items = all.iter().skip(start).filter(fits).filter_map(|own| {
            let summary = summary(own, now);
            (selection.pressing != Some(true) || summary.is_pressing(&caller.name, now))
                .then(|| Ok((cursor(own), summary)))
        });
        let Page { items, next } = page_of_size(items, paging.size(limits::TRACE_PAGE_ITEMS))?;
        Ok(Summaries { items, next, total: all.len() as u64 })
    }
}

fn summary(own: &Listed, now: Timestamp) -> ExchangeSummary {
    let (terms, record) = (own.agreement().terms(), Some(&*own.record).filter(|own| !own.destroyed));
    ExchangeSummary {
        id: own.record.id,
        contract: own.record.contract,
        sender: terms.sender.clone(),
        destination: terms.destination.clone(),
        state: own.record.state(now),
        published: record.map(|own| own.published()),
        retain_until: record.map(|own| own.retain_until),
        anomalies: record.map(|own| anomalies_of(own, terms, now)).unwrap_or_default(),
        objections: record.map(|own| own.objections.clone()).unwrap_or_default(),
        held_by: record.map(|own| own.held_by.clone()).unwrap_or_default(),
        open_notices: record.and_then(|own| own.unanswered).map_or(0, |(count, _)| count),
        mappings: record.filter(|own| own.finalized).map_or(0, |own| 1 + own.sides.destination.rekeys),
    }
}
