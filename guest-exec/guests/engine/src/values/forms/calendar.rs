//! Moments as dates and times of day.

use arrow::datatypes::Date32Type;
use chrono::{Datelike, Months, NaiveDate};
use datafusion_common::Result;

use crate::error::refuse;
use crate::values::kernels::moment::{self, DAY, SECOND};
use crate::values::kernels::span::Span;

pub(crate) const MICROSECOND: i128 = 1000;
pub(crate) const MINUTE: i128 = 60 * SECOND;
pub(crate) const HOUR: i128 = 60 * MINUTE;
pub(crate) const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];

pub(crate) fn beyond<T>() -> Result<T> {
    refuse("a date or timestamp is out of range", "keep it within the years 1 to 9999")
}

/// Its date, and the time since midnight.
pub(crate) fn split(own: i128) -> Result<(NaiveDate, i128)> {
    if moment::is_infinite(own) {
        return moment::infinite();
    }
    let date = i32::try_from(own.div_euclid(DAY)).ok().and_then(Date32Type::to_naive_date_opt);
    date.filter(|date| date.year() >= 1).map_or_else(beyond, |date| Ok((date, own.rem_euclid(DAY))))
}

pub(crate) fn midnight(date: NaiveDate) -> i128 {
    i128::from(Date32Type::from_naive_date(date)) * DAY
}

pub(crate) fn date(year: i64, month: i64, day: i64) -> Option<i128> {
    let year = year.try_into().ok().filter(|year| *year >= 1)?;
    NaiveDate::from_ymd_opt(year, month.try_into().ok()?, day.try_into().ok()?).map(midnight)
}

/// `24:00` and a leap second are allowed, and run on into the next day or minute.
pub(crate) fn clock(hours: i64, minutes: i64, nanos: i128) -> Option<i128> {
    let time = i128::from(hours) * HOUR + i128::from(minutes) * MINUTE + nanos;
    (hours >= 0 && (0..60).contains(&minutes) && (0..=MINUTE).contains(&nanos) && time <= DAY).then_some(time)
}

/// Months go first, and end on the month's last day if it is too short. An infinity stays what it is.
pub(crate) fn shifted(own: i128, by: Span) -> Result<i128> {
    if moment::is_infinite(own) {
        return Ok(own);
    }
    let ((date, time), months) = (split(own)?, by.months.unsigned_abs().try_into().ok().map(Months::new));
    let date =
        months.and_then(|own| if by.months < 0 { date.checked_sub_months(own) } else { date.checked_add_months(own) });
    let end = date.map_or_else(beyond, |date| Ok(midnight(date) + time + by.days * DAY + by.nanos))?;
    split(end).map(|_| end)
}

pub(crate) fn difference(later: i128, earlier: i128) -> Result<Span> {
    let nanos = split(later).and(split(earlier)).map(|_| later - earlier)?;
    Ok(Span { months: 0, days: nanos / DAY, nanos: nanos % DAY })
}

/// Field by field, borrowing the days of the earlier date's month.
pub(crate) fn age(end: i128, start: i128) -> Result<Span> {
    let ((late, late_time), (early, early_time)) = (split(end.max(start))?, split(end.min(start))?);
    let months = |date: NaiveDate| i128::from(date.year()) * 12 + i128::from(date.month());
    let days = i128::from(late.day()) - i128::from(early.day());
    let mut span = Span { months: months(late) - months(early), days, nanos: late_time - early_time };
    if span.nanos < 0 {
        (span.nanos, span.days) = (span.nanos + DAY, span.days - 1);
    }
    while span.days < 0 {
        (span.days, span.months) = (span.days + i128::from(early.num_days_in_month()), span.months - 1);
    }
    Ok(if end < start { span.negated() } else { span })
}

/// To a multiple of `step`. Halves go away from `origin`.
pub(crate) fn rounded(own: i128, step: i128, origin: i128) -> i128 {
    if moment::is_infinite(own) {
        own
    } else {
        origin + (own - origin + (own - origin).signum() * (step / 2)) / step * step
    }
}

pub(crate) fn from_seconds(seconds: f64) -> Result<i128> {
    match (seconds * 1e6).round_ties_even() {
        micros if micros.abs() < 9e18 => Ok(micros as i128 * MICROSECOND),
        _ => beyond(),
    }
}
