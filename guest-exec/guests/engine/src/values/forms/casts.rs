//! Which casts there are, and what each does to a value.

use datafusion_common::Result;

use super::{json, text};
use crate::error::refuse;
use crate::values::data::number::Number;
use crate::values::data::ty::Ty;
use crate::values::data::value::{Value, give, out_of_range};
use crate::values::kernels::moment::{self, DAY};
use crate::values::kernels::span::Span;

pub(crate) fn exists(from: &Ty, to: &Ty) -> bool {
    let is_number = |own: &Ty| matches!(own.rank(), Some(('N', _)));
    match (from, to) {
        (Ty::Other(_), _) | (_, Ty::Other(_)) => false,
        (Ty::Array(own), Ty::Array(theirs)) => exists(own, theirs),
        (Ty::Quoted | Ty::Untyped | Ty::Text | Ty::Char, _) | (_, Ty::Text | Ty::Char) => true,
        (Ty::Bool, Ty::Int) | (Ty::Int, Ty::Bool) | (Ty::Json, Ty::Jsonb) | (Ty::Jsonb, Ty::Json | Ty::Bool) => true,
        (Ty::Timestamp(_) | Ty::TimestampTz(_) | Ty::Interval, Ty::Time(_)) | (Ty::Time(_), Ty::Interval) => true,
        (Ty::Jsonb, _) => is_number(to) || from == to,
        _ => from.is_like(to) || from.rank().zip(to.rank()).is_some_and(|(own, theirs)| own.0 == theirs.0),
    }
}

pub(crate) fn cast(value: &Value, from: &Ty, to: &Ty) -> Result<Value> {
    match (value, from, to) {
        (Value::Null, ..) => Ok(Value::Null),
        (Value::List(items), Ty::Array(own), Ty::Array(theirs)) => {
            items.iter().map(|item| cast(item, own, theirs)).collect()
        }
        (Value::Bool(flag), _, Ty::Text | Ty::Char) => give(flag.to_string()),
        (Value::Text(own), Ty::Char, Ty::Text) => give(own.trim_end_matches(' ')),
        (_, _, Ty::Text | Ty::Char) => give(text::print(value, from)?),
        (Value::Text(own), Ty::Jsonb, _) if !matches!(to, Ty::Json | Ty::Jsonb) => {
            match (json::kind(json::parse(own)?), to) {
                ("boolean", Ty::Bool) => give(own == "true"),
                ("number", _) if *to != Ty::Bool => from_number(&Number::parse(own).unwrap_or_default(), to),
                (kind, _) => {
                    refuse(format!("a JSON {kind} cannot be cast to `{to}`"), "take its text with `->>`, and cast that")
                }
            }
        }
        (Value::Text(own), ..) => text::parse(own, to),
        (Value::Bool(flag), _, Ty::Int) => give(i64::from(*flag)),
        (Value::Int(own), _, Ty::Bool) => give(*own != 0),
        (Value::Int(own), ..) => from_number(&Number::new(*own, 0), to),
        (Value::Number(own), ..) => from_number(own, to),
        (Value::Float(own), _, Ty::Int | Ty::BigInt) => match own.round_ties_even() {
            whole if (-(2_f64.powi(63))..2_f64.powi(63)).contains(&whole) => give(whole as i64),
            _ => out_of_range("bigint"),
        },
        // Only the digits that the float is sure of.
        (Value::Float(own), _, Ty::Numeric(_)) => {
            let sure = Number::parse(&format!("{own:.*e}", if *from == Ty::Real { 5 } else { 14 }));
            sure.map_or_else(
                || refuse("a `numeric` cannot be NaN or infinite here", "keep it a `float`"),
                |own| give(own.trimmed()),
            )
        }
        (Value::Moment(own), _, Ty::Interval) => give(Span { nanos: *own, ..Span::default() }),
        (Value::Moment(own), _, Ty::Time(_)) if moment::is_infinite(*own) => Ok(Value::Null),
        (Value::Moment(own), _, Ty::Time(_)) => give(moment::floor(own.rem_euclid(DAY), &as_timestamp(to))),
        (Value::Moment(own), _, Ty::Date) => give(moment::floor(*own, &to.physical())),
        (Value::Span(own), _, Ty::Time(_)) => give(own.nanos.rem_euclid(DAY)),
        _ => Ok(value.clone()),
    }
}

fn as_timestamp(of: &Ty) -> arrow::datatypes::DataType {
    if let Ty::Time(unit) = of { Ty::Timestamp(*unit).physical() } else { of.physical() }
}

fn from_number(own: &Number, to: &Ty) -> Result<Value> {
    match to {
        Ty::Int | Ty::BigInt => own.to_integer().map_or_else(|| out_of_range("bigint"), give),
        Ty::Real => text::parse(&own.to_string(), to),
        Ty::Float => match own.to_float() {
            float if float.is_infinite() || (float == 0.0) != own.is_zero() => out_of_range("float"),
            float => give(float),
        },
        _ => give(own.clone()),
    }
}
