//! Operators that make each output row from one input row, whose provenance it keeps.

use std::sync::Arc;

use arrow::compute::SortOptions;
use datafusion_common::{Column, RecursionUnnestOption, Result};
use datafusion_expr::utils::split_conjunction_owned;
use datafusion_expr::{Expr, Filter, LogicalPlan, Operator, Projection, Sort, SortExpr, Unnest};

use super::scope::{Position, Scope};
use super::traced::{Traced, project, reference};
use super::tracer::Tracer;
use crate::shape::{all_of, has_subquery};

impl Tracer {
    pub(super) fn filter(&mut self, filter: &Filter) -> Result<Traced> {
        let (mut traced, scope) = self.input(&filter.input)?;
        self.require(&mut traced, &scope, filter.predicate.clone())?;
        Ok(traced)
    }

    /// Keeps the rows for which `predicate` is true.
    pub(super) fn require(&mut self, traced: &mut Traced, scope: &Scope, predicate: Expr) -> Result<()> {
        // Plain conditions go first, so that subqueries run for as few rows as can be.
        let (costly, plain): (Vec<_>, Vec<_>) = split_conjunction_owned(predicate).into_iter().partition(has_subquery);
        for condition in (!plain.is_empty()).then(|| all_of(plain, Operator::And)).into_iter().chain(costly) {
            let condition = self.lower(traced, scope, condition, Position::Required)?;
            traced.keep_rows(condition)?;
        }
        Ok(())
    }

    pub(super) fn projection(&mut self, projection: &Projection) -> Result<Traced> {
        let (mut traced, scope) = self.input(&projection.input)?;
        traced.values = self.columns_for(&mut traced, &scope, &projection.expr)?;
        traced.drop_unused_columns()?;
        Ok(traced)
    }

    /// Only notes the order: nothing but a LIMIT or the final result can observe it.
    pub(super) fn sort(&mut self, sort: &Sort) -> Result<Traced> {
        let (mut traced, scope) = self.input(&sort.input)?;
        traced.order = self.sort_keys(&mut traced, &scope, &sort.expr)?;
        match sort.fetch {
            None => Ok(traced),
            fetch => self.first_rows(traced, 0, fetch),
        }
    }

    pub(super) fn sort_keys(
        &mut self,
        traced: &mut Traced,
        scope: &Scope,
        order: &[SortExpr],
    ) -> Result<Vec<(Column, SortOptions)>> {
        let columns = self.columns_for(traced, scope, order.iter().map(|sort| &sort.expr))?;
        Ok(columns.into_iter().zip(order.iter().map(sort_options)).collect())
    }

    pub(super) fn unnest(&mut self, unnest: &Unnest) -> Result<Traced> {
        let mut traced = self.trace(&unnest.input)?;
        // Each value gets a column of its own, ahead of the rest, so that positions match the original's.
        let own: Vec<_> = traced.values.iter().map(|_| self.fresh()).collect();
        let renamed = traced.values.iter().zip(&own).map(|(from, to)| reference(from).alias(&to.name));
        let rest = traced.plan.schema().columns().into_iter().map(Expr::Column);
        let input = project(traced.plan.clone(), renamed.chain(rest).collect())?;
        traced.values = own;
        let scope = Scope::of(&unnest.input, &traced);
        let mut options = unnest.options.clone();
        for recursion in &mut options.recursions {
            let input_column = scope.resolve(&recursion.input_column)?;
            *recursion = RecursionUnnestOption { input_column, output_column: self.fresh(), depth: recursion.depth };
        }
        let columns = unnest.exec_columns.iter().map(|column| scope.resolve(column)).collect::<Result<_>>()?;
        traced.plan = LogicalPlan::Unnest(Unnest::try_new(Arc::new(input), columns, options)?);
        traced.values = traced.plan.schema().columns().into_iter().take(unnest.schema.fields().len()).collect();
        traced.order.clear();
        traced.sufficiency = traced.sufficiency.selective();
        Ok(traced)
    }
}

impl Traced {
    /// Keeps a later rule from holding columns in memory that nothing will read.
    fn drop_unused_columns(&mut self) -> Result<()> {
        let (membership, _) = self.membership();
        let outer_values = self.binding.iter().flat_map(|binding| binding.values.iter().flatten());
        let order = self.order.iter().map(|(column, _)| column);
        let used: Vec<_> = self.values.iter().chain(&membership).chain(outer_values).chain(order).collect();
        let kept = self.plan.schema().columns().into_iter().filter(|column| used.contains(&column));
        self.plan = project(self.plan.clone(), kept.map(Expr::Column).collect())?;
        Ok(())
    }
}

pub(super) fn sort_options(sort: &SortExpr) -> SortOptions {
    SortOptions { descending: !sort.asc, nulls_first: sort.nulls_first }
}
