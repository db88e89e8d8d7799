//! The values that a column may stand for, after an export or a migration has spelled them another way.
//!
//! A rule applies to a whole column or not at all, and only the receipt's digest says which reading is right.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::timezone::Tz;
use arrow_array::types::{Float64Type, IntervalDayTime, IntervalMonthDayNanoType, TimestampMicrosecondType};
use arrow_array::{Array, ArrayRef, IntervalDayTimeArray, TimestampMicrosecondArray};
use arrow_schema::TimeUnit::Microsecond;
use chrono::{DateTime, TimeZone};
use por_protocol::data::{Misfit, Type, conform, texts, uuid_bytes, uuid_text};

use super::batches::{Rule, each};
use super::formats::without_currency;
use super::json_text;
use super::nature::{Nature, Spelling, host_mask};
use super::postgres::as_copied;

/// What is known of where a column comes from.
#[derive(Clone, Default)]
pub struct Origin {
    pub nature: Option<Nature>,
    /// That of the column that was shared or stored, where this machine remembers it.
    pub then: Option<Spelling>,
    /// It is no text at its source.
    pub has_other_type: bool,
    pub zone: Option<String>,
    /// The exchange may be of the first release, which did not read the months of an interval in Parquet.
    pub may_lack_months: bool,
}

/// The column as `to` in each reading that differs, the plainest first. The error is that of the plainest.
pub fn readings(raw: &ArrayRef, origin: &Origin, to: &Type) -> Result<Vec<ArrayRef>, Misfit> {
    let nature = Spelling::of(origin.nature.as_ref()).nature().or_else(|| origin.then?.nature());
    let plainest = conform(&Nature::respell(nature.as_ref(), raw), to);
    let others = match to {
        Type::Text if origin.has_other_type => as_copied(raw).into_iter().chain(respellings(raw)).collect(),
        // To plain text, a space at its end or a capital letter is a change.
        Type::Text if nature.is_none() && origin.then.is_some() => Vec::new(),
        Type::Text | Type::Bytes => [vec![Arc::clone(raw)], respellings(raw)].concat(),
        Type::Int | Type::Decimal { .. } | Type::Float | Type::Float32 => {
            [without_currency(raw), as_printed(raw, to), with_all_digits(raw)].into_iter().flatten().collect()
        }
        Type::Timestamp(_) | Type::TimestampTz(_) => in_zone(raw, origin, to).into_iter().collect(),
        Type::DayTime if origin.may_lack_months => without_months(raw).into_iter().collect(),
        _ => Vec::new(),
    };
    let mut all: Vec<ArrayRef> = plainest.iter().cloned().collect();
    for other in others.iter().filter_map(|other| conform(other, to).ok()) {
        if !all.contains(&other) {
            all.push(other);
        }
    }
    if all.is_empty() { plainest.map(|_| all) } else { Ok(all) }
}

/// The other spellings that text, or the bytes of UUIDs, may have had.
pub fn respellings(raw: &ArrayRef) -> Vec<ArrayRef> {
    let is_uuids = raw.as_binary_opt::<i64>().is_some_and(|own| own.iter().flatten().all(|bytes| bytes.len() == 16));
    let Some(cells) = raw.as_string_opt::<i64>().cloned().or_else(|| is_uuids.then(|| texts(raw).ok())?) else {
        return Vec::new();
    };
    let width = cells.iter().flatten().next().map(|first| first.chars().count());
    let uuid = |cell: &str| uuid_text(&uuid_bytes(cell)?);
    let is_nested = cells.iter().flatten().any(|cell| cell.trim_start().starts_with(['{', '[']));
    let rules: [Rule<'_>; 8] = [
        &|cell| Nature::Padded.spelling(cell).filter(|_| Some(cell.chars().count()) == width),
        &|cell| uuid(cell).filter(|own| is_uuids || own.to_uppercase() == cell),
        &|cell| uuid(cell).filter(|own| own == cell).map(|own| own.to_uppercase()),
        &|cell| uuid(cell).filter(|own| own == cell).map(|own| format!("\\x{}", own.replace('-', ""))),
        &|cell| is_nested.then(|| json_text::as_jsonb(cell))?,
        &|cell| is_nested.then(|| json_text::compact(cell))?,
        &|cell| Nature::Address.spelling(cell).filter(|_| cell.contains('/')),
        &|cell| host_mask(cell).map(|mask| format!("{cell}/{mask}")).or_else(|| Nature::Address.spelling(cell)),
    ];
    rules.into_iter().filter_map(|rule| each(&cells, rule)).filter(|other| other != raw).collect()
}

/// A float of the other width that prints the same.
fn as_printed(raw: &ArrayRef, to: &Type) -> Option<ArrayRef> {
    let printed = conform(Some(raw).filter(|raw| raw.data_type().is_floating())?, &Type::Text).ok()?;
    let other = conform(&printed, to).ok()?;
    let back = conform(&conform(&other, &Type::Text).ok()?, &Type::of(raw.data_type())?).ok()?;
    (*back == **raw).then_some(other)
}

/// As C's `%.17g` prints a float.
fn with_all_digits(raw: &ArrayRef) -> Option<ArrayRef> {
    let printed = raw.as_primitive_opt::<Float64Type>()?.iter().map(|own| Some(format!("{:.16e}", own?)));
    each(&printed.collect(), &json_text::without_exponent)
}

/// Moments as the clock showed them in the source's zone, or the other way round.
fn in_zone(raw: &ArrayRef, origin: &Origin, to: &Type) -> Option<ArrayRef> {
    let (zone, is_to_local) = (origin.zone.as_ref()?.parse::<Tz>().ok()?, matches!(to, Type::Timestamp(_)));
    let has_offset = |cell: &str| cell.get(10..).is_some_and(|time| time.contains(['Z', '+', '-']));
    let is_moment = match raw.as_string_opt::<i64>() {
        Some(cells) => cells.iter().flatten().any(has_offset),
        None => matches!(Type::of(raw.data_type())?, Type::TimestampTz(_)),
    };
    let plain = conform(Some(raw).filter(|_| is_moment == is_to_local)?, &Type::Timestamp(Microsecond)).ok()?;
    let shift = |count: i64| {
        let Some(time) = DateTime::from_timestamp_micros(count).map(|own| own.naive_utc()) else { return Some(count) };
        let shifted = match is_to_local {
            true => zone.from_utc_datetime(&time).naive_local(),
            false => zone.from_local_datetime(&time).single()?.naive_utc(),
        };
        Some(shifted.and_utc().timestamp_micros())
    };
    let shifted = plain.as_primitive::<TimestampMicrosecondType>().iter().map(|count| shift(count?));
    let shifted: TimestampMicrosecondArray = shifted.collect();
    (shifted.null_count() == plain.null_count()).then(|| Arc::new(shifted) as _)
}

fn without_months(raw: &ArrayRef) -> Option<ArrayRef> {
    let intervals = raw.as_primitive_opt::<IntervalMonthDayNanoType>()?.iter();
    let short =
        intervals.map(|own| own.map(|own| IntervalDayTime::new(own.days, (own.nanoseconds / 1_000_000) as i32)));
    Some(Arc::new(short.collect::<IntervalDayTimeArray>()))
}
