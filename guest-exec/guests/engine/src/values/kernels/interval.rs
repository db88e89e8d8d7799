//! Compares intervals by their length, as PostgreSQL does. Arrow compares them field by field.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray, Decimal128Array, Decimal256Array, Float64Array};
use arrow::datatypes::{DataType, Decimal256Type, IntervalUnit, i256};
use datafusion_common::Result;
use datafusion_expr::Expr;

use super::function::apply;
use super::moment::{DAY, SECOND};
use super::span::{self, INTERVAL, Span};
use crate::catalog::holds;
use crate::error::refuse;
use crate::values::data::number::Number;
use crate::values::data::ty::OPEN_NUMBER;

const LENGTH: DataType = DataType::Decimal128(38, 0);
const PACKED: DataType = DataType::Decimal256(76, 0);

pub(crate) fn is_span(of: &DataType) -> bool {
    matches!(of, DataType::Interval(_) | DataType::Duration(_))
}

/// Whether Arrow's order and equality are wrong for this type.
pub(crate) fn has_fields(of: &DataType) -> bool {
    matches!(of, DataType::Interval(IntervalUnit::DayTime | IntervalUnit::MonthDayNano))
}

pub(crate) fn holds_intervals(of: &DataType) -> bool {
    holds(of, &|own| *own == INTERVAL)
}

/// What stands for a value where it is compared, sorted or grouped.
pub(crate) fn sort_key(value: Expr, of: &DataType) -> Result<Expr> {
    refuse_nested(of)?;
    Ok(match compared_type(of) {
        Some(output) => apply("key", [value], output, |[value], _| as_compared(value)),
        None => value,
    })
}

/// That of its [`sort_key`], if a value does not stand for itself.
pub(crate) fn compared_type(of: &DataType) -> Option<DataType> {
    if *of == OPEN_NUMBER { Some(DataType::Binary) } else { has_fields(of).then_some(LENGTH) }
}

/// As [`sort_key`], for a column that is already computed.
pub(crate) fn as_compared(column: &ArrayRef) -> Result<ArrayRef> {
    refuse_nested(column.data_type())?;
    if let Some(numbers) = column.as_binary_opt::<i64>() {
        return Ok(Arc::new(numbers.iter().map(|own| own.map(Number::without_scale)).collect::<BinaryArray>()));
    }
    if has_fields(column.data_type()) { lengths(column) } else { Ok(Arc::clone(column)) }
}

pub(crate) fn refuse_nested(of: &DataType) -> Result<()> {
    match of.is_nested() && holds_intervals(of) {
        true => refuse("lists and rows that hold intervals cannot be compared", "compare the intervals one by one"),
        false => Ok(()),
    }
}

pub(crate) fn length(value: Expr) -> Expr {
    apply("length", [value], LENGTH, |[value], _| lengths(value))
}

/// A number that sorts by length and adds up as the intervals do, and from which [`unpack`] recovers every field.
pub(crate) fn pack(value: Expr) -> Expr {
    let packed = |span: Span| i256::from_parts(0, span.length()) + i256::from_i128((span.months << 64) + span.days);
    apply("pack", [value], PACKED, move |[value], to| {
        let numbers: Decimal256Array = span::read(value)?.into_iter().map(|span| span.map(packed)).collect();
        Ok(Arc::new(numbers.with_data_type(to.clone())))
    })
}

pub(crate) fn unpack(packed: Expr, to: &DataType) -> Expr {
    let span = |number: i256| {
        let (low, high) = number.to_parts();
        let (low, days) = (low as i128, i128::from(low as i64));
        let whole = Span { months: (low - days) >> 64, days, nanos: 0 };
        // A negative low half has borrowed from the high one.
        Span { nanos: high + i128::from(low < 0) - whole.length(), ..whole }
    };
    apply("unpack", [packed], to.clone(), move |[packed], to| {
        span::write(&packed.as_primitive::<Decimal256Type>().iter().map(|own| own.map(span)).collect::<Vec<_>>(), to)
    })
}

/// A duration's whole days become days, as in PostgreSQL's difference of two timestamps.
pub(crate) fn from_duration(value: Expr) -> Expr {
    let in_days = |span: Span| Span { days: span.nanos / DAY, nanos: span.nanos % DAY, ..span };
    apply("in days", [value], INTERVAL, move |[value], to| {
        span::write(&span::read(value)?.into_iter().map(|span| span.map(in_days)).collect::<Vec<_>>(), to)
    })
}

/// Seconds, with 365.25 days to each whole year.
pub(crate) fn epoch(value: Expr) -> Expr {
    let seconds = |span: Span| {
        let nanos = span.length() + span.months / 12 * (5 * DAY + DAY / 4);
        match nanos % 1_000 {
            0 => (nanos / 1_000) as f64 / 1e6,
            _ => nanos as f64 / 1e9,
        }
    };
    apply("epoch", [value], DataType::Float64, move |[value], _| {
        Ok(Arc::new(span::read(value)?.into_iter().map(|span| span.map(seconds)).collect::<Float64Array>()))
    })
}

/// Refuses an interval whose seconds DataFusion would cut down to a whole number of `per_second` parts.
pub(crate) fn without_fraction(value: Expr, per_second: i128) -> Expr {
    apply(&format!("whole 1/{per_second}"), [value], INTERVAL, move |[value], _| {
        match span::read(value)?.into_iter().flatten().all(|span| span.nanos % (SECOND / per_second) == 0) {
            true => Ok(Arc::clone(value)),
            false => refuse("`extract` would drop a fraction of an interval's seconds", "extract `microsecond`"),
        }
    })
}

fn lengths(spans: &ArrayRef) -> Result<ArrayRef> {
    let lengths: Decimal128Array = span::read(spans)?.into_iter().map(|span| span.map(Span::length)).collect();
    Ok(Arc::new(lengths.with_data_type(LENGTH)))
}
