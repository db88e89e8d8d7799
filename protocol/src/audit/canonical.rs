//! The canonical encoding, version 1: the bytes that challenges and digests are taken over.
//! It gains types, and changes none. docs/canonical-encoding.md defines it.

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Date32Type, Decimal128Type, Decimal256Type, DurationMicrosecondType, DurationMillisecondType,
    DurationNanosecondType, Float32Type, Float64Type, Int64Type, IntervalDayTimeType, IntervalMonthDayNanoType,
    IntervalYearMonthType, Time64MicrosecondType, Time64NanosecondType, TimestampMicrosecondType,
    TimestampMillisecondType, TimestampNanosecondType,
};
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType};
use arrow_buffer::i256;
use arrow_schema::{DataType, IntervalUnit, TimeUnit};

use crate::data::Database;
use crate::varint::{put, put_bytes};
use crate::{Error, Result, cores};

const MAGIC: &[u8] = b"por-canonical-1\n";
/// Rows that take about this much memory are encoded together.
const CHUNK: usize = 1 << 20;
const CHUNKS_AT_A_TIME: usize = 16;

/// Hands the encoding to `sink`, a piece at a time.
pub fn encode(database: &Database, sink: &mut dyn FnMut(&[u8])) -> Result<()> {
    let mut out = MAGIC.to_vec();
    put(&mut out, database.relations().len() as u64);
    for relation in database.relations() {
        let mut columns = relation.schema().columns;
        columns.sort_by(|a, b| a.name.cmp(&b.name));
        put_bytes(&mut out, relation.name().as_bytes());
        put(&mut out, columns.len() as u64);
        let mut encoders = Vec::new();
        for column in &columns {
            put_bytes(&mut out, column.name.as_bytes());
            put_bytes(&mut out, column.logical.to_string().as_bytes());
            encoders.push(encoder(relation.column(&column.name)?)?);
        }
        put(&mut out, relation.row_count() as u64);
        sink(&std::mem::take(&mut out));
        let rows = relation.row_count();
        let step = (CHUNK * rows / relation.rows().get_array_memory_size().max(1)).max(1);
        let chunk = |&start: &usize| {
            let mut out = Vec::with_capacity(if rows > step { CHUNK / 2 } else { 0 });
            (start..rows.min(start + step)).for_each(|row| encoders.iter().for_each(|encode| encode(row, &mut out)));
            Ok(out)
        };
        let mut ready: Vec<Vec<u8>> = Vec::new();
        for starts in (0..rows).step_by(step).collect::<Vec<_>>().chunks(CHUNKS_AT_A_TIME) {
            let next = || cores::map(starts, starts.len() > 1, chunk);
            ready = match ready.is_empty() {
                true => next(),
                false => cores::beside(next, || ready.iter().for_each(|piece| sink(piece))),
            }?;
        }
        ready.iter().for_each(|piece| sink(piece));
    }
    sink(&out);
    Ok(())
}

/// The whole encoding in memory. [`encode`] needs only a piece at a time.
pub fn to_bytes(database: &Database) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    encode(database, &mut |piece| bytes.extend_from_slice(piece))?;
    Ok(bytes)
}

/// Appends the value in a row.
pub type Encoder<'a> = Box<dyn Fn(usize, &mut Vec<u8>) + Sync + 'a>;

