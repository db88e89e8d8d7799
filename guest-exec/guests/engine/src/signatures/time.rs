//! Dates, times and intervals. The session's zone is UTC.

use datafusion_common::Result;

use super::entry::{Compute, Entry, strict};
use super::numbers::series;
use crate::error::refuse;
use crate::values::data::number::{Number, by_zero};
use crate::values::data::value::{Value, give};
use crate::values::forms::calendar::{self, HOUR, MINUTE, shifted};
use crate::values::forms::date_templates::{self, Subject};
use crate::values::forms::{fields, spans, zones};
use crate::values::kernels::moment::{self, DAY};
use crate::values::kernels::span::Span;

const LATER: Compute = |a| give(shifted(a[0].moment(), a[1].span())?);
const LATER_SWAPPED: Compute = |a| give(shifted(a[1].moment(), a[0].span())?);
const EARLIER: Compute = |a| give(shifted(a[0].moment(), a[1].span().negated())?);
const DIFFERENCE: Compute = |a| give(calendar::difference(a[0].moment(), a[1].moment())?);
const AGE: Compute = |a| give(calendar::age(a[0].moment(), a[1].moment())?);
const START: Compute = |a| give(fields::start_of(a[0].text(), a[1].moment())?);
const IS_FINITE: Compute = |a| give(!moment::is_infinite(a[0].moment()));
const SERIES: Compute = |a| {
    calendar::split(a[0].moment()).and(calendar::split(a[1].moment()))?;
    series(a, a[2].span().length().cmp(&0), |own| give(shifted(own.moment(), a[2].span())?))
};

