//! Calls of aggregates, for groups and for windows. Exact sums, counts and extremes are DataFusion's, for their speed.

use std::sync::Arc;

use arrow::array::AsArray;
use arrow::datatypes::{DataType, Decimal128Type};
use datafusion_common::Result;
use datafusion_expr::expr::{AggregateFunction, NullTreatment};
use datafusion_expr::{AggregateUDF, Expr, SortExpr};
use datafusion_functions_aggregate::count::count_udaf;
use datafusion_functions_aggregate::min_max::{max_udaf, min_udaf};
use datafusion_functions_aggregate::sum::sum_udaf;
use datafusion_sql::sqlparser::ast::{
    self, DuplicateTreatment, FunctionArg, FunctionArgExpr, FunctionArgumentClause, FunctionArguments, OrderByExpr,
};

use super::binder::{Binder, unsupported};
use super::calls::{converted, declared, no_signature, plain_arguments};
use super::choices::case;
use super::comparisons::must_have_order;
use super::names::parts;
use super::scope::Role;
use super::select::SortKey;
use super::typed::{Typed, column, rewritten};
use super::windows::Over;
use crate::error::{SqlError, refuse};
use crate::signatures::{self, Body, choose};
use crate::values::data::fold::Folded;
use crate::values::data::kernel::Kernel;
use crate::values::data::ty::{Digits, NUMERIC, Ty, WHOLE};
use crate::values::data::value::Value;

/// The sum of so many digits cannot wrap round.
const SUMMED_DIGITS: u8 = 28;

/// What a call says beside its function and its arguments.
#[derive(Clone, Default)]
pub(super) struct Manner {
    pub is_distinct: bool,
    pub filter: Option<Expr>,
    pub order: Vec<SortKey>,
    pub nulls: Option<NullTreatment>,
    pub over: Option<Over>,
}

impl<'a> Binder<'a> {
    pub fn aggregate_or_window(
        &mut self,
        name: &str,
        call: &'a ast::Function,
        list: &'a [FunctionArg],
    ) -> Result<Typed> {
        let (stage, what) = if call.over.is_some() {
            (&self.level.windows, "a window function")
        } else {
            (&self.level.aggregates, "an aggregate")
        };
        stage.must_be_allowed(what)?;
        let inner = [call.over.is_some() && self.level.aggregates.is_allowed, false, false];
        let (args, manner) = self.allowing(inner, |binder| Ok((binder.gathered(name, list)?, binder.manner(call)?)))?;
        if name == "grouping" && manner.over.is_none() {
            let id = self.fresh("~");
            self.level.groupings.push((id.clone(), args.into_iter().map(|own| own.expr).collect()));
            return Ok(Typed::new(rewritten(column(&id), DataType::Int64), Ty::Int));
        }
        let exprs = || args.iter().map(|own| &own.expr).chain(&manner.filter);
        if manner.over.is_none() && exprs().any(Expr::contains_outer) && !exprs().any(Expr::any_column_refs) {
            return refuse(
                "an aggregate in a subquery reads only columns of the outer query",
                "compute it in the outer query",
            );
        }
        let within = manner.order.iter().filter(|_| !call.within_group.is_empty()).map(|own| own.value.clone());
        if !call.within_group.is_empty() && args.iter().any(|own| own.constant().is_none()) {
            return refuse(
                format!("`{name}` takes a constant before WITHIN GROUP"),
                "write a number, or pass a parameter",
            );
        }
        let all: Vec<_> = args.iter().cloned().chain(within).collect();
        let is_in_its_place = |body| match body {
            Body::Ordered(_) => !call.within_group.is_empty() && manner.over.is_none(),
            Body::Window => manner.over.is_some(),
            Body::Aggregate(_) | Body::Composed => call.within_group.is_empty(),
            Body::Strict(_) | Body::TakingNulls(_) => false,
        };
        let mut fitting = signatures::named(name);
        fitting.retain(|own| is_in_its_place(own.entry.body));
        let takes_anything = matches!(name, "count" | "lag" | "lead" | "first_value" | "last_value" | "nth_value");
        let types: Vec<_> = all.iter().map(|own| if name == "count" { &Ty::Bool } else { &own.ty }).collect();
        let Some((signature, any)) =
            choose(fitting, &types, false).filter(|_| takes_anything || manner.nulls.is_none())
        else {
            return self.foreign_aggregate(name, args, manner, !call.within_group.is_empty());
        };
        if manner.is_distinct {
            all.iter().try_for_each(|own| must_have_order(&own.ty))?;
            if manner.order.iter().any(|key| all.iter().all(|own| own.expr != key.value.expr)) {
                return refuse(
                    "with DISTINCT, an aggregate is ordered only by its arguments",
                    "order it by one of them",
                );
            }
        }
        let args = if name == "count" { all } else { converted(&signature, &any, all)? };
        if !takes_anything {
            self.note_use(name, &args);
        }
        let ty = declared(&signature, &any);
        match (name, signature.entry.body) {
            (_, Body::Window) => self.window_function(name, args, ty, &manner),
            ("count", _) => self.count(args, &manner),
            ("sum", _) => self.sum(args[0].clone(), &manner),
            ("avg", _) => self.mean(args[0].clone(), &manner),
            (_, Body::Aggregate(fold) | Body::Ordered(fold)) => {
                let shown = args
                    .last()
                    .filter(|last| last.ty == ty)
                    .and_then(|own| own.shown.clone())
                    .filter(|_| matches!(name, "min" | "max" | "mode" | "percentile_disc"));
                let shown = shown.or((ty == NUMERIC && name.starts_with(['v', 's'])).then_some(DataType::Float64));
                let is_plain = ty.rank().is_some()
                    && !matches!(
                        ty,
                        Ty::Numeric(Digits::AtMost(..) | Digits::Any) | Ty::Real | Ty::Float | Ty::Interval
                    );
                let function = match name {
                    "min" if is_plain => min_udaf(),
                    "max" if is_plain => max_udaf(),
                    _ => Folded::udf(name, args.len(), ty.physical(), fold),
                };
                if matches!(name, "min" | "max") {
                    must_have_order(&ty)?;
                    let accident = || {
                        SqlError::new(
                            format!("there is no `{name}({ty})`"),
                            "use `bool_and` or `bool_or` for a `bool`, or cast it to `text`",
                        )
                    };
                    self.found.accidents.extend(matches!(ty, Ty::Bool | Ty::Uuid).then(accident));
                }
                Ok(Typed { shown, ..self.gather(function, args, ty, &manner)? })
            }
            _ => Err(no_signature(name, &args).into()),
        }
    }

