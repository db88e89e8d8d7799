//! Windows, their frames, and the functions that only they have.

use arrow::datatypes::DataType;
use datafusion_common::{Result, ScalarValue};
use datafusion_expr::expr::WindowFunction;
use datafusion_expr::{Expr, SortExpr, WindowFrame, WindowFrameBound, WindowFrameUnits, WindowFunctionDefinition, lit};
use datafusion_sql::sqlparser::ast::{self, Ident, NamedWindowExpr, WindowSpec, WindowType};

use super::aggregates::Manner;
use super::binder::{Binder, unsupported};
use super::comparisons::must_have_order;
use super::names::fold;
use super::select::SortKey;
use super::typed::{Typed, rewritten};
use crate::error::refuse;
use crate::signatures::common_type;
use crate::sql::functions;
use crate::values::data::ty::{Digits, NUMERIC, TIMESTAMP, Ty};
use crate::values::data::value::Value;

#[derive(Clone, Default)]
pub(super) struct Over {
    partition: Vec<Typed>,
    order: Vec<SortKey>,
    frame: Option<WindowFrame>,
}

impl<'a> Binder<'a> {
    pub fn window(&mut self, written: &'a WindowType) -> Result<Over> {
        match written {
            WindowType::WindowSpec(spec) => self.specified(spec, usize::MAX),
            WindowType::NamedWindow(name) => self.named_window(name, usize::MAX),
        }
    }

    pub fn window_function(&mut self, name: &str, mut args: Vec<Typed>, ty: Ty, manner: &Manner) -> Result<Typed> {
        let Some(function) = functions().window.get(name).cloned() else { return unsupported(format!("`{name}`")) };
        let least = if matches!(name, "lag" | "lead") { -i64::from(i32::MAX) } else { 1 };
        match args.get(usize::from(name != "ntile")).map(Typed::constant) {
            None => {}
            Some(Some(Value::Int(count))) if (least..=i32::MAX.into()).contains(&count) => {}
            Some(Some(Value::Null)) => return Typed::null(ty),
            _ => {
                return refuse(
                    format!("`{name}` takes a constant count here, from 1"),
                    "write a number, or pass a parameter",
                );
            }
        }
        if ty == Ty::Untyped {
            return Typed::null(ty);
        }
        if matches!(name, "row_number" | "rank" | "dense_rank" | "ntile") {
            let rank = self.over(function.into(), args, Ty::Other(DataType::UInt64), manner)?;
            return Ok(Typed::new(rewritten(rank.expr, DataType::Int64), ty));
        }
        let shown = args.first().filter(|_| args.len() < 3).and_then(|own| own.shown.clone());
        let Some(default) =
            args.pop_if(|last| last.constant().is_none() && manner.nulls.is_none() && matches!(name, "lag" | "lead"))
        else {
            return Ok(Typed { shown, ..self.over(function.into(), args, ty, manner)? });
        };
        if args.len() < 2 {
            args.push(default);
            return Ok(Typed { shown, ..self.over(function.into(), args, ty, manner)? });
        }
        // DataFusion takes only a constant for the rows beyond the partition.
        let is_there =
            self.over(function.clone().into(), vec![Typed::truth(lit(true)), args[1].clone()], Ty::Bool, manner)?;
        let value = self.over(function.into(), args, ty, manner)?;
        self.first_true(vec![is_there.expr], vec![value, default])
    }

    /// The column that holds a call's value, whose Arrow type is that of `ty`.
    pub fn over(
        &mut self,
        function: WindowFunctionDefinition,
        args: Vec<Typed>,
        ty: Ty,
        manner: &Manner,
    ) -> Result<Typed> {
        let Over { partition, order, frame } = manner.over.clone().unwrap_or_default();
        let mut held = |own: Typed| match own.expr {
            Expr::Literal(..) => own.expr,
            _ => self.collect(|level| &mut level.windows.arguments, own).expr,
        };
        let mut call = WindowFunction::new(function, args.into_iter().map(&mut held).collect());
        let params = &mut call.params;
        params.window_frame = frame.unwrap_or_else(|| WindowFrame::new((!order.is_empty()).then_some(false)));
        params.partition_by = partition.into_iter().map(&mut held).collect();
        params.order_by =
            order.into_iter().map(|own| SortExpr::new(held(own.value), own.is_ascending, own.nulls_first)).collect();
        params.window_frame.regularize_order_bys(&mut params.order_by)?;
        params.filter = manner.filter.clone().map(|own| held(Typed::truth(own)).into());
        (params.distinct, params.null_treatment) = (manner.is_distinct, manner.nulls);
        Ok(self.collect(|level| &mut level.windows.calls, Typed::new(call.into(), ty)))
    }

    /// Among the first `known`, since a window may only build on an earlier one.
    fn named_window(&mut self, name: &Ident, known: usize) -> Result<Over> {
        let all = self.level.named_windows;
        match all.iter().take(known).enumerate().filter(|(_, own)| fold(&own.0) == fold(name)).collect::<Vec<_>>()[..] {
            [(at, ast::NamedWindowDefinition(_, NamedWindowExpr::WindowSpec(spec)))] => self.specified(spec, at),
            [(at, ast::NamedWindowDefinition(_, NamedWindowExpr::NamedWindow(other)))] => self.named_window(other, at),
            _ => refuse(format!("the window `{name}` is not defined once"), "define it under WINDOW"),
        }
    }

