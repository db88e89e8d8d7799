//! Gives an expression the types in which it runs.

use datafusion_common::tree_node::TreeNode;
use datafusion_common::{DFSchema, Result};
use datafusion_expr::Expr;
use datafusion_optimizer::analyzer::type_coercion::TypeCoercionRewriter;

use super::numbers::{check_overflow, decimals_to_floats};

/// Adds the casts that SQL implies, and makes integer arithmetic checked.
pub(super) fn coerce(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let has_lambda = expr.exists(|expr| Ok(matches!(expr, Expr::HigherOrderFunction(_))))?;
    let expr = if has_lambda { expr.resolve_lambda_variables(schema)?.data } else { expr };
    let expr = decimals_to_floats(expr, schema)?.rewrite(&mut TypeCoercionRewriter::new(schema))?.data;
    check_overflow(expr, schema)
}
