//! The types that the binder knows, and the Arrow type in which each travels.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, TimeUnit};

use crate::values::kernels::span::INTERVAL;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Ty {
    /// A quoted literal, which takes the type of what it meets.
    Quoted,
    /// NULL, or a source column that holds nothing else.
    Untyped,
    Bool,
    Int,
    /// Known to be PostgreSQL's `bigint`, as a count is. Its sum is a `numeric`.
    BigInt,
    Numeric(Digits),
    Real,
    Float,
    Text,
    /// Padded with spaces.
    Char,
    Uuid,
    Json,
    Jsonb,
    Bytes,
    Date,
    Time(TimeUnit),
    Timestamp(TimeUnit),
    TimestampTz(TimeUnit),
    Interval,
    Array(Box<Ty>),
    /// Such as a struct, which only extensions look into.
    Other(DataType),
}

/// A precision and a scale. In PostgreSQL each value has a scale of its own, which its text and its quotients show.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Digits {
    /// Every value has this scale, so it travels as Arrow's decimal.
    Fixed(u8, i8),
    AtMost(u8, i8),
    Any,
}

/// Numbers that each carry their scale. The host's own long bytes are narrowed, so this type means nothing else.
pub(crate) const OPEN_NUMBER: DataType = DataType::LargeBinary;
pub(crate) const TIME: Ty = Ty::Time(TimeUnit::Microsecond);
pub(crate) const TIMESTAMP: Ty = Ty::Timestamp(TimeUnit::Microsecond);
pub(crate) const TIMESTAMPTZ: Ty = Ty::TimestampTz(TimeUnit::Microsecond);
pub(crate) const NUMERIC: Ty = Ty::Numeric(Digits::Any);
pub(crate) const WHOLE: Digits = Digits::Fixed(20, 0);

impl Ty {
    /// Of a column that has this Arrow type. It may have to be converted to [`Self::physical`].
    pub fn of(physical: &DataType) -> Self {
        match physical {
            DataType::Null => Self::Untyped,
            DataType::Boolean => Self::Bool,
            DataType::Float32 => Self::Real,
            DataType::Float64 => Self::Float,
            DataType::Decimal128(precision, scale @ 0..) => Self::Numeric(Digits::Fixed(*precision, *scale)),
            DataType::Decimal256(precision, scale @ 0..) => Self::Numeric(Digits::AtMost(*precision, *scale)),
            DataType::Binary | DataType::BinaryView => Self::Bytes,
            DataType::Date32 => Self::Date,
            DataType::Time32(_) => TIME,
            DataType::Time64(unit) => Self::Time(*unit),
            DataType::Timestamp(unit, None) => Self::Timestamp(*unit.max(&TimeUnit::Millisecond)),
            DataType::Timestamp(unit, Some(_)) => Self::TimestampTz(*unit.max(&TimeUnit::Millisecond)),
            DataType::Interval(_) | DataType::Duration(_) => Self::Interval,
            DataType::List(item) if !item.data_type().is_nested() => Self::Array(Box::new(Self::of(item.data_type()))),
            own if own.is_integer() => Self::Int,
            own if own.is_string() => Self::Text,
            other => Self::Other(other.clone()),
        }
    }

    pub fn physical(&self) -> DataType {
        match self {
            Self::Untyped => DataType::Null,
            Self::Bool => DataType::Boolean,
            Self::Int | Self::BigInt => DataType::Int64,
            Self::Numeric(Digits::Fixed(precision, scale)) => DataType::Decimal128(*precision, *scale),
            Self::Numeric(_) => OPEN_NUMBER,
            Self::Real => DataType::Float32,
            Self::Float => DataType::Float64,
            Self::Quoted | Self::Text | Self::Char | Self::Uuid | Self::Json | Self::Jsonb => DataType::Utf8,
            Self::Bytes => DataType::Binary,
            Self::Date => DataType::Date32,
            Self::Time(unit) => DataType::Time64(*unit),
            Self::Timestamp(unit) => DataType::Timestamp(*unit, None),
            Self::TimestampTz(unit) => DataType::Timestamp(*unit, Some("UTC".into())),
            Self::Interval => INTERVAL,
            Self::Array(item) => list_of(item.physical()),
            Self::Other(own) => own.clone(),
        }
    }

