//! Reading only some of a row group's rows, in memory that follows those rows.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef, BooleanArray, RecordBatch};
use arrow_buffer::BooleanBuffer;
use arrow_schema::DataType;
use arrow_select::concat::concat;
use arrow_select::filter::{FilterBuilder, FilterPredicate};
use parquet::arrow::arrow_reader::RowSelection;
use parquet::file::metadata::RowGroupMetaData;
use parquet::file::statistics::Statistics;

use super::read::{ParquetFile, Span, guarded, unreadable};
use crate::data::{Type, table};
use crate::limits::Budget;
use crate::{Result, cores};

const ROWS_AT_A_TIME: usize = 16_384;
/// If fewer than one in so many rows are kept, it is quicker to skip the others than to decode them.
const SPARSE: usize = 32;

/// One row group of a file.
pub struct RowGroup<'a> {
    file: &'a ParquetFile,
    at: usize,
    about: &'a RowGroupMetaData,
}

/// What a file says of a column of integers or dates in one row group.
pub struct Bounds {
    /// `int` or `date`.
    pub logical: Type,
    /// Every value is within it. Dates count in days.
    pub range: std::ops::RangeInclusive<i64>,
    /// Also if the file does not say.
    pub may_have_nulls: bool,
}

impl ParquetFile {
    /// In the order of their rows.
    pub fn row_groups(&self) -> impl Iterator<Item = RowGroup<'_>> {
        self.chunks().0.row_groups().iter().enumerate().map(|(at, about)| RowGroup { file: self, at, about })
    }
}

