//! Comparisons of values, of rows, and of a value with a list. Both sides come to one type, which Arrow compares rightly.

use crate::values::data::number::Rounding;
use crate::values::data::ty::Digits;
use std::cmp::Ordering;

use arrow::datatypes::DataType;
use datafusion_common::Result;
use datafusion_expr::{Expr, Operator, binary_expr};
use datafusion_sql::sqlparser::ast::{self, BinaryOperator, FunctionArguments};

use super::binder::Binder;
use super::calls::plain_arguments;

use super::typed::Typed;
use crate::error::{SqlError, refuse};
use crate::shape::all_of;
use crate::signatures::common_type;
use crate::values::data::kernel::Kernel;
use crate::values::data::ty::{OPEN_NUMBER, Ty};
use crate::values::data::value::{Value, give};
use crate::values::{as_compared, compared_type};

pub(super) fn comparison(op: &BinaryOperator) -> Option<Operator> {
    Some(match op {
        BinaryOperator::Eq => Operator::Eq,
        BinaryOperator::NotEq => Operator::NotEq,
        BinaryOperator::Lt => Operator::Lt,
        BinaryOperator::LtEq => Operator::LtEq,
        BinaryOperator::Gt => Operator::Gt,
        BinaryOperator::GtEq => Operator::GtEq,
        _ => return None,
    })
}

/// For sorting and grouping.
pub(super) fn must_have_order(ty: &Ty) -> Result<()> {
    match ty {
        Ty::Json | Ty::Jsonb => refuse(
            "JSON values cannot be compared, sorted or grouped here",
            "take their text with `->>`, or cast them to `text`",
        ),
        Ty::Array(item) if matches!(item.physical(), OPEN_NUMBER | DataType::Interval(_)) => refuse(
            format!("lists and rows that hold `{item}` values cannot be compared"),
            "compare the items one by one",
        ),
        Ty::Array(item) => must_have_order(item),
        _ => Ok(()),
    }
}

impl<'a> Binder<'a> {
    /// The values of a row constructor, or else the one value.
    pub fn row(&mut self, written: &'a ast::Expr) -> Result<Vec<Typed>> {
        match written {
            ast::Expr::Nested(inner) => self.row(inner),
            ast::Expr::Tuple(values) => self.all(values),
            ast::Expr::Function(call)
                if let FunctionArguments::List(list) = &call.args
                    && call.name.to_string().eq_ignore_ascii_case("row") =>
            {
                self.all(plain_arguments(&list.args)?)
            }
            one => self.all([one]),
        }
    }

    pub fn compare_written(&mut self, left: &'a ast::Expr, op: Operator, right: &'a ast::Expr) -> Result<Expr> {
        let (left, right) = (self.row(left)?, self.row(right)?);
        self.compare_rows(left, op, right)
    }

    pub fn compare_rows(&mut self, left: Vec<Typed>, op: Operator, right: Vec<Typed>) -> Result<Expr> {
        if left.len() != right.len() || left.is_empty() {
            return refuse(
                format!("{} values are compared with {}", left.len(), right.len()),
                "give both sides as many",
            );
        }
        self.found.changes.extend((left.len() > 1).then(|| "a comparison of rows that hold NULL".to_owned()));
        let mut pairs: Vec<_> = left.into_iter().zip(right).collect();
        let (strictly, joint) = match op {
            Operator::Lt | Operator::LtEq => (Some(Operator::Lt), Operator::Or),
            Operator::Gt | Operator::GtEq => (Some(Operator::Gt), Operator::Or),
            Operator::Eq | Operator::IsNotDistinctFrom => (None, Operator::And),
            _ => (None, Operator::Or),
        };
        let earlier: Vec<_> = pairs.drain(..if strictly.is_some() { pairs.len() - 1 } else { 0 }).collect();
        let last =
            all_of(pairs.into_iter().map(|(own, theirs)| self.compare(own, op, theirs)).collect::<Result<_>>()?, joint);
        earlier.into_iter().try_rfold(last, |later, (own, theirs)| {
            let decides = self.compare(own.clone(), strictly.unwrap_or(op), theirs.clone())?;
            Ok(decides.or(self.compare(own, Operator::Eq, theirs)?.and(later)))
        })
    }

