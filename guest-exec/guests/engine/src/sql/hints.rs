//! Gives a type to quoted constants and to columns that have none, where DataFusion would find none for them.

use arrow::datatypes::{DataType, IntervalUnit, TimeUnit};
use datafusion_common::{DFSchema, Result};
use datafusion_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr, RawScalarExpr};
use datafusion_expr::{Expr, ExprSchemable, cast};
use datafusion_sql::sqlparser::ast::BinaryOperator;

use crate::error::refuse;
use crate::values::{is_span, provisional_date};

const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);
const TIMESTAMP: DataType = DataType::Timestamp(TimeUnit::Microsecond, None);

/// What a column of no type is tried as. All of its values are NULL, so any that plans gives the right answer.
const GUESSES: [DataType; 6] =
    [DataType::Int64, DataType::Float64, DataType::Utf8, TIMESTAMP, DataType::Date32, DataType::Boolean];

#[derive(Debug)]
pub(super) struct Hints;

impl ExprPlanner for Hints {
    fn plan_binary_op(&self, expr: RawBinaryExpr, schema: &DFSchema) -> Result<PlannerResult<RawBinaryExpr>> {
        let RawBinaryExpr { op, left, right } = expr;
        if matches!(op, BinaryOperator::Multiply | BinaryOperator::Divide)
            && [&left, &right].into_iter().any(|side| matches!(plain_type(side, schema), Some(DataType::Interval(_))))
        {
            let help = "compute with `extract(epoch FROM …)`, or add a whole number of days to a date";
            return refuse("an interval cannot be multiplied or divided", help);
        }
        let (of_left, of_right) = (operand(&left, &op, &right, schema), operand(&right, &op, &left, schema));
        let (left, right) = (of_left.into_iter().fold(left, cast), of_right.into_iter().fold(right, cast));
        Ok(PlannerResult::Original(RawBinaryExpr { op, left, right }))
    }

    fn plan_scalar(&self, mut call: RawScalarExpr, schema: &DFSchema) -> Result<PlannerResult<RawScalarExpr>> {
        let types: Vec<_> = call.args.iter().filter_map(|arg| arg.get_type(schema).ok()).collect();
        let plans = |args: &Vec<Expr>| call.func.call(args.clone()).get_type(schema).is_ok();
        if types.iter().any(|own| own.is_null() || own.is_temporal()) && !plans(&call.args) {
            let with = |hinted: &dyn Fn(&Expr) -> Option<Expr>| -> Vec<Expr> {
                call.args.iter().map(|arg| hinted(arg).unwrap_or_else(|| arg.clone())).collect()
            };
            let chooses = ["coalesce", "nvl", "nullif", "greatest", "least"].contains(&call.func.name());
            let quoted =
                types.iter().filter(|_| chooses).filter_map(for_quoted).max_by_key(|to| *to != DataType::Date32);
            let quoted = quoted.map(|to| with(&|arg| is_quoted(arg).then(|| quoted_as(arg.clone(), &to))));
            let guesses = GUESSES
                .into_iter()
                .map(|to| with(&|arg| has_no_type(arg, schema).then(|| cast(arg.clone(), to.clone()))));
            if let Some(args) = quoted.into_iter().chain(guesses).find(plans) {
                call.args = args;
            }
        }
        Ok(PlannerResult::Original(call))
    }
}

/// The type that `value` needs beside `other`.
fn operand(value: &Expr, op: &BinaryOperator, other: &Expr, schema: &DFSchema) -> Option<DataType> {
    use BinaryOperator::{Eq, Gt, GtEq, Lt, LtEq, Minus, NotEq, Plus, Spaceship, StringConcat};
    if matches!(op, Eq | NotEq | Lt | LtEq | Gt | GtEq | Spaceship) {
        return (is_quoted(value) && is_span(&other.get_type(schema).ok()?)).then_some(INTERVAL);
    }
    if !matches!(op, Plus | Minus | StringConcat) || !has_no_type(value, schema) {
        return None;
    }
    match (op, other.get_type(schema).ok()?) {
        (StringConcat, list) => (!list.is_nested() && !list.is_binary()).then_some(DataType::Utf8),
        (Plus, DataType::Date32) => Some(DataType::Int64),
        (Plus, DataType::Timestamp(..)) => Some(INTERVAL),
        (Plus | Minus, DataType::Interval(_)) => Some(TIMESTAMP),
        _ => None,
    }
}

/// The type of a quoted constant that stands among values of this one.
fn for_quoted(peer: &DataType) -> Option<DataType> {
    match peer {
        DataType::Timestamp(unit, zone) => Some(DataType::Timestamp(*unit.max(&TimeUnit::Microsecond), zone.clone())),
        DataType::Date32 => Some(DataType::Date32),
        other => is_span(other).then_some(INTERVAL),
    }
}

fn quoted_as(text: Expr, to: &DataType) -> Expr {
    if *to == DataType::Date32 { provisional_date(text) } else { cast(text, to.clone()) }
}

fn is_quoted(expr: &Expr) -> bool {
    match expr {
        Expr::Literal(value, _) => value.data_type().is_string(),
        Expr::ScalarVariable(field, _) => field.data_type().is_string(),
        _ => false,
    }
}

/// The literal NULL is left to DataFusion.
fn has_no_type(expr: &Expr, schema: &DFSchema) -> bool {
    expr.as_literal().is_none() && plain_type(expr, schema) == Some(DataType::Null)
}

/// An operator is not looked into, which would make a long sum slow to plan.
fn plain_type(expr: &Expr, schema: &DFSchema) -> Option<DataType> {
    if matches!(expr, Expr::BinaryExpr(_)) { None } else { expr.get_type(schema).ok() }
}