/// For a normalised column. Two values are the same exactly if they are encoded the same.
pub fn encoder(array: &ArrayRef) -> Result<Encoder<'_>> {
    use TimeUnit::{Microsecond, Millisecond, Nanosecond};
    Ok(match array.data_type() {
        DataType::Null => Box::new(|_, out| out.push(0)),
        DataType::Boolean => {
            let flags = array.as_boolean();
            nullable(array, move |row, out| out.push(flags.value(row).into()))
        }
        DataType::Int64 => integers::<Int64Type>(array),
        DataType::Decimal128(..) => integers::<Decimal128Type>(array),
        DataType::Date32 => integers::<Date32Type>(array),
        DataType::Time64(Microsecond) => integers::<Time64MicrosecondType>(array),
        DataType::Time64(Nanosecond) => integers::<Time64NanosecondType>(array),
        DataType::Timestamp(Millisecond, _) => integers::<TimestampMillisecondType>(array),
        DataType::Timestamp(Microsecond, _) => integers::<TimestampMicrosecondType>(array),
        DataType::Timestamp(Nanosecond, _) => integers::<TimestampNanosecondType>(array),
        DataType::Duration(Millisecond) => integers::<DurationMillisecondType>(array),
        DataType::Duration(Microsecond) => integers::<DurationMicrosecondType>(array),
        DataType::Duration(Nanosecond) => integers::<DurationNanosecondType>(array),
        DataType::Interval(IntervalUnit::YearMonth) => integers::<IntervalYearMonthType>(array),
        DataType::Interval(IntervalUnit::DayTime) => primitives::<IntervalDayTimeType>(array, |value, out| {
            put_signed(out, value.days.into());
            put_signed(out, value.milliseconds.into());
        }),
        DataType::Interval(IntervalUnit::MonthDayNano) => {
            primitives::<IntervalMonthDayNanoType>(array, |value, out| {
                put_signed(out, value.months.into());
                put_signed(out, value.days.into());
                put_signed(out, value.nanoseconds.into());
            })
        }
        DataType::Decimal256(..) => primitives::<Decimal256Type>(array, |value, out| put_wide(out, value)),
        DataType::Float32 => primitives::<Float32Type>(array, |value, out| out.extend(value.to_be_bytes())),
        DataType::Float64 => primitives::<Float64Type>(array, |value, out| out.extend(value.to_be_bytes())),
        DataType::LargeUtf8 => {
            let texts = array.as_string::<i64>();
            nullable(array, move |row, out| put_bytes(out, texts.value(row).as_bytes()))
        }
        DataType::LargeBinary => {
            let values = array.as_binary::<i64>();
            nullable(array, move |row, out| put_bytes(out, values.value(row)))
        }
        DataType::List(_) | DataType::Map(..) | DataType::Struct(_) => nested(array)?,
        other => return Err(Error::internal(format!("a column of `{other}` was not normalised"))),
    })
}

fn nested(array: &ArrayRef) -> Result<Encoder<'_>> {
    let items = |offsets: &[i32], row: usize| match offsets.get(row..row + 2) {
        Some(&[start, end]) => start as usize..end as usize,
        _ => 0..0,
    };
    if let Some(lists) = array.as_list_opt::<i32>() {
        let item = encoder(lists.values())?;
        return Ok(nullable(array, move |row, out| {
            put(out, items(lists.offsets(), row).len() as u64);
            items(lists.offsets(), row).for_each(|at| item(at, out));
        }));
    }
    if let Some(maps) = array.as_map_opt() {
        let (key, value) = (encoder(maps.keys())?, encoder(maps.values())?);
        return Ok(nullable(array, move |row, out| {
            let entry = |at| {
                let mut bytes = Vec::new();
                key(at, &mut bytes);
                value(at, &mut bytes);
                bytes
            };
            let mut entries: Vec<_> = items(maps.offsets(), row).map(entry).collect();
            entries.sort();
            put(out, entries.len() as u64);
            out.extend(entries.concat());
        }));
    }
    let fields = array.as_struct().columns().iter().map(encoder).collect::<Result<Vec<_>>>()?;
    Ok(nullable(array, move |row, out| fields.iter().for_each(|field| field(row, out))))
}

fn nullable<'a>(array: &'a ArrayRef, value: impl Fn(usize, &mut Vec<u8>) + Sync + 'a) -> Encoder<'a> {
    let nulls = array.nulls();
    Box::new(move |row, out| {
        let present = nulls.is_none_or(|nulls| nulls.is_valid(row));
        out.push(present.into());
        if present {
            value(row, out);
        }
    })
}

fn primitives<'a, T: ArrowPrimitiveType>(
    array: &'a ArrayRef,
    put: impl Fn(T::Native, &mut Vec<u8>) + Sync + 'a,
) -> Encoder<'a> {
    let values = array.as_primitive::<T>();
    nullable(array, move |row, out| put(values.value(row), out))
}

fn integers<T: ArrowPrimitiveType<Native: Into<i128>>>(array: &ArrayRef) -> Encoder<'_> {
    primitives::<T>(array, |value, out| put_signed(out, value.into()))
}

/// Zigzag, then LEB128: the same bytes whatever the integer's width.
#[inline]
fn put_signed(out: &mut Vec<u8>, value: i128) {
    match i64::try_from(value) {
        Ok(value) => put(out, (value << 1 ^ value >> 63) as u64),
        Err(_) => put_wide(out, i256::from_i128(value)),
    }
}

/// A decimal has at most 76 digits, so doubling it cannot overflow.
fn put_wide(out: &mut Vec<u8>, value: i256) {
    let mut rest = (value << 1_u8) ^ (value >> 255_u8);
    while rest >= i256::from_i128(0x80) {
        out.push(rest.as_i128() as u8 | 0x80);
        rest = rest >> 7_u8;
    }
    out.push(rest.as_i128() as u8);
}
