//! Follows source values through a plan, and notes where they are compared.

use std::any::Any;

use datafusion_common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion_common::{Column, DFSchemaRef, Result};
use datafusion_expr::utils::grouping_set_to_exprlist;
use datafusion_expr::{
    BinaryExpr, Case, Distinct, Expr, JoinType, LogicalPlan, Operator, SortExpr, Subquery, TableScan,
};

use super::calls::{call, compared_by};
use super::operand::Compared::{self, Equality, Order, Pattern};
use super::operand::{ColumnName, Comparison, Found, Operand, Origin, any_of, computed, holds_text};
use crate::catalog::Relation;
use crate::shape::{is_lateral, is_set_operation};

pub(super) fn comparisons_in(plan: &LogicalPlan) -> Result<Vec<Comparison>> {
    let mut walk = Walk::default();
    walk.node(plan, false)?;
    Ok(walk.found.0.into_iter().collect())
}

#[derive(Default)]
struct Walk {
    found: Found,
    /// The inputs of the enclosing operators, innermost last.
    scopes: Vec<Vec<(DFSchemaRef, Vec<Operand>)>>,
    /// What the parameters of the enclosing lambdas may be.
    items: Operand,
}

impl Walk {
    /// The operator's columns. Only under a LIMIT can its order decide which rows there are.
    fn node(&mut self, plan: &LogicalPlan, limited: bool) -> Result<Vec<Operand>> {
        let limited = limited || matches!(plan, LogicalPlan::Limit(_));
        let mut scope = Vec::new();
        for input in plan.inputs() {
            self.scopes.push(if is_lateral(input) { scope.clone() } else { Vec::new() });
            let columns = self.node(input, limited)?;
            self.scopes.pop();
            scope.push((input.schema().clone(), columns));
        }
        let inputs: Vec<_> = scope.iter().map(|(_, columns)| columns.clone()).collect();
        self.scopes.push(scope);
        let mut columns = self.operator(plan, &inputs, limited)?;
        self.scopes.pop();
        columns.resize(plan.schema().fields().len(), computed());
        Ok(columns)
    }

    fn operator(&mut self, plan: &LogicalPlan, inputs: &[Vec<Operand>], limited: bool) -> Result<Vec<Operand>> {
        let width = plan.schema().fields().len();
        let by_position = || (0..width).map(|at| any_of(inputs.iter().filter_map(|input| input.get(at)))).collect();
        match plan {
            LogicalPlan::TableScan(scan) => return Ok(source_columns(scan)),
            LogicalPlan::Subquery(subquery) => return self.node(&subquery.subquery, limited),
            LogicalPlan::Projection(projection) => return self.all(&projection.expr),
            LogicalPlan::Union(_) => return Ok(by_position()),
            LogicalPlan::Values(values) => {
                let rows = values.values.iter().map(|row| self.all(row)).collect::<Result<Vec<_>>>()?;
                return Ok((0..width).map(|at| any_of(rows.iter().filter_map(|row| row.get(at)))).collect());
            }
            LogicalPlan::Unnest(unnest) => {
                let passed = inputs.concat();
                return Ok(unnest.dependency_indices.iter().map(|&from| any_of(passed.get(from))).collect());
            }
            LogicalPlan::Window(window) => return Ok([inputs.concat(), self.all(&window.window_expr)?].concat()),
            LogicalPlan::Aggregate(aggregate) => {
                let mut keys = self.keys(Equality, grouping_set_to_exprlist(&aggregate.group_expr)?)?;
                keys.resize(width - aggregate.aggr_expr.len(), computed());
                return Ok([keys, self.all(&aggregate.aggr_expr)?].concat());
            }
            LogicalPlan::Distinct(Distinct::On(distinct)) => {
                self.keys(Equality, &distinct.on_expr)?;
                self.order(distinct.sort_expr.as_deref().unwrap_or_default())?;
                return self.all(&distinct.select_expr);
            }
            LogicalPlan::Distinct(Distinct::All(_)) => {
                inputs.iter().flatten().for_each(|column| self.found.among(Equality, column));
            }
            LogicalPlan::Join(join) if is_set_operation(join) => {
                let columns: Vec<_> = by_position();
                columns.iter().for_each(|column| self.found.among(Equality, column));
                if join.join_type == JoinType::LeftSemi {
                    return Ok(columns);
                }
            }
            LogicalPlan::Join(join) => {
                join.on.iter().try_for_each(|(left, right)| self.compare(Equality, left, right))?;
                self.all(&join.filter)?;
                if matches!(join.join_type, JoinType::RightSemi | JoinType::RightAnti) {
                    return Ok(inputs.last().cloned().unwrap_or_default());
                }
            }
            LogicalPlan::AsOfJoin(join) => {
                join.on.iter().try_for_each(|(left, right)| self.compare(Equality, left, right))?;
                self.compare(Order, &join.match_condition.left, &join.match_condition.right)?;
            }
            LogicalPlan::Sort(sort) if limited || sort.fetch.is_some() => self.order(&sort.expr)?,
            LogicalPlan::Sort(_) => {}
            other => _ = self.all(&other.expressions())?,
        }
        Ok(inputs.concat())
    }

