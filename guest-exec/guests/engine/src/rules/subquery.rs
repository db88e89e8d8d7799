//! EXISTS, IN, ANY, ALL and scalar subqueries.
//!
//! The rows that match contribute to the outer row, unless the test is negated. Either way they are
//! remembered for it, since a replay that lacked them would answer the test differently.

use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch, UInt32Array};
use arrow::compute::SortOptions;
use arrow::datatypes::{Schema, UInt32Type};
use datafusion_common::tree_node::{Transformed, TreeNode};
use datafusion_common::{Column, Result, ScalarValue, internal_err};
use datafusion_expr::expr::SetQuantifier;
use datafusion_expr::{Expr, JoinType, LogicalPlan, Operator, binary_expr, lit, when};

use super::scope::{Position, Scope};
use super::traced::{Sufficiency, Traced, join_plans, reference, references, select, stored, with_column};
use super::tracer::{Domain, Tracer};
use crate::error::refuse;
use crate::lineage::Trigger;
use crate::values::coerce;

impl Tracer {
    pub(super) fn subquery(
        &mut self,
        outer: &mut Traced,
        scope: &Scope,
        expr: Expr,
        position: Position,
    ) -> Result<Expr> {
        let (plan, test, negated) = match expr {
            Expr::ScalarSubquery(subquery) => return self.scalar(outer, scope, &subquery.subquery),
            Expr::Exists(exists) => (exists.subquery.subquery, None, exists.negated),
            Expr::InSubquery(within) => (within.subquery.subquery, Some((*within.expr, Operator::Eq)), within.negated),
            // `x < ALL (…)` is `NOT x >= ANY (…)`.
            Expr::SetComparison(set) => match (set.quantifier, set.op.negate()) {
                (SetQuantifier::Any, _) => (set.subquery.subquery, Some((*set.expr, set.op)), false),
                (SetQuantifier::All, Some(op)) => (set.subquery.subquery, Some((*set.expr, op)), true),
                (SetQuantifier::All, None) => {
                    return refuse(format!("`{} ALL` is not supported", set.op), "use NOT EXISTS");
                }
            },
            _ => return internal_err!("not a subquery"),
        };
        let position = if negated { position.negated() } else { position };
        let found = match test {
            Some((left, op)) => self.any(outer, scope, left, op, &plan, position)?,
            None => {
                let (inner, domain) = self.nested(outer, scope, &plan)?;
                self.has_rows(outer, &inner, domain.as_ref(), position)?
            }
        };
        Ok(if negated { !found } else { found })
    }

    fn scalar(&mut self, outer: &mut Traced, scope: &Scope, plan: &LogicalPlan) -> Result<Expr> {
        let (mut inner, domain) = self.nested(outer, scope, plan)?;
        let [value] = inner.values.clone().try_into().or_else(|_| {
            refuse::<[Column; 1]>("a subquery used as a value has more than one column", "select one column in it")
        })?;
        let rows = inner.collect()?;
        let ids = ids_of(&rows, inner.binding_id())?;
        let mut seen = vec![false; domain.as_ref().map_or(1, |domain| domain.size)];
        if ids.iter().any(|&id| std::mem::replace(&mut seen[id as usize], true)) {
            return refuse(
                "a subquery used as a value gave more than one row",
                "aggregate it, or add ORDER BY and LIMIT 1",
            );
        }
        let (site, members) = self.new_site(&inner, Trigger::OuterRow);
        site.add_groups(seen.len());
        site.record(ids.into_iter(), select(&rows, &members)?.columns());
        inner.resume_from(rows)?;
        self.look_up(outer, inner, domain.as_ref())?;
        Ok(reference(&value))
    }

    /// Pads each outer row with its one row of `inner`, if there is one.
    pub(super) fn look_up(&mut self, outer: &mut Traced, inner: Traced, domain: Option<&Domain>) -> Result<()> {
        let same_id = domain.zip(inner.binding_id()).map(|(domain, id)| reference(&domain.outer_id).eq(reference(&id)));
        outer.plan = join_plans(std::mem::take(&mut outer.plan), inner.plan, JoinType::Left, same_id)?;
        outer.lineage.extend(inner.lineage);
        outer.sufficiency = Sufficiency::Unknown;
        Ok(())
    }

