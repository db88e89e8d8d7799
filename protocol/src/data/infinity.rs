//! `infinity` and `-infinity` among dates and timestamps: the largest integer of their width, and its negative, as
//! in DuckDB's Parquet. In nanoseconds that is a day in 2262 which pandas uses, so they have none.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef, Int64Array};
use arrow_cast::cast;
use arrow_schema::{DataType, TimeUnit};

use super::conform::Misfit;

/// For each row 1, -1, or 0 if it is finite.
pub struct Signs(Vec<i8>);

pub fn largest(of: &DataType) -> Option<i64> {
    match of {
        DataType::Date32 => Some(i32::MAX.into()),
        DataType::Timestamp(TimeUnit::Millisecond | TimeUnit::Microsecond, _) => Some(i64::MAX),
        _ => None,
    }
}

pub fn word(value: i64, largest: Option<i64>) -> Option<&'static str> {
    (value.checked_abs() == Some(largest?)).then_some(if value > 0 { "infinity" } else { "-infinity" })
}

impl Signs {
    /// None if no row is infinite.
    pub fn of(array: &ArrayRef) -> Option<Self> {
        let (largest, counts) = (largest(array.data_type())?, cast(array, &DataType::Int64).ok()?);
        let sign = |count: i64| if count.checked_abs() == Some(largest) { count.signum() as i8 } else { 0 };
        Self::unless_finite(counts.as_primitive::<Int64Type>().iter().map(|count| count.map_or(0, sign)))
    }

    pub fn of_texts<'a>(texts: impl Iterator<Item = Option<&'a str>>) -> Option<Self> {
        let sign = |text: &str| match text.trim() {
            text if text.eq_ignore_ascii_case("infinity") => 1,
            text if text.eq_ignore_ascii_case("-infinity") => -1,
            _ => 0,
        };
        Self::unless_finite(texts.map(|text| text.map_or(0, sign)))
    }

    /// Has `convert` see NULL in the infinite rows, and makes them infinite in what it returns.
    pub fn around(
        &self,
        array: &dyn Array,
        convert: impl FnOnce(ArrayRef) -> Result<ArrayRef, Misfit>,
    ) -> Result<ArrayRef, Misfit> {
        let infinite = self.0.iter().map(|sign| Some(*sign != 0)).collect();
        let finite = convert(arrow_select::nullif::nullif(array, &infinite)?)?;
        let largest = largest(finite.data_type()).ok_or(Misfit { row: self.0.iter().position(|sign| *sign != 0) })?;
        let counts = cast(&finite, &DataType::Int64)?;
        let counts = counts.as_primitive::<Int64Type>().iter().zip(&self.0);
        let counts: Int64Array =
            counts.map(|(count, &sign)| if sign == 0 { count } else { Some(i64::from(sign) * largest) }).collect();
        // Through its own storage, since a cast to a type with a zone would look at the calendar.
        let width = if *finite.data_type() == DataType::Date32 { DataType::Int32 } else { DataType::Int64 };
        let stored = cast(&(Arc::new(counts) as ArrayRef), &width)?.into_data().into_builder();
        Ok(arrow_array::make_array(stored.data_type(finite.data_type().clone()).build()?))
    }

    fn unless_finite(signs: impl Iterator<Item = i8>) -> Option<Self> {
        Some(Self(signs.collect())).filter(|signs| signs.0.iter().any(|sign| *sign != 0))
    }
}
