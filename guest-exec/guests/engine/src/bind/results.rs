//! What the table leaves open about a call's result: its digits, its unit, and its type in a query's result.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Datum, Scalar};
use arrow::compute::kernels::numeric;
use arrow::datatypes::{DataType, Decimal128Type, TimeUnit};
use arrow::error::ArrowError;

use super::typed::Typed;
use crate::values::data::kernel::Kernel;
use crate::values::data::ty::{Digits, NUMERIC, TIMESTAMP, Ty, WHOLE};
use crate::values::data::value::Value;

const KEEPING_WHOLE: [&str; 6] = ["+", "-", "*", "%", "mod", "abs"];

/// `has_date` if an argument was a date before it was converted.
pub(super) fn result_of(name: &str, declared: Ty, args: &[Typed], has_date: bool) -> (Ty, Option<DataType>) {
    let unit = |own: &Ty| {
        if let Ty::Time(unit) | Ty::Timestamp(unit) | Ty::TimestampTz(unit) = own { Some(*unit) } else { None }
    };
    let finest = args.iter().filter_map(|own| unit(&own.ty)).max();
    let has_nanoseconds = finest == Some(TimeUnit::Nanosecond);
    let is_whole = KEEPING_WHOLE.contains(&name) && args.iter().all(|own| own.shown == Some(DataType::Int64));
    match (name, declared) {
        ("extract" | "date_part", declared) => {
            match args[0].constant().is_some_and(|field| is_whole_field(field.text())) {
                true => (if declared == Ty::Float { declared } else { Ty::Numeric(WHOLE) }, Some(DataType::Int64)),
                false => (declared, Some(DataType::Float64)),
            }
        }
        (_, Ty::Int) if args.iter().all(|own| own.ty.is_integer()) && args.iter().any(|own| own.ty == Ty::BigInt) => {
            (Ty::BigInt, None)
        }
        (_, Ty::Numeric(_)) => {
            let is_float = args.iter().any(|own| own.shown == Some(DataType::Float64));
            (
                digits(name, args).map_or(NUMERIC, Ty::Numeric),
                is_whole.then_some(DataType::Int64).or(is_float.then_some(DataType::Float64)),
            )
        }
        ("-", Ty::Interval) if args.iter().all(|own| matches!(own.ty, Ty::Timestamp(_) | Ty::TimestampTz(_))) => {
            (Ty::Interval, finest.map(DataType::Duration))
        }
        ("date_trunc" | "generate_series", declared @ Ty::TimestampTz(_)) if has_date => {
            (declared, Some(TIMESTAMP.physical()))
        }
        (_, Ty::Time(_)) if has_nanoseconds => (Ty::Time(TimeUnit::Nanosecond), None),
        (_, Ty::Timestamp(_)) if has_nanoseconds => (Ty::Timestamp(TimeUnit::Nanosecond), None),
        (_, Ty::TimestampTz(_)) if has_nanoseconds => (Ty::TimestampTz(TimeUnit::Nanosecond), None),
        (_, declared) => (declared, None),
    }
}

/// Has Arrow add, subtract and multiply exact numbers. Where it fails, the table's own function says why.
pub(super) fn quicker(mut kernel: Kernel, name: &str, args: &[Typed]) -> Kernel {
    let is_exact = |own: &DataType| matches!(own, DataType::Int64 | DataType::Decimal128(..));
    let compute: fn(&dyn Datum, &dyn Datum) -> Result<ArrayRef, ArrowError> = match name {
        _ if args.len() != 2 || !is_exact(&kernel.output) || !args.iter().all(|own| is_exact(&own.ty.physical())) => {
            return kernel;
        }
        "+" => numeric::add,
        "-" => numeric::sub,
        "*" => numeric::mul,
        _ => return kernel,
    };
    let (by_row, output) = (Arc::clone(&kernel.run), kernel.output.clone());
    kernel.run = Arc::new(move |args, rows| {
        let datum = |own: &ArrayRef| -> Box<dyn Datum> {
            if own.len() == rows { Box::new(Arc::clone(own)) } else { Box::new(Scalar::new(Arc::clone(own))) }
        };
        let done = compute(&*datum(&args[0]), &*datum(&args[1])).ok().and_then(|own| {
            match (&output, own.as_primitive_opt::<Decimal128Type>()) {
                (DataType::Decimal128(precision, scale), Some(decimals)) => {
                    let fits = decimals.scale() == *scale
                        && (*precision < 38 || decimals.validate_decimal_precision(38).is_ok());
                    fits.then(|| Arc::new(decimals.clone().with_data_type(output.clone())) as ArrayRef)
                }
                _ => Some(own),
            }
        });
        done.map_or_else(|| by_row(args, rows), Ok)
    });
    kernel
}

fn is_whole_field(field: &str) -> bool {
    let field = field.to_ascii_lowercase();
    let whole = [
        "year",
        "quarter",
        "month",
        "week",
        "day",
        "hour",
        "minute",
        "dow",
        "doy",
        "isodow",
        "isoyear",
        "decade",
        "century",
        "millennium",
    ];
    whole.contains(&field.trim_end_matches('s'))
}

/// None where each value has a scale of its own.
fn digits(name: &str, args: &[Typed]) -> Option<Digits> {
    let size = |at: usize| {
        args.get(at)?.ty.digits().map(|(precision, scale)| (i32::from(precision) - i32::from(scale), i32::from(scale)))
    };
    let is_even = args.iter().all(|own| matches!(own.ty, Ty::Numeric(Digits::Fixed(..))));
    let (whole, scale) = match (name, args) {
        ("+" | "-" | "abs", [_]) => size(0)?,
        ("+" | "-" | "%" | "mod", _) => {
            size(0).zip(size(1)).map(|(own, theirs)| (own.0.max(theirs.0) + 1, own.1.max(theirs.1)))?
        }
        ("*", _) => size(0).zip(size(1)).map(|(own, theirs)| (own.0 + theirs.0, own.1 + theirs.1))?,
        ("round" | "trunc" | "ceil" | "ceiling" | "floor" | "sign", _) => {
            let Value::Int(scale @ ..=40) = args.get(1).map_or(Some(Value::Int(0)), Typed::constant)? else {
                return None;
            };
            return Some(Digits::holding(size(0).map_or(38, |(whole, _)| whole + 1), scale.max(0) as i32, true));
        }
        _ => return None,
    };
    Some(Digits::holding(whole, scale, is_even))
}
