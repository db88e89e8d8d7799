//! Where an expression stands: the columns that it may name, and what its truth decides.

use arrow::datatypes::DataType;
use datafusion_common::{Column, DFSchemaRef, Result};
use datafusion_expr::{Expr, ExprSchemable, LogicalPlan};

use super::traced::Traced;

/// The columns that an original expression may name, and the traced columns that stand for them.
#[derive(Clone)]
pub(super) struct Scope {
    schema: DFSchemaRef,
    columns: Vec<Column>,
}

/// How an expression's truth bears on the row that it is evaluated for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Position {
    /// The row is dropped unless it is true.
    Required,
    Plain,
    /// Under an odd number of negations.
    Negated,
    /// Its truth is shown or computed with, so that a match shows whether or not it is negated.
    Value,
}

impl Position {
    pub fn negated(self) -> Self {
        match self {
            Self::Value => self,
            Self::Negated => Self::Plain,
            Self::Required | Self::Plain => Self::Negated,
        }
    }

    pub fn nested(self) -> Self {
        if self == Self::Required { Self::Plain } else { self }
    }
}

impl Scope {
    pub fn of(original: &LogicalPlan, traced: &Traced) -> Self {
        Self { schema: original.schema().clone(), columns: traced.values.clone() }
    }

    pub fn and(&self, right: &Self) -> Result<Self> {
        let columns = [self.columns.clone(), right.columns.clone()].concat();
        Ok(Self { schema: self.schema.join(&right.schema)?.into(), columns })
    }

    pub fn type_of(&self, expr: &Expr) -> Result<DataType> {
        expr.get_type(&self.schema)
    }

    pub fn find(&self, column: &Column) -> Option<&Column> {
        self.columns.get(self.schema.maybe_index_of_column(column)?)
    }

    pub fn resolve(&self, column: &Column) -> Result<Column> {
        Ok(self.columns[self.schema.index_of_column(column)?].clone())
    }
}
