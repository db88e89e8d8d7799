//! Runs a plan by handing each operator to its rule.

use arrow::array::RecordBatch;
use datafusion_common::Result;
use datafusion_expr::{Distinct, LogicalPlan};

use super::traced::{Sufficiency, Traced, select};
use super::tracer::Tracer;
use crate::error::refuse;
use crate::lineage::{Slot, Sources};
use crate::shape::is_set_operation;

/// A query's rows in their fixed order, and what each was made from.
pub(crate) struct Outcome {
    pub rows: RecordBatch,
    pub sources: Sources,
    pub sufficiency: Sufficiency,
}

impl Tracer {
    pub fn run(&mut self, plan: &LogicalPlan) -> Result<Outcome> {
        let traced = self.trace(plan)?;
        let sorted = self.sorted(&traced, &[], &traced.order, &traced.values, None)?.rows;
        let slots: Vec<Slot> = traced.lineage.iter().map(|lineage| lineage.slot).collect();
        let references: Vec<_> = traced.lineage.iter().map(|lineage| lineage.column.clone()).collect();
        let references = select(&sorted, &references)?;
        Ok(Outcome {
            rows: select(&sorted, &traced.values)?,
            sources: Sources::new(slots, references.columns(), sorted.num_rows()),
            sufficiency: traced.sufficiency,
        })
    }

    pub(super) fn trace(&mut self, plan: &LogicalPlan) -> Result<Traced> {
        match plan {
            LogicalPlan::TableScan(scan) => self.scan(scan),
            LogicalPlan::EmptyRelation(empty) => self.empty(empty),
            LogicalPlan::Values(values) => self.values(values),
            LogicalPlan::SubqueryAlias(alias) => self.trace(&alias.input),
            LogicalPlan::Subquery(subquery) => self.trace(&subquery.subquery),
            LogicalPlan::Filter(filter) => self.filter(filter),
            LogicalPlan::Projection(projection) => self.projection(projection),
            LogicalPlan::Sort(sort) => self.sort(sort),
            LogicalPlan::Unnest(unnest) => self.unnest(unnest),
            LogicalPlan::Join(join) if is_set_operation(join) => self.intersect_or_except(join),
            LogicalPlan::Join(join) => self.join(join),
            LogicalPlan::AsOfJoin(join) => self.as_of_join(join),
            LogicalPlan::Aggregate(aggregate) => self.aggregate(aggregate),
            LogicalPlan::Distinct(Distinct::All(input)) => self.distinct(input),
            LogicalPlan::Distinct(Distinct::On(distinct)) => self.distinct_on(distinct),
            LogicalPlan::Union(union) => self.union(union),
            LogicalPlan::Window(window) => self.window(window),
            LogicalPlan::Limit(limit) => self.limit(limit),
            other => {
                let operator = other.display().to_string();
                let operator = operator.split(':').next().unwrap_or_default();
                refuse(
                    format!("there is no provenance rule for `{operator}`"),
                    "docs/sql.md lists what the engine supports",
                )
            }
        }
    }
}
