//! Interval literals that DataFusion would misread, and operators that it lacks.

use std::ops::ControlFlow;

use arrow::compute::kernels::cast_utils::{IntervalParseConfig, IntervalUnit, parse_interval_month_day_nano_config};
use datafusion_sql::sqlparser::ast::{
    BinaryOperator, CastKind, DataType, Expr, Interval, Query, Spanned, UnaryOperator, Value, visit_expressions_mut,
};

use crate::error::{Span, SqlError};
use crate::values::parse_interval;

pub(super) fn mend(query: &mut Query) -> Result<(), SqlError> {
    visit_expressions_mut(query, mend_expr).break_value().map_or(Ok(()), Err)
}

/// The query with `<=>` for `IS NOT DISTINCT FROM`, which gets no hints at its operands' types. None if it has none.
pub(super) fn with_hinted_operators(query: &Query) -> Option<Query> {
    let (mut query, mut changed) = (query.clone(), false);
    let _: ControlFlow<()> = visit_expressions_mut(&mut query, |expr| {
        if let Expr::IsDistinctFrom(left, right) | Expr::IsNotDistinctFrom(left, right) = &*expr {
            let same = Expr::BinaryOp { left: left.clone(), op: BinaryOperator::Spaceship, right: right.clone() };
            let negated = matches!(expr, Expr::IsDistinctFrom(..));
            *expr = if negated { Expr::UnaryOp { op: UnaryOperator::Not, expr: Box::new(same) } } else { same };
            changed = true;
        }
        ControlFlow::Continue(())
    });
    changed.then_some(query)
}

fn mend_expr(expr: &mut Expr) -> ControlFlow<SqlError> {
    use BinaryOperator::{Arrow, HashArrow, HashLongArrow, LongArrow};
    match expr {
        Expr::BinaryOp { op: op @ (Arrow | LongArrow | HashArrow | HashLongArrow), .. } => {
            let message = format!("the JSON operator `{op}` is not supported");
            let help = "JSON is text here; take the field out in a view at the source, or share the whole value";
            return ControlFlow::Break(SqlError::new(message, help).at(Span::of(expr.span())));
        }
        Expr::Interval(interval) if text_of(interval).is_some_and(is_misread) => {
            let data_type = DataType::Interval { fields: None, precision: None };
            *expr = Expr::Cast { kind: CastKind::Cast, expr: interval.value.clone(), data_type, format: None };
        }
        // DataFusion puts the sign before the text, where it only reaches the first field.
        Expr::UnaryOp { op: UnaryOperator::Minus, expr: operand } if has_several_signs(operand) => {
            **operand = Expr::Nested(operand.clone());
        }
        _ => {}
    }
    ControlFlow::Continue(())
}

/// The text of `INTERVAL '…'`, if no unit follows it.
fn text_of(interval: &Interval) -> Option<&str> {
    match &*interval.value {
        Expr::Value(literal) if interval.leading_field.is_none() => match &literal.value {
            Value::SingleQuotedString(text) => Some(text),
            _ => None,
        },
        _ => None,
    }
}

fn is_misread(text: &str) -> bool {
    let by_arrow = parse_interval_month_day_nano_config(text, IntervalParseConfig::new(IntervalUnit::Second));
    parse_interval(text).is_ok_and(|right| by_arrow.ok() != Some(right))
}

fn has_several_signs(literal: &Expr) -> bool {
    let Expr::Interval(interval) = literal else { return false };
    let text = text_of(interval).unwrap_or_default();
    let amounts = text.split_whitespace().filter(|word| word.contains(|own: char| own.is_ascii_digit()));
    amounts.count() > 1 || text.contains(['+', '-'])
}