pub(super) const ENTRIES: &[Entry] = &[
    strict("+(date, int) -> date", |a| give(shifted(a[0].moment(), days(&a[1]))?)),
    strict("+(int, date) -> date", |a| give(shifted(a[1].moment(), days(&a[0]))?)),
    strict("-(date, int) -> date", |a| give(shifted(a[0].moment(), days(&a[1]).negated())?)),
    strict("-(date, date) -> int", |a| give(calendar::difference(a[0].moment(), a[1].moment())?.days as i64)),
    strict("+(date, interval) -> timestamp", LATER),
    strict("+(interval, date) -> timestamp", LATER_SWAPPED),
    strict("-(date, interval) -> timestamp", EARLIER),
    strict("+(date, time) -> timestamp", |a| give(shifted(a[0].moment(), lasting(a[1].moment()))?)),
    strict("+(time, date) -> timestamp", |a| give(shifted(a[1].moment(), lasting(a[0].moment()))?)),
    strict("+(timestamp, interval) -> timestamp", LATER),
    strict("+(interval, timestamp) -> timestamp", LATER_SWAPPED),
    strict("-(timestamp, interval) -> timestamp", EARLIER),
    strict("-(timestamp, timestamp) -> interval", DIFFERENCE),
    strict("+(timestamptz, interval) -> timestamptz", LATER),
    strict("+(interval, timestamptz) -> timestamptz", LATER_SWAPPED),
    strict("-(timestamptz, interval) -> timestamptz", EARLIER),
    strict("-(timestamptz, timestamptz) -> interval", DIFFERENCE),
    strict("+(time, interval) -> time", |a| give((a[0].moment() + a[1].span().nanos).rem_euclid(DAY))),
    strict("+(interval, time) -> time", |a| give((a[1].moment() + a[0].span().nanos).rem_euclid(DAY))),
    strict("-(time, interval) -> time", |a| give((a[0].moment() - a[1].span().nanos).rem_euclid(DAY))),
    strict("-(time, time) -> interval", |a| give(lasting(a[0].moment() - a[1].moment()))),
    strict("+(interval, interval) -> interval", |a| give(spans::sum(a[0].span(), a[1].span()))),
    strict("-(interval, interval) -> interval", |a| give(spans::sum(a[0].span(), a[1].span().negated()))),
    strict("-(interval) -> interval", |a| give(a[0].span().negated())),
    strict("*(interval, float) -> interval", |a| give(spans::scaled(a[0].span(), |own| own * a[1].float())?)),
    strict("*(float, interval) -> interval", |a| give(spans::scaled(a[1].span(), |own| own * a[0].float())?)),
    strict("/(interval, float) -> interval", |a| {
        if a[1].float() == 0.0 { by_zero() } else { give(spans::scaled(a[0].span(), |own| own / a[1].float())?) }
    }),
    strict("age(timestamp, timestamp) -> interval", AGE),
    strict("age(timestamptz, timestamptz) -> interval", AGE),
    strict("justify_hours(interval) -> interval", |a| give(spans::hours_as_days(a[0].span()))),
    strict("justify_days(interval) -> interval", |a| give(spans::days_as_months(a[0].span()))),
    strict("justify_interval(interval) -> interval", |a| give(spans::justified(a[0].span()))),
    strict("isfinite(date) -> bool", IS_FINITE),
    strict("isfinite(timestamp) -> bool", IS_FINITE),
    strict("isfinite(timestamptz) -> bool", IS_FINITE),
    strict("isfinite(interval) -> bool", IS_FINITE),
    strict("extract(text, date) -> numeric", |a| give(fields::of_date(a[0].text(), a[1].moment())?)),
    strict("extract(text, time) -> numeric", |a| give(fields::of_time(a[0].text(), a[1].moment())?)),
    strict("extract(text, timestamp) -> numeric", |a| give(fields::of_timestamp(a[0].text(), a[1].moment())?)),
    strict("extract(text, timestamptz) -> numeric", |a| give(fields::of_instant(a[0].text(), a[1].moment())?)),
    strict("extract(text, interval) -> numeric", |a| give(fields::of_interval(a[0].text(), a[1].span())?)),
    strict("date_part(text, date) -> float", |a| as_float(fields::of_timestamp(a[0].text(), a[1].moment()))),
    strict("date_part(text, time) -> float", |a| as_float(fields::of_time(a[0].text(), a[1].moment()))),
    strict("date_part(text, timestamp) -> float", |a| as_float(fields::of_timestamp(a[0].text(), a[1].moment()))),
    strict("date_part(text, timestamptz) -> float", |a| as_float(fields::of_instant(a[0].text(), a[1].moment()))),
    strict("date_part(text, interval) -> float", |a| as_float(fields::of_interval(a[0].text(), a[1].span()))),
    strict("date_trunc(text, timestamp) -> timestamp", START),
    strict("date_trunc(text, timestamptz) -> timestamptz", START),
    strict("date_trunc(text, interval) -> interval", |a| give(fields::whole(a[0].text(), a[1].span())?)),
    strict("date_trunc(text, timestamptz, text) -> timestamptz", |a| {
        let zone = zones::named(a[2].text())?;
        let local = zones::to_local(zone, a[1].moment())?;
        match fields::start_of(a[0].text(), local)? {
            // Within a day the offset stays what it is.
            start if fields::of_time(a[0].text(), 0).is_ok() && !moment::is_infinite(start) => {
                give(a[1].moment() - (local - start))
            }
            start => give(zones::from_local(zone, start)?),
        }
    }),
    strict("date_bin(interval, timestamp, timestamp) -> timestamp", binned),
    strict("date_bin(interval, timestamptz, timestamptz) -> timestamptz", binned),
    strict("timezone(text, timestamptz) -> timestamp", |a| {
        give(zones::to_local(zones::named(a[0].text())?, a[1].moment())?)
    }),
    strict("timezone(text, timestamp) -> timestamptz", |a| {
        give(zones::from_local(zones::named(a[0].text())?, a[1].moment())?)
    }),
    strict("timezone(interval, timestamptz) -> timestamp", |a| give(shifted(a[1].moment(), offset(&a[0])?)?)),
    strict("timezone(interval, timestamp) -> timestamptz", |a| give(shifted(a[1].moment(), offset(&a[0])?.negated())?)),
    strict("make_date(int, int, int) -> date", |a| made(day(a))),
    strict("make_time(int, int, float) -> time", |a| made(clock(a))),
    strict("make_timestamp(int, int, int, int, int, float) -> timestamp", |a| {
        made(day(a).zip(clock(&a[3..])).map(|(day, time)| day + time))
    }),
    strict("make_interval(int?, int?, int?, int?, int?, int?, float?) -> interval", |a| {
        let [years, months, weeks, days, hours, minutes] =
            [0, 1, 2, 3, 4, 5].map(|at| i128::from(a.get(at).map_or(0, Value::int)));
        let nanos = hours * HOUR + minutes * MINUTE + calendar::from_seconds(a.get(6).map_or(0.0, Value::float))?;
        give(Span { months: 12 * years + months, days: 7 * weeks + days, nanos })
    }),
    strict("to_timestamp(float) -> timestamptz", |a| {
        // PostgreSQL rounds the seconds since 2000.
        const YEAR_2000: f64 = 946_684_800.0;
        give(shifted(calendar::from_seconds(YEAR_2000)?, lasting(calendar::from_seconds(a[0].float() - YEAR_2000)?))?)
    }),
    strict("to_timestamp(text, text) -> timestamptz", |a| give(date_templates::parse(a[0].text(), a[1].text())?)),
    strict("to_date(text, text) -> date", |a| {
        give(date_templates::parse(a[0].text(), a[1].text())?.div_euclid(DAY) * DAY)
    }),
    strict("to_char(timestamp, text) -> text", |a| formatted(a, Subject::Moment(a[0].moment(), false))),
    strict("to_char(timestamptz, text) -> text", |a| formatted(a, Subject::Moment(a[0].moment(), true))),
    strict("to_char(interval, text) -> text", |a| formatted(a, Subject::Span(a[0].span()))),
    strict("generate_series(timestamp, timestamp, interval) -> setof timestamp", SERIES),
    strict("generate_series(timestamptz, timestamptz, interval) -> setof timestamptz", SERIES),
];

