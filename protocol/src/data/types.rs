//! Logical types, and how a manifest spells them.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use arrow_schema::{DataType, Field, FieldRef, Fields, IntervalUnit, TimeUnit};

use crate::limits::TYPE_DEPTH;
use crate::{Error, Result, as_text, printable};

/// What a column's values mean, however a file or a database stores them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Type {
    /// Of a column that holds nothing but NULL.
    Null,
    /// True or false.
    Bool,
    /// A signed integer of 64 bits.
    Int,
    /// An IEEE 754 number of 32 bits.
    Float32,
    /// An IEEE 754 number of 64 bits.
    Float,
    /// An exact number.
    Decimal {
        /// How many digits it has in all, from 1 to 76.
        precision: u8,
        /// How many of them follow the point.
        scale: i8,
    },
    /// UTF-8, of any length.
    Text,
    /// Any bytes, of any length.
    Bytes,
    /// A day, with no time or zone.
    Date,
    /// A time of day, in microseconds or nanoseconds.
    Time(TimeUnit),
    /// A date and a time of day, in no zone.
    Timestamp(TimeUnit),
    /// A moment. The zone that it was written in is not part of its value.
    TimestampTz(TimeUnit),
    /// A fixed length of time.
    Duration(TimeUnit),
    /// An interval of whole calendar months.
    Months,
    /// Days and milliseconds.
    DayTime,
    /// Months, days and nanoseconds, none of which is turned into another.
    Interval,
    /// Any number of items of one type, in order.
    List(Box<Type>),
    /// From keys of the first type to values of the second.
    Map(Box<Type>, Box<Type>),
    /// One or more named fields, in order.
    Struct(Vec<(String, Type)>),
}

const SIMPLE: [(&str, Type); 11] = [
    ("null", Type::Null),
    ("bool", Type::Bool),
    ("int", Type::Int),
    ("float32", Type::Float32),
    ("float", Type::Float),
    ("text", Type::Text),
    ("bytes", Type::Bytes),
    ("date", Type::Date),
    ("months", Type::Months),
    ("daytime", Type::DayTime),
    ("interval", Type::Interval),
];
const UNITS: [(&str, TimeUnit); 3] =
    [("ms", TimeUnit::Millisecond), ("us", TimeUnit::Microsecond), ("ns", TimeUnit::Nanosecond)];

impl Type {
    /// The logical type of a physical one, if Parquet can hold it.
    pub fn of(physical: &DataType) -> Option<Self> {
        Self::nested_at(physical, 0)
    }

    fn nested_at(physical: &DataType, depth: usize) -> Option<Self> {
        use DataType as P;
        let inner = |field: &Field| Self::nested_at(field.data_type(), depth + 1).filter(|_| depth < TYPE_DEPTH);
        // Parquet has no seconds.
        let unit = |unit: &TimeUnit| *unit.max(&TimeUnit::Millisecond);
        Some(match physical {
            P::Null => Self::Null,
            P::Boolean => Self::Bool,
            P::Int8 | P::Int16 | P::Int32 | P::Int64 | P::UInt8 | P::UInt16 | P::UInt32 => Self::Int,
            P::UInt64 => Self::Decimal { precision: 20, scale: 0 },
            P::Float16 | P::Float32 => Self::Float32,
            P::Float64 => Self::Float,
            P::Decimal32(p, s) | P::Decimal64(p, s) | P::Decimal128(p, s) | P::Decimal256(p, s) => {
                Self::Decimal { precision: p.saturating_add(s.min(&0).unsigned_abs()).min(76), scale: *s.max(&0) }
            }
            P::Utf8 | P::LargeUtf8 | P::Utf8View => Self::Text,
            P::Binary | P::LargeBinary | P::BinaryView | P::FixedSizeBinary(_) => Self::Bytes,
            P::Date32 | P::Date64 => Self::Date,
            P::Time32(own) | P::Time64(own) => Self::Time(*own.max(&TimeUnit::Microsecond)),
            P::Timestamp(own, None) => Self::Timestamp(unit(own)),
            P::Timestamp(own, Some(_)) => Self::TimestampTz(unit(own)),
            P::Duration(own) => Self::Duration(unit(own)),
            P::Interval(IntervalUnit::YearMonth) => Self::Months,
            P::Interval(IntervalUnit::DayTime) => Self::DayTime,
            P::Interval(IntervalUnit::MonthDayNano) => Self::Interval,
            P::List(item)
            | P::LargeList(item)
            | P::ListView(item)
            | P::LargeListView(item)
            | P::FixedSizeList(item, _) => Self::List(Box::new(inner(item)?)),
            P::Map(entries, _) => match entries.data_type() {
                P::Struct(pair) => Self::Map(Box::new(inner(pair.first()?)?), Box::new(inner(pair.get(1)?)?)),
                _ => return None,
            },
            P::Struct(fields) if !fields.is_empty() => Self::Struct(
                fields.iter().map(|field| Some((field.name().clone(), inner(field)?))).collect::<Option<_>>()?,
            ),
            P::Dictionary(_, values) => Self::nested_at(values, depth)?,
            P::RunEndEncoded(_, values) => inner(values)?,
            P::Struct(_) | P::Union(..) => return None,
        })
    }

