//! Arithmetic on intervals, whose months, days and time stay apart.

use datafusion_common::Result;

use super::calendar::{MICROSECOND, from_seconds, rounded};
use crate::error::refuse;
use crate::values::kernels::interval_text;
use crate::values::kernels::moment::DAY;
use crate::values::kernels::span::Span;

pub(crate) fn parse(text: &str) -> Result<Span> {
    let own = interval_text::parse(&from_iso_8601(text.trim()).unwrap_or_else(|| text.to_owned()))?;
    let nanos = i128::from(own.nanoseconds);
    let nanos = if text.contains("nanosecond") { nanos } else { rounded(nanos, MICROSECOND, 0) };
    Ok(Span { months: own.months.into(), days: own.days.into(), nanos })
}

pub(crate) fn sum(one: Span, other: Span) -> Span {
    Span { months: one.months + other.months, days: one.days + other.days, nanos: one.nanos + other.nanos }
}

/// Each field is scaled, and its fraction spills into the next, to the nearest millionth.
pub(crate) fn scaled(span: Span, scale: impl Fn(f64) -> f64) -> Result<Span> {
    let (months, days) = (scale(span.months as f64), scale(span.days as f64));
    if !(months.abs() <= i32::MAX.into() && days.abs() <= i32::MAX.into()) {
        return refuse("an interval is out of range", "use a smaller factor");
    }
    let tidy = |own: f64| (own * 1e6).round_ties_even() / 1e6;
    let spilt = tidy(months.fract() * 30.0);
    let seconds = tidy((days.fract() + spilt - spilt.trunc()) * 86_400.0);
    let more_days = (seconds / 86_400.0).trunc();
    let micros = (scale(span.nanos as f64 / 1e3) + (seconds - more_days * 86_400.0) * 1e6).round_ties_even();
    from_seconds(micros / 1e6)?;
    let days = days as i128 + more_days as i128 + spilt as i128;
    Ok(Span { months: months as i128, days, nanos: micros as i128 * MICROSECOND })
}

/// 24 hours become a day, and then the two have one sign.
pub(crate) fn hours_as_days(span: Span) -> Span {
    let all = span.days * DAY + span.nanos;
    Span { days: all / DAY, nanos: all % DAY, ..span }
}

pub(crate) fn days_as_months(span: Span) -> Span {
    let all = span.months * 30 + span.days;
    Span { months: all / 30, days: all % 30, ..span }
}

pub(crate) fn justified(span: Span) -> Span {
    days_as_months(hours_as_days(Span { nanos: span.length(), ..Span::default() }))
}

fn from_iso_8601(text: &str) -> Option<String> {
    let (date, time) = text.strip_prefix('P').map(|rest| rest.split_once('T').unwrap_or((rest, "")))?;
    let date = date.split_inclusive(char::is_alphabetic).map(|part| (part, "YMWD", "mons"));
    let fields = date.chain(time.split_inclusive(char::is_alphabetic).map(|part| (part, "HMS", "mins")));
    let spelled = fields.map(|(part, units, m): (&str, &str, &str)| {
        let amount = part.strip_suffix(|unit| units.contains(unit))?;
        Some(format!("{amount} {} ", part[amount.len()..].replace('M', m)))
    });
    spelled.collect()
}
