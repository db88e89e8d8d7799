//! Hands each kind of expression to its rule.

use datafusion_common::Result;
use datafusion_expr::{Expr, Like, Operator};
use datafusion_sql::sqlparser::ast::{
    self, AccessExpr, BinaryOperator, CastKind, CeilFloorKind, DateTimeField, Ident, Subscript, TrimWhereField,
    UnaryOperator,
};

use super::binder::{Binder, unsupported};

use super::comparisons::comparison;
use super::names::fold;
use super::typed::Typed;
use crate::error::refuse;
use crate::shape::all_of;
use crate::values::data::kernel::Kernel;
use crate::values::data::ty::Ty;
use crate::values::data::value::{Value, give};

impl<'a> Binder<'a> {
    pub fn expr(&mut self, written: &'a ast::Expr) -> Result<Typed> {
        self.at(written, |binder| match written {
            // Apart from the rest, since a long chain of them must fit on the stack.
            ast::Expr::BinaryOp { left, op, right } => binder.binary(left, op, right),
            other => binder.other(other),
        })
    }

    pub fn all(&mut self, written: impl IntoIterator<Item = &'a ast::Expr>) -> Result<Vec<Typed>> {
        written.into_iter().map(|own| self.expr(own)).collect()
    }

    pub fn condition(&mut self, written: &'a ast::Expr, clause: &str) -> Result<Expr> {
        let value = self.expr(written)?;
        self.at(written, |_| match &value.ty {
            own if own.becomes(&Ty::Bool) => Ok(value.to(&Ty::Bool)?.expr),
            own => refuse(
                format!("{clause} takes a `bool`, and `{own}` is neither true nor false"),
                "compare it with something, or cast it to BOOLEAN",
            ),
        })
    }

    fn binary(&mut self, left: &'a ast::Expr, op: &BinaryOperator, right: &'a ast::Expr) -> Result<Typed> {
        if let BinaryOperator::And | BinaryOperator::Or = op {
            let (mut terms, mut rest) = (vec![right], left);
            while let ast::Expr::BinaryOp { left, op: next, right } = rest
                && next == op
            {
                terms.push(right);
                rest = left;
            }
            terms.push(rest);
            terms.reverse();
            // PostgreSQL computes with infinity, so a guard may stand after what it guards.
            terms.sort_by_key(|own| !matches!(own, ast::Expr::Function(call) if call.name.to_string().eq_ignore_ascii_case("isfinite")));
            let terms = terms.into_iter().map(|own| self.condition(own, &op.to_string()));
            return Ok(Typed::truth(all_of(
                terms.collect::<Result<_>>()?,
                if *op == BinaryOperator::Or { Operator::Or } else { Operator::And },
            )));
        }
        if let Some(op) = comparison(op) {
            return self.compare_written(left, op, right).map(Typed::truth);
        }
        let args = vec![self.expr(left)?, self.expr(right)?];
        let sign = op.to_string();
        match sign.strip_prefix('!').unwrap_or(&sign) {
            "~~" => self.pattern("like", args, sign.starts_with('!')),
            "~~*" => self.pattern("ilike", args, sign.starts_with('!')),
            name @ ("~" | "~*") => self.pattern(name, args, sign.starts_with('!')),
            _ => self.operator(&sign, args),
        }
    }