    fn specified(&mut self, spec: &'a WindowSpec, known: usize) -> Result<Over> {
        let mut over =
            spec.window_name.as_ref().map(|name| self.named_window(name, known)).transpose()?.unwrap_or_default();
        if over.frame.is_some()
            || (spec.window_name.is_some() && !spec.partition_by.is_empty())
            || (!over.order.is_empty() && !spec.order_by.is_empty())
        {
            return refuse(
                "a window may only add an order or a frame to the one that it names",
                "write it out in full",
            );
        }
        over.partition.extend(self.all(&spec.partition_by)?);
        over.partition.iter().try_for_each(|own| must_have_order(&own.ty))?;
        over.order.extend(self.sort_keys(&spec.order_by)?);
        over.frame = spec.window_frame.as_ref().map(|own| self.frame(own, &mut over.order)).transpose()?;
        Ok(over)
    }

    fn frame(&mut self, written: &'a ast::WindowFrame, order: &mut [SortKey]) -> Result<WindowFrame> {
        use ast::WindowFrameBound::{CurrentRow, Following, Preceding};
        let (units, bounds) = (
            WindowFrameUnits::from(written.units),
            [&written.start_bound, written.end_bound.as_ref().unwrap_or(&CurrentRow)],
        );
        let place = |bound: &ast::WindowFrameBound| match bound {
            Preceding(_) => 0,
            CurrentRow => 1,
            Following(_) => 2,
        };
        if matches!(bounds, [Following(None), _] | [_, Preceding(None)]) || place(bounds[0]) > place(bounds[1]) {
            return refuse("a frame ends before it starts", "swap its bounds");
        }
        let offsets = self.all(bounds.into_iter().filter_map(|own| {
            if let Preceding(offset) | Following(offset) = own { offset.as_deref() } else { None }
        }))?;
        let ty = match (units, order) {
            (WindowFrameUnits::Range, [key]) if !offsets.is_empty() => distance_type(&mut key.value, &offsets)?,
            (WindowFrameUnits::Range, _) if !offsets.is_empty() => {
                return refuse("a RANGE frame with an offset takes one ORDER BY column", "use ROWS");
            }
            _ => Ty::BigInt,
        };
        let mut offsets = offsets.into_iter();
        let [start, end] = bounds.map(|bound| {
            let distance = match bound {
                CurrentRow => return Ok(WindowFrameBound::CurrentRow),
                Preceding(own) | Following(own) => {
                    own.as_ref().and_then(|_| offsets.next()).map(|own| distance(own, &ty)).transpose()?
                }
            };
            let distance = distance.unwrap_or(ScalarValue::UInt64(None));
            let distance =
                if units == WindowFrameUnits::Range { distance } else { distance.cast_to(&DataType::UInt64)? };
            Result::<_>::Ok(if place(bound) == 0 {
                WindowFrameBound::Preceding(distance)
            } else {
                WindowFrameBound::Following(distance)
            })
        });
        Ok(WindowFrame::new_bounds(units, start?, end?))
    }
}

/// The type of a RANGE frame's offsets. The key is converted so that they can be added to it.
fn distance_type(key: &mut Typed, offsets: &[Typed]) -> Result<Ty> {
    let exact = offsets.iter().map(|own| own.clone().into_kind(&NUMERIC).map(|own| own.ty));
    let (own, of_offsets) = match &key.ty {
        Ty::Date => (TIMESTAMP, Ty::Interval),
        Ty::Timestamp(_) | Ty::TimestampTz(_) => (key.ty.clone(), Ty::Interval),
        Ty::Real | Ty::Float => (Ty::Float, Ty::Float),
        Ty::Int | Ty::BigInt | Ty::Untyped => (Ty::BigInt, Ty::BigInt),
        Ty::Numeric(_)
            if let Some((precision, scale)) =
                common_type(exact.collect::<Result<Vec<_>>>()?.iter().chain([&key.ty]))
                    .and_then(|own| own.digits())
                && precision < 38 =>
        {
            (Ty::Numeric(Digits::Fixed(38, scale)), Ty::Numeric(Digits::Fixed(38, scale)))
        }
        other => {
            return refuse(
                format!("a RANGE frame with an offset cannot be ordered by this `{other}`"),
                "order by a rounded number, or by `extract(epoch FROM …)::float`",
            );
        }
    };
    *key = key.clone().to(&own)?;
    Ok(of_offsets)
}

fn distance(offset: Typed, ty: &Ty) -> Result<ScalarValue> {
    let fits = offset.ty.becomes(ty);
    let offset = offset.to(ty)?;
    let is_ahead = match offset.constant() {
        Some(Value::Int(own)) => own >= 0,
        Some(Value::Number(own)) => !own.is_negative(),
        Some(Value::Float(own)) => own >= 0.0,
        Some(Value::Span(own)) => own.length() >= 0,
        _ => false,
    };
    match offset.expr {
        Expr::Literal(value, _) if fits && is_ahead => Ok(value),
        _ => refuse(
            format!("a frame's offset is a constant `{ty}` that is not negative"),
            "write one, or pass a parameter",
        ),
    }
}
