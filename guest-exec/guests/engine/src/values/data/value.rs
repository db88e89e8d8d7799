//! One value of any type, and the way from and to Arrow's arrays.

use std::cmp::Ordering;
use std::sync::{Arc, LazyLock};

use arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, BooleanArray, Decimal128Array, Decimal256Array, Float32Array, Float64Array,
    Int64Array, LargeBinaryArray, ListArray, StringArray, new_null_array,
};
use arrow::buffer::OffsetBuffer;
use arrow::compute::{CastOptions, cast, cast_with_options};
use arrow::datatypes::{DataType, Decimal128Type, Decimal256Type, Float64Type, Int64Type, TimeUnit, i256};
use datafusion_common::{Result, internal_err};
use num_bigint::BigInt;
use num_traits::ToPrimitive;

use super::number::{Number, Rounding, USUAL_RESULT, WIDEST_RESULT, ten_to};
use super::ty::OPEN_NUMBER;
use crate::error::refuse;
use crate::values::kernels::moment::{self, DAY};
use crate::values::kernels::span::{self, Span};

/// A rounded result keeps at least so many significant digits.
const KEPT_DIGITS: i32 = 12;

/// The accessors give a default for a value of another type, which the binder never passes.
#[derive(Clone, Default)]
pub(crate) enum Value {
    #[default]
    Null,
    Bool(bool),
    Int(i64),
    Number(Number),
    Float(f64),
    Text(String),
    Bytes(Vec<u8>),
    /// Nanoseconds since 1970, or for a time since midnight.
    Moment(i128),
    Span(Span),
    List(Vec<Value>),
}

macro_rules! variants {
    ($($variant:ident($inner:ty) $accessor:ident -> $given:ty = |$own:ident| $get:expr, $default:expr;)*) => {
        impl Value {
            $(pub fn $accessor(&self) -> $given {
                if let Self::$variant($own) = self { $get } else { $default }
            })*
        }
        $(impl From<$inner> for Value {
            fn from(inner: $inner) -> Self {
                Self::$variant(inner)
            }
        })*
    };
}

static ZERO: LazyLock<Number> = LazyLock::new(Number::default);

variants! {
    Bool(bool) flag -> bool = |own| *own, false;
    Int(i64) int -> i64 = |own| *own, 0;
    Number(Number) number -> &Number = |own| own, &ZERO;
    Float(f64) float -> f64 = |own| *own, 0.0;
    Text(String) text -> &str = |own| own, "";
    Bytes(Vec<u8>) bytes -> &[u8] = |own| own, &[];
    Moment(i128) moment -> i128 = |own| *own, 0;
    Span(Span) span -> Span = |own| *own, Span::default();
    List(Vec<Value>) items -> &[Value] = |own| own, &[];
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<usize> for Value {
    fn from(count: usize) -> Self {
        Self::Int(count as i64)
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

impl<T: Into<Value>> FromIterator<T> for Value {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }
}

/// For the body of a function.
pub(crate) fn give(value: impl Into<Value>) -> Result<Value> {
    Ok(value.into())
}

pub(crate) fn out_of_range<T>(of: &str) -> Result<T> {
    refuse(format!("a value is out of range for `{of}`"), "cast the operands to a wider type, such as `numeric`")
}

impl Value {
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub fn present(&self) -> Option<&Self> {
        (!self.is_null()).then_some(self)
    }

    /// As PostgreSQL sorts: NULL last, and NaN after every number.
    pub fn compare(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Null, _) | (_, Self::Null) => self.is_null().cmp(&other.is_null()),
            (Self::Bool(own), _) => own.cmp(&other.flag()),
            (Self::Int(own), _) => own.cmp(&other.int()),
            (Self::Number(own), _) => own.compare(other.number()),
            (Self::Float(own), _) => {
                own.partial_cmp(&other.float()).unwrap_or(own.is_nan().cmp(&other.float().is_nan()))
            }
            (Self::Text(own), _) => own.as_str().cmp(other.text()),
            (Self::Bytes(own), _) => own.as_slice().cmp(other.bytes()),
            (Self::Moment(own), _) => own.cmp(&other.moment()),
            (Self::Span(own), _) => own.length().cmp(&other.span().length()),
            (Self::List(own), _) => {
                let first = own.iter().zip(other.items()).map(|(a, b)| a.compare(b)).find(|order| order.is_ne());
                first.unwrap_or(own.len().cmp(&other.items().len()))
            }
        }
    }
}

