//! From SQL text to a DataFusion plan, and the facts about it that policies see.

mod constructs;
mod flow;
mod functions;
mod hints;
mod ignored;
mod names;
mod parse;
mod planned_sum;
mod planner;
mod schemas;
mod spelling;
mod syntax;
mod text_operands;
mod unicode;
mod untyped;

use datafusion_expr::LogicalPlan;

pub use constructs::{Construct, ConstructKind};

use crate::catalog::{Catalog, Reads};
use crate::error::SqlError;
use parse::Parsed;

#[derive(Debug, Default)]
pub struct Facts {
    pub constructs: Vec<Construct>,
    /// Each relation that the query needs, and the columns.
    pub reads: Vec<(String, Vec<String>)>,
    /// Each result column, and the source columns whose values reach it.
    pub outputs: Vec<(String, Vec<Origin>)>,
}

#[derive(Debug)]
pub struct Origin {
    pub relation: String,
    pub column: String,
    pub aggregated: bool,
}

/// A query planned against just the columns that it needs, so that a database and its witness give one plan.
pub(crate) struct Planned {
    pub plan: LogicalPlan,
    pub catalog: Catalog,
    pub outputs: Vec<Output>,
}

pub(crate) struct Output {
    pub name: String,
    /// Whether it is made from a source column of no type, and is more than a copy of one.
    pub is_from_untyped: bool,
}

/// What a query uses: from its plan if there is a catalog, else from its text alone.
pub fn inspect(sql: &str, catalog: Option<&Catalog>) -> Result<Facts, SqlError> {
    let parsed = Parsed::new(sql)?;
    let written = constructs::in_text(&parsed);
    let catalog = catalog.filter(|_| !written.iter().any(Construct::prevents_planning));
    let Some(catalog) = catalog else {
        return Ok(Facts { constructs: written, ..Facts::default() });
    };
    let Planned { plan, catalog, outputs } = plan_parsed(&parsed, catalog)?;
    let origin = |source: flow::Source| {
        let relation = catalog.relation(source.relation)?;
        let column = relation.field(source.column)?.name().clone();
        Some(Origin { relation: relation.name.clone(), column, aggregated: source.aggregated })
    };
    let origins = flow::analyse(&plan, &parsed)?.outputs.into_iter();
    let origins = origins.map(|sources| sources.into_iter().filter_map(origin).collect());
    let reads = catalog.relations.iter().map(|relation| {
        (relation.name.clone(), relation.schema.fields().iter().map(|field| field.name().clone()).collect())
    });
    Ok(Facts {
        constructs: constructs::in_plan(&plan, written)?,
        reads: reads.collect(),
        outputs: outputs.into_iter().map(|output| output.name).zip(origins).collect(),
    })
}

pub(crate) fn plan(sql: &str, catalog: &Catalog) -> Result<Planned, SqlError> {
    let parsed = Parsed::new(sql)?;
    if let Some(construct) = constructs::in_text(&parsed).into_iter().find(Construct::prevents_planning) {
        let message = format!("`{}` cannot run here", construct.spelling);
        return Err(SqlError::new(message, "write a plain SELECT").at(construct.span));
    }
    plan_parsed(&parsed, catalog)
}

fn plan_parsed(parsed: &Parsed, whole: &Catalog) -> Result<Planned, SqlError> {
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
    let outputs =
        names::of_outputs(plan.schema(), parsed)?.into_iter().zip(untyped::made_from_untyped(&plan, parsed, &catalog)?);
    Ok(Planned {
        plan,
        catalog,
        outputs: outputs.map(|(name, is_from_untyped)| Output { name, is_from_untyped }).collect(),
    })
}

fn add_mentioned(reads: &mut Reads, parsed: &Parsed, catalog: &Catalog) {
    for relation in catalog.relations.iter().filter(|relation| parsed.mentions_relation(&relation.name)) {
        let columns = relation.columns.iter().zip(relation.schema.fields());
        let mentioned = columns.filter(|(_, field)| parsed.mentions(field.name())).map(|(column, _)| *column);
        reads.entry(relation.index).or_default().extend(mentioned);
    }
}
