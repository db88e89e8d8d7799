//! Reading Parquet, which may be hostile.

use arrow_select::concat::concat;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};

use arrow_array::{Array, ArrayRef, RecordBatch, new_empty_array};
use arrow_schema::{DataType, Field, Fields, Schema, TimeUnit};
use bytes::Bytes;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader, RowSelection};
use parquet::arrow::{ARROW_SCHEMA_META_KEY, ProjectionMask, parquet_to_arrow_field_levels, parquet_to_arrow_schema};
use parquet::basic::{ConvertedType, Type as PhysicalType};
use parquet::file::metadata::ParquetMetaData;
use parquet::file::reader::ChunkReader;
use parquet::schema::types::{ColumnDescPtr, SchemaDescriptor};

use super::annotations::{Annotation, LOGICAL_TYPE, annotated, with_children, with_intervals};
use super::content::{Content, Source};
use super::pages::Weighed;
use crate::data::{Type, conform, normalise, table};
use crate::limits::Budget;
use crate::{Error, Result, cores};

const FIXED_WIDTH_ROWS: usize = 65_536;
/// Few, since each may be a copy of one long value.
const VARIABLE_WIDTH_ROWS: usize = 1024;

/// A Parquet file whose footer has been read.
pub struct ParquetFile {
    source: Source,
    metadata: ArrowReaderMetadata,
    /// Its schema with intervals as plain bytes, and what Arrow makes of that.
    bare: (SchemaDescriptor, Fields),
    /// For each column with INT96 in it, whether nanoseconds are too fine for its range.
    is_far: Vec<OnceLock<bool>>,
    has_labels_as_bytes: bool,
}

/// Which of a column's rows to decode, and how many at a time.
pub(super) struct Span {
    pub groups: Range<usize>,
    pub rows: usize,
    pub selection: Option<RowSelection>,
}

impl ParquetFile {
    /// From a file that is in memory.
    pub fn open(bytes: Bytes) -> Result<Self> {
        Self::over(bytes)
    }

    /// From a file of which only the wanted parts are fetched.
    pub fn over(content: impl Content + 'static) -> Result<Self> {
        let source = Source(Arc::new(content));
        let metadata = guarded(|| ArrowReaderMetadata::load(&source, ArrowReaderOptions::new()).map_err(unreadable))?;
        let bare = guarded(|| {
            let (root, is_interval) = (metadata.parquet_schema().root_schema_ptr(), ConvertedType::INTERVAL);
            let bare = with_intervals(&root, ConvertedType::NONE, &|leaf| {
                leaf.get_basic_info().converted_type() == is_interval
            });
            let bare = SchemaDescriptor::new(bare.map_err(unreadable)?);
            parquet_to_arrow_schema(&bare, None).map(|arrow| (bare, arrow.fields)).map_err(unreadable)
        })?;
        let is_far = metadata.schema().fields().iter().map(|_| OnceLock::new()).collect();
        Ok(Self { source, metadata, bare, is_far, has_labels_as_bytes: false })
    }

    /// Reads UUIDs and enums as bytes, as the first release did.
    pub fn as_first_released(self) -> Self {
        Self { has_labels_as_bytes: true, ..self }
    }

    /// Its columns, with no rows. One whose type cannot be shared is left out.
    pub fn outline(&self) -> Result<RecordBatch> {
        let known = self.fields().iter().enumerate().filter(|(_, field)| Type::of(field.data_type()).is_some());
        table(
            known.map(|(at, _)| guarded(|| self.read_column(at, 0..0, &Budget::default()))).collect::<Result<_>>()?,
            0,
        )
    }

    /// Its columns with the types that it gives them.
    pub fn physical_schema(&self) -> &Schema {
        self.metadata.schema()
    }

    /// Its footer, and a reader of the column chunks that this points to.
    pub fn chunks(&self) -> (&ParquetMetaData, &(impl ChunkReader + use<>)) {
        (self.metadata.metadata(), &self.source)
    }

    /// What the file says of a column that is not nested.
    pub fn annotation(&self, column: &str) -> Option<Annotation> {
        let (at, _) = self.fields().find(column).filter(|(_, field)| !field.data_type().is_nested())?;
        self.annotation_of(self.leaves(at).next()?)
    }

    /// Reads the columns whose names are `wanted`, on as many threads as there are cores.
    pub fn read(&self, wanted: impl Fn(&str) -> bool) -> Result<RecordBatch> {
        self.read_within(wanted, &Budget::default())
    }

