//! Intervals from and to text, in PostgreSQL's default style. Arrow reads no `02:00:00`, and takes `30` for months.

use std::sync::Arc;

use arrow::array::{AsArray, IntervalMonthDayNanoArray, StringArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, IntervalMonthDayNano};
use datafusion_common::Result;
use datafusion_expr::Expr;

use super::function::apply;
use super::moment::{DAY, SECOND};
use super::span::{self, INTERVAL, Span};
use crate::error::refuse;

/// Amounts are counted in billionths.
const ONE: i128 = SECOND;

pub(crate) fn parse(text: &str) -> Result<IntervalMonthDayNano> {
    match span_of(&text.to_ascii_lowercase()).and_then(Span::to_arrow) {
        Some(interval) => Ok(interval),
        None => refuse(format!("`{text}` is not an interval"), "write it as in `1 year 2 months 3 days 04:05:06`"),
    }
}

/// If `lenient`, text that is no interval gives NULL.
pub(crate) fn from_text(text: Expr, lenient: bool) -> Result<Expr> {
    if let Some(text) = text.as_literal().and_then(|text| text.try_as_str()?).filter(|_| !lenient) {
        parse(text)?;
    }
    Ok(apply(if lenient { "try to parse" } else { "parse" }, [text], INTERVAL, move |[text], _| {
        let one = |text: Option<&str>| match text.map(parse) {
            Some(Err(_)) if lenient => Ok(None),
            parsed => parsed.transpose(),
        };
        let intervals = cast(text, &DataType::Utf8)?.as_string::<i32>().iter().map(one).collect::<Result<Vec<_>>>()?;
        Ok(Arc::new(IntervalMonthDayNanoArray::from(intervals)))
    }))
}

pub(crate) fn to_text(value: Expr) -> Expr {
    apply("spell interval", [value], DataType::Utf8, |[value], _| {
        Ok(Arc::new(span::read(value)?.into_iter().map(|span| span.map(spell)).collect::<StringArray>()))
    })
}

fn span_of(text: &str) -> Option<Span> {
    let text = text.trim().trim_start_matches('@');
    let (text, is_past) = text.strip_suffix(" ago").map_or((text, false), |text| (text, true));
    let (mut words, mut span) = (text.split_whitespace().peekable(), Span::default());
    words.peek()?;
    while let Some(word) = words.next() {
        if word.contains(':') {
            span.nanos += time_of(word)?;
            continue;
        }
        let (number, unit) = word.split_at(word.find(char::is_alphabetic).unwrap_or(word.len()));
        let unit = match words.peek() {
            _ if !unit.is_empty() => unit,
            None => "seconds",
            Some(next) if next.contains(':') => "days",
            Some(_) => words.next()?,
        };
        add(&mut span, amount_of(number)?, unit)?;
    }
    Some(if is_past { span.negated() } else { span })
}

/// A fraction spills into the next field, except that of a year, which is rounded to months.
fn add(span: &mut Span, amount: i128, unit: &str) -> Option<()> {
    let years = |count: i128| {
        let (whole, part) = (amount * count * 12 / ONE, amount * count * 12 % ONE);
        let rounds_away = (2 * part.abs(), whole % 2 != 0) > (ONE, false);
        (whole + i128::from(rounds_away) * part.signum(), 0, 0)
    };
    let (months, days, nanos) = match unit {
        "mil" | "mils" | "millennium" | "millennia" => years(1000),
        "c" | "cent" | "cents" | "century" | "centuries" => years(100),
        "dec" | "decs" | "decade" | "decades" => years(10),
        "y" | "yr" | "yrs" | "year" | "years" => years(1),
        "mon" | "mons" | "month" | "months" => (amount / ONE, amount % ONE * 30, 0),
        "w" | "week" | "weeks" => (0, amount * 7, 0),
        "d" | "day" | "days" => (0, amount, 0),
        "h" | "hr" | "hrs" | "hour" | "hours" => (0, 0, amount * 3600),
        "m" | "min" | "mins" | "minute" | "minutes" => (0, 0, amount * 60),
        "s" | "sec" | "secs" | "second" | "seconds" => (0, 0, amount),
        "ms" | "msec" | "msecs" | "msecond" | "mseconds" | "millisecond" | "milliseconds" => (0, 0, amount / 1_000),
        "us" | "usec" | "usecs" | "usecond" | "useconds" | "microsecond" | "microseconds" => (0, 0, amount / 1_000_000),
        "nanosecond" | "nanoseconds" => (0, 0, amount / ONE),
        _ => return None,
    };
    span.months += months;
    span.days += days / ONE;
    span.nanos += nanos + days % ONE * (DAY / ONE);
    Some(())
}

/// `H:M` or `H:M:S`, in nanoseconds.
fn time_of(word: &str) -> Option<i128> {
    let (sign, digits) = signed(word);
    let fields = digits.split(':').map(unsigned).collect::<Option<Vec<_>>>()?;
    let (hours, minutes, seconds) = match *fields {
        [hours, minutes] => (hours, minutes, 0),
        [hours, minutes, seconds] => (hours, minutes, seconds),
        _ => return None,
    };
    let is_valid = hours % ONE == 0 && minutes % ONE == 0 && minutes.max(seconds) < 60 * ONE;
    is_valid.then_some(sign * (hours * 3600 + minutes * 60 + seconds))
}

fn amount_of(number: &str) -> Option<i128> {
    let (sign, digits) = signed(number);
    Some(sign * unsigned(digits)?)
}

fn signed(text: &str) -> (i128, &str) {
    text.strip_prefix('-').map_or_else(|| (1, text.strip_prefix('+').unwrap_or(text)), |rest| (-1, rest))
}

fn unsigned(number: &str) -> Option<i128> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits = format!("{whole}{fraction:0<9.9}");
    let is_number = (1..=19).contains(&whole.len().max(fraction.len()))
        && whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit());
    digits.parse().ok().filter(|_| is_number)
}

pub(crate) fn spell(span: Span) -> String {
    let (mut parts, mut after_negative) = (Vec::new(), false);
    for (amount, unit) in [(span.months / 12, "year"), (span.months % 12, "mon"), (span.days, "day")] {
        if amount != 0 {
            let sign = if after_negative && amount > 0 { "+" } else { "" };
            parts.push(format!("{sign}{amount} {unit}{}", if amount == 1 { "" } else { "s" }));
            after_negative = amount < 0;
        }
    }
    if span.nanos != 0 || parts.is_empty() {
        let sign = match (span.nanos < 0, after_negative) {
            (true, _) => "-",
            (false, true) => "+",
            (false, false) => "",
        };
        let (seconds, fraction) = (span.nanos.abs() / SECOND, format!(".{:09}", span.nanos.abs() % SECOND));
        let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
        parts.push(format!("{sign}{:02}:{:02}:{:02}{fraction}", seconds / 3600, seconds / 60 % 60, seconds % 60));
    }
    parts.join(" ")
}
