//! Correlated subqueries, of any shape and depth, as joins.
//!
//! The outer rows are computed first, and each distinct combination of the values that the subquery
//! uses gets an id. That table is the *domain*. The subquery runs once, for the whole domain: where
//! it first uses an outer value it joins the domain, and from there on its rows carry the id, by
//! which every rule above groups, partitions and joins. (Neumann and Kemper, "Unnesting Arbitrary Queries".)

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{RecordBatch, UInt32Array};
use arrow::compute::take_record_batch;
use arrow::row::{RowConverter, SortField};
use datafusion_common::{Column, Result, internal_datafusion_err};
use datafusion_expr::{JoinType, LogicalPlan};

use super::scope::Scope;
use super::traced::{Binding, Lineage, Traced, join_plans, reference, scan_as, select, with_column};
use super::tracer::{Domain, Tracer};
use crate::error::refuse;
use crate::exec::Stored;
use crate::lineage::{Slot, Source, Trigger};
use crate::shape::free_references;

impl Tracer {
    /// Traces a subquery of `outer`'s rows. If it is correlated, returns its domain, to which it is bound.
    pub(super) fn nested(
        &mut self,
        outer: &mut Traced,
        scope: &Scope,
        plan: &LogicalPlan,
    ) -> Result<(Traced, Option<Domain>)> {
        let references = free_references(plan)?;
        let mut keys = Vec::new();
        for column in &references {
            keys.push(match scope.find(column) {
                Some(own) => own.clone(),
                None => self.outer_value(outer, column)?,
            });
        }
        let domain = match keys.is_empty() {
            true => None,
            false => Some(Domain { references, ..self.domain_of(outer, &keys)? }),
        };
        let inner = self.within(domain.clone(), |tracer| {
            let mut inner = tracer.trace(plan)?;
            if tracer.domain.is_some() {
                tracer.bind(&mut inner)?;
            }
            Ok(inner)
        })?;
        Ok((inner, domain))
    }

    pub(super) fn within<T>(&mut self, domain: Option<Domain>, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let enclosing = std::mem::replace(&mut self.domain, domain);
        let done = work(self);
        self.domain = enclosing;
        done
    }

    /// Computes `outer`, and numbers the distinct values of its `keys`.
    pub(super) fn domain_of(&mut self, outer: &mut Traced, keys: &[Column]) -> Result<Domain> {
        let rows = outer.collect()?;
        let values = select(&rows, keys)?;
        let (ids, first_rows) = number_distinct(&values)?;
        let (site, members) = self.new_site(outer, Trigger::Never);
        site.add_groups(first_rows.len());
        site.record(ids.iter().copied(), select(&rows, &members)?.columns());

        let (outer_id, size) = (self.fresh(), first_rows.len());
        outer.resume_from(with_column(&rows, &outer_id, Arc::new(UInt32Array::from(ids)))?)?;
        let distinct = match keys.is_empty() {
            true => values.slice(0, size),
            false => take_record_batch(&values, &UInt32Array::from(first_rows))?,
        };
        let table = with_column(&distinct, &outer_id, Arc::new(UInt32Array::from_iter_values(0..size as u32)))?;
        Ok(Domain { references: Vec::new(), table: Arc::new(Stored::new(&table)?), size, site: site.index(), outer_id })
    }

    /// The current domain as a plan.
    pub(super) fn domain_rows(&mut self) -> Result<(LogicalPlan, Binding)> {
        let domain = self.domain.clone().ok_or_else(|| internal_datafusion_err!("no subquery is being traced"))?;
        let values: Vec<_> = (1..domain.table.width()).map(|_| self.fresh()).collect();
        let id =
            Lineage { column: self.fresh(), slot: Slot { source: Source::Domain(domain.site), contributes: false } };
        let plan = scan_as(domain.table, &[values.clone(), vec![id.column.clone()]].concat())?;
        Ok((plan, Binding { id, values: Some(values) }))
    }

    /// Repeats `traced`'s rows for each id of the current domain, unless they carry one already.
    pub(super) fn bind(&mut self, traced: &mut Traced) -> Result<()> {
        if traced.binding.is_none() {
            self.outer_values(traced)?;
        }
        Ok(())
    }

    /// The columns of `traced` that hold the current domain's values.
    pub(super) fn outer_values(&mut self, traced: &mut Traced) -> Result<Vec<Column>> {
        if let Some(Binding { values: Some(values), .. }) = &traced.binding {
            return Ok(values.clone());
        }
        let (domain, binding) = self.domain_rows()?;
        let same_id = traced.binding_id().map(|id| reference(&id).eq(reference(&binding.id.column)));
        traced.plan = join_plans(std::mem::take(&mut traced.plan), domain, JoinType::Inner, same_id)?;
        let values = binding.values.clone().unwrap_or_default();
        traced.binding = Some(binding);
        Ok(values)
    }

    pub(super) fn outer_value(&mut self, traced: &mut Traced, column: &Column) -> Result<Column> {
        match self.domain.as_ref().and_then(|domain| domain.references.iter().position(|own| own == column)) {
            Some(position) => Ok(self.outer_values(traced)?.swap_remove(position)),
            None => refuse(
                format!("`{column}` belongs to a relation that cannot be seen from here"),
                "join that relation directly before the LATERAL subquery",
            ),
        }
    }
}

/// Each row's id, and the first row of each id.
fn number_distinct(values: &RecordBatch) -> Result<(Vec<u32>, Vec<u32>)> {
    if values.num_columns() == 0 {
        return Ok((vec![0; values.num_rows()], vec![0; values.num_rows().min(1)]));
    }
    let fields = values.columns().iter().map(|column| SortField::new(column.data_type().clone())).collect();
    let rows = RowConverter::new(fields)?.convert_columns(values.columns())?;
    let mut known = HashMap::<_, _, datafusion_common::hash_utils::RandomState>::default();
    let mut first_rows = Vec::new();
    let ids = rows.iter().zip(0..).map(|(row, position)| {
        *known.entry(row).or_insert_with(|| {
            first_rows.push(position);
            first_rows.len() as u32 - 1
        })
    });
    Ok((ids.collect(), first_rows))
}