    pub fn compare(&mut self, left: Typed, op: Operator, right: Typed) -> Result<Expr> {
        let Some(ty) = compared_as(&left.ty, &right.ty) else {
            return Ok(self
                .by_accident(mismatch(&left.ty, &right.ty), vec![left, right], |args| {
                    Ok(binary_expr(args[0].clone(), op, args[1].clone()))
                })?
                .expr);
        };
        if matches!(ty, Ty::Array(_)) && !matches!(op, Operator::IsDistinctFrom | Operator::IsNotDistinctFrom) {
            must_have_order(&ty)?;
            let kernel = Kernel::by_row(known_as(op), op, DataType::Boolean, true, move |a| {
                give(holds(op, a[0].compare(&a[1])))
            });
            return Ok(kernel.total().call(vec![left.to(&ty)?.expr, right.to(&ty)?.expr]));
        }
        let (op, sides) = match (at_its_scale(&left, op, &right)?, op.swap()) {
            (Some((op, bound)), _) => (op, vec![left, bound]),
            (None, Some(swapped)) if let Some((op, bound)) = at_its_scale(&right, swapped, &left)? => {
                (op, vec![right, bound])
            }
            _ => (op, vec![left, right]),
        };
        let mut keys = self.keys_as(sides, &ty)?;
        Ok(binary_expr(keys.remove(0), op, keys.remove(0)))
    }

    pub fn in_list(&mut self, value: &'a ast::Expr, list: &'a [ast::Expr]) -> Result<Expr> {
        let (value, rows) = (self.row(value)?, list.iter().map(|own| self.row(own)).collect::<Result<Vec<_>>>()?);
        let is_constant = |row: &Vec<Typed>| matches!(&row[..], [one] if one.expr.as_literal().is_some());
        // As in PostgreSQL, several constants come to one type, whatever else is in the list.
        let constants: Vec<_> = rows.iter().filter(|row| is_constant(row)).flatten().cloned().collect();
        let common = common_type(value.iter().chain(&constants).map(|own| &own.ty)).filter(|own| own.rank().is_some());
        let common = common.filter(|_| value.len() == 1 && constants.len() > 1);
        let mut each =
            Vec::from_iter(common.as_ref().map(|ty| self.among(value[0].clone(), constants, ty)).transpose()?);
        for row in rows.into_iter().filter(|row| common.is_none() || !is_constant(row)) {
            each.push(self.compare_rows(value.clone(), Operator::Eq, row)?);
        }
        Ok(all_of(each, Operator::Or))
    }

    fn among(&mut self, value: Typed, mut constants: Vec<Typed>, common: &Ty) -> Result<Expr> {
        let mut ty = common.clone();
        if ty == Ty::Real {
            // The constants lose digits, and the value keeps its own.
            constants = constants.into_iter().map(|own| own.to(common)).collect::<Result<_>>()?;
            ty = compared_as(&value.ty, common).unwrap_or(ty);
        }
        let mut keys = self.keys_as([vec![value], constants].concat(), &ty)?;
        let key = keys.remove(0);
        Ok(match ty {
            Ty::Real | Ty::Float => all_of(keys.into_iter().map(|own| key.clone().eq(own)).collect(), Operator::Or),
            _ => key.in_list(keys, false),
        })
    }

    /// `value op ANY (array)`, or ALL.
    pub fn compare_with_items(&mut self, value: Typed, op: Operator, array: Typed, is_all: bool) -> Result<Expr> {
        let item = match &array.ty {
            Ty::Array(item) => item,
            unknown if unknown.is_unknown() => unknown,
            other => {
                return refuse(format!("ANY and ALL take an array or a subquery, not `{other}`"), "write ARRAY[…]");
            }
        };
        let ty = compared_as(&value.ty, item).ok_or_else(|| mismatch(&value.ty, item))?;
        must_have_order(&ty)?;
        let kernel = Kernel::by_row(known_as(op), format!("{op} {is_all}"), DataType::Boolean, false, move |a| {
            let each: Vec<_> = a[1]
                .items()
                .iter()
                .map(|own| a[0].present().and(own.present()).map(|own| holds(op, a[0].compare(own))))
                .collect();
            give(if each.contains(&Some(!is_all)) {
                Some(!is_all)
            } else {
                (!a[1].is_null() && !each.contains(&None)).then_some(is_all)
            })
        });
        let last = if ty == Ty::Char { Ty::Text } else { ty.clone() };
        let array = array.to(&Ty::Array(Box::new(ty.clone())))?.to(&Ty::Array(Box::new(last.clone())))?;
        Ok(kernel.total().call(vec![value.to(&ty)?.to(&last)?.expr, array.expr]))
    }

