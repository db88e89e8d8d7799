//! A Parquet file with more in it. Its column chunks are copied byte for byte under its own schema, so that nothing
//! that `por` does not understand can change.

use std::collections::HashMap;
use std::fs::File;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef, FixedSizeBinaryArray, RecordBatch};
use arrow_schema::{DataType, Field, FieldRef, Schema, TimeUnit};
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::arrow::{ARROW_SCHEMA_META_KEY, ArrowWriter, encode_arrow_schema};
use parquet::basic::{Compression, Repetition, Type as Physical};
use parquet::column::writer::{ColumnCloseResult, ColumnWriter};
use parquet::data_type::{Int64Type as Stored64, Int96, Int96Type};
use parquet::errors::ParquetError;
use parquet::file::metadata::{KeyValue, RowGroupMetaData};
use parquet::file::properties::WriterProperties;
use parquet::file::reader::ChunkReader;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter, SerializedRowGroupWriter};
use parquet::schema::types::{SchemaDescriptor, Type as Node, TypePtr};
use por_protocol::data::{
    Annotation, ParquetFile, Type, conform, packed_intervals, table, texts, uuid_bytes, write_parquet,
};
use por_protocol::{Error, Kind, Result};

use super::table::Writer;
use crate::data::blob::Blob;
use crate::data::names::names_of;

/// In the metadata of a file that `por` made, and may therefore widen.
const MADE_BY: &str = "por:made";
const JULIAN_DAY_OF_1970: i64 = 2_440_588;

type Group<'a, 'b> = SerializedRowGroupWriter<'a, &'b mut File>;

pub struct ParquetWriter {
    blob: Blob,
    file: ParquetFile,
}

impl ParquetWriter {
    pub fn open(blob: Blob) -> Result<Self> {
        Ok(Self { file: super::parquet::open(&blob)?, blob })
    }

    pub fn create(
        schema: &Schema,
        batches: impl IntoIterator<Item = Result<RecordBatch>>,
        out: &mut File,
    ) -> Result<()> {
        let marked = schema.clone().with_metadata(HashMap::from([(MADE_BY.to_owned(), "1".to_owned())]));
        write_parquet(Arc::new(marked), batches, out).map(drop)
    }

    pub fn is_own(&self) -> bool {
        self.file.physical_schema().metadata().contains_key(MADE_BY)
    }

    /// One of `por`'s own files, written anew with a column in another type, and perhaps with more rows.
    pub fn rewrite(&self, retyped: Option<(&str, &Type)>, more: Option<&RecordBatch>, out: &mut File) -> Result<()> {
        let outline = self.file.outline()?;
        let convert = |rows: &RecordBatch| {
            let column = |field: &FieldRef| {
                let (name, own) = (field.name(), Type::of(field.data_type()).unwrap_or(Type::Null));
                let to = retyped.filter(|(column, _)| column == name).map_or(&own, |(_, to)| to);
                let values = rows.column_by_name(name).map(|values| conform(values, to)).transpose();
                let values = values.map_err(|misfit| self.misfit(misfit.in_column(name, to)))?;
                Ok((
                    name.clone(),
                    values.unwrap_or_else(|| arrow_array::new_null_array(&to.physical(), rows.num_rows())),
                ))
            };
            table(outline.schema_ref().fields().iter().map(column).collect::<Result<_>>()?, rows.num_rows())
        };
        let batches = self.file.batches(|_| true).chain(more.cloned().map(Ok));
        Self::create(convert(&outline)?.schema_ref(), batches.map(|rows| convert(&rows?)), out)
    }