pub(crate) fn read(array: &ArrayRef) -> Result<Vec<Value>> {
    fn all<T: Into<Value>>(values: impl IntoIterator<Item = Option<T>>) -> Result<Vec<Value>> {
        Ok(values.into_iter().map(Value::from).collect())
    }
    let strictly = |to: DataType| cast_with_options(array, &to, &CastOptions { safe: false, ..CastOptions::default() });
    match array.data_type() {
        DataType::Null => Ok(vec![Value::Null; array.len()]),
        DataType::Boolean => all(array.as_boolean()),
        DataType::Decimal128(_, scale) => {
            all(array.as_primitive::<Decimal128Type>().iter().map(|own| Some(Number::new(own?, (*scale).into()))))
        }
        DataType::Decimal256(_, scale) => {
            let number = |own: i256| Number::new(BigInt::from_signed_bytes_le(&own.to_le_bytes()), (*scale).into());
            all(array.as_primitive::<Decimal256Type>().iter().map(|own| own.map(number)))
        }
        &OPEN_NUMBER => all(array.as_binary::<i64>().iter().map(|own| Number::decode(own?))),
        DataType::Binary | DataType::BinaryView => {
            all(strictly(DataType::Binary)?.as_binary::<i32>().iter().map(|own| own.map(<[u8]>::to_vec)))
        }
        DataType::Time32(_) | DataType::Time64(_) => {
            let nanos = cast(&strictly(DataType::Time64(TimeUnit::Nanosecond))?, &DataType::Int64)?;
            all(nanos.as_primitive::<Int64Type>().iter().map(|own| own.map(i128::from)))
        }
        DataType::Date32 | DataType::Timestamp(..) => all(moment::read(array)?),
        DataType::Interval(_) => all(span::read(array)?),
        DataType::Duration(_) => {
            let in_days = |own: Span| Span { days: own.nanos / DAY, nanos: own.nanos % DAY, ..own };
            all(span::read(array)?.into_iter().map(|own| own.map(in_days)))
        }
        DataType::List(_) => all(array
            .as_list::<i32>()
            .iter()
            .map(|own| own.map(|own| read(&own)).transpose())
            .collect::<Result<Vec<_>>>()?),
        own if moment::is_wide(own) => all(moment::read(array)?),
        own if own.is_integer() => all(strictly(DataType::Int64)?.as_primitive::<Int64Type>()),
        own if own.is_floating() => all(strictly(DataType::Float64)?.as_primitive::<Float64Type>()),
        own if own.is_string() => all(strictly(DataType::Utf8)?.as_string::<i32>()),
        other => {
            refuse(format!("values of the type `{other}` cannot be used here"), "take a field or an item out of them")
        }
    }
}

