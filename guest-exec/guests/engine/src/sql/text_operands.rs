//! Refuses a text column where its type will not do, as soon as the query is planned.
//!
//! DataFusion's planner lets such a condition pass, and it would only fail when it runs. By then it is too late for
//! the host to offer a column that is text for want of values as one of no type.

use datafusion_common::Result;
use datafusion_common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion_expr::utils::merge_schema;
use datafusion_expr::{Expr, ExprSchemable, LogicalPlan};

use crate::error::refuse;
use crate::shape::is_copy_in_input;

pub(super) fn check(plan: &LogicalPlan) -> Result<()> {
    plan.apply_with_subqueries(|node| {
        let schema = merge_schema(&node.inputs());
        // The planner's type of anything but a source column can differ from the one in which it runs.
        let is_text = |operand: &Expr| {
            operand.try_as_col().is_some_and(|column| {
                operand.get_type(&schema).is_ok_and(|own| own.is_string()) && is_copy_in_input(node, column)
            })
        };
        node.apply_expressions(|expr| {
            expr.apply(|part| {
                let operands = match part {
                    Expr::IsTrue(flag) | Expr::IsNotTrue(flag) | Expr::IsFalse(flag) | Expr::IsNotFalse(flag)
                        if is_text(flag) =>
                    {
                        return refuse(
                            "text is neither true nor false",
                            "compare it with a quoted value, or cast it to BOOLEAN",
                        );
                    }
                    Expr::BinaryExpr(binary) => vec![&*binary.left, &*binary.right],
                    Expr::ScalarFunction(call) => call.args.iter().collect(),
                    _ => Vec::new(),
                };
                if operands.into_iter().any(is_text) {
                    part.get_type(&schema)?;
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    Ok(())
}