    fn start<'a>(&self, counter: Option<&str>, out: &'a mut File) -> Result<SerializedFileWriter<&'a mut File>> {
        let about = self.file.chunks().0.file_metadata();
        let (mut root, mut notes) = (about.schema_descr().root_schema_ptr(), about.key_value_metadata().cloned());
        if let Some(name) = counter {
            let own = Node::primitive_type_builder(name, Physical::INT64).with_repetition(Repetition::OPTIONAL).build();
            root = group(&root, [Arc::new(own.map_err(failed)?)].iter().chain(root.get_fields()))?;
            let arrow = self.file.physical_schema();
            let fields =
                [Arc::new(Field::new(name, DataType::Int64, true))].into_iter().chain(arrow.fields().iter().cloned());
            let encoded =
                encode_arrow_schema(&Schema::new_with_metadata(fields.collect::<Vec<_>>(), arrow.metadata().clone()));
            for note in notes.iter_mut().flatten().filter(|note| note.key == ARROW_SCHEMA_META_KEY) {
                *note = KeyValue::new(note.key.clone(), encoded.clone());
            }
        }
        let properties = self.properties().set_key_value_metadata(notes).build();
        SerializedFileWriter::new(out, root, Arc::new(properties)).map_err(failed)
    }

    /// With the file's own codec, which its readers are known to have.
    fn properties(&self) -> parquet::file::properties::WriterPropertiesBuilder {
        let first = self.file.chunks().0.row_groups().iter().flat_map(RowGroupMetaData::columns).next();
        WriterProperties::builder().set_compression(first.map_or(Compression::SNAPPY, |chunk| chunk.compression()))
    }

    fn add_rows(&self, group: &mut Group<'_, '_>, rows: &RecordBatch) -> Result<()> {
        let schema = self.file.chunks().0.file_metadata().schema_descr();
        for ((node, field), at) in
            schema.root_schema().get_fields().iter().zip(self.file.physical_schema().fields()).zip(0..)
        {
            let values = rows.column_by_name(field.name()).filter(|values| values.logical_null_count() < values.len());
            if !field.is_nullable() && values.is_none_or(|values| values.logical_null_count() > 0) {
                let name = field.name();
                return Err(self.misfit(Error::invalid(format!(
                    "the column `{name}` takes no NULL, and a new row has none for it"
                ))));
            }
            match values {
                None => (0..schema.num_columns())
                    .filter(|&leaf| schema.get_column_root_idx(leaf) == at)
                    .try_for_each(|_| write_leaf(group, |leaf| nulls(leaf, rows.num_rows())))?,
                Some(values) if node.is_primitive() && node.get_physical_type() == Physical::INT96 => {
                    let (stored, levels) = (self.as_int96(field, values)?, presence(values));
                    let levels = field.is_nullable().then_some(levels.as_slice());
                    write_leaf(group, |leaf| leaf.typed::<Int96Type>().write_batch(&stored, levels, None))?;
                }
                Some(values) => self.add_column(group, node, field, &self.as_stored(field, values)?)?,
            }
        }
        Ok(())
    }

    /// Arrow's writer encodes it as a file of its own, whose chunks are then copied.
    fn add_column(&self, group: &mut Group<'_, '_>, node: &TypePtr, field: &Field, values: &ArrayRef) -> Result<()> {
        let root = self.file.chunks().0.file_metadata().schema_descr().root_schema_ptr();
        let schema = Arc::new(Schema::new(vec![field.clone().with_data_type(values.data_type().clone())]));
        let options = ArrowWriterOptions::new()
            .with_properties(self.properties().set_max_row_group_row_count(None).build())
            .with_parquet_schema(SchemaDescriptor::new(self::group(&root, [node])?));
        let rows = RecordBatch::try_new(Arc::clone(&schema), vec![Arc::clone(values)])?;
        let encode = || {
            let mut writer = ArrowWriter::try_new_with_options(Vec::new(), schema, options)?;
            writer.write(&rows).and_then(|()| writer.into_inner())
        };
        // It panics on a few nested layouts of old writers.
        let encoded = std::panic::catch_unwind(std::panic::AssertUnwindSafe(encode)).ok().and_then(Result::ok);
        let unwritable =
            || self.misfit(Error::invalid(format!("`por` cannot write the column `{}` in its layout", field.name())));
        let alone = ParquetFile::open(encoded.ok_or_else(unwritable)?.into())?;
        let (metadata, chunks) = alone.chunks();
        metadata.row_groups().iter().try_for_each(|own| copy_group(group, own, chunks))
    }

    /// The values in the very type that Arrow's writer takes for this column.
    fn as_stored(&self, field: &Field, values: &ArrayRef) -> Result<ArrayRef> {
        let (name, outline) = (field.name(), self.file.outline()?);
        let own = outline.column_by_name(name).and_then(|own| Type::of(own.data_type())).unwrap_or(Type::Null);
        let exact = || conform(values, &own).map_err(|misfit| self.misfit(misfit.in_column(name, &own)));
        let stored = match self.file.annotation(name) {
            Some(Annotation::Uuid) => {
                let uuids = texts(values)?;
                let bytes =
                    FixedSizeBinaryArray::try_from_sparse_iter_with_size(uuids.iter().map(|own| uuid_bytes(own?)), 16)?;
                Some(Arc::new(bytes) as ArrayRef)
            }
            Some(Annotation::Interval) if own == Type::Interval => packed_intervals(&exact()?),
            _ => {
                let plain = if field.data_type().is_nested() {
                    exact()?
                } else {
                    exact().and_then(|own| as_text_if(&own, field))?
                };
                let stored = arrow_cast::cast(&plain, field.data_type()).ok();
                stored.filter(|stored| {
                    Type::of(plain.data_type())
                        .and_then(|own| conform(stored, &own).ok())
                        .is_some_and(|back| back == plain)
                })
            }
        };
        let too_narrow = || self.misfit(Error::invalid(format!("a value does not fit the column `{name}`")));
        stored.filter(|stored| stored.logical_null_count() == values.logical_null_count()).ok_or_else(too_narrow)
    }

    fn as_int96(&self, field: &Field, values: &ArrayRef) -> Result<Vec<Int96>> {
        let in_unit = |unit, per_day: i64| conform(values, &Type::Timestamp(unit)).map(|own| (own, per_day));
        let (moments, per_day) = in_unit(TimeUnit::Microsecond, 86_400_000_000)
            .or_else(|_| in_unit(TimeUnit::Nanosecond, 86_400_000_000_000))
            .map_err(|misfit| self.misfit(misfit.in_column(field.name(), &Type::Timestamp(TimeUnit::Nanosecond))))?;
        let stored = |count: i64| {
            let (nanoseconds, mut own) = (count.rem_euclid(per_day) * (86_400_000_000_000 / per_day), Int96::new());
            own.set_data(
                nanoseconds as u32,
                (nanoseconds >> 32) as u32,
                (count.div_euclid(per_day) + JULIAN_DAY_OF_1970) as u32,
            );
            own
        };
        Ok(arrow_cast::cast(&moments, &DataType::Int64)?
            .as_primitive::<Int64Type>()
            .iter()
            .flatten()
            .map(stored)
            .collect())
    }

    fn misfit(&self, error: Error) -> Error {
        error.help(format!(
            "nothing was stored; give the column in `{}` a type that holds the values exactly",
            self.blob.name
        ))
    }
}

