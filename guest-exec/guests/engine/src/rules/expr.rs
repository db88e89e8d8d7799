//! Carries an expression over to a traced plan, replacing its subqueries by columns.

use datafusion_common::tree_node::{Transformed, TreeNode};
use datafusion_common::{Column, Result, ScalarValue, plan_datafusion_err};
use datafusion_expr::{Expr, LogicalPlan, LogicalPlanBuilder};

use super::branches::has_later_subquery;
use super::scope::{Position, Scope};
use super::traced::{Traced, reference};
use super::tracer::Tracer;
use crate::catalog::narrow;
use crate::shape::subquery_of;

impl Tracer {
    /// Traces an operator's only input.
    pub(super) fn input(&mut self, plan: &LogicalPlan) -> Result<(Traced, Scope)> {
        let traced = self.trace(plan)?;
        let scope = Scope::of(plan, &traced);
        Ok((traced, scope))
    }

    /// Rewrites `expr` over `input`, which gains whatever columns and lineage that takes.
    pub(super) fn lower(&mut self, input: &mut Traced, scope: &Scope, expr: Expr, position: Position) -> Result<Expr> {
        if subquery_of(&expr).is_some() {
            return self.subquery(input, scope, expr, position);
        }
        let inner = match expr {
            Expr::Column(column) => return Ok(reference(&scope.resolve(&column)?)),
            Expr::OuterReferenceColumn(_, column) => return Ok(reference(&self.outer_value(input, &column)?)),
            Expr::ScalarVariable(_, names) => return self.parameter(&names.join(".")),
            Expr::Alias(alias) => return self.lower(input, scope, *alias.expr, position),
            Expr::Not(_) | Expr::IsFalse(_) | Expr::IsNotTrue(_) => position.negated(),
            Expr::Case(case) if case.expr.is_none() && has_later_subquery(&case) => {
                return self.lower_case(input, scope, case);
            }
            Expr::IsTrue(_) | Expr::IsNotFalse(_) => position.nested(),
            Expr::BinaryExpr(ref binary) if binary.op.is_logic_operator() => position.nested(),
            _ => Position::Value,
        };
        Ok(expr.map_children(|child| self.lower(input, scope, child, inner).map(Transformed::yes))?.data)
    }

    pub(super) fn lower_all<'e>(
        &mut self,
        input: &mut Traced,
        scope: &Scope,
        exprs: impl IntoIterator<Item = &'e Expr>,
    ) -> Result<Vec<Expr>> {
        exprs.into_iter().map(|expr| self.lower(input, scope, expr.clone(), Position::Value)).collect()
    }

    /// Lowers expressions, and gives each a column.
    pub(super) fn columns_for<'e>(
        &mut self,
        input: &mut Traced,
        scope: &Scope,
        exprs: impl IntoIterator<Item = &'e Expr>,
    ) -> Result<Vec<Column>> {
        let lowered = self.lower_all(input, scope, exprs)?;
        self.compute(input, lowered)
    }

    /// The value of an expression that names no column.
    pub(crate) fn constant(&mut self, expr: &Expr) -> Result<ScalarValue> {
        let (mut one_row, scope) = self.input(&LogicalPlanBuilder::empty(true).build()?)?;
        let column = self.columns_for(&mut one_row, &scope, [expr])?;
        ScalarValue::try_from_array(one_row.stream(&column)?.collect_rows()?.column(0), 0)
    }

    fn parameter(&self, name: &str) -> Result<Expr> {
        let value = self.catalog.parameters.get(name.trim_start_matches('@'));
        let value = value.ok_or_else(|| plan_datafusion_err!("the parameter `{name}` has no value"))?;
        Ok(Expr::Literal(value.cast_to(&narrow(&value.data_type()))?, None))
    }
}
