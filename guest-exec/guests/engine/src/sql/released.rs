//! Plans a query as the first release did, by DataFusion's planner. That still runs what a signed contract holds and
//! the binder refuses, names the result columns that have no alias, and shows what has changed since.

use datafusion_expr::LogicalPlan;

use super::constructs::{self, Construct};
use super::parse::Parsed;
use super::{flow, planner, text_operands};
use crate::catalog::{Catalog, Reads};
use crate::error::SqlError;

/// Also gives the part of the catalog that the plan reads.
pub(super) fn plan(parsed: &Parsed, whole: &Catalog) -> Result<(LogicalPlan, Catalog), SqlError> {
    if constructs::in_text(parsed).iter().any(Construct::prevents_planning)
        || whole.secrets.iter().any(|name| parsed.has_parameter(name))
    {
        return Err(SqlError::new("the first release did not run this", "write it as PostgreSQL would take it"));
    }
    let mut reads = flow::analyse(&planner::plan(parsed, whole)?, parsed)?.reads;
    let mut catalog = whole.restricted_to(&reads)?;
    let plan = match planner::plan(parsed, &catalog) {
        Ok(plan) => plan,
        // The text names something that the plan lost, as in an unused CTE or `* EXCEPT (name)`.
        Err(_) => {
            add_mentioned(&mut reads, parsed, whole);
            catalog = whole.restricted_to(&reads)?;
            planner::plan(parsed, &catalog)?
        }
    };
    text_operands::check(&plan)?;
    Ok((plan, catalog))
}

/// None where DataFusion does not plan it, or would take too long.
pub(super) fn quick_plan(sql: &str, catalog: &Catalog) -> Option<LogicalPlan> {
    planner::plan(&Parsed::as_released(sql).ok().filter(Parsed::is_shallow)?, catalog).ok()
}

fn add_mentioned(reads: &mut Reads, parsed: &Parsed, catalog: &Catalog) {
    for relation in catalog.relations.iter().filter(|relation| parsed.mentions_relation(&relation.name)) {
        let columns = relation.columns.iter().zip(relation.schema.fields());
        let mentioned = columns.filter(|(_, field)| parsed.mentions(field.name())).map(|(column, _)| *column);
        reads.entry(relation.index).or_default().extend(mentioned);
    }
}
