//! Aggregates and window functions: what they sort by, and the types in which they gather values.

use std::mem::take;

use arrow::datatypes::DataType;
use datafusion_common::{DFSchema, Result};
use datafusion_expr::expr::{AggregateFunction, WindowFunction};
use datafusion_expr::{Expr, ExprSchemable, SortExpr, WindowFrameUnits, cast};
use datafusion_functions_aggregate::sum::sum_udaf;

use super::peers;
use crate::error::refuse;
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
pub(crate) fn carry(function: &str, args: &mut [Expr], schema: &DFSchema) -> Result<Carried> {
    let ("sum" | "min" | "max", [value]) = (function, args) else { return Ok(Carried::AsItIs) };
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
    if call.func.name() == "sum" {
        call.func = sum_udaf();
    }
    order(&mut call.params.order_by, schema)?;
    arguments(call.func.name(), &mut call.params.args, call.params.distinct, schema)
}

pub(super) fn windowed(call: &mut WindowFunction, schema: &DFSchema) -> Result<()> {
    if call.fun.name() == "sum" {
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
    arguments(name, &mut params.args, params.distinct, schema)
}

fn order(keys: &mut [SortExpr], schema: &DFSchema) -> Result<()> {
    for (key, own) in peers::typed(keys.iter_mut().map(|sort| &mut sort.expr), schema)? {
        *key = sort_key(take(key), &own)?;
    }
    Ok(())
}

fn arguments(function: &str, args: &mut [Expr], distinct: bool, schema: &DFSchema) -> Result<()> {
    for (arg, own) in peers::typed(args, schema)? {
        let value = take(arg);
        *arg = match function {
            "count" if distinct => sort_key(value, &own)?,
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