    fn expr(&mut self, expr: &Expr) -> Result<Operand> {
        let one = |origin| Ok(Operand::from([origin]));
        match expr {
            Expr::Alias(alias) => return self.expr(&alias.expr),
            Expr::Column(column) => return Ok(self.column(column, 0)),
            Expr::OuterReferenceColumn(_, column) => return Ok(self.column(column, 1)),
            Expr::Literal(value, _) if value.is_null() => return Ok(Operand::new()),
            Expr::Literal(value, _) => return one(Origin::Literal(value.to_string())),
            Expr::ScalarVariable(_, names) => {
                return one(Origin::Parameter(names.join(".").trim_start_matches('@').to_owned()));
            }
            Expr::LambdaVariable(_) => return Ok(self.items.clone()),
            Expr::Lambda(lambda) => return self.expr(&lambda.body),
            Expr::Case(case) => return self.case(case),
            Expr::ScalarSubquery(subquery) => return Ok(any_of(&self.node(&subquery.subquery, false)?)),
            Expr::ScalarFunction(function) => return self.call(function.name(), &function.args, false),
            Expr::HigherOrderFunction(function) => {
                let (enclosing, mut args) = (self.items.clone(), Vec::new());
                for arg in &function.args {
                    let value = self.expr(arg)?;
                    self.items.extend(value.clone());
                    args.push(value);
                }
                self.items = enclosing;
                return Ok(call(function.name(), &args, &mut self.found));
            }
            Expr::AggregateFunction(function) => {
                self.all(function.params.filter.as_deref())?;
                self.order(&function.params.order_by)?;
                return self.call(function.func.name(), &function.params.args, function.params.distinct);
            }
            Expr::WindowFunction(function) => {
                self.all(function.params.filter.as_deref())?;
                self.keys(Equality, &function.params.partition_by)?;
                self.order(&function.params.order_by)?;
                return self.call(function.fun.name(), &function.params.args, function.params.distinct);
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => match compared_by(*op) {
                Some(how) => self.compare(how, left, right)?,
                None => _ = self.all([&**left, &**right])?,
            },
            Expr::Like(like) | Expr::SimilarTo(like) if !like.case_insensitive => {
                self.compare(Pattern, &like.expr, &like.pattern)?;
            }
            Expr::Between(range) => self.compare_with_each(Order, &range.expr, [&*range.low, &*range.high])?,
            Expr::InList(list) => self.compare_with_each(Equality, &list.expr, &list.list)?,
            Expr::InSubquery(within) => self.compare_with_rows(Operator::Eq, &within.expr, &within.subquery)?,
            Expr::SetComparison(set) => self.compare_with_rows(set.op, &set.expr, &set.subquery)?,
            Expr::Exists(exists) => _ = self.node(&exists.subquery.subquery, false)?,
            other => _ = other.apply_children(|child| self.expr(child).map(|_| TreeNodeRecursion::Continue))?,
        }
        Ok(computed())
    }

    fn all<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) -> Result<Vec<Operand>> {
        exprs.into_iter().map(|expr| self.expr(expr)).collect()
    }

