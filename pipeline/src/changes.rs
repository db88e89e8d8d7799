//! What becomes of SQL that was agreed under the first release.

use por_guest_exec::Guest;
use por_protocol::api::{ContractChanges, QueryChanges, TypeChange, Vocabulary};
use por_protocol::contract::{Limits, Terms};
use por_protocol::data::Database;
use por_protocol::{Error, Result};

use crate::plan::all_queries;
use crate::setup::unset_parameters;

/// What to do with SQL that PostgreSQL refuses, and that the first release answered only by accident.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Accidents {
    /// For new contracts, and for queries with none.
    Refuse,
    /// It runs as it did.
    Tolerate,
}

impl Accidents {
    /// Under a contract that was proposed in this vocabulary.
    pub fn under(vocabulary: Vocabulary) -> Self {
        if vocabulary == Vocabulary::FIRST { Self::Tolerate } else { Self::Refuse }
    }

    /// The first of those `found` is the refusal.
    pub fn judge(self, found: &[Error]) -> Result<()> {
        found.first().filter(|_| self == Self::Refuse).cloned().map_or(Ok(()), Err)
    }
}

/// Compares today's engine with the first release's, by the names and types of `data`.
pub fn changes(engine: &Guest, terms: &Terms, data: &Database, limits: &Limits) -> Result<ContractChanges> {
    let (parameters, mut changes) = (unset_parameters(&terms.parameters, &terms.secrets)?, Vec::new());
    for (query, sql) in all_queries(terms) {
        let accidents = engine.inspect(&query, &sql, Some((data, &parameters)), limits)?.accidents;
        let found = engine.changes(&sql, (data, &parameters), limits)?;
        let found = found
            .ok_or_else(|| Error::invalid(format!("query `{query}` cannot run")).help("propose a new contract"))?;
        let types =
            found.types.into_iter().map(|own| TypeChange { column: own.column, before: own.before, now: own.now });
        changes.push(QueryChanges { query, accidents, meanings: found.meanings, types: types.collect() });
    }
    changes.retain(|own| !(own.accidents.is_empty() && own.meanings.is_empty() && own.types.is_empty()));
    Ok(ContractChanges { changes })
}