    /// The one Arrow type that a normalised column of it has.
    pub fn physical(&self) -> DataType {
        match self {
            Self::Null => DataType::Null,
            Self::Bool => DataType::Boolean,
            Self::Int => DataType::Int64,
            Self::Float32 => DataType::Float32,
            Self::Float => DataType::Float64,
            Self::Decimal { precision: precision @ ..=38, scale } => DataType::Decimal128(*precision, *scale),
            Self::Decimal { precision, scale } => DataType::Decimal256(*precision, *scale),
            Self::Text => DataType::LargeUtf8,
            Self::Bytes => DataType::LargeBinary,
            Self::Date => DataType::Date32,
            Self::Time(unit) => DataType::Time64(*unit),
            Self::Timestamp(unit) => DataType::Timestamp(*unit, None),
            Self::TimestampTz(unit) => DataType::Timestamp(*unit, Some("UTC".into())),
            Self::Duration(unit) => DataType::Duration(*unit),
            Self::Months => DataType::Interval(IntervalUnit::YearMonth),
            Self::DayTime => DataType::Interval(IntervalUnit::DayTime),
            Self::Interval => DataType::Interval(IntervalUnit::MonthDayNano),
            Self::List(item) => DataType::List(item.field("item")),
            Self::Map(key, value) => DataType::Map(Self::map_entries(key, value).0, false),
            Self::Struct(fields) => DataType::Struct(Self::struct_fields(fields)),
        }
    }

    /// Floats have no one spelling, and nested values no order.
    pub fn can_be_key(&self) -> bool {
        !self.is_nested()
            && !matches!(self, Self::Float32 | Self::Float | Self::Months | Self::DayTime | Self::Interval)
    }

    /// The bytes that even a NULL takes.
    pub(crate) fn least_width(&self) -> usize {
        match self {
            Self::Struct(fields) => fields.iter().map(|(_, own)| own.least_width()).sum(),
            other => other.physical().primitive_width().unwrap_or(size_of::<i64>()),
        }
    }

    /// Whether it is a list, a map or a struct.
    pub fn is_nested(&self) -> bool {
        matches!(self, Self::List(_) | Self::Map(..) | Self::Struct(_))
    }

    /// The same, with text wherever it has an interval.
    pub(crate) fn without_intervals(&self) -> Self {
        let inner = |own: &Self| Box::new(own.without_intervals());
        match self {
            Self::Interval => Self::Text,
            Self::List(item) => Self::List(inner(item)),
            Self::Map(key, value) => Self::Map(inner(key), inner(value)),
            Self::Struct(fields) => {
                Self::Struct(fields.iter().map(|(name, own)| (name.clone(), *inner(own))).collect())
            }
            other => other.clone(),
        }
    }

    pub(super) fn field(&self, name: &str) -> FieldRef {
        Arc::new(Field::new(name, self.physical(), true))
    }

    pub(super) fn struct_fields(fields: &[(String, Self)]) -> Fields {
        fields.iter().map(|(name, own)| own.field(name)).collect()
    }

