//! Queries that give one row at most, whose LIMIT needs no order.

use std::ops::ControlFlow;

use datafusion_expr::{JoinType, LogicalPlan};
use datafusion_sql::sqlparser::ast::{Expr, GroupByExpr, Query, SetExpr, TableFactor, visit_expressions};

use super::functions::functions;
use crate::signatures::is_aggregate;

/// By its text, which may be mistaken. Its plan has the last word.
pub(super) fn gives_one_row(query: &Query) -> bool {
    let SetExpr::Select(select) = &*query.body else { return false };
    let aggregates = visit_expressions(&select.projection, |expr| match expr {
        Expr::Function(call)
            if let (None, name) = (&call.over, call.name.to_string().to_lowercase())
                && (is_aggregate(&name) || functions().aggregate.contains_key(&name)) =>
        {
            ControlFlow::Break(())
        }
        _ => ControlFlow::Continue(()),
    });
    let mut relations = select
        .from
        .iter()
        .flat_map(|from| [&from.relation].into_iter().chain(from.joins.iter().map(|join| &join.relation)));
    matches!(&select.group_by, GroupByExpr::Expressions(keys, _) if keys.is_empty())
        && (aggregates.is_break()
            || relations.all(|own| matches!(own, TableFactor::Derived { subquery, .. } if gives_one_row(subquery))))
}

pub(super) fn is_one_row(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Aggregate(aggregate) => aggregate.group_expr.is_empty(),
        LogicalPlan::EmptyRelation(_) => true,
        LogicalPlan::Join(join) if join.join_type == JoinType::Full => false,
        LogicalPlan::Join(_)
        | LogicalPlan::Projection(_)
        | LogicalPlan::Filter(_)
        | LogicalPlan::Window(_)
        | LogicalPlan::Distinct(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::Limit(_)
        | LogicalPlan::SubqueryAlias(_) => plan.inputs().into_iter().all(is_one_row),
        _ => false,
    }
}
