//! Result columns that are computed from source columns of no type.

use datafusion_common::Result;
use datafusion_expr::LogicalPlan;

use super::flow;
use super::parse::Parsed;
use crate::catalog::Catalog;
use crate::shape::is_copy;

/// For each result column, whether it is made from a source column of no type, and is more than a copy of one.
pub(super) fn made_from_untyped(plan: &LogicalPlan, parsed: &Parsed, catalog: &Catalog) -> Result<Vec<bool>> {
    let has_no_type = |source: &flow::Source| {
        let field = catalog.relation(source.relation).and_then(|relation| relation.field(source.column));
        field.is_some_and(|field| field.data_type().is_null())
    };
    let outputs = flow::analyse(plan, parsed)?.outputs.into_iter().enumerate();
    Ok(outputs.map(|(at, sources)| sources.iter().any(has_no_type) && !is_copy(plan, at)).collect())
}
