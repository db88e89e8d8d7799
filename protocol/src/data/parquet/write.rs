//! Writing Parquet.

use std::collections::HashMap;
use std::io::Write;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{DataType, Field, FieldRef, Schema};
use arrow_select::concat::concat_batches;
use parquet::arrow::arrow_writer::{ArrowColumnWriter, ArrowWriterOptions, compute_leaves};
use parquet::arrow::{ArrowSchemaConverter, ArrowWriter};
use parquet::basic::{Compression, ConvertedType, Type as PhysicalType, ZstdLevel};
use parquet::errors::ParquetError;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::schema::types::{SchemaDescriptor, Type as Node};

use super::annotations::{INTERVAL_BYTES, LOGICAL_TYPE, packed_intervals, with_intervals};
use crate::data::{Type, conform};
use crate::{Error, Kind, Result, cores};

const GROUP_ROWS: usize = 1 << 20;

/// The same table always gives the same bytes, however many cores encode its columns.
pub fn write_parquet<W: Write + Send>(
    schema: Arc<Schema>,
    batches: impl IntoIterator<Item = Result<RecordBatch>>,
    out: W,
) -> Result<W> {
    let has_intervals =
        |field: &FieldRef| Type::of(field.data_type()).is_some_and(|own| own != own.without_intervals());
    if !schema.fields().iter().any(has_intervals) {
        return write_plain(schema, batches, out);
    }
    let rows = concat_batches(&schema, &batches.into_iter().collect::<Result<Vec<_>>>()?)?;
    let stored = schema.fields().iter().zip(rows.columns()).map(|(field, values)| match has_intervals(field) {
        true => stored_intervals(field, values),
        false => Ok((Arc::clone(field), Arc::clone(values))),
    });
    let (fields, columns): (Vec<_>, Vec<_>) = stored.collect::<Result<_>>()?;
    let schema = Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()));
    write_plain(Arc::clone(&schema), [Ok(RecordBatch::try_new(schema, columns)?)], out)
}

/// As Parquet's own intervals if those hold them all, and else as text.
fn stored_intervals(field: &Field, values: &ArrayRef) -> Result<(FieldRef, ArrayRef)> {
    let logical = Type::of(field.data_type()).unwrap_or(Type::Interval);
    let as_text =
        || conform(values, &logical.without_intervals()).map_err(|misfit| misfit.in_column(field.name(), &Type::Text));
    let stored = packed_intervals(values).map_or_else(as_text, Ok)?;
    let field = Field::new(field.name(), stored.data_type().clone(), true);
    Ok((Arc::new(field.with_metadata(HashMap::from([(LOGICAL_TYPE.to_owned(), logical.to_string())]))), stored))
}

fn write_plain<W: Write + Send>(
    schema: Arc<Schema>,
    batches: impl IntoIterator<Item = Result<RecordBatch>>,
    out: W,
) -> Result<W> {
    let properties = WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::default()))
        .set_statistics_enabled(EnabledStatistics::Chunk);
    let is_packed = |leaf: &Node| {
        schema.field_with_name(leaf.name()).is_ok_and(|field| {
            *field.data_type() == DataType::FixedSizeBinary(INTERVAL_BYTES)
                && field.metadata().contains_key(LOGICAL_TYPE)
                && leaf.get_physical_type() == PhysicalType::FIXED_LEN_BYTE_ARRAY
        })
    };
    let root = ArrowSchemaConverter::new().convert(&schema).map_err(failed)?.root_schema_ptr();
    let root = with_intervals(&root, ConvertedType::INTERVAL, &is_packed).map_err(failed)?;
    let options =
        ArrowWriterOptions::new().with_properties(properties.build()).with_parquet_schema(SchemaDescriptor::new(root));
    let writer = ArrowWriter::try_new_with_options(out, Arc::clone(&schema), options);
    let (mut file, factory) = writer.and_then(ArrowWriter::into_serialized_writer).map_err(failed)?;
    let (mut batches, mut rest) = (batches.into_iter(), RecordBatch::new_empty(schema));
    loop {
        let mut columns = factory.create_column_writers(file.flushed_row_groups().len()).map_err(failed)?;
        let mut rows = 0;
        while rows < GROUP_ROWS {
            if rest.num_rows() == 0 {
                let Some(next) = batches.next() else { break };
                rest = next?;
            }
            let piece = rest.slice(0, rest.num_rows().min(GROUP_ROWS - rows));
            (rest, rows) = (rest.slice(piece.num_rows(), rest.num_rows() - piece.num_rows()), rows + piece.num_rows());
            encode(&piece, &mut columns)?;
        }
        if rows == 0 {
            return file.into_inner().map_err(failed);
        }
        let mut group = file.next_row_group().map_err(failed)?;
        columns.into_iter().try_for_each(|column| column.close()?.append_to_row_group(&mut group)).map_err(failed)?;
        group.close().map_err(failed)?;
    }
}

fn encode(rows: &RecordBatch, writers: &mut [ArrowColumnWriter]) -> Result<()> {
    let leaves = rows.schema_ref().fields().iter().zip(rows.columns()).map(|(field, own)| compute_leaves(field, own));
    let leaves = leaves.collect::<Result<Vec<_>, _>>().map_err(failed)?.into_iter().flatten();
    let is_large = rows.num_rows() > 10_000;
    cores::map(writers.iter_mut().zip(leaves), is_large, |(writer, leaf)| writer.write(&leaf).map_err(failed)).map(drop)
}

/// The library's own messages can quote names and values.
fn failed(error: ParquetError) -> Error {
    match std::error::Error::source(&error).and_then(|cause| cause.downcast_ref::<std::io::Error>()) {
        Some(cause) => Kind::Unavailable.because(format!("Parquet could not be written: {cause}")),
        None => Error::internal("Parquet could not be written"),
    }
}
