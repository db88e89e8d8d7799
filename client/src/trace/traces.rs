//! Where a row went, and what still binds it.

use por_protocol::ExchangeId;
use por_protocol::api::{ColumnUse, Holds, Person, PersonRequest};
use por_protocol::limits::PAGE_ITEMS;
use std::cell::OnceCell;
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
        Ok(self.whole_trace(request)?.rows)
    }

    pub fn whole_trace(&self, request: &TraceRequest) -> Result<Trace> {
        let (body, first) = (serde_json::to_value(request).map_err(Error::internal)?, OnceCell::new());
        let rows = self.api.pages("/v1/traces", Some(&body), TRACE_PAGE_ITEMS, |page: Trace| {
            _ = first.set((page.coverage, page.columns));
            (page.rows, page.next)
        })?;
        let (mut coverage, columns) = first.into_inner().unwrap_or_default();
        if rows.is_empty() && request.party == *self.name {
            coverage = coverage.doubting(self.doubt_about(&request.relation, &request.key)?);
        }
        Ok(Trace { rows, next: None, coverage, columns })
    }

    pub fn holds(&self, request: &HoldsRequest) -> Result<Vec<Hold>> {
        Ok(self.whole_holds(request)?.items)
    }

    pub fn whole_holds(&self, request: &HoldsRequest) -> Result<Holds> {
        let (body, first) = (serde_json::to_value(request).map_err(Error::internal)?, OnceCell::new());
        let items = self.api.pages("/v1/holds", Some(&body), PAGE_ITEMS, |page: Holds| {
            _ = first.set(page.coverage);
            (page.items, page.next)
        })?;
        let doubt = items.is_empty().then(|| self.doubt_about(&request.relation, &request.key)).transpose()?.flatten();
        Ok(Holds { items, next: None, coverage: first.into_inner().unwrap_or_default().doubting(doubt) })
    }

    pub fn person(&self, request: &PersonRequest) -> Result<Person> {
        let mut person: Person = self.api.post("/v1/persons", request)?;
        if person.disclosures.is_empty() && person.holds.is_empty() && request.party == *self.name {
            person.coverage = person.coverage.doubting(self.doubt_about(&request.relation, &request.key)?);
        }
        Ok(person)
    }

    pub fn column_uses(&self, id: ExchangeId) -> Result<Vec<ColumnUse>> {
        self.api.list_if_offered(&format!("/v1/exchanges/{id}/columns"))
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
