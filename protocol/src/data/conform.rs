//! Converts a column to a declared type. A conversion that loses anything is an error.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Float32Type, Float64Type, IntervalDayTime, IntervalDayTimeType, IntervalMonthDayNanoType, IntervalYearMonthType,
};
use arrow_array::{Array, ArrayRef, LargeStringArray, ListArray, MapArray, RecordBatch, StructArray, new_null_array};
use arrow_cast::cast;
use arrow_schema::{ArrowError, DataType};

use super::infinity::Signs;
use super::{Type, parse, table, texts};
use crate::{Error, Result};

/// A value, or a whole column, that the declared type cannot hold exactly.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Misfit {
    /// The first that does not fit, from 0. None if no one row can be named.
    pub row: Option<usize>,
}

impl From<ArrowError> for Misfit {
    fn from(_: ArrowError) -> Self {
        WHOLE_COLUMN
    }
}

pub(super) const WHOLE_COLUMN: Misfit = Misfit { row: None };

impl Misfit {
    /// Names no value, so that it is safe to show anywhere.
    pub fn in_column(self, name: &str, declared: &Type) -> Error {
        let what = self.row.map_or("the values".to_owned(), |row| format!("the value in row {}", row + 1));
        Error::invalid(format!("{what} of column `{name}` cannot be read as `{declared}` without loss"))
            .help("restore the value, or export the column with a type that holds it exactly")
    }
}

/// Gives each column the one physical form of its logical type.
pub fn normalise(rows: &RecordBatch) -> Result<RecordBatch> {
    let mut columns = Vec::new();
    for (field, array) in rows.schema_ref().fields().iter().zip(rows.columns()) {
        let logical = Type::of(field.data_type()).ok_or_else(|| {
            Error::invalid(format!(
                "the column `{}` has the type `{}`, which Parquet cannot hold",
                field.name(),
                field.data_type()
            ))
            .help("cast it to text or to a number")
        })?;
        columns.push((
            field.name().clone(),
            conform(array, &logical).map_err(|misfit| misfit.in_column(field.name(), &logical))?,
        ));
    }
    table(columns, rows.num_rows())
}

/// The same values, in the one physical form of `to`.
pub fn conform(array: &ArrayRef, to: &Type) -> Result<ArrayRef, Misfit> {
    let from = match array.data_type() {
        DataType::Dictionary(_, values) => return conform(&cast(array, values)?, to),
        DataType::RunEndEncoded(_, values) => return conform(&cast(array, values.data_type())?, to),
        physical => Type::of(physical).ok_or(WHOLE_COLUMN)?,
    };
    if array.logical_null_count() == array.len() {
        return Ok(new_null_array(&to.physical(), array.len()));
    }
    let converted = match (&from, to) {
        (Type::List(_), Type::List(item)) => list(array, item)?,
        (Type::Map(..), Type::Map(key, value)) => map(array.as_map(), key, value)?,
        (Type::Struct(_), Type::Struct(fields)) => structure(array.as_struct(), fields)?,
        _ if array.data_type() == &to.physical() => Arc::clone(array),
        _ if family(&from) == Some(Family::Moments)
            && family(to) == Some(Family::Moments)
            && let Some(signs) = Signs::of(array) =>
        {
            signs.around(array, |finite| conform(&finite, to))?
        }
        // A date in milliseconds may hide a time of day.
        _ if from == *to && array.data_type() != &DataType::Date64 => {
            without_new_nulls(array, cast(array, &to.physical())?)?
        }
        (Type::Text, _) => parse::parse(cast(array, &DataType::LargeUtf8)?.as_string(), to)?,
        (Type::Bytes, Type::Text) => without_new_nulls(array, cast(&conform(array, &from)?, &to.physical())?)?,
        (_, Type::Text) => Arc::new(texts(&conform(array, &from)?).map_err(|_| WHOLE_COLUMN)?),
        (Type::Float | Type::Float32, Type::Decimal { .. }) => {
            as_printed(&conform(array, &from)?, to).or_else(|_| there_and_back(array, to))?
        }
        (Type::Decimal { .. }, Type::Float | Type::Float32) => {
            nearest_floats(array, &from, to).or_else(|_| there_and_back(array, to))?
        }
        (Type::Months | Type::DayTime | Type::Interval, Type::Months | Type::DayTime | Type::Interval) => {
            intervals(array, to)?
        }
        _ if family(&from).is_some() && family(&from) == family(to) => there_and_back(array, to)?,
        _ => return Err(WHOLE_COLUMN),
    };
    Ok(one_nan(converted))
}

/// Types between which a conversion keeps its meaning.
#[derive(PartialEq, Eq)]
enum Family {
    Numbers,
    Moments,
    Times,
    Durations,
}

fn family(of: &Type) -> Option<Family> {
    match of {
        Type::Bool | Type::Int | Type::Float32 | Type::Float | Type::Decimal { .. } => Some(Family::Numbers),
        Type::Date | Type::Timestamp(_) | Type::TimestampTz(_) => Some(Family::Moments),
        Type::Time(_) => Some(Family::Times),
        Type::Duration(_) => Some(Family::Durations),
        _ => None,
    }
}