    #[inline(never)]
    fn other(&mut self, written: &'a ast::Expr) -> Result<Typed> {
        use ast::Expr as E;
        let mut test = |value, test: fn(Expr) -> Expr| self.condition(value, "IS").map(test).map(Typed::truth);
        match written {
            E::IsTrue(value) => test(value, Expr::is_true),
            E::IsNotTrue(value) => test(value, Expr::is_not_true),
            E::IsFalse(value) => test(value, Expr::is_false),
            E::IsNotFalse(value) => test(value, Expr::is_not_false),
            E::IsUnknown(value) => test(value, Expr::is_null),
            E::IsNotUnknown(value) => test(value, Expr::is_not_null),
            E::IsNull(value) | E::IsNotNull(value) => {
                let test = if matches!(written, E::IsNull(_)) { Expr::is_null } else { Expr::is_not_null };
                Ok(Typed::truth(all_of(
                    self.row(value)?.into_iter().map(|own| test(own.expr)).collect(),
                    Operator::And,
                )))
            }
            E::Identifier(name) => self.path(std::slice::from_ref(name)),
            E::CompoundIdentifier(path) => self.path(path),
            E::CompoundFieldAccess { root, access_chain } => self.access(root, access_chain),
            E::Nested(inner) => self.expr(inner),
            E::Value(literal) => self.literal(&literal.value),
            E::TypedString(typed) => {
                self.literal(&typed.value.value).and_then(|text| self.cast(text, &typed.data_type))
            }
            E::Interval(interval) => self.interval(interval),
            E::Cast { kind, expr, data_type, format: None } => match (self.expr(expr)?, kind) {
                (value, CastKind::Cast | CastKind::DoubleColon) => self.cast(value, data_type),
                (value, CastKind::TryCast | CastKind::SafeCast) => self.try_cast(value, data_type),
            },
            E::UnaryOp { op: UnaryOperator::Not, expr } => Ok(Typed::truth(not(self.condition(expr, "NOT")?, true))),
            E::UnaryOp { op: UnaryOperator::Minus, expr }
                if let E::Value(own) = &**expr
                    && let ast::Value::Number(digits, _) = &own.value =>
            {
                self.literal(&ast::Value::Number(format!("-{digits}"), false))
            }
            E::UnaryOp { op, expr } => self.all([&**expr]).and_then(|args| match op {
                UnaryOperator::PGAbs => self.call("abs", args),
                _ => self.operator(&op.to_string(), args),
            }),
            E::IsDistinctFrom(left, right) => {
                self.compare_written(left, Operator::IsDistinctFrom, right).map(Typed::truth)
            }
            E::IsNotDistinctFrom(left, right) => {
                self.compare_written(left, Operator::IsNotDistinctFrom, right).map(Typed::truth)
            }
            E::Between { expr, negated, low, high } => {
                let (value, low, high) = (self.row(expr)?, self.row(low)?, self.row(high)?);
                let above = self.compare_rows(value.clone(), Operator::GtEq, low)?;
                Ok(Typed::truth(not(above.and(self.compare_rows(value, Operator::LtEq, high)?), *negated)))
            }
            E::InList { expr, list, negated } => Ok(Typed::truth(not(self.in_list(expr, list)?, *negated))),
            E::InSubquery { expr, subquery, negated } => self.in_subquery(expr, subquery, *negated),
            E::AnyOp { left, compare_op, right, .. } => self.quantified(left, compare_op, right, false),
            E::AllOp { left, compare_op, right } => self.quantified(left, compare_op, right, true),
            E::Exists { subquery, negated } => self.exists(subquery, *negated),
            E::Subquery(query) => self.scalar_subquery(query),
            E::Like { negated, any: false, expr, pattern, escape_char }
            | E::ILike { negated, any: false, expr, pattern, escape_char }
            | E::SimilarTo { negated, expr, pattern, escape_char } => {
                let name = match written {
                    E::Like { .. } => "like",
                    E::ILike { .. } => "ilike",
                    _ => "similar",
                };
                self.all([&**expr, pattern].into_iter().chain(escape_char.as_deref()))
                    .and_then(|args| self.pattern(name, args, *negated))
            }
            E::Case { operand, conditions, else_result, .. } => {
                self.case(operand.as_deref(), conditions, else_result.as_deref())
            }
            E::Function(call) => self.written_call(call),
            E::Array(array) => self.call_on("make_array", &array.elem),
            E::Tuple(values) => self.call_on("struct", values),
            E::Struct { values, fields } if fields.is_empty() => {
                self.record(values.iter().zip(0..).map(|(own, at)| match own {
                    E::Named { expr, name } => (name.value.clone(), &**expr),
                    unnamed => (format!("c{at}"), unnamed),
                }))
            }
            E::Dictionary(fields) => self.record(fields.iter().map(|own| (own.key.value.clone(), &*own.value))),
            E::AtTimeZone { timestamp, time_zone } => self.call_on("timezone", [&**time_zone, timestamp]),
            E::Extract { field, expr, .. } => {
                let args = vec![Typed::quoted(field.to_string().trim_matches('\'')), self.expr(expr)?];
                self.call("extract", args)
            }
            E::Ceil { expr, field: CeilFloorKind::DateTimeField(DateTimeField::NoDateTime) } => {
                self.call_on("ceil", [&**expr])
            }
            E::Floor { expr, field: CeilFloorKind::DateTimeField(DateTimeField::NoDateTime) } => {
                self.call_on("floor", [&**expr])
            }
            E::Position { expr, r#in } => self.call_on("strpos", [&**r#in, expr]),
            E::Substring { expr, substring_from: from, substring_for: count, shorthand, .. } => {
                let mut args = self.all([&**expr].into_iter().chain(from.as_deref()).chain(count.as_deref()))?;
                if from.is_none() && count.is_some() {
                    args.insert(1, Typed::of_value(Value::Int(1), Ty::Int)?);
                }
                self.call(if *shorthand { "substr" } else { "substring" }, args)
            }
            E::Trim { trim_where, trim_what, expr, trim_characters } => {
                let name = match trim_where {
                    Some(TrimWhereField::Leading) => "ltrim",
                    Some(TrimWhereField::Trailing) => "rtrim",
                    _ => "btrim",
                };
                self.call_on(
                    name,
                    [&**expr].into_iter().chain(trim_what.as_deref()).chain(trim_characters.iter().flatten()),
                )
            }
            E::Overlay { expr, overlay_what, overlay_from, overlay_for } => {
                self.call_on("overlay", [&**expr, overlay_what, overlay_from].into_iter().chain(overlay_for.as_deref()))
            }
            _ => unsupported("this kind of expression"),
        }
    }

    fn call_on(&mut self, name: &str, args: impl IntoIterator<Item = &'a ast::Expr>) -> Result<Typed> {
        self.all(args).and_then(|args| self.call(name, args))
    }

    fn record(&mut self, fields: impl Iterator<Item = (String, &'a ast::Expr)>) -> Result<Typed> {
        let pairs =
            fields.map(|(name, value)| Ok([Typed::quoted(&name), self.expr(value)?])).collect::<Result<Vec<_>>>()?;
        self.call("named_struct", pairs.concat())
    }

    /// A plain LIKE stays DataFusion's, so that the source can be cut down by it.
    fn pattern(&mut self, name: &str, args: Vec<Typed>, negated: bool) -> Result<Typed> {
        if let ("like", [text, pattern]) = (name, &args[..])
            && text.ty == Ty::Text
            && matches!((&pattern.ty, pattern.constant()), (Ty::Quoted | Ty::Text, Some(Value::Text(own))) if !own.contains('\\'))
        {
            return Ok(Typed::truth(Expr::Like(Like::new(
                negated,
                text.expr.clone().into(),
                pattern.expr.clone().into(),
                None,
                false,
            ))));
        }
        Ok(Typed::truth(not(self.operator(name, args)?.expr, negated)))
    }

    fn path(&mut self, path: &[Ident]) -> Result<Typed> {
        let (field, rest) = self.resolve(path)?;
        if self.level.outputs.iter().any(|own| own.name == field.name && own.value.expr != field.value.expr) {
            self.found
                .changes
                .insert(format!("`{}` within an expression is the source's column, not the result's", field.name));
        }
        rest.iter().try_fold(field.value, |value, name| self.member(value, name))
    }

    fn member(&mut self, value: Typed, name: &Ident) -> Result<Typed> {
        self.call("get_field", vec![value.clone(), Typed::quoted(&fold(name))])
            .or_else(|_| self.call("get_field", vec![value, Typed::quoted(&name.value)]))
    }

    fn access(&mut self, root: &'a ast::Expr, chain: &'a [AccessExpr]) -> Result<Typed> {
        let name = |step: &'a AccessExpr| {
            if let AccessExpr::Dot(ast::Expr::Identifier(name)) = step { Some(name) } else { None }
        };
        let (value, chain) = match root {
            ast::Expr::Identifier(first) => {
                let path: Vec<_> = [first].into_iter().chain(chain.iter().map_while(name)).cloned().collect();
                (self.path(&path)?, &chain[path.len() - 1..])
            }
            other => (self.expr(other)?, chain),
        };
        chain.iter().try_fold(value, |value, step| match (step, name(step)) {
            (AccessExpr::Subscript(subscript), _) => self.subscript(value, subscript),
            (_, Some(name)) => self.member(value, name),
            _ => unsupported("this kind of field"),
        })
    }

    fn subscript(&mut self, value: Typed, subscript: &'a Subscript) -> Result<Typed> {
        let mut bound = |own: Option<&'a ast::Expr>, default| {
            own.map_or_else(|| Typed::of_value(Value::Int(default), Ty::Int), |own| self.expr(own))
        };
        let (name, bounds) = match subscript {
            Subscript::Index { index } => ("array_element", vec![self.expr(index)?]),
            Subscript::Slice { lower_bound, upper_bound, stride: None } => {
                ("array_slice", vec![bound(lower_bound.as_ref(), 1)?, bound(upper_bound.as_ref(), i32::MAX.into())?])
            }
            Subscript::Slice { .. } => return unsupported("a slice with a stride"),
        };
        let ty = match &value.ty {
            Ty::Array(item) if bounds.len() == 1 => Ty::clone(item),
            Ty::Array(_) => value.ty.clone(),
            Ty::Untyped => return Ok(value),
            Ty::Other(own) => {
                let name = if matches!(own, arrow::datatypes::DataType::List(_)) { name } else { "get_field" };
                return self.call(name, [vec![value], bounds].concat());
            }
            other => return refuse(format!("`{other}` has no items"), "use `substr` for text, and `->` for JSON"),
        };
        if bounds.iter().any(|own| !own.ty.becomes(&Ty::Float)) {
            return refuse("a subscript is no number", "cast it to `int`");
        }
        if bounds.iter().any(|own| !matches!(own.constant(), Some(Value::Int(1..)))) {
            self.found.changes.insert("a subscript below 1 no longer counts from the end".to_owned());
        }
        let kernel = Kernel::by_row(name, "", ty.physical(), true, |a| {
            let mut within = a[0]
                .items()
                .iter()
                .zip(1..)
                .filter(|(_, at)| (a[1].int()..=a[a.len() - 1].int()).contains(at))
                .map(|(own, _)| own.clone());
            if a.len() == 2 { give(within.next()) } else { Ok(within.collect()) }
        });
        let args = [Ok(value.expr)].into_iter().chain(bounds.into_iter().map(|own| Ok(own.to(&Ty::Int)?.expr)));
        Ok(Typed::new(kernel.total().call(args.collect::<Result<_>>()?), ty))
    }
}

fn not(condition: Expr, negated: bool) -> Expr {
    if negated { Expr::Not(Box::new(condition)) } else { condition }
}