    fn call(&mut self, name: &str, args: &[Expr], distinct: bool) -> Result<Operand> {
        let args = if distinct { self.keys(Equality, args)? } else { self.all(args)? };
        Ok(call(name, &args, &mut self.found))
    }

    fn case(&mut self, case: &Case) -> Result<Operand> {
        let tests = case.when_then_expr.iter().map(|(test, _)| &**test);
        match &case.expr {
            Some(subject) => self.compare_with_each(Equality, subject, tests)?,
            None => _ = self.all(tests)?,
        }
        let results = case.when_then_expr.iter().map(|(_, result)| &**result).chain(case.else_expr.as_deref());
        Ok(any_of(&self.all(results)?))
    }

    fn keys<'e>(&mut self, how: Compared, exprs: impl IntoIterator<Item = &'e Expr>) -> Result<Vec<Operand>> {
        let keys = self.all(exprs)?;
        keys.iter().for_each(|key| self.found.among(how, key));
        Ok(keys)
    }

    fn order(&mut self, order: &[SortExpr]) -> Result<()> {
        self.keys(Order, order.iter().map(|sort| &sort.expr)).map(drop)
    }

    fn compare(&mut self, how: Compared, left: &Expr, right: &Expr) -> Result<()> {
        self.compare_with_each(how, left, [right])
    }

    fn compare_with_each<'e>(
        &mut self,
        how: Compared,
        subject: &Expr,
        others: impl IntoIterator<Item = &'e Expr>,
    ) -> Result<()> {
        let subject = self.all(parts(subject))?;
        let rows = others.into_iter().map(|other| self.all(parts(other))).collect::<Result<Vec<_>>>()?;
        self.compare_parts(how, &subject, &rows);
        Ok(())
    }

    fn compare_with_rows(&mut self, op: Operator, subject: &Expr, rows: &Subquery) -> Result<()> {
        let (subject, row) = (self.all(parts(subject))?, self.node(&rows.subquery, false)?);
        self.compare_parts(compared_by(op).unwrap_or(Order), &subject, &[row]);
        Ok(())
    }

    /// Rows of one width are compared column by column.
    fn compare_parts(&mut self, how: Compared, subject: &[Operand], rows: &[Vec<Operand>]) {
        if rows.iter().any(|row| row.len() != subject.len()) {
            return self.found.between(how, &any_of(subject), &any_of(rows.iter().flatten()));
        }
        for (at, part) in subject.iter().enumerate() {
            self.found.between(how, part, &any_of(rows.iter().filter_map(|row| row.get(at))));
        }
    }

    /// A column of the innermost scope that has it, after the first `skipped`.
    fn column(&self, column: &Column, skipped: usize) -> Operand {
        let mut found = self.scopes.iter().rev().skip(skipped).map(|scope| {
            let own = scope.iter().filter_map(|(schema, columns)| columns.get(schema.maybe_index_of_column(column)?));
            own.collect::<Vec<_>>()
        });
        found.find(|own| !own.is_empty()).map_or_else(computed, any_of)
    }
}

/// The values of a row constructor, or else the one value.
fn parts(expr: &Expr) -> &[Expr] {
    match expr {
        Expr::ScalarFunction(row) if row.name() == "struct" => &row.args,
        single => std::slice::from_ref(single),
    }
}

fn source_columns(scan: &TableScan) -> Vec<Operand> {
    let Some(relation) = (scan.source.as_ref() as &dyn Any).downcast_ref::<Relation>() else { return Vec::new() };
    let columns = relation.schema.fields().iter().map(|field| {
        let name = ColumnName { relation: relation.name.clone(), column: field.name().clone() };
        Operand::from([Origin::Column { name, is_text: holds_text(field.data_type()) }])
    });
    columns.collect()
}