/// Floats as the fewest digits that read back as them, which is how tools print them. No decimal is -0.
fn as_printed(floats: &ArrayRef, to: &Type) -> Result<ArrayRef, Misfit> {
    let digits = |text: String| if text == "-0" { String::new() } else { text };
    let printed: LargeStringArray = match floats.as_primitive_opt::<Float32Type>() {
        Some(narrow) => narrow.iter().map(|own| Some(digits(own?.to_string()))).collect(),
        None => floats.as_primitive::<Float64Type>().iter().map(|own| Some(digits(own?.to_string()))).collect(),
    };
    parse::parse(&printed, to)
}

fn nearest_floats(decimals: &ArrayRef, from: &Type, to: &Type) -> Result<ArrayRef, Misfit> {
    let decimals = conform(decimals, from)?;
    let floats = parse::parse(&texts(&decimals).map_err(|_| WHOLE_COLUMN)?, to)?;
    unchanged(&decimals, &as_printed(&floats, from)?).map(|()| floats)
}

fn intervals(array: &ArrayRef, to: &Type) -> Result<ArrayRef, Misfit> {
    let whole = cast(array, &Type::Interval.physical())?;
    let own = whole.as_primitive::<IntervalMonthDayNanoType>();
    let narrow: ArrayRef = match to {
        Type::Months => Arc::new(own.unary::<_, IntervalYearMonthType>(|own| own.months)),
        Type::DayTime => Arc::new(own.unary::<_, IntervalDayTimeType>(|own| {
            IntervalDayTime::new(own.days, (own.nanoseconds / 1_000_000) as i32)
        })),
        _ => return Ok(whole),
    };
    unchanged(&whole, &cast(&narrow, whole.data_type())?).map(|()| narrow)
}

fn there_and_back(array: &ArrayRef, to: &Type) -> Result<ArrayRef, Misfit> {
    let original = match Type::of(array.data_type()) {
        // Through UTC, so that no zone shifts a date.
        Some(own @ (Type::TimestampTz(_) | Type::Float32 | Type::Float)) => conform(array, &own)?,
        _ => Arc::clone(array),
    };
    let converted = without_new_nulls(&original, cast(&original, &to.physical())?)?;
    unchanged(&original, &one_nan(cast(&converted, original.data_type())?)).map(|()| converted)
}

fn unchanged(original: &ArrayRef, back: &ArrayRef) -> Result<(), Misfit> {
    if back == original {
        return Ok(());
    }
    Err(Misfit { row: (0..back.len()).find(|&row| *back.slice(row, 1) != *original.slice(row, 1)) })
}

/// Arrow casts what it cannot convert to NULL.
pub(super) fn without_new_nulls(before: &dyn Array, after: ArrayRef) -> Result<ArrayRef, Misfit> {
    if after.logical_null_count() == before.logical_null_count() {
        return Ok(after);
    }
    Err(Misfit {
        row: (0..after.len()).find(|&row| before.is_valid(row) && (after.is_null(row) || after.data_type().is_null())),
    })
}

/// NaNs differ in bits that no database keeps.
fn one_nan(array: ArrayRef) -> ArrayRef {
    if let Some(floats) =
        array.as_primitive_opt::<Float64Type>().filter(|floats| floats.values().iter().any(|x| x.is_nan()))
    {
        let nan = f64::from_bits(0x7FF8 << 48);
        return Arc::new(floats.unary::<_, Float64Type>(|x| if x.is_nan() { nan } else { x }));
    }
    if let Some(floats) =
        array.as_primitive_opt::<Float32Type>().filter(|floats| floats.values().iter().any(|x| x.is_nan()))
    {
        let nan = f32::from_bits(0x7FC0 << 16);
        return Arc::new(floats.unary::<_, Float32Type>(|x| if x.is_nan() { nan } else { x }));
    }
    array
}

fn list(array: &ArrayRef, item: &Type) -> Result<ArrayRef, Misfit> {
    use DataType::{FixedSizeList, LargeList, LargeListView, List, ListView};
    let (List(own) | LargeList(own) | ListView(own) | LargeListView(own) | FixedSizeList(own, _)) = array.data_type()
    else {
        return Err(WHOLE_COLUMN);
    };
    let (_, offsets, values, nulls) = cast(array, &List(Arc::clone(own)))?.as_list::<i32>().clone().into_parts();
    Ok(Arc::new(ListArray::try_new(item.field("item"), offsets, inner(&values, item)?, nulls)?))
}

fn map(array: &MapArray, key: &Type, value: &Type) -> Result<ArrayRef, Misfit> {
    let (field, pair) = Type::map_entries(key, value);
    let entries = StructArray::try_new(pair, vec![inner(array.keys(), key)?, inner(array.values(), value)?], None)?;
    Ok(Arc::new(MapArray::try_new(field, array.offsets().clone(), entries, array.nulls().cloned(), false)?))
}

fn structure(array: &StructArray, fields: &[(String, Type)]) -> Result<ArrayRef, Misfit> {
    let columns = fields.iter().map(|(name, own)| conform(array.column_by_name(name).ok_or(WHOLE_COLUMN)?, own));
    Ok(Arc::new(StructArray::try_new(
        Type::struct_fields(fields),
        columns.collect::<Result<_, _>>()?,
        array.nulls().cloned(),
    )?))
}

/// A position among the items of lists is no row number.
fn inner(items: &ArrayRef, to: &Type) -> Result<ArrayRef, Misfit> {
    conform(items, to).map_err(|_| WHOLE_COLUMN)
}
