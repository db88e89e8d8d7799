//! Which scan's column an expression names.

use arrow::datatypes::DataType;
use datafusion_common::{Column, DFSchemaRef};
use datafusion_expr::Expr;

use crate::values::data::kernel::Kernel;

/// A column of a scan.
#[derive(Clone, PartialEq)]
pub(super) struct Source {
    pub scan: usize,
    pub name: String,
    pub data_type: DataType,
}

/// An operator's columns. Those that have a source are such that dropping its row only drops the rows made from it.
#[derive(Clone)]
pub(super) struct Columns(pub DFSchemaRef, pub Vec<Option<Source>>);

pub(super) struct Scope<'a> {
    pub own: &'a Columns,
    /// Of the filter that holds this subquery.
    pub outer: Option<&'a Columns>,
}

impl Columns {
    fn source(&self, column: &Column) -> Option<&Source> {
        self.1.get(self.0.maybe_index_of_column(column)?)?.as_ref()
    }
}

impl<'a> Scope<'a> {
    pub fn source(&self, expr: &Expr) -> Option<&'a Source> {
        match expr {
            Expr::Alias(alias) => self.source(&alias.expr),
            Expr::Column(column) => self.own.source(column),
            Expr::OuterReferenceColumn(_, column) => self.outer?.source(column),
            // The same number with more digits.
            Expr::ScalarFunction(call)
                if Kernel::of(expr).is_some_and(|own| own.is_total && own.output.is_decimal())
                    && call.name() == "convert" =>
            {
                self.source(call.args.first()?)
            }
            _ => None,
        }
    }
}
