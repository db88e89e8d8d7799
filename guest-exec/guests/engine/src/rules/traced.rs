//! A plan whose rows carry provenance, and the steps from which the rules build one.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::compute::SortOptions;
use arrow::datatypes::{DataType, Field, Schema};
use datafusion_common::{Column, NullEquality, Result};
use datafusion_expr::{
    Expr, ExprSchemable, Filter, Join, JoinConstraint, JoinType, LogicalPlan, LogicalPlanBuilder, Projection,
    TableSource,
};

use crate::exec::{self, Stored};
use crate::lineage::Slot;
use crate::values::coerce_condition;

#[derive(Clone)]
pub(super) struct Traced {
    pub plan: LogicalPlan,
    /// The columns of `plan` that stand for the original operator's, in its order.
    pub values: Vec<Column>,
    pub lineage: Vec<Lineage>,
    /// Set once the rows depend on the outer row of a correlated subquery.
    pub binding: Option<Binding>,
    /// An ORDER BY that a LIMIT or the result will apply.
    pub order: Vec<(Column, SortOptions)>,
    pub sufficiency: Sufficiency,
}

/// A column of references to source rows or to groups. NULL refers to nothing.
#[derive(Clone)]
pub(super) struct Lineage {
    pub column: Column,
    pub slot: Slot,
}

/// Ties each row to the outer row that it is there for.
#[derive(Clone)]
pub(super) struct Binding {
    pub id: Lineage,
    /// The domain's values, unless an operator dropped them.
    pub values: Option<Vec<Column>>,
}

/// What is proved about running a plan again on any rows that include its contributors.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Sufficiency {
    /// Fewer source rows never give a new row, and each row comes back if its contributors are there.
    Monotone,
    /// The same rows come back if the contributors of all of them are there.
    AllTogether,
    /// Only a replay can tell.
    Unknown,
}

impl Sufficiency {
    /// After an operator that may drop rows, whose contributors then go too.
    pub fn selective(self) -> Self {
        if self == Self::Monotone { self } else { Self::Unknown }
    }

    /// After an operator whose every output depends on a whole group of its input.
    pub fn grouped(self) -> Self {
        self.max(Self::AllTogether)
    }
}

impl Traced {
    pub fn new(plan: LogicalPlan, values: Vec<Column>) -> Self {
        Self { plan, values, lineage: Vec::new(), binding: None, order: Vec::new(), sufficiency: Sufficiency::Monotone }
    }

    pub fn keep_rows(&mut self, predicate: Expr) -> Result<()> {
        let schema = self.plan.schema();
        let predicate = coerce_condition(predicate, schema)?;
        self.plan = LogicalPlan::Filter(Filter::try_new(predicate, Arc::new(std::mem::take(&mut self.plan)))?);
        self.sufficiency = self.sufficiency.selective();
        Ok(())
    }

    pub fn type_of(&self, column: &Column) -> Result<DataType> {
        reference(column).get_type(self.plan.schema())
    }

    pub fn binding_id(&self) -> Option<Column> {
        self.binding.as_ref().map(|binding| binding.id.column.clone())
    }

    /// What identifies a row to a site: its lineage, and the outer rows that it is there for.
    pub fn membership(&self) -> (Vec<Column>, Vec<Slot>) {
        let all = self.lineage.iter().chain(self.binding.as_ref().map(|binding| &binding.id));
        all.map(|lineage| (lineage.column.clone(), lineage.slot)).unzip()
    }

    /// Runs the plan, for these of its columns.
    pub fn stream(&self, columns: &[Column]) -> Result<exec::Stream> {
        let mut distinct = Vec::new();
        for column in columns {
            if !distinct.contains(&reference(column)) {
                distinct.push(reference(column));
            }
        }
        exec::run(project(self.plan.clone(), distinct)?)
    }

    /// Runs the plan, for all of its columns.
    pub fn collect(&self) -> Result<RecordBatch> {
        exec::run(self.plan.clone())?.collect_rows()
    }

    /// Goes on from rows that are already computed, and named as the plan's columns are.
    pub fn resume_from(&mut self, rows: RecordBatch) -> Result<()> {
        self.plan = stored(rows)?;
        Ok(())
    }
}

pub(super) fn reference(column: &Column) -> Expr {
    Expr::Column(column.clone())
}

pub(super) fn references(columns: &[Column]) -> Vec<Expr> {
    columns.iter().map(reference).collect()
}

pub(super) fn project(input: LogicalPlan, exprs: Vec<Expr>) -> Result<LogicalPlan> {
    Projection::try_new(exprs, Arc::new(input)).map(LogicalPlan::Projection)
}

pub(super) fn join_plans(
    left: LogicalPlan,
    right: LogicalPlan,
    kind: JoinType,
    condition: Option<Expr>,
) -> Result<LogicalPlan> {
    let both = left.schema().join(right.schema())?;
    let condition = condition.map(|condition| coerce_condition(condition, &both)).transpose()?;
    let (left, right, nulls) = (Arc::new(left), Arc::new(right), NullEquality::NullEqualsNothing);
    Join::try_new(left, right, Vec::new(), condition, kind, JoinConstraint::On, nulls, false).map(LogicalPlan::Join)
}

/// Scans a source, giving its columns these names.
pub(super) fn scan_as(source: Arc<dyn TableSource>, names: &[Column]) -> Result<LogicalPlan> {
    let scan = LogicalPlanBuilder::scan("source", source, None)?.build()?;
    let renamed = scan.schema().columns().into_iter().zip(names).map(|(from, to)| Expr::Column(from).alias(&to.name));
    let renamed = renamed.collect();
    project(scan, renamed)
}

pub(super) fn stored(rows: RecordBatch) -> Result<LogicalPlan> {
    let names: Vec<_> = rows.schema().fields().iter().map(|field| Column::new_unqualified(field.name())).collect();
    scan_as(Arc::new(Stored::new(&rows)?), &names)
}

pub(super) fn select(rows: &RecordBatch, columns: &[Column]) -> Result<RecordBatch> {
    let positions = columns.iter().map(|column| rows.schema_ref().index_of(&column.name));
    Ok(rows.project(&positions.collect::<Result<Vec<_>, _>>()?)?)
}

pub(super) fn with_column(rows: &RecordBatch, name: &Column, values: ArrayRef) -> Result<RecordBatch> {
    let field = Arc::new(Field::new(&name.name, values.data_type().clone(), true));
    let schema = Schema::new(rows.schema().fields().iter().cloned().chain([field]).collect::<Vec<_>>());
    let columns = rows.columns().iter().cloned().chain([values]).collect();
    let options = RecordBatchOptions::new().with_row_count(Some(rows.num_rows()));
    Ok(RecordBatch::try_new_with_options(Arc::new(schema), columns, &options)?)
}