    /// Whether `inner` has any row for the outer row.
    pub(super) fn has_rows(
        &mut self,
        outer: &mut Traced,
        inner: &Traced,
        domain: Option<&Domain>,
        position: Position,
    ) -> Result<Expr> {
        // Where the row is dropped without a match, a replay that lacks one cannot invent a row.
        let trigger = if position == Position::Required { Trigger::Never } else { Trigger::OuterRow };
        let (site, members) = self.new_site(inner, trigger);
        let mut matched = vec![false; domain.map_or(1, |domain| domain.size)];
        site.add_groups(matched.len());
        for rows in inner.stream(&members)? {
            let rows = rows?;
            let (ids, members) = (ids_of(&rows, inner.binding_id())?, select(&rows, &members)?);
            let is_first = |id: &u32| !std::mem::replace(&mut matched[*id as usize], true);
            let first: Vec<bool> = ids.iter().map(is_first).collect();
            // One match is all that a negation needs.
            let wanted = ids.into_iter().enumerate().filter(|(row, _)| position != Position::Negated || first[*row]);
            site.record_rows(wanted, members.columns());
        }

        let group = self.groups_of(&site);
        let ids = UInt32Array::from_iter_values((0..).zip(matched).filter_map(|(id, matched)| matched.then_some(id)));
        let no_columns = RecordBatch::try_new_with_options(
            Arc::new(Schema::empty()),
            Vec::new(),
            &arrow::array::RecordBatchOptions::new().with_row_count(Some(ids.len())),
        )?;
        let groups = stored(with_column(&no_columns, &group.column, Arc::new(ids))?)?;
        let same_id = domain.map(|domain| reference(&domain.outer_id).eq(reference(&group.column)));
        outer.plan = join_plans(std::mem::take(&mut outer.plan), groups, JoinType::Left, same_id)?;
        outer.sufficiency = match position {
            Position::Required => outer.sufficiency.max(inner.sufficiency).selective(),
            Position::Plain | Position::Negated | Position::Value => Sufficiency::Unknown,
        };
        let found = reference(&group.column).is_not_null();
        if position != Position::Negated {
            outer.lineage.push(group);
        }
        Ok(found)
    }

    /// Binds `inner` to the outer rows with which it meets `condition`, an expression over both.
    pub(super) fn matches(
        &mut self,
        outer: &mut Traced,
        mut inner: Traced,
        condition: Expr,
    ) -> Result<(Traced, Domain)> {
        let mut keys: Vec<_> = condition.column_refs().into_iter().cloned().collect();
        keys.retain(|column| outer.plan.schema().has_column(column));
        keys.sort();
        let domain = self.domain_of(outer, &keys)?;
        inner.binding = None;
        let values = self.within(Some(domain.clone()), |tracer| tracer.outer_values(&mut inner))?;
        inner.keep_rows(rename(condition, &keys, &values)?)?;
        Ok((inner, domain))
    }