fn days(count: &Value) -> Span {
    Span { days: count.int().into(), ..Span::default() }
}

fn lasting(nanos: i128) -> Span {
    Span { nanos, ..Span::default() }
}

fn as_float(field: Result<Number>) -> Result<Value> {
    give(field?.to_float())
}

fn offset(of: &Value) -> Result<Span> {
    match of.span() {
        Span { months: 0, days: 0, nanos } => Ok(lasting(nanos - nanos % moment::SECOND)),
        _ => refuse("a zone's offset has months or days", "give it in hours and minutes"),
    }
}

fn binned(a: &[Value]) -> Result<Value> {
    match a[0].span() {
        _ if moment::is_infinite(a[1].moment()) => Ok(a[1].clone()),
        width if width.months != 0 || width.length() <= 0 => {
            refuse("a bin's width has months, or is not above zero", "use days, or `date_trunc`")
        }
        width => {
            let since = calendar::difference(a[1].moment(), a[2].moment())?.length();
            give(shifted(a[1].moment(), lasting(-since.rem_euclid(width.length())))?)
        }
    }
}

fn day(a: &[Value]) -> Option<i128> {
    calendar::date(a[0].int(), a[1].int(), a[2].int())
}

fn clock(a: &[Value]) -> Option<i128> {
    calendar::clock(a[0].int(), a[1].int(), calendar::from_seconds(a[2].float()).ok()?)
}

fn made(own: Option<i128>) -> Result<Value> {
    own.map_or_else(|| refuse("the fields are those of no date or time", "leave those rows out"), give)
}

fn formatted(a: &[Value], subject: Subject) -> Result<Value> {
    if a[1].text().is_empty() || moment::is_infinite(a[0].moment()) {
        Ok(Value::Null)
    } else {
        give(date_templates::format(&subject, a[1].text())?)
    }
}