impl Writer for ParquetWriter {
    fn with_rows(&self, rows: &RecordBatch, out: &mut File) -> Result<()> {
        // Only a file that is written whole can move its intervals to a form that holds the new ones.
        let is_unpackable =
            |values: &ArrayRef| *values.data_type() == Type::Interval.physical() && packed_intervals(values).is_none();
        let (metadata, chunks) = self.file.chunks();
        if self.is_own() && (metadata.num_row_groups() == 0 || rows.columns().iter().any(is_unpackable)) {
            return self.rewrite(None, Some(rows), out);
        }
        let mut file = self.start(None, out)?;
        for old in metadata.row_groups() {
            write_group(&mut file, |group| copy_group(group, old, chunks))?;
        }
        write_group(&mut file, |group| self.add_rows(group, rows))?;
        file.close().map(drop).map_err(failed)
    }

    fn sibling(&self, rows: &RecordBatch, out: &mut File) -> Result<()> {
        let extra = names_of(rows)
            .zip(rows.columns())
            .find(|(name, _)| self.file.physical_schema().field_with_name(name).is_err());
        let mut file = self.start(extra.map(|(name, _)| name), out)?;
        write_group(&mut file, |group| {
            if let Some((name, values)) = extra {
                let numbers =
                    conform(values, &Type::Int).map_err(|misfit| self.misfit(misfit.in_column(name, &Type::Int)))?;
                write_numbers(group, &numbers.as_primitive::<Int64Type>().iter().flatten().collect::<Vec<_>>())?;
            }
            self.add_rows(group, rows)
        })?;
        file.close().map(drop).map_err(failed)
    }

