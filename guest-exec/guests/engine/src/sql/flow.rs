//! Which source columns a plan needs, and which of them reach each result column.

use std::any::Any;
use std::collections::BTreeSet;

use datafusion_common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion_common::{Column, DFSchema, Result};
use datafusion_expr::{Distinct, Expr, JoinType, LogicalPlan};

use super::parse::Parsed;
use crate::catalog::{Reads, Relation};
use crate::shape::{is_lateral, is_set_operation, subquery_of};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Source {
    pub relation: usize,
    pub column: u32,
    pub aggregated: bool,
    /// Something was computed from it on the way.
    pub derived: bool,
}

type Sources = BTreeSet<Source>;

pub(super) struct Flow {
    pub reads: Reads,
    pub outputs: Vec<Sources>,
}

/// Aggregates that summarise. Any other, such as `max` or `array_agg`, hands a source value on as it is.
const SUMMARIES: [&str; 12] =
    ["every", "count", "sum", "avg", "stddev", "var", "corr", "covar", "regr_", "approx_distinct", "bool_", "grouping"];

pub(super) fn analyse(plan: &LogicalPlan, parsed: &Parsed) -> Result<Flow> {
    let mut analysis = Analysis { parsed, reads: Reads::new(), scopes: Vec::new() };
    let outputs = analysis.node(plan)?;
    analysis.need_all(&outputs);
    Ok(Flow { reads: analysis.reads, outputs })
}

struct Analysis<'a> {
    parsed: &'a Parsed,
    reads: Reads,
    /// The inputs of the enclosing operators, innermost last.
    scopes: Vec<Vec<(&'a DFSchema, Vec<Sources>)>>,
}

impl<'a> Analysis<'a> {
    fn node(&mut self, plan: &'a LogicalPlan) -> Result<Vec<Sources>> {
        let mut scope = Vec::new();
        for input in plan.inputs() {
            // A lateral subquery sees the input before it.
            let lateral = matches!(plan, LogicalPlan::Join(_)) && is_lateral(input);
            self.scopes.push(if lateral { scope.clone() } else { Vec::new() });
            let sources = self.node(input)?;
            self.scopes.pop();
            scope.push((input.schema().as_ref(), sources));
        }
        let inputs: Vec<_> = scope.iter().map(|(_, sources)| sources.clone()).collect();
        self.scopes.push(scope);
        let outputs = self.outputs(plan, inputs);
        self.scopes.pop();
        outputs
    }

    fn outputs(&mut self, plan: &'a LogicalPlan, inputs: Vec<Vec<Sources>>) -> Result<Vec<Sources>> {
        let width = plan.schema().fields().len();
        let passed = inputs.concat();
        let mut computed = Vec::new();
        for expr in expressions(plan) {
            // A column that only `*` hands on is not needed for that alone.
            let by_wildcard = matches!((plan, expr), (LogicalPlan::Projection(_), Expr::Column(column))
                if !self.parsed.mentions(&column.name));
            let sources = self.expr(expr)?;
            if !by_wildcard {
                self.need(&sources);
            }
            computed.push(sources);
        }
        // These take their input's columns by position, so none may go.
        if matches!(plan, LogicalPlan::Union(_) | LogicalPlan::Distinct(_) | LogicalPlan::Sort(_)) {
            self.need_all(&passed);
        }
        let by_position =
            || (0..width).map(|at| inputs.iter().flat_map(|input| &input[at]).copied().collect()).collect();
        Ok(match plan {
            LogicalPlan::TableScan(scan) => match (scan.source.as_ref() as &dyn Any).downcast_ref::<Relation>() {
                Some(relation) => {
                    self.reads.entry(relation.index).or_default();
                    let source =
                        |&column| Source { relation: relation.index, column, aggregated: false, derived: false };
                    relation.columns.iter().map(|column| Sources::from([source(column)])).collect()
                }
                None => vec![Sources::new(); width],
            },
            LogicalPlan::Subquery(subquery) => self.node(&subquery.subquery)?,
            LogicalPlan::Union(_) => by_position(),
            LogicalPlan::Join(join) if is_set_operation(join) => by_position(),
            LogicalPlan::Join(join) if matches!(join.join_type, JoinType::RightSemi | JoinType::RightAnti) => {
                inputs[1].clone()
            }
            LogicalPlan::Unnest(unnest) => {
                for column in &unnest.exec_columns {
                    let sources = self.column(column);
                    self.need(&sources);
                }
                unnest.dependency_indices.iter().map(|&from| passed[from].clone()).collect()
            }
            LogicalPlan::Aggregate(aggregate) => {
                let keys = aggregate.group_expr.len();
                let values = computed.split_off(keys);
                let keys = datafusion_expr::utils::grouping_set_to_exprlist(&aggregate.group_expr)?;
                let mut outputs = keys.into_iter().map(|key| self.expr(key)).collect::<Result<Vec<_>>>()?;
                outputs.resize(width - values.len(), Sources::new());
                [outputs, values].concat()
            }
            LogicalPlan::Values(_) => {
                (0..width).map(|at| computed.iter().skip(at).step_by(width).flatten().copied().collect()).collect()
            }
            LogicalPlan::Projection(_) | LogicalPlan::Distinct(Distinct::On(_)) => {
                computed.into_iter().take(width).collect()
            }
            LogicalPlan::Window(_) => [passed, computed].concat(),
            _ => passed.into_iter().chain(std::iter::repeat(Sources::new())).take(width).collect(),
        })
    }

