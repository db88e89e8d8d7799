//! An expression with its type, and the conversions between types.

use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::DataType;
use datafusion_common::{Column, Result, ScalarValue};
use datafusion_expr::{Expr, lit};

use crate::values::data::kernel::Kernel;
use crate::values::data::number::Number;
use crate::values::data::ty::{Digits, NUMERIC, Ty, WHOLE};
use crate::values::data::value::{self, Value};
use crate::values::forms::{casts, text};

#[derive(Clone)]
pub(super) struct Typed {
    pub expr: Expr,
    pub ty: Ty,
    /// The type that it has in a result, where that is not its own: `extract(year …)` is an `int` there.
    pub shown: Option<DataType>,
}

pub(super) fn column(id: &str) -> Expr {
    Expr::Column(Column::new_unqualified(id))
}

impl Typed {
    pub fn new(expr: Expr, ty: Ty) -> Self {
        Self { expr, ty, shown: None }
    }

    pub fn truth(expr: Expr) -> Self {
        Self::new(expr, Ty::Bool)
    }

    pub fn quoted(text: &str) -> Self {
        Self::new(lit(text), Ty::Quoted)
    }

    pub fn null(ty: Ty) -> Result<Self> {
        Self::of_value(Value::Null, ty)
    }

    pub fn of_value(value: Value, ty: Ty) -> Result<Self> {
        Ok(Self::new(lit(ScalarValue::try_from_array(&value::write(&[value], &ty.physical())?, 0)?), ty))
    }

    pub fn of_number(number: Number) -> Result<Self> {
        let length = number.digits.magnitude().to_string().len() as i32;
        let digits =
            if length > 38 { Digits::Any } else { Digits::holding((length - number.scale).max(0), number.scale, true) };
        Self::of_value(number.into(), Ty::Numeric(digits))
    }

    /// Of any Arrow type, which a copy of it has again in a result.
    pub fn of_physical(expr: Expr, physical: &DataType) -> Self {
        let ty = Ty::of(physical);
        if ty.physical() == *physical {
            return Self::new(expr, ty);
        }
        Self { expr: rewritten(expr, ty.physical()), ty, shown: Some(physical.clone()) }
    }

    /// The column that holds its values.
    pub fn in_column(&self, id: &str) -> Self {
        Self { expr: column(id), ty: self.ty.clone(), shown: self.shown.clone() }
    }

    pub fn id(&self) -> Option<&str> {
        self.expr.try_as_col().map(|column| column.name.as_str())
    }

    pub fn constant(&self) -> Option<Value> {
        value::read(&self.expr.as_literal()?.to_array().ok()?).ok()?.pop()
    }

    /// A quoted literal that is no such value is an error at once.
    pub fn to(self, to: &Ty) -> Result<Self> {
        let (from, physical) = (self.ty.clone(), to.physical());
        let is_same = physical == from.physical()
            && (from.is_like(to) || matches!((&from, to), (Ty::Quoted | Ty::Uuid, Ty::Text | Ty::Char)));
        let is_wider =
            |(own, theirs): ((u8, i8), (u8, i8))| own.1 <= theirs.1 && own.0 as i8 - own.1 <= theirs.0 as i8 - theirs.1;
        let is_total = from.digits().zip(to.digits()).is_some_and(is_wider) && !to.is_integer()
            || matches!(
                (&from, to),
                (Ty::Untyped, _) | (Ty::Int | Ty::BigInt | Ty::Real, Ty::Float) | (Ty::Date, Ty::Timestamp(_))
            );
        let kernel = match self.constant() {
            _ if is_same => return Ok(Self { ty: to.clone(), ..self }),
            Some(Value::Null) => return Self::null(to.clone()),
            Some(Value::Text(own)) if from == Ty::Quoted => return Self::of_value(text::parse(&own, to)?, to.clone()),
            _ if is_total && from.physical().is_numeric() && physical.is_numeric() => {
                Kernel::new("convert", "", physical.clone(), move |args, _| {
                    Ok(cast_with_options(&args[0], &physical, &CastOptions { safe: false, ..CastOptions::default() })?)
                })
            }
            _ => {
                let target = to.clone();
                Kernel::by_row("convert", format!("{from} to {to}"), physical, true, move |a| {
                    casts::cast(&a[0], &from, &target)
                })
            }
        };
        Ok(Self::new(if is_total { kernel.total() } else { kernel }.call(vec![self.expr]), to.clone()))
    }

    /// As [`Self::to`], but it keeps its own width, scale or unit.
    pub fn into_kind(self, kind: &Ty) -> Result<Self> {
        match (self.constant(), kind) {
            _ if self.ty.is_like(kind) => Ok(self),
            (Some(Value::Text(own)), Ty::Numeric(_)) => Self::of_number(text::parse(&own, &NUMERIC)?.number().clone()),
            (_, Ty::Numeric(_)) if self.ty.is_integer() || self.ty.is_unknown() => {
                Ok(Self { shown: Some(DataType::Int64), ..self.to(&Ty::Numeric(WHOLE))? })
            }
            _ => self.to(kind),
        }
    }

    /// As a result holds it, or as an extension takes it.
    pub fn plain(self) -> Result<(Expr, DataType)> {
        let to = self.shown.clone().unwrap_or_else(|| self.ty.plain());
        let expr = match &to {
            _ if to == self.ty.physical() => self.expr,
            DataType::Int64 | DataType::Float64 => self.to(&Ty::of(&to))?.expr,
            _ => rewritten(self.expr, to.clone()),
        };
        Ok((expr, to))
    }
}

/// The same values in another Arrow type.
pub(super) fn rewritten(expr: Expr, to: DataType) -> Expr {
    Kernel::by_row("convert", "", to, true, |a| Ok(a[0].clone())).call(vec![expr])
}
