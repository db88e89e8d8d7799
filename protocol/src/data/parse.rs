//! Reads typed values from text, as CSV and PostgreSQL give them. Arrow's parsers round and
//! truncate, so digits that the type cannot hold are refused first.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, IntervalMonthDayNanoArray, LargeBinaryArray, LargeStringArray};
use arrow_cast::cast;
use arrow_schema::TimeUnit;

use super::conform::{Misfit, without_new_nulls};
use super::infinity::Signs;
use super::{Type, conform, interval, json, plain};

pub(super) fn parse(texts: &LargeStringArray, to: &Type) -> Result<ArrayRef, Misfit> {
    if let Some(values) = plain::parse(texts, to) {
        return Ok(values);
    }
    let digits = |unit: &TimeUnit| 3 * *unit as usize;
    if let Some(signs) = to.physical().is_temporal().then(|| Signs::of_texts(texts.iter())).flatten() {
        return signs.around(texts, |finite| parse(finite.as_string(), to));
    }
    let tidy: LargeStringArray = match to {
        Type::Interval => {
            let intervals: IntervalMonthDayNanoArray = texts.iter().map(|text| interval::parse(text?)).collect();
            return without_new_nulls(texts, Arc::new(intervals));
        }
        Type::List(_) | Type::Map(..) | Type::Struct(_) => return json::parse(texts, to),
        Type::Bytes => {
            return without_new_nulls(
                texts,
                Arc::new(texts.iter().map(|text| bytes(text?)).collect::<LargeBinaryArray>()),
            );
        }
        Type::Null => return Err(Misfit { row: texts.iter().position(|text| text.is_some()) }),
        Type::Date if texts.iter().flatten().any(|text| text.trim().len() > 10) => {
            return conform(&parse(texts, &Type::Timestamp(TimeUnit::Microsecond))?, to);
        }
        Type::Duration(_) => return Ok(cast(&parse(texts, &Type::Int)?, &to.physical())?),
        Type::Int => texts.iter().map(|text| number(text?, 0)).collect(),
        Type::Decimal { scale, .. } => texts.iter().map(|text| number(text?, scale.unsigned_abs().into())).collect(),
        Type::Float => texts.iter().map(|text| float(text?, |text| text.parse().is_ok_and(f64::is_finite))).collect(),
        Type::Float32 => texts.iter().map(|text| float(text?, |text| text.parse().is_ok_and(f32::is_finite))).collect(),
        Type::Time(unit) | Type::Timestamp(unit) | Type::TimestampTz(unit) => {
            texts.iter().map(|text| text.map(str::trim).filter(|text| fraction_digits(text) <= digits(unit))).collect()
        }
        _ => texts.iter().map(|text| text.map(str::trim)).collect(),
    };
    let parsed = cast(&tidy, &to.physical())?;
    without_new_nulls(texts, parsed)
}

/// A plain number with no more than `scale` decimal places that matter, without the rest.
fn number(text: &str, scale: usize) -> Option<&str> {
    let text = text.trim();
    let plain = text.bytes().all(|byte| byte.is_ascii_digit() || b"+-.".contains(&byte))
        && text.bytes().any(|byte| byte.is_ascii_digit());
    let shortest = if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { text };
    let shortest = if shortest.bytes().any(|byte| byte.is_ascii_digit()) { shortest } else { "0" };
    (plain && text.matches('.').count() <= 1 && fraction_digits(text) <= scale).then_some(shortest)
}

/// Only a word may stand for infinity: digits that overflow may not.
fn float(text: &str, is_finite: fn(&str) -> bool) -> Option<&str> {
    Some(text.trim()).filter(|text| is_finite(text) || !text.contains(|c: char| c.is_ascii_digit()))
}

/// How many digits follow the point, up to the last that is not zero.
fn fraction_digits(text: &str) -> usize {
    let fraction = text.split_once('.').map_or("", |(_, rest)| rest);
    fraction.split(|c: char| !c.is_ascii_digit()).next().unwrap_or("").trim_end_matches('0').len()
}

/// Hexadecimal after `\x`, as PostgreSQL writes it, or else the text's own bytes.
fn bytes(text: &str) -> Option<Vec<u8>> {
    text.strip_prefix("\\x").map_or_else(|| Some(text.as_bytes().to_vec()), |digits| hex::decode(digits).ok())
}
