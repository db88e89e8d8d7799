//! Where a query compares the unchanged values of text columns.
//!
//! A column can be text here and an enum, a UUID or a number at its source. Only the host knows which, so it is told
//! of every comparison. When in doubt, one is reported.

mod calls;
mod operand;
mod walk;

pub use operand::{ColumnName, Compared, Comparison};

use crate::catalog::Catalog;
use crate::error::SqlError;

/// Every comparison of a text column on which the set of the query's rows may depend, each once.
pub fn comparisons(sql: &str, catalog: &Catalog) -> Result<Vec<Comparison>, SqlError> {
    Ok(walk::comparisons_in(&crate::sql::plan(sql, catalog)?.plan)?)
}
