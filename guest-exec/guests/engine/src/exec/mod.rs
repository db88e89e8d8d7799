//! Optimises a traced plan and runs it on DataFusion's operators, on one thread.
//!
//! DataFusion's own physical planner lives in its top crate, which would double the build for file
//! formats and repartitioning that a guest cannot use. The few operators that the rules leave are planned here.

mod aggregate;
mod custom_aggregate;
mod filter;
mod in_value_order;
mod join;
mod optimize;
mod physical;
mod sort;
mod sources;
mod stream;
mod window;

use datafusion_common::{Result, internal_err};
use datafusion_expr::LogicalPlan;
use datafusion_physical_plan::projection::ProjectionExec;
use datafusion_physical_plan::unnest::{ListUnnest, UnnestExec};

pub(crate) use custom_aggregate::{Collector, CustomAggregate};
pub(crate) use sort::{Ordering, Sorted, peers};
pub(crate) use sources::{Scanned, Stored};
pub(crate) use stream::Stream;
pub(crate) use window::window;

use physical::physical;

pub(crate) fn run(plan: LogicalPlan) -> Result<Stream> {
    let optimized = optimize::optimize(plan)?;
    Ok(stream(&optimized)?.conformed_to(optimized.schema()))
}

fn stream(plan: &LogicalPlan) -> Result<Stream> {
    match plan {
        LogicalPlan::TableScan(scan) => sources::scan(scan),
        LogicalPlan::EmptyRelation(empty) => sources::empty(empty),
        LogicalPlan::Join(node) => join::join(node, stream(&node.left)?, stream(&node.right)?),
        LogicalPlan::Aggregate(node) => aggregate::aggregate(node, stream(&node.input)?),
        LogicalPlan::Filter(node) => filter::filter(node, stream(&node.input)?),
        LogicalPlan::Projection(node) => {
            let exprs = node.expr.iter().zip(node.schema.fields());
            let exprs = exprs.map(|(expr, field)| Ok((physical(expr, node.input.schema())?, field.name().clone())));
            let exprs = exprs.collect::<Result<Vec<_>>>()?;
            Stream::from_operator(&ProjectionExec::try_new(exprs, stream(&node.input)?.into_operator()?)?)
        }
        LogicalPlan::Union(node) => {
            let inputs = node.inputs.iter().map(|input| Ok(stream(input)?.conformed_to(&node.schema)));
            Stream::chain(inputs.collect::<Result<_>>()?)
        }
        LogicalPlan::Unnest(node) => {
            let lists = node
                .list_type_columns
                .iter()
                .map(|(at, list)| ListUnnest { index_in_input_schema: *at, depth: list.depth });
            let input = stream(&node.input)?.conformed_to(node.input.schema()).into_operator()?;
            let (structs, schema) = (node.struct_type_columns.clone(), stream::nullable(&node.schema));
            Stream::from_operator(&UnnestExec::new(input, lists.collect(), structs, schema, node.options.clone())?)
        }
        other => internal_err!("the rules left an operator that cannot run: {}", other.display()),
    }
}
