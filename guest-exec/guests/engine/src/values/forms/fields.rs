//! `extract` and `date_trunc`.

use chrono::Datelike;
use datafusion_common::Result;

use super::calendar::{self, HOUR, MICROSECOND, MINUTE, split};
use crate::error::refuse;
use crate::values::data::number::Number;
use crate::values::kernels::moment::{self, DAY, SECOND};
use crate::values::kernels::span::Span;

const JULIAN_DAY_OF_1970: i128 = 2_440_588;
const LENGTHS: [(&str, i128); 6] = [
    ("microsecond", MICROSECOND),
    ("millisecond", 1_000_000),
    ("second", SECOND),
    ("minute", MINUTE),
    ("hour", HOUR),
    ("day", DAY),
];
const IN_MONTHS: [(&str, i128); 6] =
    [("month", 1), ("quarter", 3), ("year", 12), ("decade", 120), ("century", 1200), ("millennium", 12_000)];

/// The one name of a unit.
pub(crate) fn unit(written: &str) -> String {
    let written = written.to_ascii_lowercase();
    let name = match written.as_str() {
        "y" | "yr" | "yrs" => "year",
        "mon" | "mons" => "month",
        "qtr" => "quarter",
        "w" => "week",
        "d" => "day",
        "h" | "hr" | "hrs" => "hour",
        "m" | "min" | "mins" => "minute",
        "s" | "sec" | "secs" => "second",
        "ms" | "msec" | "msecs" => "millisecond",
        "us" | "usec" | "usecs" => "microsecond",
        "centuries" => "century",
        "millennia" => "millennium",
        "quarters" | "dows" | "doys" | "epochs" => "",
        other => other.strip_suffix('s').unwrap_or(other),
    };
    name.to_owned()
}

/// How many decimal places a field has. The epoch of a date has none.
pub(crate) fn scale(unit: &str) -> i8 {
    match unit {
        "second" | "epoch" => 6,
        "millisecond" => 3,
        _ => 0,
    }
}

pub(crate) fn of_date(written: &str, own: i128) -> Result<Number> {
    let (date, _) = split(own)?;
    let (year, weekday) = (i128::from(date.year()), date.weekday());
    let field = match unit(written).as_str() {
        "year" => year,
        "month" => date.month().into(),
        "day" => date.day().into(),
        "quarter" => date.quarter().into(),
        "week" => date.iso_week().week().into(),
        "isoyear" => date.iso_week().year().into(),
        "dow" => weekday.num_days_from_sunday().into(),
        "isodow" => weekday.number_from_monday().into(),
        "doy" => date.ordinal().into(),
        "decade" => year / 10,
        "century" => (year + 99) / 100,
        "millennium" => (year + 999) / 1000,
        "epoch" => own / SECOND,
        "julian" if own % DAY == 0 => own / DAY + JULIAN_DAY_OF_1970,
        _ => return no_such(written),
    };
    Ok(Number::new(field, 0))
}

pub(crate) fn of_timestamp(written: &str, own: i128) -> Result<Number> {
    let (_, time) = split(own)?;
    match unit(written).as_str() {
        "epoch" => of_time(written, own),
        "julian" => no_such(written),
        _ => of_time(written, time).or_else(|_| of_date(written, own)),
    }
}

pub(crate) fn of_instant(written: &str, own: i128) -> Result<Number> {
    match unit(written).as_str() {
        "timezone" | "timezone_hour" | "timezone_minute" => split(own).map(|_| Number::default()),
        _ => of_timestamp(written, own),
    }
}

pub(crate) fn of_time(written: &str, time: i128) -> Result<Number> {
    let unit = unit(written);
    let field = match unit.as_str() {
        "hour" => time / HOUR,
        "minute" => time % HOUR / MINUTE,
        "second" | "millisecond" | "microsecond" => time % MINUTE / MICROSECOND,
        "nanosecond" => time % MINUTE,
        "epoch" => time / MICROSECOND,
        _ => return no_such(written),
    };
    Ok(Number::new(field, scale(&unit).into()))
}

pub(crate) fn of_interval(written: &str, span: Span) -> Result<Number> {
    let field = match unit(written).as_str() {
        "day" => span.days,
        "month" => span.months % 12,
        "quarter" if span.months >= 0 => span.months % 12 / 3 + 1,
        // A whole year has 365.25 days.
        "epoch" => return of_time(written, span.length() + span.months / 12 * (5 * DAY + DAY / 4)),
        other => match IN_MONTHS.iter().skip(2).find(|(name, _)| *name == other) {
            Some((_, months)) => span.months / months,
            None => return of_time(written, span.nanos),
        },
    };
    Ok(Number::new(field, 0))
}

pub(crate) fn start_of(written: &str, own: i128) -> Result<i128> {
    let unit = unit(written);
    let find = |all: [(&str, i128); 6]| all.into_iter().find(|(name, _)| *name == unit).map(|(_, length)| length);
    let start = match (find(LENGTHS), find(IN_MONTHS)) {
        (None, None) if unit != "week" => return no_such(written),
        _ if moment::is_infinite(own) => return Ok(own),
        (Some(length), _) => Some(own - own.rem_euclid(length)),
        // Weeks start on Monday, three days before 1970 did.
        (_, None) => Some(own - (own + 3 * DAY).rem_euclid(7 * DAY)),
        (_, Some(months)) => {
            // A century starts in the year 1, and a decade in the year 0.
            let (date, first) = (split(own)?.0, if months > 120 { 12 } else { 0 });
            let start = (i128::from(date.year()) * 12 + i128::from(date.month0()) - first) / months * months + first;
            calendar::date((start / 12) as i64, (start % 12 + 1) as i64, 1)
        }
    };
    start.map_or_else(calendar::beyond, Ok)
}

pub(crate) fn whole(written: &str, span: Span) -> Result<Span> {
    let unit = unit(written);
    let find = |all: [(&str, i128); 6]| all.into_iter().find(|(name, _)| *name == unit).map(|(_, length)| length);
    match (find(LENGTHS), find(IN_MONTHS)) {
        (Some(DAY), _) => Ok(Span { nanos: 0, ..span }),
        (Some(length), _) => Ok(Span { nanos: span.nanos / length * length, ..span }),
        (_, Some(months)) => Ok(Span { months: span.months / months * months, ..Span::default() }),
        _ => no_such(written),
    }
}

fn no_such<T>(written: &str) -> Result<T> {
    refuse(
        format!("`{written}` is not a unit of this type"),
        "use one such as `year`, `month`, `day`, `hour`, `second` or `epoch`; a date has no time of day",
    )
}
