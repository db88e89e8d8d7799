//! Aggregates and window functions: what they sort by, and the types in which they gather values.

use crate::catalog::holds;
use crate::values::kernels::function::apply;
use datafusion_common::float_semantics::normalize_floats;
use std::mem::take;

use arrow::datatypes::DataType;
use datafusion_common::{DFSchema, Result};
use datafusion_expr::expr::{AggregateFunction, WindowFunction};
use datafusion_expr::{AggregateUDF, Expr, ExprSchemable, SortExpr, WindowFrameUnits, WindowFunctionDefinition, cast};
use datafusion_functions_aggregate::sum::sum_udaf;

use super::peers;
use crate::error::refuse;
use crate::values::data::fold::Folded;
use crate::values::kernels::interval::{self, has_fields, holds_intervals, sort_key};
use crate::values::kernels::moment::{self, is_moment};

/// Functions that give one of their values as it is, or count them.
const PICKING: [&str; 9] =
    ["any_value", "count", "first_value", "lag", "last_value", "lead", "max", "min", "nth_value"];

/// How to get a call's value back from the type in which it was gathered.
pub(crate) enum Carried {
    AsItIs,
    AsDecimal(DataType),
    Packed(DataType),
}

impl Carried {
    pub fn restore(&self, value: Expr) -> Expr {
        match self {
            Self::AsItIs => value,
            Self::AsDecimal(own) => cast(value, own.clone()),
            Self::Packed(own) => interval::unpack(value, own),
        }
    }
}

/// Has a coerced call gather its values in a type that neither wraps round nor sorts wrongly.
pub(crate) fn carry(function: &AggregateUDF, args: &mut [Expr], schema: &DFSchema) -> Result<Carried> {
    let (function @ ("sum" | "min" | "max"), false, [value]) = (function.name(), Folded::is(function), args) else {
        return Ok(Carried::AsItIs);
    };
    let own = value.get_type(schema)?;
    if function == "sum" && own.is_integer() {
        *value = cast(take(value), DataType::Decimal128(28, 0));
        Ok(Carried::AsDecimal(own))
    } else if has_fields(&own) || (function == "sum" && interval::is_span(&own)) {
        *value = interval::pack(take(value));
        Ok(Carried::Packed(own))
    } else {
        Ok(Carried::AsItIs)
    }
}

pub(super) fn grouped(call: &mut AggregateFunction, schema: &DFSchema) -> Result<()> {
    if Folded::is(&call.func) {
        return order(&mut call.params.order_by, schema);
    }
    if call.func.name() == "sum" {
        call.func = sum_udaf();
    }
    order(&mut call.params.order_by, schema)?;
    arguments(call.func.name(), &mut call.params.args, call.params.distinct, schema)
}

pub(super) fn windowed(call: &mut WindowFunction, schema: &DFSchema) -> Result<()> {
    let is_folded = matches!(&call.fun, WindowFunctionDefinition::AggregateUDF(own) if Folded::is(own));
    if call.fun.name() == "sum" && !is_folded {
        call.fun = sum_udaf().into();
    }
    let (name, params) = (call.fun.name(), &mut call.params);
    if params.window_frame.units == WindowFrameUnits::Range && !params.window_frame.free_range() {
        for (key, own) in peers::typed(params.order_by.iter_mut().map(|sort| &mut sort.expr), schema)? {
            if has_fields(&own) {
                let help = "order by `extract(epoch FROM …)`, and give the offset in seconds";
                return refuse("a RANGE frame with an offset cannot be ordered by an interval", help);
            }
            *key = moment::finite(take(key), &own);
        }
    }
    order(&mut params.order_by, schema)?;
    // The default takes the value's type.
    if let ("lag" | "lead", [value, _, default]) = (name, params.args.as_mut_slice()) {
        let (own, of_default) = (value.get_type(schema)?, default.get_type(schema)?);
        if is_moment(&own) && (is_moment(&of_default) || of_default.is_string()) {
            peers::convert(vec![(default, of_default)], &own)?;
        } else if interval::is_span(&own) {
            peers::read_text(&mut [(value, own), (default, of_default)])?;
        } else if own.is_null() {
            *value = cast(take(value), of_default);
        } else {
            *default = moment::finite(take(default), &of_default);
        }
    }
    if is_folded { Ok(()) } else { arguments(name, &mut params.args, params.distinct, schema) }
}

fn order(keys: &mut [SortExpr], schema: &DFSchema) -> Result<()> {
    for (key, own) in peers::typed(keys.iter_mut().map(|sort| &mut sort.expr), schema)? {
        *key = compared(take(key), &own)?;
    }
    Ok(())
}

/// DataFusion's windows and distinct counts tell the two zeros of a float apart.
fn compared(value: Expr, of: &DataType) -> Result<Expr> {
    match holds(of, &DataType::is_floating) {
        true => Ok(apply("one zero", [value], of.clone(), |[value], _| Ok(normalize_floats(value)))),
        false => sort_key(value, of),
    }
}

fn arguments(function: &str, args: &mut [Expr], distinct: bool, schema: &DFSchema) -> Result<()> {
    for (arg, own) in peers::typed(args, schema)? {
        let value = take(arg);
        *arg = match function {
            "count" if distinct => compared(value, &own)?,
            "min" | "max" => interval::refuse_nested(&own).map(|()| value)?,
            _ if distinct && holds_intervals(&own) => {
                let message = format!("`{function}(DISTINCT …)` is not supported for intervals");
                return refuse(message, "select the DISTINCT values in a subquery");
            }
            _ if PICKING.contains(&function) => value,
            "sum" | "avg" | "bit_and" | "bit_or" | "bit_xor" if own.is_null() => cast(value, DataType::Int64),
            "bool_and" | "bool_or" if own.is_null() => cast(value, DataType::Boolean),
            _ if own.is_null() && (value.as_literal().is_some() || function.ends_with("_agg")) => value,
            _ if own.is_null() => cast(value, DataType::Float64),
            "array_agg" | "sum" => moment::convert(value, &own, &moment::nominal(&own)),
            _ if holds_intervals(&own) => {
                let message = format!("`{function}` is not supported for intervals");
                return refuse(message, "aggregate `extract(epoch FROM …)`");
            }
            _ => moment::finite(value, &own),
        };
    }
    Ok(())
}
