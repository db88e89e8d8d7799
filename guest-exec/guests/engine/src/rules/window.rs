//! Window functions and DISTINCT ON. An output row has the contributors of its whole partition,
//! recorded once however many rows share them.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{RecordBatch, UInt32Array};
use arrow::compute::{SortOptions, take_record_batch};
use datafusion_common::{Column, Result, internal_err};
use datafusion_expr::expr::WindowFunction;
use datafusion_expr::{DistinctOn, Expr, LogicalPlan, Window, WindowFunctionDefinition};

use super::row_wise::sort_options;
use super::scope::Position;
use super::traced::{Traced, reference, select, with_column};
use super::tracer::Tracer;
use crate::error::refuse;
use crate::exec::{self, Sorted};
use crate::lineage::Trigger;
use crate::values::{Carried, carry, coerce};

impl Tracer {
    pub(super) fn window(&mut self, window: &Window) -> Result<Traced> {
        let (mut traced, scope) = self.input(&window.input)?;
        let ties = by_name(&window.input, &traced);
        let mut calls = Vec::new();
        for expr in &window.window_expr {
            let lowered = self.lower(&mut traced, &scope, expr.clone(), Position::Value)?;
            let Expr::WindowFunction(mut call) = coerce(lowered, traced.plan.schema())? else {
                return internal_err!("a window holds something else than a window function");
            };
            let carried = match &call.fun {
                WindowFunctionDefinition::AggregateUDF(function) => {
                    carry(function, &mut call.params.args, traced.plan.schema())?
                }
                WindowFunctionDefinition::WindowUDF(_) => Carried::AsItIs,
            };
            self.precompute_inputs(&mut traced, &mut call)?;
            calls.push((call, carried));
        }

        let mut current: Option<(_, Sorted)> = None;
        let mut outputs = Vec::new();
        for (call, carried) in calls {
            let column_of = |expr: &Expr| expr.try_as_col().cloned();
            let partition: Vec<_> = call.params.partition_by.iter().filter_map(column_of).collect();
            let order =
                call.params.order_by.iter().filter_map(|sort| Some((column_of(&sort.expr)?, sort_options(sort))));
            let spec = (partition, order.collect::<Vec<_>>());
            let mut sorted = match current.take() {
                Some((previous, sorted)) if previous == spec => sorted,
                _ => self.partitioned(&mut traced, &spec.0, &spec.1, &ties)?,
            };
            let output = self.fresh();
            sorted.rows = with_column(&sorted.rows, &output, exec::window(&call, &sorted)?)?;
            traced.resume_from(sorted.rows.clone())?;
            outputs.push(carried.restore(reference(&output)));
            current = Some((spec, sorted));
        }
        let outputs = self.compute(&mut traced, outputs)?;
        traced.values.extend(outputs);
        Ok(traced)
    }

    pub(super) fn distinct_on(&mut self, distinct: &DistinctOn) -> Result<Traced> {
        let (mut traced, scope) = self.input(&distinct.input)?;
        let partition = self.columns_for(&mut traced, &scope, &distinct.on_expr)?;
        let order = self.sort_keys(&mut traced, &scope, distinct.sort_expr.as_deref().unwrap_or_default())?;
        traced.values = self.columns_for(&mut traced, &scope, &distinct.select_expr)?;
        let ties = traced.values.clone();
        let Sorted { rows, partitions } = self.partitioned(&mut traced, &partition, &order, &ties)?;
        let first = UInt32Array::from_iter_values(partitions.iter().map(|rows| rows.start as u32));
        traced.resume_from(take_record_batch(&rows, &first)?)?;
        Ok(Traced { order, ..traced })
    }

    /// Sorts `traced` into partitions, and adds each row's partition to its lineage.
    fn partitioned(
        &mut self,
        traced: &mut Traced,
        partition: &[Column],
        order: &[(Column, SortOptions)],
        ties: &[Column],
    ) -> Result<Sorted> {
        let partition: Vec<_> = traced.binding_id().into_iter().chain(partition.iter().cloned()).collect();
        let Sorted { rows, partitions } = self.sorted(traced, &partition, order, ties, None)?;
        let (site, members) = self.new_site(traced, Trigger::AnyMember);
        let groups = group_of_each_row(&partitions);
        site.add_groups(partitions.len());
        site.record(groups.iter().copied(), select(&rows, &members)?.columns());
        let lineage = self.groups_of(&site);
        let rows: RecordBatch = with_column(&rows, &lineage.column, Arc::new(UInt32Array::from(groups)))?;
        // Its own rows stay apart from the partition's, so that an erasure can tell which row is about whom.
        traced.lineage.push(lineage);
        traced.order.clear();
        traced.sufficiency = traced.sufficiency.grouped();
        Ok(Sorted { rows, partitions })
    }

    /// Leaves only columns and literals in a call.
    fn precompute_inputs(&mut self, traced: &mut Traced, call: &mut WindowFunction) -> Result<()> {
        let params = &mut call.params;
        if params.distinct && call.fun.name() != "count" {
            let message = format!("`{}(DISTINCT …)` is not supported over a window", call.fun.name());
            return refuse(message, "aggregate in a subquery, and join it");
        }
        let (constants, varying): (Vec<_>, Vec<_>) = params.args.iter_mut().partition(|arg| !arg.any_column_refs());
        for arg in constants {
            *arg = Expr::Literal(self.constant(arg)?, None);
        }
        let order = params.order_by.iter_mut().map(|sort| &mut sort.expr);
        let keys = params.partition_by.iter_mut().chain(order).chain(params.filter.as_deref_mut());
        for expr in varying.into_iter().chain(keys) {
            *expr = reference(&self.compute_one(traced, expr.clone())?);
        }
        Ok(())
    }
}

/// The input's values in the order of their names, so that ties do not depend on a file's column order.
fn by_name(original: &LogicalPlan, traced: &Traced) -> Vec<Column> {
    let mut named: Vec<_> = original.schema().columns().into_iter().zip(traced.values.clone()).collect();
    named.sort_by(|(a, _), (b, _)| a.cmp(b));
    named.into_iter().map(|(_, column)| column).collect()
}

fn group_of_each_row(partitions: &[Range<usize>]) -> Vec<u32> {
    partitions.iter().zip(0..).flat_map(|(rows, group)| std::iter::repeat_n(group, rows.len())).collect()
}