    /// The column that holds a call's value, whose Arrow type is that of `ty`.
    pub fn gather(&mut self, function: Arc<AggregateUDF>, args: Vec<Typed>, ty: Ty, manner: &Manner) -> Result<Typed> {
        // An argument may fail on the rows that the filter is there to leave out.
        let shielded = |own: Typed| match manner
            .filter
            .clone()
            .filter(|_| own.id().is_none() && own.expr.as_literal().is_none())
        {
            Some(filter) => Ok(Typed { expr: case([(filter, own.expr)], Typed::null(own.ty.clone())?.expr), ..own }),
            None => Ok(own),
        };
        let args = args.into_iter().map(shielded).collect::<Result<Vec<_>>>()?;
        if manner.over.is_some() {
            return self.over(function.into(), args, ty, manner);
        }
        let mut held = |own: Typed| match own.expr {
            Expr::Column(_) | Expr::Literal(..) => own.expr,
            _ => self.collect(|level| &mut level.aggregates.arguments, own).expr,
        };
        let order = manner.order.iter().filter(|own| own.value.expr.as_literal().is_none());
        let order = order
            .map(|own| Ok(SortExpr::new(held(shielded(own.value.clone())?), own.is_ascending, own.nulls_first)))
            .collect::<Result<_>>()?;
        let (args, filter) = (
            args.into_iter().map(&mut held).collect(),
            manner.filter.clone().map(|own| held(Typed::truth(own)).into()),
        );
        let call = AggregateFunction::new_udf(function, args, manner.is_distinct, filter, order, manner.nulls);
        Ok(self.collect(|level| &mut level.aggregates.calls, Typed::new(Expr::AggregateFunction(call), ty)))
    }