impl RowGroup<'_> {
    /// As the file declares it. Reading checks that.
    pub fn row_count(&self) -> usize {
        self.about.num_rows().try_into().unwrap_or(usize::MAX)
    }

    /// Only of signed integers and dates, whose order every writer agrees on.
    pub fn bounds(&self, column: &str) -> Option<Bounds> {
        let (at, field) = self.file.fields().find(column).filter(|(_, own)| own.metadata().is_empty())?;
        let logical = match field.data_type() {
            DataType::Int8 | DataType::Int16 | DataType::Int32 | DataType::Int64 => Type::Int,
            DataType::Date32 => Type::Date,
            _ => return None,
        };
        let leaf = self.file.leaves(at).next()?;
        let stated =
            self.about.columns().iter().find(|own| Arc::ptr_eq(&own.column_descr_ptr(), &leaf))?.statistics()?;
        let range = match stated {
            Statistics::Int32(own) => i64::from(*own.min_opt()?)..=i64::from(*own.max_opt()?),
            Statistics::Int64(own) => *own.min_opt()?..=*own.max_opt()?,
            _ => return None,
        };
        (!range.is_empty()).then(|| Bounds { logical, range, may_have_nulls: stated.null_count_opt() != Some(0) })
    }

    /// For a party's own files, since it takes no budget.
    ///
    /// The rows that `keeps` flags. It is shown a batch at a time, of only the columns that it `looks_at`, which go by
    /// their positions in `columns`. The others are decoded afterwards, and not at all if no row is kept.
    pub fn sifted(
        &self,
        columns: &[&str],
        looks_at: impl Fn(usize) -> bool,
        keeps: impl Fn(&[Option<ArrayRef>], usize) -> BooleanBuffer,
    ) -> Result<Vec<RecordBatch>> {
        guarded(|| {
            let budget = Budget::unlimited();
            let early =
                columns.iter().enumerate().map(|(at, name)| looks_at(at).then(|| self.stream(name, None, &budget)));
            let mut early = early.map(Option::transpose).collect::<Result<Vec<_>>>()?;
            let (mut flags, mut filters, mut kept) = (Vec::new(), Vec::new(), vec![Vec::new(); columns.len()]);
            for rows in self.batch_sizes() {
                let batch = early.iter_mut().map(|own| own.as_mut().map(|own| next_of(own, rows)).transpose());
                let batch = batch.collect::<Result<Vec<_>>>()?;
                let own = BooleanArray::new(keeps(&batch, rows), None);
                let filter = FilterBuilder::new(&own).optimize().build();
                for (pieces, values) in kept.iter_mut().zip(&batch) {
                    pieces.extend(values.as_ref().map(|own| filter.filter(own)).transpose()?);
                }
                flags.push(own);
                filters.push(filter);
            }
            early.iter_mut().flatten().try_for_each(must_end)?;

            let count: usize = filters.iter().map(FilterPredicate::count).sum();
            if count == 0 {
                return Ok(Vec::new());
            }
            let selection = (count < self.row_count() / SPARSE).then(|| RowSelection::from_filters(&flags));
            let late = |(name, pieces): (&&str, Vec<ArrayRef>)| match pieces.is_empty() {
                true => self.late_column(name, &filters, selection.as_ref()),
                false => Ok(pieces),
            };
            let kept = cores::map(columns.iter().zip(kept), self.row_count() > 16 * ROWS_AT_A_TIME, late)?;
            let batch = |(at, filter): (usize, &FilterPredicate)| {
                let values = columns
                    .iter()
                    .zip(&kept)
                    .filter_map(|(name, own)| Some(((*name).to_owned(), own.get(at)?.clone())));
                table(values.collect(), filter.count())
            };
            filters.iter().enumerate().filter(|(_, own)| own.count() > 0).map(batch).collect()
        })
    }

    /// A piece for each filter.
    fn late_column(
        &self,
        name: &str,
        filters: &[FilterPredicate],
        selection: Option<&RowSelection>,
    ) -> Result<Vec<ArrayRef>> {
        let (budget, is_flat) =
            (Budget::unlimited(), self.file.fields().find(name).is_some_and(|own| !own.1.data_type().is_nested()));
        let selection = selection.filter(|_| is_flat);
        let mut stream = self.stream(name, selection.cloned(), &budget)?;
        if selection.is_none() {
            let pieces =
                self.batch_sizes().zip(filters).map(|(rows, own)| Ok(own.filter(&next_of(&mut stream, rows)?)?));
            return pieces.collect::<Result<_>>().and_then(|all| must_end(&mut stream).map(|()| all));
        }
        let pieces = stream.collect::<Result<Vec<_>>>()?;
        let (whole, mut end) =
            (concat(&pieces.iter().map(AsRef::as_ref).collect::<Vec<&dyn Array>>()).map_err(|_| miscounted())?, 0);
        if whole.len() != filters.iter().map(FilterPredicate::count).sum::<usize>() {
            return Err(miscounted());
        }
        let piece = |filter: &FilterPredicate| {
            end += filter.count();
            whole.slice(end - filter.count(), filter.count())
        };
        Ok(filters.iter().map(piece).collect())
    }

    fn stream<'s>(
        &'s self,
        name: &str,
        selection: Option<RowSelection>,
        budget: &'s Budget,
    ) -> Result<impl Iterator<Item = Result<ArrayRef>> + use<'s>> {
        let (at, _) = self.file.fields().find(name).ok_or_else(|| unreadable("it has lost a column"))?;
        Ok(self
            .file
            .pieces(at, Span { groups: self.at..self.at + 1, rows: ROWS_AT_A_TIME, selection }, budget)?
            .skip(1))
    }

    fn batch_sizes(&self) -> impl Iterator<Item = usize> + use<> {
        let all = self.row_count();
        (0..all).step_by(ROWS_AT_A_TIME).map(move |start| ROWS_AT_A_TIME.min(all - start))
    }
}

fn next_of(stream: &mut impl Iterator<Item = Result<ArrayRef>>, rows: usize) -> Result<ArrayRef> {
    stream.next().transpose()?.filter(|own| own.len() == rows).ok_or_else(miscounted)
}

fn must_end(stream: &mut impl Iterator<Item = Result<ArrayRef>>) -> Result<()> {
    stream.next().map_or(Ok(()), |_| Err(miscounted()))
}

fn miscounted() -> crate::Error {
    unreadable("its columns do not have the rows that it declares")
}
