//! What Parquet says of a column beyond what Arrow's reader keeps. That reader drops an interval's months, and gives
//! a UUID as bytes.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::IntervalMonthDayNanoType;
use arrow_array::{Array, ArrayRef, FixedSizeBinaryArray, IntervalMonthDayNanoArray, LargeStringArray, make_array};
use arrow_buffer::IntervalMonthDayNano;
use arrow_schema::{DataType, Field, FieldRef};
use parquet::basic::{ConvertedType, LogicalType, Type as PhysicalType};
use parquet::errors::ParquetError;
use parquet::schema::types::{ColumnDescriptor, Type as Node, TypePtr};

use crate::data::{Type, conform, uuid_text};
use crate::{Error, Result};

/// In a field's metadata: its logical type, where Parquet has none that holds the values.
pub(super) const LOGICAL_TYPE: &str = "por:type";
pub(super) const INTERVAL_BYTES: i32 = 12;
const MILLISECOND: i64 = 1_000_000;

/// What a column's values are, where their logical type does not say it all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Annotation {
    /// Read as its text.
    Uuid,
    /// Read as its text.
    Json,
    /// Read as its label.
    Enum,
    /// Read with its months, days and milliseconds.
    Interval,
}

impl Annotation {
    pub(super) fn of(leaf: &ColumnDescriptor) -> Option<Self> {
        match (leaf.logical_type_ref(), leaf.converted_type()) {
            (Some(LogicalType::Uuid), _) => Some(Self::Uuid),
            (_, ConvertedType::JSON) => Some(Self::Json),
            (_, ConvertedType::ENUM) => Some(Self::Enum),
            (_, ConvertedType::INTERVAL) => Some(Self::Interval),
            _ => None,
        }
    }

    fn apply(self, leaf: &ArrayRef) -> Result<ArrayRef> {
        let Some(bytes) = leaf.as_binary_opt::<i64>() else { return Ok(Arc::clone(leaf)) };
        Ok(match self {
            Self::Uuid => Arc::new(bytes.iter().map(|own| uuid_text(own?)).collect::<LargeStringArray>()),
            Self::Interval => Arc::new(bytes.iter().map(|own| unpacked(own?)).collect::<IntervalMonthDayNanoArray>()),
            Self::Json | Self::Enum => {
                conform(leaf, &Type::Text).map_err(|_| Error::invalid("a label is not UTF-8"))?
            }
        })
    }
}

/// Intervals as Parquet's 12 bytes, if each is of whole milliseconds and has no negative part.
pub fn packed_intervals(intervals: &ArrayRef) -> Option<ArrayRef> {
    let pack = |own: IntervalMonthDayNano| {
        let milliseconds = Some(own.nanoseconds / MILLISECOND).filter(|_| own.nanoseconds % MILLISECOND == 0)?;
        let parts = [own.months.into(), own.days.into(), milliseconds].map(|part| u32::try_from(part).ok());
        Some(parts.into_iter().collect::<Option<Vec<_>>>()?.into_iter().flat_map(u32::to_le_bytes).collect::<Vec<_>>())
    };
    let packed = intervals.as_primitive_opt::<IntervalMonthDayNanoType>()?.iter().map(|own| pack(own?));
    let packed = FixedSizeBinaryArray::try_from_sparse_iter_with_size(packed, INTERVAL_BYTES).ok()?;
    (packed.null_count() == intervals.null_count()).then(|| Arc::new(packed) as _)
}

/// Months and days past 2^31 are the negative ones of a writer that ignores the sign.
fn unpacked(bytes: &[u8]) -> Option<IntervalMonthDayNano> {
    let &[months, days, milliseconds] = bytes.as_chunks().0 else { return None };
    let nanoseconds = i64::from(u32::from_le_bytes(milliseconds)) * MILLISECOND;
    Some(IntervalMonthDayNano::new(i32::from_le_bytes(months), i32::from_le_bytes(days), nanoseconds))
}

/// Applies the annotations of a normalised column's leaves, which come in the file's order.
pub(super) fn annotated(column: &ArrayRef, leaves: &mut dyn Iterator<Item = Option<Annotation>>) -> Result<ArrayRef> {
    if !column.data_type().is_nested() {
        return leaves.next().flatten().map_or_else(|| Ok(Arc::clone(column)), |annotation| annotation.apply(column));
    }
    let data = column.to_data();
    let children = data.child_data().iter().map(|child| Ok(annotated(&make_array(child.clone()), leaves)?.to_data()));
    let children = children.collect::<Result<Vec<_>>>()?;
    let mut types = children.iter().map(|child| child.data_type().clone());
    let own = with_children(column.data_type(), &mut |field| {
        field.clone().with_data_type(types.next().unwrap_or(DataType::Null))
    });
    Ok(make_array(data.into_builder().data_type(own).child_data(children).build()?))
}

/// A nested type, with each of its own fields changed.
pub(super) fn with_children(of: &DataType, change: &mut dyn FnMut(&Field) -> Field) -> DataType {
    let mut change = |field: &FieldRef| Arc::new(change(field));
    match of {
        DataType::List(item) => DataType::List(change(item)),
        DataType::Map(entries, sorted) => DataType::Map(change(entries), *sorted),
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(change).collect()),
        other => other.clone(),
    }
}

/// A schema in which the leaves of 12 bytes that `is_chosen` picks are, or are no longer, intervals.
pub(super) fn with_intervals(
    node: &TypePtr,
    converted: ConvertedType,
    is_chosen: &dyn Fn(&Node) -> bool,
) -> Result<TypePtr, ParquetError> {
    Ok(Arc::new(match &**node {
        Node::GroupType { basic_info, fields } => {
            let fields = fields.iter().map(|field| with_intervals(field, converted, is_chosen));
            Node::GroupType { basic_info: basic_info.clone(), fields: fields.collect::<Result<_, _>>()? }
        }
        leaf if is_chosen(leaf) => Node::primitive_type_builder(leaf.name(), PhysicalType::FIXED_LEN_BYTE_ARRAY)
            .with_repetition(leaf.get_basic_info().repetition())
            .with_length(INTERVAL_BYTES)
            .with_converted_type(converted)
            .build()?,
        leaf => leaf.clone(),
    }))
}