    /// Fails rather than fill more memory than `budget` has left.
    pub fn read_within(&self, wanted: impl Fn(&str) -> bool, budget: &Budget) -> Result<RecordBatch> {
        self.read_groups(0..self.metadata.metadata().num_row_groups(), &wanted, budget)
    }

    /// The same rows, a row group at a time.
    pub fn batches(&self, wanted: impl Fn(&str) -> bool) -> impl Iterator<Item = Result<RecordBatch>> {
        let groups = 0..self.metadata.metadata().num_row_groups();
        groups.map(move |at| self.read_groups(at..at + 1, &wanted, &Budget::default()))
    }

    pub(super) fn fields(&self) -> &Fields {
        self.metadata.schema().fields()
    }

    fn annotation_of(&self, leaf: ColumnDescPtr) -> Option<Annotation> {
        Annotation::of(&leaf)
            .filter(|own| !self.has_labels_as_bytes || !matches!(own, Annotation::Uuid | Annotation::Enum))
    }

    pub(super) fn leaves(&self, at: usize) -> impl Iterator<Item = ColumnDescPtr> {
        let all = self.metadata.parquet_schema();
        (0..all.num_columns()).filter(move |&leaf| all.get_column_root_idx(leaf) == at).map(|leaf| all.column(leaf))
    }

    fn read_groups(&self, groups: Range<usize>, wanted: &dyn Fn(&str) -> bool, budget: &Budget) -> Result<RecordBatch> {
        let positions = self.fields().iter().enumerate().filter(|(_, field)| wanted(field.name()));
        let positions: Vec<_> = positions.map(|(at, _)| at).collect();
        let read = |at| guarded(|| self.read_column(at, groups.clone(), budget));
        let columns = cores::map(positions, self.source.0.size() > 2 << 20, read)?;
        // Old writers leave the file's own count at 0.
        let mut counts = self.metadata.metadata().row_groups().get(groups).into_iter().flatten();
        let rows = counts.try_fold(0_usize, |rows, group| rows.checked_add(group.num_rows().try_into().ok()?));
        let rows = rows.filter(|rows| columns.iter().all(|(_, column)| column.len() == *rows));
        table(columns, rows.ok_or_else(|| unreadable("its columns do not have the rows that it declares"))?)
    }

    fn read_column(&self, at: usize, groups: Range<usize>, budget: &Budget) -> Result<(String, ArrayRef)> {
        let field = self.metadata.schema().field(at);
        let rows = if field.data_type().is_primitive() { FIXED_WIDTH_ROWS } else { VARIABLE_WIDTH_ROWS };
        let pieces = self.pieces(at, Span { groups, rows, selection: None }, budget)?.collect::<Result<Vec<_>>>()?;
        let whole = match pieces.as_slice() {
            [only] => Arc::clone(only),
            _ => {
                let size = pieces.iter().map(|own| own.to_data().get_slice_memory_size()).sum::<Result<_, _>>()?;
                budget.lend(size, || concat(&pieces.iter().map(AsRef::as_ref).collect::<Vec<&dyn Array>>()))??
            }
        };
        Ok((field.name().clone(), whole))
    }