/// A number is rounded to a decimal's scale. Anything else that does not fit is an error.
pub(crate) fn write(values: &[Value], to: &DataType) -> Result<ArrayRef> {
    let present = || values.iter().map(Value::present);
    let moments = || present().map(|own| own.map(Value::moment));
    let decimals = |precision: u8, scale: i8| {
        let limit = ten_to(precision.into());
        let fitted = move |own: &Value| match own.number().rounded(scale.into(), Rounding::Nearest).digits {
            digits if digits.magnitude() < limit.magnitude() => Ok(digits),
            _ => out_of_range(&format!("numeric({precision},{scale})")),
        };
        present().map(move |own| own.map(&fitted).transpose()).collect::<Result<Vec<_>>>()
    };
    Ok(match to {
        DataType::Null => new_null_array(to, values.len()),
        DataType::Boolean => Arc::new(present().map(|own| own.map(Value::flag)).collect::<BooleanArray>()),
        DataType::Int64 => Arc::new(present().map(|own| own.map(Value::int)).collect::<Int64Array>()),
        DataType::Float64 => Arc::new(present().map(|own| Some(one_nan(own?.float()))).collect::<Float64Array>()),
        DataType::Float32 => {
            let narrow = |own: f64| match own as f32 {
                narrow if (narrow.is_infinite(), narrow == 0.0) != (own.is_infinite(), own == 0.0) => {
                    out_of_range("real")
                }
                narrow => Ok(if own.is_nan() { f32::NAN } else { narrow }),
            };
            Arc::new(
                present()
                    .map(|own| own.map(|own| narrow(own.float())).transpose())
                    .collect::<Result<Float32Array>>()?,
            )
        }
        DataType::Decimal128(precision, scale) => {
            let all: Decimal128Array = decimals(*precision, *scale)?.into_iter().map(|own| own?.to_i128()).collect();
            Arc::new(all.with_data_type(to.clone()))
        }
        DataType::Decimal256(precision, scale) => {
            let all = decimals(*precision, *scale)?.into_iter().map(|own| i256::from_string(&own?.to_string()));
            Arc::new(all.collect::<Decimal256Array>().with_data_type(to.clone()))
        }
        &OPEN_NUMBER => Arc::new(present().map(|own| Some(own?.number().encode())).collect::<LargeBinaryArray>()),
        DataType::Utf8 => Arc::new(present().map(|own| own.map(Value::text)).collect::<StringArray>()),
        DataType::Binary => Arc::new(present().map(|own| own.map(Value::bytes)).collect::<BinaryArray>()),
        DataType::Time64(unit) => {
            let step = moment::step(&DataType::Duration(*unit));
            if moments().flatten().any(|own| own >= DAY) {
                return out_of_range("time");
            }
            cast(&moments().map(|own| Some((own? / step) as i64)).collect::<Int64Array>(), to)?
        }
        DataType::Date32 | DataType::Timestamp(..) | DataType::FixedSizeBinary(_) => {
            moment::write(&moments().collect::<Vec<_>>(), to)?
        }
        DataType::Interval(_) => span::write(&present().map(|own| own.map(Value::span)).collect::<Vec<_>>(), to)?,
        DataType::Duration(_) => {
            let flat = present().map(|own| Some(Span { nanos: own?.span().length(), ..Span::default() }));
            span::write(&flat.collect::<Vec<_>>(), to)?
        }
        DataType::List(item) => {
            let items: Vec<_> = values.iter().flat_map(Value::items).cloned().collect();
            let offsets = OffsetBuffer::from_lengths(values.iter().map(|own| own.items().len()));
            let nulls = Some(present().map(|own| own.is_some()).collect());
            Arc::new(ListArray::try_new(Arc::clone(item), offsets, write(&items, item.data_type())?, nulls)?)
        }
        other => return internal_err!("no value is written as `{other}`"),
    })
}

/// Gives a result's numbers of open scale a type that Parquet has.
pub(crate) fn settle_numbers(column: &ArrayRef) -> Result<ArrayRef> {
    let numbers = read(column)?;
    let keeps = |scale: i32| {
        numbers.iter().map(Value::number).all(|own| {
            let rounded = own.rounded(scale, Rounding::Nearest);
            rounded.digits.magnitude() >= ten_to(KEPT_DIGITS - 1).magnitude() || rounded.compare(own).is_eq()
        })
    };
    let fitting = [(USUAL_RESULT, 20), (WIDEST_RESULT, 40)].into_iter().filter(|(_, scale)| keeps(*scale));
    fitting.into_iter().find_map(|(to, _)| write(&numbers, &to).ok()).map_or_else(
        || {
            refuse(
                "a `numeric` in the result is too large or too small for a decimal",
                "round it, or cast it to `float`",
            )
        },
        Ok,
    )
}

/// The sign of a NaN differs between machines.
fn one_nan(value: f64) -> f64 {
    if value.is_nan() { f64::NAN } else { value }
}