    /// What stands for each value where they are compared as `ty`.
    pub fn keys_as(&mut self, values: Vec<Typed>, ty: &Ty) -> Result<Vec<Expr>> {
        must_have_order(ty)?;
        if *ty == Ty::Interval || values.iter().any(|own| own.ty == Ty::Real) {
            self.found.changes.insert(format!("a comparison as `{ty}`"));
        }
        let values = match narrowed(&values, ty)? {
            Some(narrowed) => narrowed,
            None => values.into_iter().map(|own| own.to(ty)).collect::<Result<_>>()?,
        };
        let key = |own: Typed| match compared_type(&own.ty.physical()) {
            Some(output) => {
                Ok(Kernel::new("key", "", output, |args, _| as_compared(&args[0])).total().call(vec![own.expr]))
            }
            None if own.ty == Ty::Char => Ok(own.to(&Ty::Text)?.expr),
            None => Ok(own.expr),
        };
        values.into_iter().map(key).collect()
    }
}

/// As an operator has it: a `real` beside another kind of number is widened.
pub(super) fn compared_as(left: &Ty, right: &Ty) -> Option<Ty> {
    Some(match common_type([left, right])? {
        Ty::Untyped => Ty::Text,
        Ty::Real if [left, right].iter().any(|own| **own != Ty::Real && !own.is_unknown()) => Ty::Float,
        common => common,
    })
}

pub(super) fn mismatch(left: &Ty, right: &Ty) -> SqlError {
    let help = match [left, right].map(|own| own.rank().map(|(category, _)| category)) {
        [Some('D'), Some('N')] | [Some('N'), Some('D')] => {
            "write a date as DATE '2021-01-01', or compare `extract(year FROM …)` with the number"
        }
        [Some('T'), Some('N')] | [Some('N'), Some('T')] => {
            "a date minus a date is a number of days, and a timestamp minus a timestamp is an interval"
        }
        [Some('S'), _] | [_, Some('S')] => {
            "put a constant in quotes to compare it as text, or CAST the text to the other type"
        }
        _ => "CAST one of them to the other's type",
    };
    SqlError::new(format!("`{left}` cannot be compared with `{right}`"), help)
}

/// The constants in the type of the one value that varies, if it holds them exactly. Then no row needs converting.
fn narrowed(values: &[Typed], common: &Ty) -> Result<Option<Vec<Typed>>> {
    let varying: Vec<_> = values.iter().filter(|own| own.expr.as_literal().is_none()).collect();
    let [Typed { ty, .. }] = varying[..] else { return Ok(None) };
    if !matches!(common, Ty::Numeric(_) | Ty::Timestamp(_) | Ty::TimestampTz(_)) || ty.is_unknown() {
        return Ok(None);
    }
    let mut all = Vec::new();
    for value in values {
        if value.expr.as_literal().is_none() {
            all.push(value.clone());
            continue;
        }
        let wide = value.clone().into_kind(common)?;
        let narrow = wide.clone().to(ty)?;
        let back: Option<Value> = narrow.clone().into_kind(common)?.constant();
        if !back.zip(wide.constant()).is_some_and(|(back, own)| back.compare(&own).is_eq()) {
            return Ok(None);
        }
        all.push(narrow);
    }
    Ok(Some(all))
}

/// An inequality with a constant that has more places than `value`, as one that has not: `id >= 0.5` is `id > 0`.
/// The value then needs no conversion, so a cut can test it.
fn at_its_scale(value: &Typed, op: Operator, constant: &Typed) -> Result<Option<(Operator, Typed)>> {
    let (scale, op) = match (&value.ty, op) {
        (Ty::Numeric(Digits::AtMost(..) | Digits::Any), _) => return Ok(None),
        (own, Operator::Gt | Operator::GtEq) => (own.digits(), Operator::Gt),
        (own, Operator::Lt | Operator::LtEq) => (own.digits(), Operator::LtEq),
        _ => return Ok(None),
    };
    let (Some((_, scale)), Some(Value::Number(exact))) = (scale, constant.constant()) else { return Ok(None) };
    let below = exact.rounded(scale.into(), Rounding::Down);
    (!below.compare(&exact).is_eq() && value.expr.as_literal().is_none())
        .then(|| Ok((op, Typed::of_number(below)?)))
        .transpose()
}

fn known_as(op: Operator) -> &'static str {
    if matches!(op, Operator::Eq | Operator::NotEq) { "equality" } else { "order" }
}

fn holds(op: Operator, order: Ordering) -> bool {
    match op {
        Operator::Eq => order.is_eq(),
        Operator::Lt => order.is_lt(),
        Operator::LtEq => order.is_le(),
        Operator::Gt => order.is_gt(),
        Operator::GtEq => order.is_ge(),
        _ => order.is_ne(),
    }
}
