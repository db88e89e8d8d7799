//! Values as text, in forms that read back exactly.
//!
//! Row ids are stored in these forms, so every type that can be a key is written here, not by a library that an
//! upgrade could change. docs/canonical-encoding.md defines them, and they are frozen.

use std::fmt::{self, Write};

use arrow_array::builder::LargeStringBuilder;
use arrow_array::cast::AsArray;
use arrow_array::types::{
    Date32Type, Decimal128Type, Decimal256Type, Int64Type, IntervalMonthDayNanoType, Time64MicrosecondType,
    Time64NanosecondType,
};
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType, LargeStringArray};
use arrow_cast::cast;
use arrow_schema::{DataType, IntervalUnit, TimeUnit};

use super::{infinity, interval, json};
use crate::{Error, Result};

const SECONDS_PER_DAY: i64 = 86_400;
/// Further off, nothing reads the text back.
const YEARS: std::ops::RangeInclusive<i64> = -262_143..=262_142;

/// Dates and times are as in ISO 8601, bytes are `\x` and hexadecimal, and nested values are JSON.
pub fn texts(array: &ArrayRef) -> Result<LargeStringArray> {
    let (counts, largest) = (|| cast(array, &DataType::Int64), infinity::largest(array.data_type()));
    match array.data_type() {
        DataType::Boolean => {
            Ok(array.as_boolean().iter().map(|flag| Some(if flag? { "true" } else { "false" })).collect())
        }
        DataType::LargeBinary => {
            Ok(array.as_binary::<i64>().iter().map(|bytes| Some(format!("\\x{}", hex::encode(bytes?)))).collect())
        }
        DataType::Int64 | DataType::Duration(_) => each::<Int64Type>(&counts()?, |out, own| write!(out, "{own}")),
        DataType::Decimal128(_, scale @ 0..) => each::<Decimal128Type>(array, |out, own| decimal(out, own, *scale)),
        DataType::Decimal256(_, scale @ 0..) => each::<Decimal256Type>(array, |out, own| decimal(out, own, *scale)),
        DataType::Date32 => each::<Date32Type>(array, |out, days| match infinity::word(days.into(), largest) {
            Some(word) => out.write_str(word),
            None => date(out, days.into()),
        }),
        DataType::Interval(IntervalUnit::MonthDayNano) => each::<IntervalMonthDayNanoType>(array, interval::write),
        DataType::Time64(TimeUnit::Microsecond) => each::<Time64MicrosecondType>(array, |out, own| time(out, own, 6)),
        DataType::Time64(TimeUnit::Nanosecond) => each::<Time64NanosecondType>(array, |out, own| time(out, own, 9)),
        DataType::Timestamp(unit, zone) => {
            each::<Int64Type>(&counts()?, |out, own| match infinity::word(own, largest) {
                Some(word) => out.write_str(word),
                None => timestamp(out, own, 3 * *unit as u32, zone.is_some()),
            })
        }
        DataType::List(_) | DataType::Map(..) | DataType::Struct(_) => json::texts(array),
        _ => {
            let texts = cast(array, &DataType::LargeUtf8).ok();
            let texts = texts.filter(|texts| texts.null_count() == array.logical_null_count());
            Ok(texts.ok_or_else(too_far_off)?.as_string().clone())
        }
    }
}

/// As [`texts`], but a decimal has no trailing zeros, so that a row id survives a change of scale.
pub fn key_texts(array: &ArrayRef) -> Result<LargeStringArray> {
    let texts = texts(array)?;
    Ok(match array.data_type() {
        DataType::Decimal128(_, 1..) | DataType::Decimal256(_, 1..) => {
            texts.iter().map(|text| text.map(|text| text.trim_end_matches('0').trim_end_matches('.'))).collect()
        }
        _ => texts,
    })
}

fn each<T: ArrowPrimitiveType>(
    array: &ArrayRef,
    write: impl Fn(&mut LargeStringBuilder, T::Native) -> fmt::Result,
) -> Result<LargeStringArray> {
    let mut out = LargeStringBuilder::with_capacity(array.len(), 8 * array.len());
    for value in array.as_primitive::<T>() {
        value.map(|value| write(&mut out, value)).transpose().map_err(|_| too_far_off())?;
        out.append_option(value.map(|_| ""));
    }
    Ok(out.finish())
}

fn decimal(out: &mut impl Write, unscaled: impl ToString, scale: i8) -> fmt::Result {
    let (text, scale) = (unscaled.to_string(), scale as usize);
    let (sign, digits) = text.split_at(text.starts_with('-').into());
    let (whole, fraction) = digits.split_at(digits.len().saturating_sub(scale));
    if scale == 0 { out.write_str(&text) } else { write!(out, "{sign}{whole:0>1}.{fraction:0>scale$}") }
}

/// The Gregorian calendar repeats every 400 years. Years that start in March have their leap day last.
fn date(out: &mut impl Write, days: i64) -> fmt::Result {
    const DAYS_PER_CYCLE: i64 = 146_097;
    let since_march_of_year_zero = days + 719_468;
    let (cycle, mut day) =
        (since_march_of_year_zero.div_euclid(DAYS_PER_CYCLE), since_march_of_year_zero.rem_euclid(DAYS_PER_CYCLE));
    let mut year = 400 * cycle;
    for (years, length, most) in [(100, 36_524, 3), (4, 1461, 24), (1, 365, 3)] {
        let whole = (day / length).min(most);
        (year, day) = (year + years * whole, day - length * whole);
    }
    let mut month = 3;
    for length in [31, 30, 31, 30, 31, 31, 30, 31, 30, 31, 31] {
        if day < length {
            break;
        }
        (month, day) = (month + 1, day - length);
    }
    let (year, month, day) = if month > 12 { (year + 1, month - 12, day + 1) } else { (year, month, day + 1) };
    match year {
        0..=9999 => write!(out, "{year:04}-{month:02}-{day:02}"),
        _ if YEARS.contains(&year) => write!(out, "{year:+05}-{month:02}-{day:02}"),
        _ => Err(fmt::Error),
    }
}

/// `ticks` since midnight, of which a second has 10 to the power of `digits`.
fn time(out: &mut impl Write, ticks: i64, digits: u32) -> fmt::Result {
    let per_second = 10_i64.pow(digits);
    let (seconds, nanoseconds) = (ticks / per_second, ticks % per_second * 10_i64.pow(9 - digits));
    if ticks < 0 || seconds >= SECONDS_PER_DAY {
        return Err(fmt::Error);
    }
    write!(out, "{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)?;
    match nanoseconds {
        0 => Ok(()),
        _ if nanoseconds % 1_000_000 == 0 => write!(out, ".{:03}", nanoseconds / 1_000_000),
        _ if nanoseconds % 1000 == 0 => write!(out, ".{:06}", nanoseconds / 1000),
        _ => write!(out, ".{nanoseconds:09}"),
    }
}

fn timestamp(out: &mut impl Write, ticks: i64, digits: u32, is_utc: bool) -> fmt::Result {
    let per_day = SECONDS_PER_DAY * 10_i64.pow(digits);
    date(out, ticks.div_euclid(per_day))?;
    out.write_char('T')?;
    time(out, ticks.rem_euclid(per_day), digits)?;
    out.write_str(if is_utc { "Z" } else { "" })
}

fn too_far_off() -> Error {
    Error::invalid("a date or time is too far off to be written as text").help("use Parquet")
}
