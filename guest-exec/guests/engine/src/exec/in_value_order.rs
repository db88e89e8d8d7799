//! Makes any aggregate a function of its group's values alone, by feeding them to it sorted, in one batch.
//! That covers sums of floats, ties within ORDER BY, and the sketches behind approximate percentiles.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, UInt32Array, new_empty_array};
use arrow::compute::{SortOptions, concat, take};
use datafusion_common::float_semantics::normalize_floats;
use datafusion_common::{Result, ScalarValue};
use datafusion_physical_expr::aggregate::{AggregateFunctionExpr, LoweredAggregate};

use super::custom_aggregate::Collector;
use super::sort::{ASCENDING, equal_runs, sorted_positions};
use crate::values::as_compared;

pub(super) struct InValueOrder {
    inner: Arc<AggregateFunctionExpr>,
    /// The call's own ORDER BY, whose keys follow its arguments in each batch.
    order: Vec<SortOptions>,
    distinct: bool,
    groups: Vec<u32>,
    batches: Vec<Vec<ArrayRef>>,
}

impl InValueOrder {
    pub fn new(call: &LoweredAggregate, distinct: bool) -> Self {
        let order = call.order_bys.iter().map(|sort| sort.options).collect();
        Self { inner: Arc::clone(&call.aggregate), order, distinct, groups: Vec::new(), batches: Vec::new() }
    }

    /// The groups, and then every column, sorted.
    fn sorted(&mut self) -> Result<Vec<ArrayRef>> {
        let batches = std::mem::take(&mut self.batches);
        let mut columns: Vec<ArrayRef> = vec![Arc::new(UInt32Array::from(std::mem::take(&mut self.groups)))];
        for at in 0..batches.first().map_or(0, Vec::len) {
            let whole = concat(&batches.iter().map(|batch| batch[at].as_ref()).collect::<Vec<&dyn Array>>())?;
            columns.push(if self.distinct { normalize_floats(&whole) } else { whole });
        }
        drop(batches);
        let (group_and_arguments, own_keys) = columns.split_at(columns.len().saturating_sub(self.order.len()).max(1));
        let own_keys = own_keys.iter().map(normalize_floats).zip(self.order.iter().copied());
        let mut keys: Vec<_> = group_and_arguments.iter().map(|column| (Arc::clone(column), ASCENDING)).collect();
        let compared =
            |all: &[ArrayRef]| all.iter().filter(|_| self.distinct).map(as_compared).collect::<Result<Vec<_>>>();
        keys.splice(1..1, own_keys.chain(compared(group_and_arguments)?.into_iter().map(|own| (own, ASCENDING))));
        let columns = take_all(&columns, &sorted_positions(&keys, columns[0].len(), None)?)?;
        if !self.distinct {
            return Ok(columns);
        }
        let runs = equal_runs(&compared(&columns)?, columns[0].len())?;
        take_all(&columns, &UInt32Array::from_iter_values(runs.into_iter().map(|run| run.start as u32)))
    }
}

impl Collector for InValueOrder {
    fn add(&mut self, columns: &[ArrayRef], groups: &[usize], _: usize) -> Result<()> {
        self.groups.extend(groups.iter().map(|&group| group as u32));
        self.batches.push(columns.to_vec());
        Ok(())
    }

    fn finish(&mut self, group_count: usize) -> Result<ArrayRef> {
        let sorted = self.sorted()?;
        let groups = arrow::array::AsArray::as_primitive::<arrow::datatypes::UInt32Type>(&sorted[0]).values();
        let mut start = 0;
        let mut values = Vec::with_capacity(group_count);
        for group in 0..group_count as u32 {
            let count = groups[start..].partition_point(|&own| own == group);
            let mut accumulator = self.inner.create_accumulator()?;
            if count > 0 {
                accumulator
                    .update_batch(&sorted[1..].iter().map(|column| column.slice(start, count)).collect::<Vec<_>>())?;
            }
            values.push(accumulator.evaluate()?);
            start += count;
        }
        let output = self.inner.field();
        match values.is_empty() {
            true => Ok(new_empty_array(output.data_type())),
            false => Ok(arrow::compute::cast(&ScalarValue::iter_to_array(values)?, output.data_type())?),
        }
    }
}

fn take_all(columns: &[ArrayRef], positions: &UInt32Array) -> Result<Vec<ArrayRef>> {
    columns.iter().map(|column| Ok(take(column, positions, None)?)).collect()
}
