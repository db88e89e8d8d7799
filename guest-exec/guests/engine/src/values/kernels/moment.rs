//! Dates and timestamps as *moments*: nanoseconds since 1970 in 128 bits, or an infinity.
//!
//! DataFusion brings mixed types to nanoseconds in 64 bits, which end in 2262, and keeps a date a date when hours are
//! added. Such a value travels in a *wide* type instead, which holds any moment and remembers DataFusion's type, its
//! *nominal* one. It is bytes that sort as the moments do, so nothing can take it for a number.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Date32Array, FixedSizeBinaryBuilder, Int64Array, make_array,
};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Date32Type, Int64Type, TimeUnit, TimestampMicrosecondType};
use datafusion_common::{Result, internal_err};
use datafusion_expr::Expr;

use super::function::apply;
use crate::catalog::holds;
use crate::error::{SqlError, refuse};

pub(crate) const SECOND: i128 = 1_000_000_000;
pub(crate) const DAY: i128 = 86_400 * SECOND;
pub(crate) const INFINITY: i128 = i128::MAX;

/// The widths of the wide types, which tell them apart.
const WIDE_DATE: i32 = 17;
const WIDE_LOCAL: i32 = 18;
const WIDE_UTC: i32 = 19;
const UTC: &str = "UTC";
/// Arrow's calendar ends soon after, and gives NULL from there on.
const MOST_DAYS: i128 = 95_000_000;

/// A timestamp in another zone is none: its calendar is DataFusion's affair.
pub(crate) fn is_moment(of: &DataType) -> bool {
    match of {
        DataType::Timestamp(_, zone) => zone.as_deref().is_none_or(|zone| zone == UTC),
        other => *other == DataType::Date32 || is_wide(other),
    }
}

pub(crate) fn is_wide(of: &DataType) -> bool {
    matches!(of, DataType::FixedSizeBinary(WIDE_DATE..=WIDE_UTC))
}

pub(crate) fn is_nanoseconds(of: &DataType) -> bool {
    matches!(of, DataType::Timestamp(TimeUnit::Nanosecond, _))
}

pub(crate) fn has_infinities(of: &DataType) -> bool {
    matches!(of, DataType::Date32 | DataType::Timestamp(TimeUnit::Microsecond, _))
}

pub(crate) fn is_infinite(moment: i128) -> bool {
    moment.unsigned_abs() >= INFINITY.unsigned_abs()
}

pub(crate) fn wide(of: &DataType) -> DataType {
    DataType::FixedSizeBinary(match nominal(of) {
        DataType::Date32 => WIDE_DATE,
        DataType::Timestamp(_, None) => WIDE_LOCAL,
        _ => WIDE_UTC,
    })
}

pub(crate) fn nominal(of: &DataType) -> DataType {
    match of {
        DataType::FixedSizeBinary(WIDE_DATE) => DataType::Date32,
        DataType::FixedSizeBinary(WIDE_LOCAL) => DataType::Timestamp(TimeUnit::Nanosecond, None),
        DataType::FixedSizeBinary(WIDE_UTC) => DataType::Timestamp(TimeUnit::Nanosecond, Some(UTC.into())),
        other => other.clone(),
    }
}

/// The timestamp of this unit, in the zone of `of`.
pub(crate) fn in_unit(of: &DataType, unit: TimeUnit) -> DataType {
    match nominal(of) {
        DataType::Timestamp(_, zone) => DataType::Timestamp(unit, zone),
        _ => DataType::Timestamp(unit, None),
    }
}

/// The nanoseconds in one step of a type.
pub(crate) fn step(of: &DataType) -> i128 {
    match of {
        DataType::Date32 => DAY,
        DataType::Timestamp(unit, _) | DataType::Duration(unit) => match unit {
            TimeUnit::Second => SECOND,
            TimeUnit::Millisecond => 1_000_000,
            TimeUnit::Microsecond => 1_000,
            TimeUnit::Nanosecond => 1,
        },
        _ => 1,
    }
}

/// The last moment that `to` can tell apart, at or before this one.
pub(crate) fn floor(moment: i128, to: &DataType) -> i128 {
    if is_infinite(moment) { moment } else { moment - moment.rem_euclid(step(to)) }
}

pub(crate) fn read(array: &ArrayRef) -> Result<Vec<Option<i128>>> {
    let of = array.data_type();
    if is_wide(of) {
        let moment = |bytes: &[u8]| Some(i128::from_be_bytes(*bytes.first_chunk()?) ^ i128::MIN);
        return Ok(array.as_fixed_size_binary().iter().map(|bytes| moment(bytes?)).collect());
    }
    let (step, infinity) = (step(of), has_infinities(of).then(|| largest(of)));
    let moment = |count: i64| match infinity {
        Some(infinity) if count == infinity || count == -infinity => i128::from(count.signum()) * INFINITY,
        _ => i128::from(count) * step,
    };
    Ok(cast(array, &DataType::Int64)?.as_primitive::<Int64Type>().iter().map(|count| count.map(moment)).collect())
}