    /// The Arrow type that others can read, where one is known to hold every value.
    pub fn plain(&self) -> DataType {
        match self {
            Self::Numeric(Digits::AtMost(precision @ ..=38, scale)) => DataType::Decimal128(*precision, *scale),
            Self::Numeric(Digits::AtMost(precision, scale)) => DataType::Decimal256(*precision, *scale),
            Self::Array(item) if **item == NUMERIC => list_of(super::number::USUAL_RESULT),
            Self::Array(item) => list_of(item.plain()),
            other => other.physical(),
        }
    }

    pub fn is_unknown(&self) -> bool {
        matches!(self, Self::Quoted | Self::Untyped)
    }

    pub fn is_integer(&self) -> bool {
        matches!(self, Self::Int | Self::BigInt)
    }

    /// Whether they differ at most in width, scale or unit.
    pub fn is_like(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Array(own), Self::Array(theirs)) => own.is_like(theirs),
            (Self::Other(own), Self::Other(theirs)) => own.equals_datatype(theirs),
            _ => {
                (self.is_integer() && other.is_integer())
                    || std::mem::discriminant(self) == std::mem::discriminant(other)
            }
        }
    }

    /// Its category, and its place there. A value is cast without being asked to only towards a higher place.
    pub fn rank(&self) -> Option<(char, u8)> {
        Some(match self {
            Self::Int | Self::BigInt => ('N', 0),
            Self::Numeric(_) => ('N', 1),
            Self::Real => ('N', 2),
            Self::Float => ('N', 3),
            Self::Char | Self::Uuid => ('S', 0),
            Self::Text => ('S', 1),
            Self::Date => ('D', 0),
            Self::Timestamp(_) => ('D', 1),
            Self::TimestampTz(_) => ('D', 2),
            Self::Time(_) => ('T', 0),
            Self::Interval => ('T', 1),
            _ => return None,
        })
    }

    pub fn becomes(&self, to: &Self) -> bool {
        match (self, to, self.rank().zip(to.rank())) {
            _ if self.is_unknown() || self.is_like(to) => true,
            (Self::Array(own), Self::Array(theirs), _) => own.becomes(theirs),
            // A source's JSON is text here.
            (Self::Text, Self::Jsonb, _) => true,
            (.., ranks) => ranks.is_some_and(|(own, theirs)| own.0 == theirs.0 && own.1 < theirs.1),
        }
    }

    /// Its precision and its largest scale, as a `numeric`.
    pub fn digits(&self) -> Option<(u8, i8)> {
        match if self.is_integer() { &Self::Numeric(WHOLE) } else { self } {
            Self::Numeric(Digits::Fixed(precision, scale) | Digits::AtMost(precision, scale)) => {
                Some((*precision, *scale))
            }
            _ => None,
        }
    }
}

impl Digits {
    /// For values with so many digits before the point and after it. `is_even` if they all have that scale.
    pub fn holding(whole: i32, scale: i32, is_even: bool) -> Self {
        match (whole + scale, scale) {
            (_, 41..) => Self::Any,
            (all @ ..=38, _) | (all, ..=18) if is_even => Self::Fixed(all.clamp(1, 38) as u8, scale as i8),
            (all, _) if all <= 38 || (scale <= 18 && whole <= 38) => Self::AtMost(all.clamp(1, 38) as u8, scale as i8),
            // DuckDB misreads Parquet decimals of some widths between these.
            _ => Self::AtMost(76, scale as i8),
        }
    }
}

pub(crate) fn list_of(item: DataType) -> DataType {
    DataType::List(Arc::new(Field::new_list_field(item, true)))
}

impl fmt::Display for Ty {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Quoted | Self::Untyped => "unknown",
            Self::Bool => "bool",
            Self::Int => "int",
            Self::BigInt => "bigint",
            Self::Numeric(_) => "numeric",
            Self::Real => "real",
            Self::Float => "float",
            Self::Text => "text",
            Self::Char => "char",
            Self::Uuid => "uuid",
            Self::Json => "json",
            Self::Jsonb => "jsonb",
            Self::Bytes => "bytea",
            Self::Date => "date",
            Self::Time(_) => "time",
            Self::Timestamp(_) => "timestamp",
            Self::TimestampTz(_) => "timestamptz",
            Self::Interval => "interval",
            Self::Array(item) => return write!(f, "{item}[]"),
            Self::Other(DataType::Struct(_)) => "struct",
            Self::Other(DataType::Map(..)) => "map",
            Self::Other(_) => "list",
        })
    }
}
