//! What a query does with each column that it reads.

use std::collections::BTreeSet;

use super::parse::Parsed;
use super::{Planned, flow};
use crate::catalog::Catalog;
use crate::comparisons::ColumnName;
use crate::error::SqlError;

pub struct ColumnFlow {
    pub source: ColumnName,
    pub handling: Handling,
    /// None if it is only tested.
    pub output: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Handling {
    Copied,
    Derived,
    Aggregated,
    Tested,
}

pub fn column_flows(sql: &str, catalog: &Catalog) -> Result<Vec<ColumnFlow>, SqlError> {
    let (Planned { plan, catalog, outputs, .. }, parsed) = (super::plan(sql, catalog)?, Parsed::new(sql)?);
    // The plan converts some types on the way, which makes no new value.
    let copies = super::bound(&parsed, &catalog).map(|(bound, _)| bound.copies).unwrap_or_default();
    let mut found = BTreeSet::new();
    for (at, sources) in flow::analyse(&plan, &parsed)?.outputs.into_iter().enumerate() {
        found.extend(sources.into_iter().map(|own| {
            let handling = match own {
                flow::Source { aggregated: true, .. } => Handling::Aggregated,
                flow::Source { derived: true, .. } if copies.get(at) != Some(&Some((own.relation, own.column))) => {
                    Handling::Derived
                }
                _ => Handling::Copied,
            };
            ((own.relation, own.column), handling, Some(at))
        }));
    }
    let reaching: BTreeSet<_> = found.iter().map(|(source, ..)| *source).collect();
    let read = catalog.relations.iter().flat_map(|own| own.columns.iter().map(|&column| (own.index, column)));
    found.extend(read.filter(|own| !reaching.contains(own)).map(|own| (own, Handling::Tested, None)));
    let named = found.into_iter().filter_map(|((relation, column), handling, at)| {
        let relation = catalog.relation(relation)?;
        let source = ColumnName { relation: relation.name.clone(), column: relation.field(column)?.name().clone() };
        Some(ColumnFlow { source, handling, output: at.map(|at| outputs[at].name.clone()) })
    });
    Ok(named.collect())
}
