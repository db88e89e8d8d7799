//! What an engine can tell of a query beside its facts. The engine of the first release lacks this interface.

use por_protocol::contract::Limits;
use por_protocol::data::Database;
use por_protocol::{Kind, Result};
use wasmtime::Store;

use crate::bindings::diagnosed_query::DiagnosedQueryPre;
use crate::bindings::diagnosed_query::exports::por::guest::diagnosis::{
    self, ColumnFlow, Comparison, Differences, Signature, UnresolvedName,
};
use crate::bindings::diagnosed_query::exports::por::guest::engine::{Catalog, Relation};
use crate::guest::Guest;
use crate::instance::State;
use crate::query::{self, Parameters};

impl Guest {
    /// The name whose absence makes [`Self::inspect`] refuse a query, if that is the cause.
    pub fn unresolved(
        &self,
        sql: &str,
        data: (&Database, &Parameters),
        limits: &Limits,
    ) -> Result<Option<UnresolvedName>> {
        self.diagnose(data, limits, |engine, store, catalog| engine.call_unresolved(store, sql, catalog))
    }

    /// Where a query's answer depends on how the values of a text column compare. None if the query is refused.
    pub fn comparisons(
        &self,
        sql: &str,
        data: (&Database, &Parameters),
        limits: &Limits,
    ) -> Result<Option<Vec<Comparison>>> {
        self.diagnose(data, limits, |engine, store, catalog| Ok(engine.call_comparisons(store, sql, catalog)?.ok()))
    }

    /// How a query's answer may differ from the first release's. None if the query is refused.
    pub fn changes(&self, sql: &str, data: (&Database, &Parameters), limits: &Limits) -> Result<Option<Differences>> {
        self.diagnose(data, limits, |engine, store, catalog| Ok(engine.call_changes(store, sql, catalog)?.ok()))
    }

    /// What a query does with each column that it reads.
    pub fn lineage(
        &self,
        (name, sql): (&str, &str),
        data: (&Database, &Parameters),
        limits: &Limits,
    ) -> Result<Vec<ColumnFlow>> {
        let found = self.diagnose(data, limits, |engine, store, catalog| engine.call_lineage(store, sql, catalog))?;
        found.map_err(|error| Kind::QueryFailed.because(format!("query `{name}`: {}", error.message)))
    }

    /// The operators and functions that a query may call.
    pub fn signatures(&self) -> Result<Vec<Signature>> {
        self.start(&Limits::default(), query::SUBJECT)?.call(|store| {
            let engine = DiagnosedQueryPre::new(self.linked.clone())?.instantiate(&mut *store)?;
            engine.por_guest_diagnosis().call_signatures(store)
        })
    }

    fn diagnose<T: Send>(
        &self,
        (data, parameters): (&Database, &Parameters),
        limits: &Limits,
        ask: impl FnOnce(&diagnosis::Guest, &mut Store<State>, &Catalog) -> wasmtime::Result<T> + Send,
    ) -> Result<T> {
        let own = query::catalog(data, parameters)?;
        let relations =
            own.relations.into_iter().map(|own| Relation { name: own.name, rows: own.rows, schema: own.schema });
        let catalog = Catalog { relations: relations.collect(), parameters: own.parameters };
        self.start(limits, query::SUBJECT)?.call(|store| {
            let engine = DiagnosedQueryPre::new(self.linked.clone())?.instantiate(&mut *store)?;
            ask(engine.por_guest_diagnosis(), store, &catalog)
        })
    }
}
