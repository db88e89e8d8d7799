//! Where a row went, and what still binds it.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow_array::{ArrayRef, LargeStringArray};
use por_protocol::api::{Hold, HoldsRequest, Side, SideView, Trace, TraceRequest, TraceRow};
use por_protocol::data::conform;
use por_protocol::limits::TRACE_PAGE_ITEMS;
use por_protocol::{Error, PartyName, Result, did_you_mean, quoted_list};

use crate::audit::Obligations;
use crate::connection::Connection;
use crate::exchange::Exchanges;

#[derive(Clone, Copy)]
pub(crate) struct Traces<'a> {
    pub name: &'a PartyName,
    pub api: &'a Connection,
    pub exchanges: Exchanges<'a>,
    pub obligations: Obligations<'a>,
}

impl Traces<'_> {
    pub fn trace(&self, request: &TraceRequest) -> Result<Vec<TraceRow>> {
        let request = serde_json::to_value(request).map_err(Error::internal)?;
        self.api.pages("/v1/traces", Some(&request), TRACE_PAGE_ITEMS, |page: Trace| (page.rows, page.next))
    }

    pub fn holds(&self, request: &HoldsRequest) -> Result<Vec<Hold>> {
        self.api.list("/v1/holds", Some(&serde_json::to_value(request).map_err(Error::internal)?))
    }

    /// Why a row of this party's may have been asked for wrongly, when nothing was found.
    pub fn doubt_about(&self, relation: &str, key: &[String]) -> Result<Option<String>> {
        let (exchanges, mut known) = (self.exchanges.exchanges(None)?, BTreeSet::new());
        for (exchange, record) in exchanges.iter().filter_map(|own| Some((own, own.record.as_ref()?))) {
            let side = if exchange.sender == *self.name { Side::Sender } else { Side::Destination };
            let SideView { layout: Some(layout), keeps, .. } = record.side(side)? else { continue };
            known.extend(layout.keys.keys().chain(keeps.iter().flatten().map(|part| &part.name)).map(String::as_str));
            let part = keeps
                .iter()
                .flatten()
                .find(|part| part.name == relation && layout.keys.get(relation) == Some(&part.key));
            let Some(part) = part else { continue };
            let fits = |(name, value): (&String, &String)| {
                let value: ArrayRef = Arc::new(LargeStringArray::from(vec![value.as_str()]));
                part.column(name).is_some_and(|own| conform(&value, &own.logical).is_ok())
            };
            if part.key.len() != key.len() || !part.key.iter().zip(key).all(fits) {
                let columns = part
                    .key
                    .iter()
                    .filter_map(|name| part.column(name))
                    .map(|own| format!("{} {}", own.name, own.logical));
                return Ok(Some(format!(
                    "the key of `{relation}` is {}; write dates as 2030-01-31",
                    quoted_list(columns)
                )));
            }
        }
        let is_unknown = !known.is_empty() && !known.contains(relation);
        Ok(is_unknown
            .then(|| format!("no exchange names a relation `{relation}` of yours; {}", did_you_mean(relation, known))))
    }
}