    pub(super) fn map_entries(key: &Self, value: &Self) -> (FieldRef, Fields) {
        let pair = Fields::from(vec![Arc::new(Field::new("key", key.physical(), false)), value.field("value")]);
        (Arc::new(Field::new("entries", DataType::Struct(pair.clone()), false)), pair)
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unit = |wanted: &TimeUnit| UNITS.iter().find(|(_, unit)| unit == wanted).map_or("", |(name, _)| name);
        match self {
            Self::Decimal { precision, scale } => write!(f, "decimal({precision},{scale})"),
            Self::Time(own) => write!(f, "time({})", unit(own)),
            Self::Timestamp(own) => write!(f, "timestamp({})", unit(own)),
            Self::TimestampTz(own) => write!(f, "timestamptz({})", unit(own)),
            Self::Duration(own) => write!(f, "duration({})", unit(own)),
            Self::List(item) => write!(f, "list<{item}>"),
            Self::Map(key, value) => write!(f, "map<{key},{value}>"),
            Self::Struct(fields) => {
                let fields: Vec<_> =
                    fields.iter().map(|(name, own)| format!("{}:{own}", serde_json::json!(name))).collect();
                write!(f, "struct<{}>", fields.join(","))
            }
            simple => f.write_str(SIMPLE.iter().find(|(_, own)| own == simple).map_or("", |(name, _)| name)),
        }
    }
}

impl FromStr for Type {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut rest = Spelling(text);
        rest.whole_type(0).filter(|_| rest.0.trim().is_empty()).ok_or_else(|| {
            Error::invalid(format!("`{}` is not a type", printable(text, 70))).help(
                "use bool, int, float, decimal(p,s), text, bytes, date, time, timestamp, timestamptz, interval or list<type>",
            )
        })
    }
}

as_text!(Type, "A logical type, such as `int`, `decimal(15,2)` or `list<text>`");

/// What is left to parse.
struct Spelling<'a>(&'a str);

impl<'a> Spelling<'a> {
    fn whole_type(&mut self, depth: usize) -> Option<Type> {
        let inner = |rest: &mut Self, after: char| {
            rest.take(after).filter(|()| depth < TYPE_DEPTH).and_then(|()| rest.whole_type(depth + 1))
        };
        let nested = match self.word() {
            "decimal" => return self.decimal(),
            "time" => return self.unit().filter(|unit| *unit != TimeUnit::Millisecond).map(Type::Time),
            "timestamp" => return self.unit().map(Type::Timestamp),
            "timestamptz" => return self.unit().map(Type::TimestampTz),
            "duration" => return self.unit().map(Type::Duration),
            "list" => Type::List(Box::new(inner(self, '<')?)),
            "map" => Type::Map(Box::new(inner(self, '<')?), Box::new(inner(self, ',')?)),
            "struct" => {
                let mut fields = Vec::new();
                while self.take(if fields.is_empty() { '<' } else { ',' }).is_some() {
                    fields.push((self.quoted()?, inner(self, ':')?));
                }
                Some(Type::Struct(fields.clone())).filter(|_| !fields.is_empty())?
            }
            word => return SIMPLE.into_iter().find(|(name, _)| *name == word).map(|(_, simple)| simple),
        };
        self.take('>').map(|()| nested)
    }

    fn decimal(&mut self) -> Option<Type> {
        let precision: u8 = self.take('(').and_then(|()| self.word().parse().ok())?;
        let scale: u8 = self.take(',').and_then(|()| self.word().parse().ok())?;
        self.take(')')?;
        ((1..=76).contains(&precision) && scale <= precision).then_some(Type::Decimal { precision, scale: scale as i8 })
    }

    fn unit(&mut self) -> Option<TimeUnit> {
        if self.take('(').is_none() {
            return Some(TimeUnit::Microsecond);
        }
        let word = self.word();
        self.take(')').and(UNITS.into_iter().find(|(name, _)| *name == word).map(|(_, unit)| unit))
    }

    fn word(&mut self) -> &'a str {
        let text = self.0.trim_start();
        let word;
        (word, self.0) = text.split_at(text.find(|c: char| !c.is_ascii_alphanumeric()).unwrap_or(text.len()));
        word
    }

    fn quoted(&mut self) -> Option<String> {
        let mut strings = serde_json::Deserializer::from_str(self.0).into_iter();
        let name = strings.next()?.ok()?;
        self.0 = self.0.get(strings.byte_offset()..)?;
        Some(name)
    }

    fn take(&mut self, mark: char) -> Option<()> {
        self.0 = self.0.trim_start().strip_prefix(mark)?;
        Some(())
    }
}
