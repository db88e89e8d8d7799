//! Arithmetic on moments, over every year. An infinity stays what it is.

use arrow::datatypes::{DataType, Date32Type};
use chrono::{Datelike, Months, NaiveDate};
use datafusion_common::Result;
use datafusion_expr::Expr;

use super::function::apply;
use super::moment::{self, DAY, SECOND};
use super::span::{self, Span};
use crate::error::SqlError;

/// A moment plus or minus an interval, a duration or a number of days.
pub(crate) fn shift(value: Expr, by: Expr, backwards: bool, to: DataType) -> Expr {
    apply(if backwards { "earlier" } else { "later" }, [value, by], to, move |[value, by], to| {
        let pairs = moment::read(value)?.into_iter().zip(span::read(by)?).map(|(own, by)| own.zip(by));
        let one = |(own, by): (i128, Span)| if_finite(own, || shifted(own, if backwards { by.negated() } else { by }));
        moment::write(&pairs.map(|pair| pair.map(one).transpose()).collect::<Result<Vec<_>>>()?, to)
    })
}

/// The duration between two moments.
pub(crate) fn difference(left: Expr, right: Expr, to: DataType) -> Expr {
    apply("difference", [left, right], to, |[left, right], to| {
        let pairs = moment::read(left)?.into_iter().zip(moment::read(right)?).map(|(left, right)| left.zip(right));
        let one = |(left, right)| match moment::is_infinite(left) || moment::is_infinite(right) {
            true => moment::infinite(),
            false => Ok(Span { nanos: left - right, ..Span::default() }),
        };
        span::write(&pairs.map(|pair| pair.map(one).transpose()).collect::<Result<Vec<_>>>()?, to)
    })
}

/// `date_trunc`, if `unit` is one that is known here.
pub(crate) fn truncate(value: &Expr, unit: &str, to: DataType) -> Option<Expr> {
    let (months, length) = match unit {
        "year" => (12, DAY),
        "quarter" => (3, DAY),
        "month" => (1, DAY),
        "week" => (0, 7 * DAY),
        "day" => (0, DAY),
        "hour" => (0, 3600 * SECOND),
        "minute" => (0, 60 * SECOND),
        "second" => (0, SECOND),
        "millisecond" => (0, 1_000_000),
        "microsecond" => (0, 1_000),
        _ => return None,
    };
    let start = move |own: i128| match months {
        // Weeks start on Monday, three days before 1970 did.
        0 => Some(own - (own + 3 * DAY).rem_euclid(length)),
        _ => {
            let date = date_of(own)?;
            NaiveDate::from_ymd_opt(date.year(), date.month0() / months * months + 1, 1).map(midnight)
        }
    };
    Some(apply(&format!("start of {unit}"), [value.clone()], to, move |[value], to| {
        let starts =
            moment::read(value)?.into_iter().map(|own| own.map(|own| if_finite(own, || start(own))).transpose());
        moment::write(&starts.collect::<Result<Vec<_>>>()?, to)
    }))
}

fn if_finite(own: i128, compute: impl FnOnce() -> Option<i128>) -> Result<i128> {
    let beyond = || SqlError::new("a date or timestamp is out of range", "keep it within the years 1 to 9999").into();
    if moment::is_infinite(own) { Ok(own) } else { compute().ok_or_else(beyond) }
}

/// Months go first, and end on the month's last day if it is too short.
fn shifted(own: i128, by: Span) -> Option<i128> {
    let (date, months) = (date_of(own)?, Months::new(by.months.unsigned_abs().try_into().ok()?));
    let date = if by.months < 0 { date.checked_sub_months(months) } else { date.checked_add_months(months) }?;
    Some(midnight(date) + own.rem_euclid(DAY) + by.days * DAY + by.nanos).filter(|&end| date_of(end).is_some())
}

fn date_of(own: i128) -> Option<NaiveDate> {
    Date32Type::to_naive_date_opt(own.div_euclid(DAY).try_into().ok()?)
}

fn midnight(date: NaiveDate) -> i128 {
    i128::from(Date32Type::from_naive_date(date)) * DAY
}
