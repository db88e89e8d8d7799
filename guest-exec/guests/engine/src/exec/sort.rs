//! Sorts rows into an order that depends on nothing but their values.

use std::cmp::Ordering as Comparison;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, DynComparator, RecordBatch, UInt32Array, make_comparator};
use arrow::compute::{SortOptions, concat_batches, take_record_batch};
use arrow::datatypes::DataType;
use datafusion_common::Result;
use datafusion_common::float_semantics::normalize_floats;

use super::stream::{BATCH_ROWS, Stream};
use crate::values::as_compared;

pub(super) const ASCENDING: SortOptions = SortOptions { descending: false, nulls_first: false };

/// Columns, by position.
pub(crate) struct Ordering {
    pub partition: Vec<usize>,
    /// Compared as SQL does, for which zero has no sign, and an interval only a length.
    pub keys: Vec<(usize, SortOptions)>,
    /// Compared bit for bit.
    pub ties: Vec<usize>,
}

pub(crate) struct Sorted {
    pub rows: RecordBatch,
    pub partitions: Vec<Range<usize>>,
}

impl Ordering {
    /// With `keep`, returns only that many rows, and never holds many more.
    pub fn sort(&self, input: Stream, keep: Option<usize>) -> Result<Sorted> {
        let schema = Arc::clone(&input.schema);
        let enough = keep.map_or(usize::MAX, |keep| keep.saturating_mul(2).max(8 * BATCH_ROWS));
        let (mut held, mut count) = (Vec::new(), 0);
        for batch in input {
            let batch = batch?;
            count += batch.num_rows();
            held.push(batch);
            if count > enough {
                held = vec![self.sort_rows(concat_batches(&schema, &held)?, keep)?];
                count = held[0].num_rows();
            }
        }
        let rows = concat_batches(&schema, &held)?;
        drop(held);
        let rows = self.sort_rows(rows, keep)?;
        let partition = self.partition.iter().map(|&at| key(rows.column(at))).collect::<Result<Vec<_>>>()?;
        Ok(Sorted { partitions: equal_runs(&partition, rows.num_rows())?, rows })
    }

    fn sort_rows(&self, rows: RecordBatch, keep: Option<usize>) -> Result<RecordBatch> {
        let keys = self.partition.iter().map(|&at| (at, ASCENDING)).chain(self.keys.iter().copied());
        let keys = keys.map(|(at, options)| Ok((key(rows.column(at))?, options)));
        let ties = self.ties.iter().map(|&at| Ok((Arc::clone(rows.column(at)), ASCENDING)));
        let positions = sorted_positions(&keys.chain(ties).collect::<Result<Vec<_>>>()?, rows.num_rows(), keep)?;
        Ok(if rows.num_columns() == 0 { rows.slice(0, positions.len()) } else { take_record_batch(&rows, &positions)? })
    }
}

/// The runs of sorted rows that SQL takes for equal.
pub(crate) fn peers(keys: &RecordBatch) -> Result<Vec<Range<usize>>> {
    equal_runs(&keys.columns().iter().map(key).collect::<Result<Vec<_>>>()?, keys.num_rows())
}

fn key(column: &ArrayRef) -> Result<ArrayRef> {
    as_compared(&normalize_floats(column))
}

pub(super) fn sorted_positions(
    keys: &[(ArrayRef, SortOptions)],
    rows: usize,
    keep: Option<usize>,
) -> Result<UInt32Array> {
    let comparators = comparators(keys.iter().map(|(column, options)| (column, *options)))?;
    let compare = |a: &u32, b: &u32| compare(&comparators, *a as usize, *b as usize);
    let mut positions: Vec<u32> = (0..rows as u32).collect();
    if let Some(keep) = keep.filter(|&keep| keep < rows) {
        positions.select_nth_unstable_by(keep, compare);
        positions.truncate(keep);
    }
    positions.sort_by(compare);
    Ok(positions.into())
}

/// The runs of equal rows in sorted columns.
pub(super) fn equal_runs(columns: &[ArrayRef], rows: usize) -> Result<Vec<Range<usize>>> {
    let comparators = comparators(columns.iter().map(|column| (column, ASCENDING)))?;
    let ends = (1..=rows).filter(|&end| end == rows || compare(&comparators, end - 1, end).is_ne());
    Ok(ends.scan(0, |start, end| Some(std::mem::replace(start, end)..end)).collect())
}

fn comparators<'a>(keys: impl Iterator<Item = (&'a ArrayRef, SortOptions)>) -> Result<Vec<DynComparator>> {
    let keys = keys.filter(|(column, _)| column.data_type() != &DataType::Null);
    keys.map(|(column, options)| Ok(make_comparator(column, column, options)?)).collect()
}

fn compare(comparators: &[DynComparator], a: usize, b: usize) -> Comparison {
    comparators.iter().map(|compare| compare(a, b)).find(|order| order.is_ne()).unwrap_or(Comparison::Equal)
}