/// Refuses a moment that `to` cannot hold exactly.
pub(crate) fn write(moments: &[Option<i128>], to: &DataType) -> Result<ArrayRef> {
    if let DataType::FixedSizeBinary(width) = *to {
        let (mut all, mut bytes) =
            (FixedSizeBinaryBuilder::with_capacity(moments.len(), width), vec![0; width as usize]);
        for moment in moments {
            match moment {
                Some(moment) => {
                    bytes.iter_mut().zip((moment ^ i128::MIN).to_be_bytes()).for_each(|(byte, own)| *byte = own);
                    all.append_value(&bytes)?;
                }
                None => all.append_null(),
            }
        }
        return Ok(Arc::new(all.finish()));
    }
    let exact = |moment: i128| count(moment, to).ok_or_else(|| misfit(moment, to));
    let counts = moments.iter().map(|moment| moment.map(exact).transpose()).collect::<Result<Int64Array, _>>()?;
    match to {
        DataType::Date32 => Ok(Arc::<Date32Array>::new(counts.unary(|days| days as i32))),
        DataType::Timestamp(..) => Ok(make_array(counts.into_data().into_builder().data_type(to.clone()).build()?)),
        _ => internal_err!("`{to}` holds no moments"),
    }
}

pub(crate) fn fits(moment: i128, to: &DataType) -> bool {
    count(moment, to).is_some()
}

/// Gives a result's wide column its nominal type if that holds every value, and else microseconds.
pub(crate) fn settle(column: &ArrayRef) -> Result<ArrayRef> {
    if !is_wide(column.data_type()) {
        return Ok(Arc::clone(column));
    }
    let (moments, nominal) = (read(column)?, nominal(column.data_type()));
    write(&moments, &nominal).or_else(|_| write(&moments, &in_unit(&nominal, TimeUnit::Microsecond)))
}

/// The same moment in another type, or an error.
pub(crate) fn convert(value: Expr, from: &DataType, to: &DataType) -> Expr {
    if from == to { value } else { apply("convert", [value], to.clone(), |[value], to| write(&read(value)?, to)) }
}

/// As [`convert`], but drops what is finer than `to`.
pub(crate) fn cut_down(value: Expr, to: &DataType) -> Expr {
    apply("cut down", [value], to.clone(), |[value], to| {
        write(&read(value)?.into_iter().map(|moment| Some(floor(moment?, to))).collect::<Vec<_>>(), to)
    })
}

/// Whether a wide value's nominal type holds it.
pub(crate) fn fits_nominal(value: Expr) -> Expr {
    apply("fits", [value], DataType::Boolean, |[value], _| {
        let to = nominal(value.data_type());
        Ok(Arc::new(read(value)?.into_iter().map(|moment| Some(fits(moment?, &to))).collect::<BooleanArray>()))
    })
}

/// A value for DataFusion to compute with, which knows no wide type, and takes an infinity for a number.
pub(crate) fn finite(value: Expr, of: &DataType) -> Expr {
    let to = nominal(of);
    let value = convert(value, of, &to);
    if !holds(&to, &has_infinities) {
        return value;
    }
    apply("finite", [value], to, |[value], _| match is_in_calendar(value) {
        true => Ok(Arc::clone(value)),
        false => infinite(),
    })
}

pub(crate) fn infinite<T>() -> Result<T> {
    refuse(
        "the query computes with a date or timestamp that is infinite",
        "leave those rows out with `WHERE isfinite(…)`, or compute under `CASE WHEN isfinite(…)`",
    )
}

fn is_in_calendar(array: &ArrayRef) -> bool {
    let most = MOST_DAYS * DAY / step(array.data_type());
    if let Some(dates) = array.as_primitive_opt::<Date32Type>() {
        dates.iter().flatten().all(|days| i128::from(days).abs() <= most)
    } else if let Some(times) = array.as_primitive_opt::<TimestampMicrosecondType>() {
        times.iter().flatten().all(|micros| i128::from(micros).abs() <= most)
    } else if let Some(lists) = array.as_list_opt::<i32>() {
        lists.iter().flatten().all(|items| is_in_calendar(&items))
    } else {
        array.to_data().child_data().iter().all(|child| is_in_calendar(&make_array(child.clone())))
    }
}

fn largest(of: &DataType) -> i64 {
    if *of == DataType::Date32 { i32::MAX.into() } else { i64::MAX }
}

/// The number that stands for a moment in `to`.
fn count(moment: i128, to: &DataType) -> Option<i64> {
    if is_infinite(moment) {
        return has_infinities(to).then(|| moment.signum() as i64 * largest(to));
    }
    let count = i64::try_from(moment / step(to)).ok().filter(|&count| i128::from(count) * step(to) == moment)?;
    (!has_infinities(to) || count.unsigned_abs() < largest(to).unsigned_abs()).then_some(count)
}

fn misfit(moment: i128, to: &DataType) -> SqlError {
    let (what, help) = match to {
        _ if is_infinite(moment) => ("is infinite", "leave those rows out with `WHERE isfinite(…)`"),
        _ if floor(moment, to) == moment => ("is out of range", "cast it to TIMESTAMP(6), which holds every year"),
        DataType::Date32 => ("has a time of day", "cast it to TIMESTAMP, or to DATE to drop the time"),
        _ => ("is too precise", "cast the operands to TIMESTAMP(6)"),
    };
    SqlError::new(format!("a date or timestamp {what} where the query needs a `{to}`"), help)
}
