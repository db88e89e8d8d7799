//! Time zones by name. The session's own is always UTC.

use std::collections::HashMap;
use std::sync::LazyLock;

use chrono::{DateTime, Datelike, NaiveDate, Offset, TimeZone};
use chrono_tz::{TZ_VARIANTS, Tz};
use datafusion_common::Result;

use super::calendar::{beyond, midnight, split};
use crate::error::refuse;
use crate::values::kernels::moment::{self, DAY, SECOND};

/// The tables of summer time end after this year.
const LAST_YEAR: i32 = 2099;

/// To PostgreSQL an abbreviation such as `CET` has no summer time, and `+02` is west of Greenwich, so neither is taken.
pub(crate) fn named(name: &str) -> Result<Tz> {
    static ZONES: LazyLock<HashMap<String, Tz>> = LazyLock::new(|| {
        let is_clear = |zone: &&Tz| zone.name().contains('/') || ["UTC", "GMT"].contains(&zone.name());
        TZ_VARIANTS.iter().filter(is_clear).map(|zone| (zone.name().to_lowercase(), *zone)).collect()
    });
    ZONES.get(&name.to_lowercase()).copied().map_or_else(
        || {
            refuse(
                format!("`{name}` is not the full name of a time zone"),
                "write it as `Europe/Berlin` or `UTC`, or give an interval",
            )
        },
        Ok,
    )
}

pub(crate) fn to_local(zone: Tz, instant: i128) -> Result<i128> {
    Ok(if moment::is_infinite(instant) { instant } else { instant + offset(zone, instant)? })
}

/// A time that a change of the clocks skips has the offset from before, and one that it repeats that from after.
pub(crate) fn from_local(zone: Tz, local: i128) -> Result<i128> {
    if moment::is_infinite(local) {
        return Ok(local);
    }
    let after = offset(zone, local + DAY)?;
    Ok(local - if offset(zone, local - after)? == after { after } else { offset(zone, local - DAY)? })
}

fn offset(zone: Tz, instant: i128) -> Result<i128> {
    let (date, time) = split(instant.max(super::calendar::date(1, 1, 1).unwrap_or_default()))?;
    // A later year has the rules of the last one that has the same calendar.
    let alike = |year| {
        NaiveDate::from_yo_opt(year, date.ordinal())
            .filter(|own| (own.weekday(), own.leap_year()) == (date.weekday(), date.leap_year()))
    };
    let date = if date.year() > LAST_YEAR { (LAST_YEAR - 28..=LAST_YEAR).rev().find_map(alike) } else { Some(date) };
    let utc = date.and_then(|date| DateTime::from_timestamp((midnight(date) + time).div_euclid(SECOND) as i64, 0));
    utc.map_or_else(beyond, |utc| {
        Ok(i128::from(zone.offset_from_utc_datetime(&utc.naive_utc()).fix().local_minus_utc()) * SECOND)
    })
}
