//! Joins. An output row has the contributors of both its input rows, and a padded side gives none.

use arrow::compute::SortOptions;
use datafusion_common::Result;
use datafusion_common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion_expr::utils::split_conjunction_owned;
use datafusion_expr::{AsOfJoin, Expr, Join, JoinConstraint, JoinType, LogicalPlan, Operator, binary_expr, lit, when};

use super::scope::{Position, Scope};
use super::traced::{Binding, Lineage, Sufficiency, Traced, join_plans, reference};
use super::tracer::{OuterGuard, Tracer};
use crate::error::refuse;
use crate::shape::{free_references, is_lateral, subquery_of};

/// One input of a join.
struct Side {
    traced: Traced,
    scope: Scope,
}

impl Tracer {
    pub(super) fn join(&mut self, join: &Join) -> Result<Traced> {
        // DataFusion takes the merged column from the left side, even where that is padded.
        if join.join_constraint == JoinConstraint::Using && matches!(join.join_type, JoinType::Right | JoinType::Full) {
            return refuse(
                "a RIGHT or FULL join with USING or NATURAL is not supported",
                "join with ON, and select coalesce(a.id, b.id)",
            );
        }
        let (mut left, mut right, same_outer_row) = self.sides(&join.left, &join.right)?;
        if same_outer_row.is_some() && !matches!(join.join_type, JoinType::Inner | JoinType::Left) {
            return refuse("a LATERAL subquery can only be joined with INNER, CROSS or LEFT JOIN", "use one of those");
        }
        let keys = self.equal_keys(&join.on, &mut left, &mut right)?;
        let mut conditions: Vec<_> = same_outer_row.into_iter().chain(keys).collect();
        let values = [left.traced.values.clone(), right.traced.values.clone()].concat();
        if join.join_type == JoinType::Inner {
            let scope = left.scope.and(&right.scope)?;
            conditions.extend(same_binding(&left.traced, &right.traced));
            let mut joined =
                combine(left.traced, right.traced, JoinType::Inner, conditions.into_iter().reduce(Expr::and))?;
            if let Some(filter) = &join.filter {
                self.require(&mut joined, &scope, filter.clone())?;
            }
            return Ok(joined);
        }

        if matches!(join.join_type, JoinType::Right | JoinType::RightSemi | JoinType::RightAnti) {
            std::mem::swap(&mut left, &mut right);
        }
        for condition in join.filter.clone().map(split_conjunction_owned).unwrap_or_default() {
            conditions.push(self.lower_between(condition, &mut left, &mut right, Position::Plain)?);
        }
        let (mut left, mut right) = (left.traced, right.traced);
        if right.binding.is_some() {
            self.bind(&mut left)?;
        }
        if left.binding.is_some() && join.join_type == JoinType::Full {
            self.bind(&mut right)?;
        }
        conditions.extend(same_binding(&left, &right));
        let condition = conditions.into_iter().reduce(Expr::and).unwrap_or_else(|| lit(true));
        match join.join_type {
            JoinType::LeftSemi | JoinType::RightSemi => {
                self.filter_by_match(left, right, condition, Position::Required)
            }
            JoinType::LeftAnti | JoinType::RightAnti => self.filter_by_match(left, right, condition, Position::Negated),
            JoinType::Left | JoinType::Right => Ok(Traced { values, ..self.left_join(left, right, condition)? }),
            JoinType::Full => self.full_join(left, right, condition),
            other => refuse(format!("there is no provenance rule for a `{other}` join"), "use EXISTS"),
        }
    }

    /// Each left row with the nearest right row that matches.
    pub(super) fn as_of_join(&mut self, join: &AsOfJoin) -> Result<Traced> {
        let (mut left, mut right, same_outer_row) = self.sides(&join.left, &join.right)?;
        let keys = self.equal_keys(&join.on, &mut left, &mut right)?;
        let nearest = &join.match_condition;
        let here = self.columns_for(&mut left.traced, &left.scope, [&nearest.left])?.remove(0);
        let there = self.columns_for(&mut right.traced, &right.scope, [&nearest.right])?.remove(0);
        let (mut left, right) = (left.traced, right.traced);
        if right.binding.is_some() {
            self.bind(&mut left)?;
        }
        let conditions = keys.into_iter().chain(same_outer_row).chain(same_binding(&left, &right));
        let condition = conditions.fold(binary_expr(reference(&here), nearest.op, reference(&there)), Expr::and);
        let (mut matches, domain) = self.matches(&mut left, right, condition)?;
        let descending = matches!(nearest.op, Operator::Gt | Operator::GtEq);
        matches.order = vec![(there, SortOptions { descending, nulls_first: false })];
        let nearest = self.first_rows(matches, 0, Some(1))?;
        left.values.extend(nearest.values.clone());
        left.order.clear();
        self.look_up(&mut left, nearest, Some(&domain))?;
        Ok(left)
    }

    /// Finds the matches that the outer joins' preserved rows would need in a replay.
    pub fn record_outer_matches(&mut self) -> Result<()> {
        for OuterGuard { mut preserved, other, condition } in std::mem::take(&mut self.outer_guards) {
            let (matches, domain) = self.matches(&mut preserved, other, condition)?;
            self.has_rows(&mut preserved, &matches, Some(&domain), Position::Negated)?;
        }
        Ok(())
    }

