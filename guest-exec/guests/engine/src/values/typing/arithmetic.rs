//! Operators that compute with dates and timestamps.

use arrow::datatypes::{DataType, IntervalUnit};
use datafusion_common::{DFSchema, Result};
use datafusion_expr::type_coercion::binary::comparison_coercion;
use datafusion_expr::{BinaryExpr, Expr, ExprSchemable, Operator, binary_expr};

use crate::values::kernels::interval::{is_span, refuse_nested};
use crate::values::kernels::moment::{self, DAY, is_moment, nominal};
use crate::values::kernels::{calendar, moment_text, span};

pub(super) fn binary(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = expr else { return Ok(expr) };
    let (of_left, of_right) = (left.get_type(schema)?, right.get_type(schema)?);
    let (left, right) = (*left, *right);
    if let Some(to) = shifted(&of_left, &right, &of_right).filter(|_| matches!(op, Operator::Plus | Operator::Minus)) {
        return Ok(calendar::shift(left, right, op == Operator::Minus, to));
    }
    if let Some(to) = shifted(&of_right, &left, &of_left).filter(|_| op == Operator::Plus) {
        return Ok(calendar::shift(right, left, false, to));
    }
    if op == Operator::Minus
        && is_moment(&of_left)
        && is_moment(&of_right)
        && let Some(DataType::Timestamp(unit, _)) = comparison_coercion(&nominal(&of_left), &nominal(&of_right))
    {
        return Ok(calendar::difference(left, right, DataType::Duration(unit)));
    }
    let operand = |value: Expr, of: &DataType| match op {
        Operator::StringConcat if is_moment(of) => Ok(moment_text::to_text(value)),
        _ => refuse_nested(of).map(|()| moment::finite(value, of)),
    };
    Ok(binary_expr(operand(left, &of_left)?, op, operand(right, &of_right)?))
}

/// The type of a moment that is moved by `by`, if that is what the operands are.
fn shifted(of: &DataType, by: &Expr, of_by: &DataType) -> Option<DataType> {
    let adds_days = of_by.is_integer() && nominal(of) == DataType::Date32;
    if !is_moment(of) || !(adds_days || is_span(of_by)) {
        return None;
    }
    let may_outgrow = match of {
        DataType::Date32 => !adds_days && *of_by != DataType::Interval(IntervalUnit::YearMonth) && !is_whole_days(by),
        other => moment::is_nanoseconds(other),
    };
    Some(if may_outgrow { moment::wide(of) } else { of.clone() })
}

fn is_whole_days(by: &Expr) -> bool {
    let spans = by.as_literal().and_then(|by| span::read(&by.to_array().ok()?).ok());
    spans.is_some_and(|spans| spans.into_iter().flatten().all(|span| span.nanos % DAY == 0))
}
