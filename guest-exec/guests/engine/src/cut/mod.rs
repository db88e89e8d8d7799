//! Conditions that every row of a scan must meet if it is to matter, for another engine to cut the data down by.
//!
//! Each is implied by the query's own filters and joins, and depends on no aggregate or subquery. So leaving out rows
//! that fail it changes neither the result nor its provenance. An operator with no rule here implies nothing.

mod condition;
mod scope;

use std::any::Any;
use std::sync::Arc;

use datafusion_common::Result;
use datafusion_common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion_expr::{Expr, Join, JoinType, LogicalPlan};

pub use condition::Piece;

use crate::catalog::{Catalog, Relation, Tables};
use crate::error::SqlError;
use crate::rules::Tracer;
use crate::shape::subquery_of;
use condition::{Conditions, equalities};
use scope::{Columns, Scope, Source};

/// One place where a query reads a relation.
pub struct Scan {
    pub relation: String,
    /// Empty if there is none.
    pub filter: Vec<Piece>,
    pub partners: Vec<Partner>,
}

/// A row only matters if its `column` equals `their_column` in a row of another scan that matters.
pub struct Partner {
    pub column: String,
    pub scan: usize,
    pub their_column: String,
}

struct Walk {
    scans: Vec<Scan>,
    constants: Tracer,
}

pub fn scans(sql: &str, catalog: &Catalog, tables: Arc<dyn Tables>) -> Result<Vec<Scan>, SqlError> {
    let planned = crate::sql::plan(sql, catalog)?;
    let mut walk = Walk { scans: Vec::new(), constants: Tracer::new(planned.catalog, tables, None) };
    walk.plan(&planned.plan, None)?;
    Ok(walk.scans)
}

impl Walk {
    fn plan(&mut self, plan: &LogicalPlan, outer: Option<&Columns>) -> Result<Columns> {
        // A lateral subquery's outer row is not the filter's.
        let outer = outer.filter(|_| !matches!(plan, LogicalPlan::Subquery(_)));
        let inputs = plan.inputs().into_iter().map(|input| self.plan(input, outer)).collect::<Result<Vec<_>>>()?;
        let holder = inputs.first().filter(|_| matches!(plan, LogicalPlan::Filter(_)));
        for expr in plan.expressions() {
            expr.apply(|part| {
                subquery_of(part).map(|inner| self.plan(&inner.subquery, holder)).transpose()?;
                Ok(TreeNodeRecursion::Continue)
            })?;
        }
        let mut sources = match (plan, inputs.as_slice()) {
            (LogicalPlan::TableScan(scan), _) => (scan.source.as_ref() as &dyn Any)
                .downcast_ref()
                .map(|relation| self.scan(relation))
                .unwrap_or_default(),
            (LogicalPlan::Subquery(lateral), []) => self.plan(&lateral.subquery, None).map(|_| Vec::new())?,
            (LogicalPlan::SubqueryAlias(_), [input]) => input.1.clone(),
            (LogicalPlan::Projection(projection), [input]) => {
                let scope = Scope { own: input, outer: None };
                projection.expr.iter().map(|expr| scope.source(expr).cloned()).collect()
            }
            (LogicalPlan::Filter(filter), [input]) => {
                self.restrict(input, &filter.predicate, &Scope { own: input, outer });
                input.1.clone()
            }
            (LogicalPlan::Join(join), [left, right]) => self.join(join, left, right)?,
            _ => Vec::new(),
        };
        sources.resize(plan.schema().fields().len(), None);
        Ok(Columns(Arc::clone(plan.schema()), sources))
    }

    fn scan(&mut self, relation: &Relation) -> Vec<Option<Source>> {
        let scan = self.scans.len();
        self.scans.push(Scan { relation: relation.name.clone(), filter: Vec::new(), partners: Vec::new() });
        let fields = relation.schema.fields().iter();
        fields
            .map(|field| Some(Source { scan, name: field.name().clone(), data_type: field.data_type().clone() }))
            .collect()
    }

    fn join(&mut self, join: &Join, left: &Columns, right: &Columns) -> Result<Vec<Option<Source>>> {
        if !matches!(join.join_type, JoinType::Inner | JoinType::Left) {
            return Ok(Vec::new());
        }
        let both = Columns(Arc::new(left.0.join(&right.0)?), [left.1.clone(), right.1.clone()].concat());
        let is_inner = join.join_type == JoinType::Inner;
        let on = join.on.iter().map(|(own, their)| own.clone().eq(their.clone()));
        for predicate in on.chain(join.filter.clone()) {
            self.restrict(if is_inner { &both } else { right }, &predicate, &Scope { own: &both, outer: None });
        }
        // Dropping a row of a left join's right side can make a padded one.
        Ok(if is_inner { both.1 } else { left.1.clone() })
    }

    /// Notes what `predicate` implies for each scan that has a column in `droppable`.
    fn restrict(&mut self, droppable: &Columns, predicate: &Expr, scope: &Scope<'_>) {
        let mut scans: Vec<_> = droppable.1.iter().flatten().map(|source| source.scan).collect();
        scans.sort_unstable();
        scans.dedup();
        let pairs = equalities(predicate, scope);
        for scan in scans {
            let implied = Conditions { scan, scope, constants: &mut self.constants }.implied_by(predicate);
            let Scan { filter, partners, .. } = &mut self.scans[scan];
            *filter = condition::joined([Some(std::mem::take(filter)), implied].into_iter().flatten(), "AND");
            partners.extend(pairs.iter().filter(|(own, their)| own.scan == scan && their.scan != scan).map(
                |(own, their)| Partner { column: own.name.clone(), scan: their.scan, their_column: their.name.clone() },
            ));
        }
    }
}