    /// `count(t.*)` counts the rows that an outer join has not padded.
    fn gathered(&mut self, name: &str, list: &'a [FunctionArg]) -> Result<Vec<Typed>> {
        match (name, list) {
            ("count", [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)]) => {
                Ok(vec![Typed::of_value(Value::Int(1), Ty::Int)?])
            }
            ("count", [FunctionArg::Unnamed(FunctionArgExpr::QualifiedWildcard(relation))]) => {
                self.found.changes.insert("`count(relation.*)` leaves out padded rows".to_owned());
                Ok(self
                    .all_of(&parts(relation)?)?
                    .into_iter()
                    .filter(|own| own.role == Role::Presence)
                    .map(|own| own.value)
                    .collect())
            }
            _ => self.all(plain_arguments(list)?),
        }
    }

    fn manner(&mut self, call: &'a ast::Function) -> Result<Manner> {
        let mut manner = Manner {
            order: self.sort_keys(&call.within_group)?,
            nulls: call.null_treatment.map(Into::into),
            ..Manner::default()
        };
        if let FunctionArguments::List(list) = &call.args {
            manner.is_distinct = list.duplicate_treatment == Some(DuplicateTreatment::Distinct);
            let has_star = list.args.iter().any(|own| !matches!(own, FunctionArg::Unnamed(FunctionArgExpr::Expr(_))));
            if manner.is_distinct && (has_star || !call.within_group.is_empty()) {
                return unsupported("DISTINCT with `*` or WITHIN GROUP");
            }
            for clause in &list.clauses {
                match clause {
                    FunctionArgumentClause::OrderBy(keys) if call.over.is_none() && call.within_group.is_empty() => {
                        manner.order = self.sort_keys(keys)?
                    }
                    FunctionArgumentClause::IgnoreOrRespectNulls(nulls) => manner.nulls = Some((*nulls).into()),
                    _ => return unsupported("ORDER BY within this call"),
                }
            }
        }
        manner.filter = call.filter.as_deref().map(|own| self.condition(own, "FILTER")).transpose()?;
        manner.over = call.over.as_ref().map(|own| self.window(own)).transpose()?;
        Ok(manner)
    }

    pub fn sort_keys(&mut self, keys: &'a [OrderByExpr]) -> Result<Vec<SortKey>> {
        keys.iter().map(|own| SortKey::new(self.expr(&own.expr)?, &own.options)).collect()
    }

    fn count(&mut self, args: Vec<Typed>, manner: &Manner) -> Result<Typed> {
        if args.is_empty() {
            return refuse("`count` lacks its argument", "write `count(*)`");
        }
        self.gather(count_udaf(), args, Ty::BigInt, &Manner { order: Vec::new(), ..manner.clone() })
    }

    fn sum(&mut self, value: Typed, manner: &Manner) -> Result<Typed> {
        let value = if value.ty == Ty::BigInt { value.into_kind(&NUMERIC)? } else { value };
        let (shown, fold) =
            (value.shown.clone(), choose(signatures::named("sum"), &[&value.ty], false).map(|(own, _)| own.entry.body));
        let (function, value, ty) = match (value.ty.clone(), fold) {
            (Ty::Int, _) => (sum_udaf(), value, Ty::BigInt),
            (Ty::Numeric(Digits::Fixed(precision, scale)), _) if precision <= SUMMED_DIGITS || scale <= 10 => (
                sum_udaf(),
                summable(value, precision, scale),
                Ty::Numeric(Digits::Fixed(precision.min(SUMMED_DIGITS) + 10, scale)),
            ),
            (own, Some(Body::Aggregate(fold))) => {
                let wider = |(precision, scale): (u8, i8)| {
                    Ty::Numeric(Digits::holding(
                        (i32::from(precision) - i32::from(scale) + 10).min(if precision <= 38 { 38 } else { 76 }),
                        scale.into(),
                        false,
                    ))
                };
                let ty = own.digits().map_or(own, wider);
                (Folded::udf("sum", 1, ty.physical(), fold), value, ty)
            }
            _ => return Err(no_signature("sum", &[value]).into()),
        };
        Ok(Typed { shown: shown.filter(|_| ty != Ty::Float), ..self.gather(function, vec![value], ty, manner)? })
    }

    fn mean(&mut self, value: Typed, manner: &Manner) -> Result<Typed> {
        let is_float = value.ty.is_integer() || matches!(value.shown, Some(DataType::Int64 | DataType::Float64));
        let value = if value.ty.is_integer() { value.to(&Ty::Numeric(WHOLE))? } else { value };
        let (sum, count) = (self.sum(value.clone(), manner)?, self.count(vec![value], manner)?);
        let changes = std::mem::take(&mut self.found.changes);
        let mean = self.operator("/", vec![sum, count])?;
        self.found.changes = changes;
        Ok(Typed { shown: is_float.then_some(DataType::Float64), ..mean })
    }
}

fn summable(value: Typed, precision: u8, scale: i8) -> Typed {
    if precision <= SUMMED_DIGITS {
        return value;
    }
    let ty = Ty::Numeric(Digits::Fixed(SUMMED_DIGITS, scale));
    let kernel = Kernel::new("convert", "to be summed", ty.physical(), move |args, _| {
        let all = args[0].as_primitive::<Decimal128Type>();
        if all.validate_decimal_precision(SUMMED_DIGITS).is_err() {
            return refuse(
                format!("a sum overflows: a value has more than {SUMMED_DIGITS} digits"),
                "cast it to `numeric(76, 20)` first",
            );
        }
        Ok(Arc::new(all.clone().with_data_type(DataType::Decimal128(SUMMED_DIGITS, scale))))
    });
    Typed::new(kernel.call(vec![value.expr]), ty)
}
