//! A CASE runs a subquery only for the rows that reach it. For the others it neither fails nor cites a row.

use std::sync::Arc;

use datafusion_common::{Result, ScalarValue};
use datafusion_expr::{Case, Expr, LogicalPlan, Union, lit, when};

use super::scope::{Position, Scope};
use super::traced::{Sufficiency, Traced, project, reference, select};
use super::tracer::Tracer;
use crate::shape::has_subquery;

/// Every row reaches the first condition.
pub(super) fn has_later_subquery(case: &Case) -> bool {
    let parts = case.when_then_expr.iter().flat_map(|(condition, result)| [condition, result]).chain(&case.else_expr);
    parts.skip(1).any(|part| has_subquery(part))
}

impl Tracer {
    pub(super) fn lower_case(&mut self, input: &mut Traced, scope: &Scope, case: Case) -> Result<Expr> {
        // Both the rows that reach a branch and the others must have the outer row's values.
        if self.domain.is_some() {
            self.outer_values(input)?;
        }
        let (mut is_left, mut branches) = (lit(true), Vec::new());
        for (condition, result) in case.when_then_expr {
            let condition = self.lower_for(input, scope, *condition, &is_left)?;
            let holds =
                reference(&self.compute_one(input, when(is_left.clone(), condition.is_true()).otherwise(lit(false))?)?);
            is_left = reference(&self.compute_one(input, is_left.and(!holds.clone()))?);
            branches.push((Box::new(holds.clone()), Box::new(self.lower_for(input, scope, *result, &holds)?)));
        }
        let otherwise = case.else_expr.map(|own| self.lower_for(input, scope, *own, &is_left)).transpose()?;
        Ok(Expr::Case(Case::new(None, branches, otherwise.map(Box::new))))
    }

    /// `is_reached` is a column, or true.
    fn lower_for(&mut self, input: &mut Traced, scope: &Scope, expr: Expr, is_reached: &Expr) -> Result<Expr> {
        let Some(flag) = is_reached.try_as_col().filter(|_| has_subquery(&expr)) else {
            return self.lower(input, scope, expr, Position::Value);
        };
        let rows = input.collect()?;
        let is_ever_reached =
            arrow::array::AsArray::as_boolean(select(&rows, std::slice::from_ref(flag))?.column(0)).true_count() > 0;
        input.resume_from(rows)?;
        input.sufficiency = Sufficiency::Unknown;
        let (mut reached, mut rest) = (input.clone(), input.clone());
        reached.keep_rows(is_reached.clone())?;
        rest.keep_rows(!is_reached.clone())?;
        let value = match self.lower(&mut reached, scope, expr.clone(), Position::Value) {
            Err(_) if !is_ever_reached => return Ok(lit(ScalarValue::try_from(scope.type_of(&expr)?)?)),
            value => self.compute_one(&mut reached, value?)?,
        };
        let padded =
            reached.plan.schema().columns().into_iter().map(|column| match rest.plan.schema().has_column(&column) {
                true => Ok(reference(&column)),
                false => Ok(lit(ScalarValue::try_from(reached.type_of(&column)?)?).alias(&column.name)),
            });
        let padded = padded.collect::<Result<_>>()?;
        let plan = Union::try_new(vec![Arc::new(reached.plan), Arc::new(project(rest.plan, padded)?)])?;
        *input = Traced { plan: LogicalPlan::Union(plan), ..reached };
        Ok(reference(&value))
    }
}