    /// A column's logical values. The first piece is empty.
    pub(super) fn pieces<'a>(
        &'a self,
        at: usize,
        span: Span,
        budget: &'a Budget,
    ) -> Result<impl Iterator<Item = Result<ArrayRef>> + use<'a>> {
        let (field, annotations) =
            (self.metadata.schema().field(at), self.leaves(at).map(|leaf| self.annotation_of(leaf)));
        let (annotations, stated) = (annotations.collect::<Vec<_>>(), field.metadata().get(LOGICAL_TYPE));
        // Arrow's writer notes which part of an interval it used, and leaves the others at 0.
        let mut notes = self.metadata.metadata().file_metadata().key_value_metadata().into_iter().flatten();
        let is_by_arrow = stated.is_none() && notes.any(|note| note.key == ARROW_SCHEMA_META_KEY);
        let (schema, fields) = match annotations.contains(&Some(Annotation::Interval)) && !is_by_arrow {
            true => (&self.bare.0, &self.bare.1),
            false => (self.metadata.parquet_schema(), self.fields()),
        };
        let fields = if self.is_far(at, budget)? { in_microseconds(fields, at) } else { fields.clone() };
        let fields = Fields::from_iter(fields.iter().map(|own| without_odd_dictionaries(own)));
        let stated = stated.and_then(|stated| stated.parse::<Type>().ok());
        Ok(self.decode((schema, &fields), at, span, budget)?.map(move |column| {
            let mut column = column?;
            if annotations.iter().any(Option::is_some) {
                // Their text takes more room than their bytes.
                budget.spend(2 * column.to_data().get_slice_memory_size()?)?;
                column = annotated(&column, &mut annotations.clone().into_iter())?;
            }
            match stated.as_ref().filter(|own| Type::of(column.data_type()) == Some(own.without_intervals())) {
                Some(stated) => conform(&column, stated).map_err(|misfit| misfit.in_column(field.name(), stated)),
                None => Ok(column),
            }
        }))
    }

    /// INT96 reaches further than 64 bits of nanoseconds, which wrap round without a word.
    fn is_far(&self, at: usize, budget: &Budget) -> Result<bool> {
        let has_int96 = self.leaves(at).any(|leaf| leaf.physical_type() == PhysicalType::INT96);
        let fine = Type::of(self.metadata.schema().field(at).data_type()).filter(|_| has_int96);
        let Some((known, fine)) = self.is_far.get(at).zip(fine) else { return Ok(false) };
        let coarse = (self.metadata.parquet_schema(), &in_microseconds(self.fields(), at));
        for group in (0..self.metadata.metadata().num_row_groups()).take_while(|_| known.get().is_none()) {
            let span = Span { groups: group..group + 1, rows: VARIABLE_WIDTH_ROWS, selection: None };
            for piece in self.decode(coarse, at, span, budget)? {
                if conform(&piece?, &fine).is_err() {
                    _ = known.set(true);
                }
            }
        }
        Ok(*known.get_or_init(|| false))
    }

    fn decode<'a>(
        &self,
        (schema, fields): (&SchemaDescriptor, &Fields),
        at: usize,
        Span { groups, rows, selection }: Span,
        budget: &'a Budget,
    ) -> Result<impl Iterator<Item = Result<ArrayRef>> + use<'a>> {
        let field = fields.get(at).ok_or_else(|| unreadable("its schemas disagree"))?;
        let empty = normalise(&table(vec![(field.name().clone(), new_empty_array(field.data_type()))], 0)?)?;
        let pages = Weighed::new(&self.source, self.metadata.metadata(), groups.clone(), rows, budget.left());
        let reader = (!groups.is_empty()).then(|| {
            let levels = parquet_to_arrow_field_levels(schema, ProjectionMask::roots(schema, [at]), Some(fields))?;
            ParquetRecordBatchReader::try_new_with_row_groups(&levels, &pages, rows, selection)
        });
        let pieces = reader.transpose().map_err(unreadable)?.into_iter().flatten().map(move |batch| {
            budget.allow(pages.next_batch())?;
            let piece = Arc::clone(normalise(&batch.map_err(unreadable)?)?.column(0));
            budget.spend(piece.to_data().get_slice_memory_size()?).map(|()| piece)
        });
        Ok(std::iter::once(Ok(Arc::clone(empty.column(0)))).chain(pieces))
    }
}

fn in_microseconds(fields: &Fields, at: usize) -> Fields {
    fn coarser(field: &Field) -> Field {
        field.clone().with_data_type(match field.data_type() {
            DataType::Timestamp(TimeUnit::Nanosecond, zone) => DataType::Timestamp(TimeUnit::Microsecond, zone.clone()),
            other => with_children(other, &mut coarser),
        })
    }
    fields
        .iter()
        .zip(0..)
        .map(|(field, own)| if own == at { Arc::new(coarser(field)) } else { field.clone() })
        .collect()
}

/// The decoder makes dictionaries of only some types, and pandas writes them of any.
fn without_odd_dictionaries(field: &Field) -> Field {
    field.clone().with_data_type(match field.data_type() {
        DataType::Dictionary(_, values) if !matches!(Type::of(values), Some(Type::Text | Type::Bytes)) => {
            (**values).clone()
        }
        other => with_children(other, &mut without_odd_dictionaries),
    })
}

/// The decoder can panic on a damaged file.
pub(super) fn guarded<T>(decode: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(decode)).unwrap_or_else(|_| Err(unreadable("it is damaged")))
}

pub(super) fn unreadable(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!("this is not a readable Parquet file: {cause}")).help("export it again")
}