    /// `left op ANY (plan)`: true if some row compares so, else NULL if some comparison is, else false.
    fn any(
        &mut self,
        outer: &mut Traced,
        scope: &Scope,
        left: Expr,
        op: Operator,
        plan: &LogicalPlan,
        position: Position,
    ) -> Result<Expr> {
        let width = plan.schema().fields().len();
        let left = match left {
            Expr::ScalarFunction(tuple) if width > 1 && tuple.name() == "struct" && op == Operator::Eq => tuple.args,
            single => vec![single],
        };
        if left.len() != width {
            let message = format!("{} values are compared with a subquery of {width} columns", left.len());
            return refuse(message, "select as many columns as there are values; only IN compares several");
        }
        let left = self.columns_for(outer, scope, &left)?;
        let (mut inner, domain) = self.nested(outer, scope, plan)?;
        let (left, right) = self.comparable(outer, &left, &mut inner, op)?;
        let comparison = left.iter().zip(&right).map(|(l, r)| binary_expr(reference(l), op, reference(r)));
        let comparison = comparison.reduce(Expr::and).unwrap_or_else(|| lit(true));
        if position == Position::Required && op == Operator::Eq && domain.is_none() {
            return self.semi_join(outer, inner, &left, &right);
        }

        inner.resume_from(inner.collect()?)?;
        let same_id = domain.as_ref().zip(inner.binding_id()).map(|(d, id)| reference(&d.outer_id).eq(reference(&id)));
        let mut test = |inner: Traced, order: Option<SortOptions>, condition: Expr, position: Position| {
            let inner = match (order, right.as_slice()) {
                (Some(order), [column]) => {
                    let ordered = Traced { order: vec![(column.clone(), order)], ..inner };
                    self.first_rows(ordered, 0, Some(1))?
                }
                _ => inner,
            };
            let (matches, domain) =
                self.matches(outer, inner, same_id.clone().into_iter().fold(condition, Expr::and))?;
            self.has_rows(outer, &matches, Some(&domain), position)
        };
        // Where matches do not contribute, the one row likeliest to match decides.
        let likeliest = match op {
            Operator::Lt | Operator::LtEq => Some(SortOptions { descending: true, nulls_first: false }),
            Operator::Gt | Operator::GtEq => Some(SortOptions { descending: false, nulls_first: false }),
            _ => None,
        };
        let found =
            test(inner.clone(), likeliest.filter(|_| position == Position::Negated), comparison.clone(), position)?;
        if position == Position::Required {
            return Ok(found);
        }
        let nulls_first = SortOptions { descending: false, nulls_first: true };
        let unknown = test(inner, Some(nulls_first), comparison.is_null(), Position::Negated)?;
        when(found, lit(true)).when(unknown, lit(ScalarValue::Boolean(None))).otherwise(lit(false))
    }

    /// Casts both sides of each comparison to the type in which it is made.
    fn comparable(
        &mut self,
        outer: &mut Traced,
        left: &[Column],
        inner: &mut Traced,
        op: Operator,
    ) -> Result<(Vec<Column>, Vec<Column>)> {
        let both = outer.plan.schema().join(inner.plan.schema())?;
        let (mut lefts, mut rights) = (Vec::new(), Vec::new());
        for (l, r) in left.iter().zip(&inner.values) {
            let Expr::BinaryExpr(cast) = coerce(binary_expr(reference(l), op, reference(r)), &both)? else {
                return internal_err!("a comparison became something else");
            };
            lefts.push(*cast.left);
            rights.push(*cast.right);
        }
        Ok((self.compute(outer, lefts)?, self.compute(inner, rights)?))
    }

    /// A required, uncorrelated IN is a join with the distinct values, for which the outer rows can stream.
    fn semi_join(&mut self, outer: &mut Traced, inner: Traced, left: &[Column], right: &[Column]) -> Result<Expr> {
        let distinct = self.group(inner, references(right), Vec::new())?;
        let equal = left.iter().zip(&distinct.values).map(|(l, r)| reference(l).eq(reference(r))).reduce(Expr::and);
        outer.plan = join_plans(std::mem::take(&mut outer.plan), distinct.plan, JoinType::Inner, equal)?;
        outer.lineage.extend(distinct.lineage);
        outer.sufficiency = outer.sufficiency.max(distinct.sufficiency).selective();
        Ok(lit(true))
    }
}

/// Each row's domain id. The rows of an uncorrelated subquery all have id 0.
pub(super) fn ids_of(rows: &RecordBatch, id: Option<Column>) -> Result<Vec<u32>> {
    Ok(match id {
        Some(id) => select(rows, &[id])?.column(0).as_primitive::<UInt32Type>().values().to_vec(),
        None => vec![0; rows.num_rows()],
    })
}

fn rename(expr: Expr, from: &[Column], to: &[Column]) -> Result<Expr> {
    let renamed = expr.transform_up(|expr| {
        let position = expr.try_as_col().and_then(|column| from.iter().position(|own| own == column));
        Ok(position.map_or(Transformed::no(expr), |position| Transformed::yes(reference(&to[position]))))
    });
    Ok(renamed?.data)
}