    fn with_counter(&self, name: &str, first: i64, out: &mut File) -> Result<()> {
        let ((metadata, chunks), mut file, mut numbers) = (self.file.chunks(), self.start(Some(name), out)?, first..);
        for old in metadata.row_groups() {
            write_group(&mut file, |group| {
                write_numbers(group, &numbers.by_ref().take(old.num_rows() as usize).collect::<Vec<_>>())?;
                copy_group(group, old, chunks)
            })?;
        }
        file.close().map(drop).map_err(failed)
    }
}

/// Intervals that one of `por`'s own files holds as text.
fn as_text_if(values: &ArrayRef, field: &Field) -> Result<ArrayRef> {
    let is_text = *values.data_type() == Type::Interval.physical() && Type::of(field.data_type()) == Some(Type::Text);
    Ok(if is_text { Arc::new(texts(values)?) } else { Arc::clone(values) })
}

fn group<'a>(like: &Node, fields: impl IntoIterator<Item = &'a TypePtr>) -> Result<TypePtr> {
    Node::group_type_builder(like.name())
        .with_fields(fields.into_iter().cloned().collect())
        .build()
        .map(Arc::new)
        .map_err(failed)
}

fn write_group(
    file: &mut SerializedFileWriter<&mut File>,
    fill: impl FnOnce(&mut Group<'_, '_>) -> Result<()>,
) -> Result<()> {
    let mut group = file.next_row_group().map_err(failed)?;
    fill(&mut group)?;
    group.close().map(drop).map_err(failed)
}

fn copy_group(group: &mut Group<'_, '_>, old: &RowGroupMetaData, chunks: &impl ChunkReader) -> Result<()> {
    old.columns().iter().try_for_each(|chunk| {
        let dictionary = chunk.dictionary_page_offset().filter(|offset| *offset != 0);
        let metadata = chunk.clone().into_builder().set_dictionary_page_offset(dictionary).build().map_err(failed)?;
        let (bytes_written, rows_written) = (chunk.compressed_size() as u64, old.num_rows() as u64);
        let whole = ColumnCloseResult {
            bytes_written,
            rows_written,
            metadata,
            bloom_filter: None,
            column_index: None,
            offset_index: None,
        };
        group.append_column(chunks, whole).map_err(failed)
    })
}

fn write_leaf(
    group: &mut Group<'_, '_>,
    fill: impl FnOnce(&mut SerializedColumnWriter<'_>) -> Result<usize, ParquetError>,
) -> Result<()> {
    let mut leaf =
        group.next_column().map_err(failed)?.ok_or_else(|| Error::internal("a Parquet schema lacks a column"))?;
    fill(&mut leaf).and_then(|_| leaf.close()).map_err(failed)
}

fn write_numbers(group: &mut Group<'_, '_>, numbers: &[i64]) -> Result<()> {
    write_leaf(group, |leaf| leaf.typed::<Stored64>().write_batch(numbers, Some(&vec![1; numbers.len()]), None))
}

fn presence(values: &ArrayRef) -> Vec<i16> {
    (0..values.len()).map(|row| values.is_valid(row).into()).collect()
}

fn nulls(leaf: &mut SerializedColumnWriter<'_>, rows: usize) -> Result<usize, ParquetError> {
    let zeros = vec![0; rows];
    let levels = Some(zeros.as_slice());
    match leaf.untyped() {
        ColumnWriter::BoolColumnWriter(own) => own.write_batch(&[], levels, levels),
        ColumnWriter::Int32ColumnWriter(own) => own.write_batch(&[], levels, levels),
        ColumnWriter::Int64ColumnWriter(own) => own.write_batch(&[], levels, levels),
        ColumnWriter::Int96ColumnWriter(own) => own.write_batch(&[], levels, levels),
        ColumnWriter::FloatColumnWriter(own) => own.write_batch(&[], levels, levels),
        ColumnWriter::DoubleColumnWriter(own) => own.write_batch(&[], levels, levels),
        ColumnWriter::ByteArrayColumnWriter(own) => own.write_batch(&[], levels, levels),
        ColumnWriter::FixedLenByteArrayColumnWriter(own) => own.write_batch(&[], levels, levels),
    }
}

fn failed(error: ParquetError) -> Error {
    let is_io = std::error::Error::source(&error).is_some_and(|cause| cause.is::<std::io::Error>());
    if is_io { Kind::Unavailable } else { Kind::Invalid }
        .because(format!("Parquet could not be written: {error}"))
        .help("nothing was stored")
}
