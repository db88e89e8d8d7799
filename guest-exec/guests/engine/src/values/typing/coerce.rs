//! The pass itself: the engine's rule for each node, and then DataFusion's.

use arrow::datatypes::{DataType, TimeUnit};
use datafusion_common::tree_node::{Transformed, TreeNode, TreeNodeRewriter};
use datafusion_common::{DFSchema, Result};
use datafusion_expr::{Expr, ExprSchemable, Operator, when};
use datafusion_optimizer::analyzer::type_coercion::TypeCoercionRewriter;

use super::numbers::{check_overflow, decimals_to_floats};
use super::{aggregates, arithmetic, calls, casts, peers};
use crate::values::data::program::fuse;
use crate::values::kernels::function::is_own;
use crate::values::kernels::moment;

/// Functions of one moment that mean the same in any unit.
const UNIT_FREE: [&str; 5] = ["date_part", "to_char", "to_date", "to_unixtime", "timezone"];

/// Adds the casts that SQL implies, and makes arithmetic checked. A second pass changes no value.
pub(crate) fn coerce(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let expr = fuse(expr, schema)?;
    let has_lambda = expr.exists(|expr| Ok(matches!(expr, Expr::HigherOrderFunction(_))))?;
    let expr = if has_lambda { expr.resolve_lambda_variables(schema)?.data } else { expr };
    let expr = decimals_to_floats(expr, schema)?.transform_up(|expr| node(expr, schema).map(Transformed::yes))?.data;
    check_overflow(expr, schema)
}

/// Each of its conjuncts stays apart, for the optimiser to move.
pub(crate) fn coerce_condition(condition: Expr, schema: &DFSchema) -> Result<Expr> {
    match condition {
        Expr::BinaryExpr(both) if both.op == Operator::And => {
            Ok(coerce_condition(*both.left, schema)?.and(coerce_condition(*both.right, schema)?))
        }
        one => coerce(one, schema)?.cast_to(&DataType::Boolean, schema),
    }
}

/// Types one node, whose children are done.
fn node(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let expr = match by_range(&expr, schema)? {
        Some(split) => return Ok(split),
        None if is_own(&expr) => return Ok(expr),
        None => own_rule(expr, schema)?,
    };
    let coerced = TypeCoercionRewriter::new(schema).f_up(expr)?.data;
    Ok(coerced.map_children(|child| casts::implied(child, schema).map(Transformed::yes))?.data)
}

fn own_rule(mut expr: Expr, schema: &DFSchema) -> Result<Expr> {
    match &mut expr {
        Expr::Alias(_) | Expr::IsNull(_) | Expr::IsNotNull(_) => {}
        Expr::Cast(_) | Expr::TryCast(_) => return casts::written(expr, schema),
        Expr::ScalarFunction(_) => return calls::scalar(expr, schema),
        Expr::AggregateFunction(call) => aggregates::grouped(call, schema)?,
        Expr::WindowFunction(call) => aggregates::windowed(call, schema)?,
        Expr::BinaryExpr(binary) if binary.op.is_logic_operator() => {}
        Expr::BinaryExpr(binary) if compares(binary.op) => {
            peers::compare(peers::typed([&mut *binary.left, &mut *binary.right], schema)?)?;
        }
        Expr::BinaryExpr(_) => return arithmetic::binary(expr, schema),
        Expr::Between(range) => {
            peers::compare(peers::typed([&mut *range.expr, &mut *range.low, &mut *range.high], schema)?)?;
        }
        Expr::InList(list) => {
            peers::compare(peers::typed([&mut *list.expr].into_iter().chain(&mut list.list), schema)?)?;
        }
        Expr::Case(case) => {
            let (tests, results): (Vec<_>, Vec<_>) =
                case.when_then_expr.iter_mut().map(|(test, result)| (&mut **test, &mut **result)).unzip();
            if let Some(subject) = case.expr.as_deref_mut() {
                peers::compare(peers::typed([subject].into_iter().chain(tests), schema)?)?;
            }
            peers::unite(peers::typed(results.into_iter().chain(case.else_expr.as_deref_mut()), schema)?)?;
        }
        _ => {
            let narrow = |child: Expr| match child.get_type(schema) {
                Ok(own) => moment::convert(child, &own, &moment::nominal(&own)),
                Err(_) => child,
            };
            return Ok(expr.map_children(|child| Ok(Transformed::yes(narrow(child))))?.data);
        }
    }
    Ok(expr)
}

fn compares(op: Operator) -> bool {
    use Operator::{Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq};
    matches!(op, Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom)
}

/// Lets DataFusion compute with a wide value: in its nominal type where that holds it, and else in microseconds.
fn by_range(expr: &Expr, schema: &DFSchema) -> Result<Option<Expr>> {
    let args = match expr {
        Expr::ScalarFunction(call) if UNIT_FREE.contains(&call.name()) => call.args.as_slice(),
        Expr::Cast(cast) if is_coarser(cast.field.data_type()) => std::slice::from_ref(&*cast.expr),
        _ => return Ok(None),
    };
    let wide = args.iter().find_map(|arg| Some((arg, arg.get_type(schema).ok().filter(moment::is_wide)?)));
    let Some((value, of)) = wide else { return Ok(None) };
    let in_type = |to: DataType| {
        let replace = |arg: Expr| if arg == *value { moment::convert(arg, &of, &to) } else { arg };
        node(expr.clone().map_children(|arg| Ok(Transformed::yes(replace(arg))))?.data, schema)
    };
    let (near, far) = (in_type(moment::nominal(&of))?, in_type(moment::in_unit(&of, TimeUnit::Microsecond))?);
    node(when(moment::fits_nominal(value.clone()), near).otherwise(far)?, schema).map(Some)
}

fn is_coarser(to: &DataType) -> bool {
    matches!(
        to,
        DataType::Time32(_) | DataType::Time64(_) | DataType::Timestamp(TimeUnit::Second | TimeUnit::Millisecond, _)
    )
}
