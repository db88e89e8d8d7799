//! Scalar functions of dates, timestamps, intervals and values of no type.

use std::mem::take;

use arrow::datatypes::{DataType, TimeUnit};
use datafusion_common::{DFSchema, Result, ScalarValue};
use datafusion_expr::expr::ScalarFunction;
use datafusion_expr::{Expr, ExprSchemable, cast, lit, when};

use super::casts::literal;
use super::peers;
use crate::error::refuse;
use crate::values::kernels::interval::{self, holds_intervals};
use crate::values::kernels::moment::{self, is_moment};
use crate::values::kernels::span::INTERVAL;
use crate::values::kernels::{calendar, interval_text, moment_text};

/// Functions that only move their arguments' values about, or count them.
const COPYING: [&str; 26] = [
    "array_any_value",
    "array_append",
    "array_compact",
    "array_concat",
    "array_dims",
    "array_element",
    "array_length",
    "array_ndims",
    "array_pop_back",
    "array_pop_front",
    "array_prepend",
    "array_repeat",
    "array_resize",
    "array_reverse",
    "array_slice",
    "arrays_zip",
    "arrow_typeof",
    "cardinality",
    "empty",
    "flatten",
    "get_field",
    "make_array",
    "map_keys",
    "map_values",
    "named_struct",
    "struct",
];

/// Functions that compute rightly with an interval.
const TAKING_INTERVALS: [&str; 7] = ["concat", "concat_ws", "date_bin", "generate_series", "nvl", "nvl2", "range"];

const TIME_FIELDS: [&str; 5] = ["hour", "minute", "second", "millisecond", "microsecond"];

pub(super) fn scalar(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let Expr::ScalarFunction(mut call) = expr else { return Ok(expr) };
    // DataFusion's functions are written for the literal, and some fail on a column of its type.
    for arg in call.args.iter_mut().filter(|arg| arg.get_type(schema).is_ok_and(|own| own.is_null())) {
        *arg = lit(ScalarValue::Null);
    }
    let (name, part) = (call.func.name(), call.args.first().and_then(literal).map(str::to_lowercase));
    let mut args = peers::typed(&mut call.args, schema)?;
    let last_text = args.iter().rposition(|(_, own)| own.is_string());
    let has_text = |from: usize| last_text >= Some(from);
    match (name, part.as_deref(), args.as_mut_slice()) {
        ("isfinite", ..) => {}
        ("coalesce", ..) => peers::unite(args)?,
        // These make text of everything if one value is text.
        ("nvl", ..) if !has_text(0) => peers::unite(args)?,
        ("nvl2", _, [_, ..]) if !has_text(1) => peers::unite(args.split_off(1))?,
        ("nullif" | "greatest" | "least", ..) => return choice_by_comparison(call, schema),
        ("date_part", _, [_, (value, DataType::Null)]) => **value = lit(ScalarValue::TimestampMicrosecond(None, None)),
        ("date_part", Some("epoch"), [_, (value, DataType::Interval(_))]) => return Ok(interval::epoch(take(*value))),
        ("date_part", Some(part), [_, (value, of)]) if *of == INTERVAL => **value = for_part(take(*value), part)?,
        // DataFusion would give the whole duration in this unit, rather than one field of it.
        ("date_part", Some(part), [_, (value, DataType::Duration(_))])
            if TIME_FIELDS.contains(&part.trim_end_matches('s')) =>
        {
            **value = for_part(interval::from_duration(take(*value)), part)?;
        }
        ("date_trunc", Some(unit), [_, (value, of)]) if is_moment(of) => {
            match calendar::truncate(value, unit, truncated(of)) {
                Some(start) => return Ok(start),
                None => **value = moment::finite(take(*value), of),
            }
        }
        _ => {
            for (arg, of) in args {
                *arg = argument(name, take(arg), &of)?;
            }
        }
    }
    Ok(Expr::ScalarFunction(call))
}

fn argument(function: &str, value: Expr, of: &DataType) -> Result<Expr> {
    let copies = COPYING.contains(&function);
    if holds_intervals(of) && !copies && !TAKING_INTERVALS.contains(&function) && value.as_literal().is_none() {
        let help = "compare intervals with `=`, `<` or `IN`, or use `extract(epoch FROM …)` or a cast to text";
        return refuse(format!("`{function}` is not supported for intervals"), help);
    }
    // The other functions of lists compare items, which infinities allow.
    let only_compares = function.starts_with("array_") && function != "array_to_string";
    Ok(match function {
        "concat" | "concat_ws" if is_moment(of) => moment_text::to_text(value),
        "concat" | "concat_ws" if *of == INTERVAL => interval_text::to_text(value),
        // They would give NULL for a timestamp that nanoseconds do not hold.
        "generate_series" | "range" if matches!(of, DataType::Timestamp(..)) => {
            cast(moment::finite(value, of), moment::in_unit(of, TimeUnit::Nanosecond))
        }
        _ if copies || only_compares => moment::convert(value, of, &moment::nominal(of)),
        _ => moment::finite(value, of),
    })
}

fn choice_by_comparison(mut call: ScalarFunction, schema: &DFSchema) -> Result<Expr> {
    let mut args = peers::typed(&mut call.args, schema)?;
    args.iter().try_for_each(|(_, own)| interval::refuse_nested(own))?;
    peers::read_text(&mut args)?;
    if !peers::need_lengths(&args) {
        peers::unite(args)?;
        return Ok(Expr::ScalarFunction(call));
    }
    let of = Expr::ScalarFunction(call.clone()).get_type(schema)?;
    if let ("nullif", [value, other]) = (call.name(), call.args.as_slice()) {
        let equal = interval::length(value.clone()).eq(interval::length(other.clone()));
        return when(equal, lit(ScalarValue::try_from(&of)?)).otherwise(cast(value.clone(), of));
    }
    Ok(interval::unpack(call.func.call(call.args.into_iter().map(interval::pack).collect()), &of))
}

/// An interval for DataFusion to take a field of, where it gives PostgreSQL's.
fn for_part(value: Expr, part: &str) -> Result<Expr> {
    match part.trim_end_matches('s') {
        "year" | "month" | "day" | "hour" | "minute" | "microsecond" | "nanosecond" => Ok(value),
        "second" => Ok(interval::without_fraction(value, 1)),
        "millisecond" => Ok(interval::without_fraction(value, 1_000)),
        _ => refuse(
            format!("`{part}` cannot be extracted from an interval"),
            "extract `epoch`, `year`, `month`, `day`, `hour`, `minute` or `second`",
        ),
    }
}

fn truncated(of: &DataType) -> DataType {
    match moment::nominal(of) {
        DataType::Timestamp(unit, _) if unit != TimeUnit::Nanosecond => of.clone(),
        _ => moment::wide(&moment::in_unit(of, TimeUnit::Nanosecond)),
    }
}