    /// Traces both inputs. For a lateral one, also returns the condition that pairs it with its left row.
    fn sides(&mut self, left: &LogicalPlan, right: &LogicalPlan) -> Result<(Side, Side, Option<Expr>)> {
        let (mut outer, scope) = self.input(left)?;
        let (mut inner, domain) = match is_lateral(right) {
            true => self.nested(&mut outer, &scope, right)?,
            false => (self.trace(right)?, None),
        };
        let same_outer_row = domain.and_then(|domain| {
            let Binding { id, .. } = inner.binding.take()?;
            Some(reference(&domain.outer_id).eq(reference(&id.column)))
        });
        Ok((Side { traced: outer, scope }, Side { scope: Scope::of(right, &inner), traced: inner }, same_outer_row))
    }

    fn equal_keys(&mut self, on: &[(Expr, Expr)], left: &mut Side, right: &mut Side) -> Result<Vec<Expr>> {
        let lefts = self.lower_all(&mut left.traced, &left.scope, on.iter().map(|(key, _)| key))?;
        let rights = self.lower_all(&mut right.traced, &right.scope, on.iter().map(|(_, key)| key))?;
        Ok(lefts.into_iter().zip(rights).map(|(l, r)| l.eq(r)).collect())
    }

    /// Lowers a condition that must be judged before rows are paired: each part on the side that it names.
    fn lower_between(&mut self, expr: Expr, left: &mut Side, right: &mut Side, position: Position) -> Result<Expr> {
        let (names_left, names_right) = (names(&expr, &left.scope)?, names(&expr, &right.scope)?);
        if !(names_left && names_right) {
            let side = if names_right { right } else { left };
            return self.lower(&mut side.traced, &side.scope, expr, position);
        }
        if subquery_of(&expr).is_some() || matches!(expr, Expr::Column(_)) {
            return refuse(
                "a subquery in the ON clause of an outer, semi or anti join refers to both sides",
                "move it into a LATERAL subquery on the right side",
            );
        }
        let negates = matches!(expr, Expr::Not(_) | Expr::IsFalse(_) | Expr::IsNotTrue(_));
        let position = if negates { position.negated() } else { position };
        Ok(expr.map_children(|child| self.lower_between(child, left, right, position).map(Transformed::yes))?.data)
    }

    fn filter_by_match(
        &mut self,
        mut left: Traced,
        right: Traced,
        condition: Expr,
        position: Position,
    ) -> Result<Traced> {
        let (matches, domain) = self.matches(&mut left, right, condition)?;
        let found = self.has_rows(&mut left, &matches, Some(&domain), position)?;
        left.keep_rows(if position == Position::Negated { !found } else { found })?;
        left.order.clear();
        Ok(left)
    }

    fn left_join(&mut self, left: Traced, right: Traced, condition: Expr) -> Result<Traced> {
        self.guard(&left, &right, &condition);
        combine(left, right, JoinType::Left, Some(condition))
    }

    fn full_join(&mut self, left: Traced, right: Traced, condition: Expr) -> Result<Traced> {
        self.guard(&left, &right, &condition);
        self.guard(&right, &left, &condition);
        let ids = left.binding.clone().zip(right.binding_id());
        let mut joined = combine(left, right, JoinType::Full, Some(condition))?;
        if let Some((Binding { id, .. }, right_id)) = ids {
            let left_id = reference(&id.column);
            let either = when(left_id.clone().is_not_null(), left_id).otherwise(reference(&right_id))?;
            let column = self.compute_one(&mut joined, either)?;
            joined.binding = Some(Binding { id: Lineage { column, ..id }, values: None });
        }
        Ok(joined)
    }

    fn guard(&mut self, preserved: &Traced, other: &Traced, condition: &Expr) {
        self.outer_guards.push(OuterGuard {
            preserved: preserved.clone(),
            other: other.clone(),
            condition: condition.clone(),
        });
    }
}

fn combine(left: Traced, right: Traced, kind: JoinType, condition: Option<Expr>) -> Result<Traced> {
    let inputs = left.sufficiency.max(right.sufficiency);
    Ok(Traced {
        plan: join_plans(left.plan, right.plan, kind, condition)?,
        values: [left.values, right.values].concat(),
        lineage: [left.lineage, right.lineage].concat(),
        binding: left.binding.or(right.binding),
        order: Vec::new(),
        sufficiency: if kind == JoinType::Inner { inputs.selective() } else { Sufficiency::Unknown },
    })
}

/// In a correlated subquery, only rows that are there for the same outer row may pair.
fn same_binding(left: &Traced, right: &Traced) -> Option<Expr> {
    Some(reference(&left.binding_id()?).eq(reference(&right.binding_id()?)))
}

/// Whether `expr`, or a subquery in it, names a column of `scope`.
fn names(expr: &Expr, scope: &Scope) -> Result<bool> {
    let mut columns: Vec<_> = expr.column_refs().into_iter().cloned().collect();
    expr.apply(|expr| {
        if let Some(subquery) = subquery_of(expr) {
            columns.extend(free_references(&subquery.subquery)?);
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(columns.iter().any(|column| scope.find(column).is_some()))
}