    fn expr(&mut self, expr: &'a Expr) -> Result<Sources> {
        let mut sources = Sources::new();
        if let Expr::Column(column) | Expr::OuterReferenceColumn(_, column) = expr {
            return Ok(self.column(column));
        }
        if let Some(subquery) = subquery_of(expr) {
            let outputs = self.node(&subquery.subquery)?;
            if !matches!(expr, Expr::Exists(_)) {
                sources.extend(outputs.into_iter().flatten());
            }
        }
        expr.apply_children(|child| {
            sources.extend(self.expr(child)?);
            Ok(TreeNodeRecursion::Continue)
        })?;
        if let Expr::AggregateFunction(call) = expr
            && SUMMARIES.iter().any(|summary| call.func.name().starts_with(summary))
        {
            return Ok(sources.into_iter().map(|source| Source { aggregated: true, ..source }).collect());
        }
        let is_handed_on = matches!(expr, Expr::Alias(_) | Expr::ScalarSubquery(_));
        Ok(sources.into_iter().map(|source| Source { derived: source.derived || !is_handed_on, ..source }).collect())
    }

    /// The sources of a column, in the innermost scope that has it.
    fn column(&self, column: &Column) -> Sources {
        for scope in self.scopes.iter().rev() {
            let found = scope.iter().filter_map(|(schema, sources)| sources.get(schema.maybe_index_of_column(column)?));
            let found: Vec<_> = found.collect();
            if !found.is_empty() {
                return found.into_iter().flatten().copied().collect();
            }
        }
        Sources::new()
    }

    fn need(&mut self, sources: &Sources) {
        for source in sources {
            self.reads.entry(source.relation).or_default().insert(source.column);
        }
    }

    fn need_all(&mut self, columns: &[Sources]) {
        columns.iter().for_each(|sources| self.need(sources));
    }
}

/// A node's expressions, those that make its output first.
fn expressions(plan: &LogicalPlan) -> Vec<&Expr> {
    match plan {
        LogicalPlan::Projection(node) => node.expr.iter().collect(),
        LogicalPlan::Filter(node) => vec![&node.predicate],
        LogicalPlan::Window(node) => node.window_expr.iter().collect(),
        LogicalPlan::Aggregate(node) => node.group_expr.iter().chain(&node.aggr_expr).collect(),
        LogicalPlan::Sort(node) => node.expr.iter().map(|sort| &sort.expr).collect(),
        LogicalPlan::Values(node) => node.values.iter().flatten().collect(),
        LogicalPlan::Limit(node) => node.skip.iter().chain(&node.fetch).map(AsRef::as_ref).collect(),
        LogicalPlan::Join(node) => node.on.iter().flat_map(|(left, right)| [left, right]).chain(&node.filter).collect(),
        LogicalPlan::AsOfJoin(node) => {
            let keys = node.on.iter().flat_map(|(left, right)| [left, right]);
            keys.chain([&node.match_condition.left, &node.match_condition.right]).collect()
        }
        LogicalPlan::Distinct(Distinct::On(node)) => {
            let order = node.sort_expr.iter().flatten().map(|sort| &sort.expr);
            node.select_expr.iter().chain(&node.on_expr).chain(order).collect()
        }
        _ => Vec::new(),
    }
}
