//! Runs an aggregate so that no value depends on the order in which rows arrive.

use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion_common::{DFSchema, Result, internal_err};
use datafusion_expr::expr::AggregateFunction;
use datafusion_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion_expr::{Aggregate, Expr, ExprSchemable};
use datafusion_physical_expr::aggregate::{AggregateExprBuilder, LoweredAggregate, LoweredAggregateBuilder};
use datafusion_physical_plan::aggregates::{AggregateExec, AggregateMode, PhysicalGroupBy};

use super::custom_aggregate::CustomAggregate;
use super::in_value_order::InValueOrder;
use super::physical::{PROPS, physical};
use super::stream::Stream;
use crate::values::data::fold::Folded;

pub(super) fn aggregate(node: &Aggregate, input: Stream) -> Result<Stream> {
    let logical = node.input.schema();
    let input = input.conformed_to(logical);
    let schema = Arc::clone(&input.schema);
    let keys = node.group_expr.iter().zip(node.schema.fields());
    let keys = keys.map(|(key, field)| Ok((physical(key, logical)?, field.name().clone()))).collect::<Result<_>>()?;

    let (mut calls, mut filters) = (Vec::new(), Vec::new());
    for expr in &node.aggr_expr {
        let name = expr.schema_name().to_string();
        let Expr::AggregateFunction(mut call) = expr.clone().unalias_nested().data else {
            return internal_err!("an aggregate holds something else than an aggregate function");
        };
        let order_free = ignores_order(&call, logical)?;
        let distinct = !order_free && std::mem::take(&mut call.params.distinct);
        let lowered = lower(call, &name, logical, &schema)?;
        filters.push(lowered.filter.clone());
        calls.push(if order_free {
            lowered.aggregate
        } else {
            let order = lowered.order_bys.iter().map(|sort| Arc::clone(&sort.expr));
            let inputs = lowered.aggregate.expressions().into_iter().chain(order).collect();
            let output = lowered.aggregate.field().data_type().clone();
            let ordered =
                CustomAggregate::udf(name.clone(), output, move || Box::new(InValueOrder::new(&lowered, distinct)));
            Arc::new(
                AggregateExprBuilder::new(Arc::new(ordered), inputs).schema(Arc::clone(&schema)).alias(name).build()?,
            )
        });
    }
    let keys = PhysicalGroupBy::new_single(keys);
    Stream::from_operator(&AggregateExec::try_new(
        AggregateMode::Single,
        keys,
        calls,
        filters,
        input.into_operator()?,
        schema,
    )?)
}

fn lower(call: AggregateFunction, name: &str, logical: &DFSchema, schema: &Schema) -> Result<LoweredAggregate> {
    let (call, context) = (Expr::AggregateFunction(call), PhysicalPlanningContext::default());
    LoweredAggregateBuilder::new(&call, logical, schema, &PROPS, &context).with_name(name).build()
}

/// Whether a call is known to give the same value in any order. Every other has its input sorted.
fn ignores_order(call: &AggregateFunction, schema: &DFSchema) -> Result<bool> {
    let types = call.params.args.iter().map(|arg| arg.get_type(schema)).collect::<Result<Vec<_>>>()?;
    let exact = types.iter().all(|own| !own.is_floating() && !own.is_nested());
    Ok(match call.func.name() {
        _ if CustomAggregate::is(&call.func) => true,
        _ if Folded::is(&call.func) || !call.params.order_by.is_empty() => false,
        "count" => !call.params.distinct || types.len() == 1,
        "min" | "max" | "bool_and" | "bool_or" => exact,
        "sum" | "avg" | "bit_and" | "bit_or" | "bit_xor" => exact && !call.params.distinct,
        _ => false,
    })
}
