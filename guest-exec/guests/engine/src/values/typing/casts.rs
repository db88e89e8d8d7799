//! Casts from and to dates, timestamps and intervals.

use std::mem::take;

use arrow::datatypes::{DataType, Field, TimeUnit};
use datafusion_common::{DFSchema, Result};
use datafusion_expr::{Cast, Expr, ExprSchemable, TryCast, cast};

use crate::error::refuse;
use crate::values::kernels::interval::{self, holds_intervals, is_span};
use crate::values::kernels::moment::{self, has_infinities, is_moment, is_nanoseconds};
use crate::values::kernels::span::INTERVAL;
use crate::values::kernels::{interval_text, moment_text};

const PROVISIONAL: &str = "provisional";

/// Text that is a date to the planner alone. What it takes for dates beside the text may turn out to be timestamps.
pub(crate) fn provisional_date(text: Expr) -> Expr {
    Expr::Cast(Cast::new_from_field(Box::new(text), Field::new(PROVISIONAL, DataType::Date32, true).into()))
}

/// A cast that the query holds. One to nanoseconds gives a wide type.
pub(super) fn written(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let (Expr::Cast(Cast { expr: value, field }) | Expr::TryCast(TryCast { expr: value, field })) = &expr else {
        return Ok(expr);
    };
    if field.name() == PROVISIONAL {
        return Ok(Expr::clone(value));
    }
    let (to, lenient) = (field.data_type(), matches!(expr, Expr::TryCast(_)));
    if !is_moment(to) || !(is_nanoseconds(to) || has_infinities(to)) {
        return implied(expr, schema);
    }
    let (from, value) = (value.get_type(schema)?, Expr::clone(value));
    match is_nanoseconds(to) {
        true if from.is_string() => timestamp_from_text(value, to, lenient),
        true if is_moment(&from) && !is_nanoseconds(&from) => Ok(moment::convert(value, &from, &moment::wide(to))),
        false if from.is_string() => from_text(value, to, lenient),
        false if from == *to => Ok(value),
        false if is_moment(&from) && (has_infinities(&from) || moment::is_wide(&from)) => {
            Ok(moment::cut_down(value, to))
        }
        _ => implied(expr, schema),
    }
}

/// A cast that must give just the type that it names, as those that DataFusion adds must.
pub(super) fn implied(mut expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let lenient = matches!(expr, Expr::TryCast(_));
    let (Expr::Cast(Cast { expr: value, field }) | Expr::TryCast(TryCast { expr: value, field })) = &mut expr else {
        return Ok(expr);
    };
    let (from, to) = (value.get_type(schema)?, field.data_type());
    let as_text = |text: Expr| if *to == DataType::Utf8 { text } else { cast(text, to.clone()) };
    match &from {
        same if same.equals_datatype(to) => return Ok(expr),
        text if text.is_string() && *to == INTERVAL => return interval_text::from_text(take(value), lenient),
        DataType::Duration(_) if *to == INTERVAL => return Ok(interval::from_duration(take(value))),
        &INTERVAL if to.is_string() => return Ok(as_text(interval_text::to_text(take(value)))),
        own if is_moment(own) && to.is_string() => return Ok(as_text(moment_text::to_text(take(value)))),
        own if holds_intervals(own) && !is_span(to) && !holds_intervals(to) => {
            return refuse(format!("`{own}` cannot be cast to `{to}`"), "use `extract`, or cast each interval to text");
        }
        own => **value = moment::finite(take(value), own),
    }
    Ok(expr)
}

/// Text as a moment of this type. A bad literal is an error even if no row comes to it.
pub(super) fn from_text(text: Expr, to: &DataType, lenient: bool) -> Result<Expr> {
    if let Some(text) = literal(&text).filter(|_| !lenient) {
        moment_text::parse(text, to)?;
    }
    Ok(moment_text::from_text(text, to, lenient))
}

/// A literal is in nanoseconds if those hold it, and else in microseconds.
pub(super) fn timestamp_from_text(text: Expr, nanoseconds: &DataType, lenient: bool) -> Result<Expr> {
    let to = match literal(&text).map(|text| moment_text::parse(text, nanoseconds)) {
        Some(Ok(own)) if !moment::fits(own, nanoseconds) => moment::in_unit(nanoseconds, TimeUnit::Microsecond),
        Some(_) => nanoseconds.clone(),
        None => moment::wide(nanoseconds),
    };
    from_text(text, &to, lenient)
}

pub(super) fn literal(expr: &Expr) -> Option<&str> {
    expr.as_literal()?.try_as_str()?
}
