//! Intervals and durations of every Arrow type, as one kind of value.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, PrimitiveArray};
use arrow::compute::{CastOptions, cast, cast_with_options};
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Int64Type, IntervalDayTime, IntervalDayTimeType, IntervalMonthDayNano,
    IntervalMonthDayNanoType, IntervalUnit, IntervalYearMonthType,
};
use datafusion_common::Result;

use super::moment::{DAY, step};
use crate::error::SqlError;

pub(crate) const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);
const MILLISECOND: i128 = 1_000_000;

/// The fields are wide enough that no sum of Arrow's values overflows them.
#[derive(Clone, Copy, Default)]
pub(crate) struct Span {
    pub months: i128,
    pub days: i128,
    pub nanos: i128,
}

impl Span {
    /// What PostgreSQL compares: a month is 30 days, and a day 24 hours.
    pub fn length(self) -> i128 {
        (self.months * 30 + self.days) * DAY + self.nanos
    }

    pub fn negated(self) -> Self {
        Self { months: -self.months, days: -self.days, nanos: -self.nanos }
    }

    pub fn to_arrow(self) -> Option<IntervalMonthDayNano> {
        let (months, days) = (self.months.try_into().ok()?, self.days.try_into().ok()?);
        Some(IntervalMonthDayNano::new(months, days, self.nanos.try_into().ok()?))
    }
}

/// A whole number is a number of days.
pub(crate) fn read(array: &ArrayRef) -> Result<Vec<Option<Span>>> {
    let of = array.data_type();
    if let DataType::Interval(_) = of {
        let span = |own: IntervalMonthDayNano| Span {
            months: own.months.into(),
            days: own.days.into(),
            nanos: own.nanoseconds.into(),
        };
        let intervals = cast(array, &INTERVAL)?;
        return Ok(intervals.as_primitive::<IntervalMonthDayNanoType>().iter().map(|own| own.map(span)).collect());
    }
    let span = |count: i64| match of {
        DataType::Duration(_) => Span { nanos: i128::from(count) * step(of), ..Span::default() },
        _ => Span { days: count.into(), ..Span::default() },
    };
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    let counts = cast_with_options(array, &DataType::Int64, &strict)?;
    Ok(counts.as_primitive::<Int64Type>().iter().map(|count| count.map(span)).collect())
}

/// The spans must have no field that `to` lacks.
pub(crate) fn write(spans: &[Option<Span>], to: &DataType) -> Result<ArrayRef> {
    Ok(match to {
        DataType::Interval(IntervalUnit::MonthDayNano) => {
            Arc::new(each::<IntervalMonthDayNanoType>(spans, Span::to_arrow)?)
        }
        DataType::Interval(IntervalUnit::YearMonth) => {
            Arc::new(each::<IntervalYearMonthType>(spans, |span| span.months.try_into().ok())?)
        }
        DataType::Interval(IntervalUnit::DayTime) => Arc::new(each::<IntervalDayTimeType>(spans, |span| {
            Some(IntervalDayTime::new(span.days.try_into().ok()?, (span.nanos / MILLISECOND).try_into().ok()?))
        })?),
        _ => {
            let counts: Int64Array = each(spans, |span| (span.nanos / step(to)).try_into().ok())?;
            cast(&counts, to)?
        }
    })
}

fn each<T: ArrowPrimitiveType>(
    spans: &[Option<Span>],
    narrow: impl Fn(Span) -> Option<T::Native>,
) -> Result<PrimitiveArray<T>> {
    let too_long = || {
        let help =
            "its hours may come to 292 years; subtract dates, or TIMESTAMP(6) values, or add up `extract(epoch …)`";
        SqlError::new("an interval is out of range", help)
    };
    let values = spans.iter().map(|span| span.map(|span| narrow(span).ok_or_else(too_long)).transpose());
    Ok(values.collect::<Result<Vec<_>, _>>()?.into_iter().collect())
}
