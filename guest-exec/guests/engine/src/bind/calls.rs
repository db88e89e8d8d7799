//! Calls of functions and operators: which signature each means, and its arguments in the types that it takes.

use arrow::datatypes::DataType;
use datafusion_common::Result;
use datafusion_sql::sqlparser::ast::{self, FunctionArg, FunctionArgExpr, FunctionArgumentClause, FunctionArguments};

use super::binder::{Binder, unsupported};
use super::names::{parts, written};
use super::results::{quicker, result_of};
use super::typed::Typed;
use crate::error::{SqlError, refuse};
use crate::signatures::{self, Body, Parameter, Signature, choose};
use crate::sql::functions;
use crate::values::data::kernel::Kernel;
use crate::values::data::number::Number;
use crate::values::data::ty::{Ty, list_of};
use crate::values::data::value::{Value, give};
use crate::values::forms::text;

/// Those that gave PostgreSQL's answer in the first release, for these types of first argument.
const AS_RELEASED: [(&str, &str); 4] = [
    ("int bigint", "+ - * / % abs & | sum min max count"),
    ("numeric", "+ - * abs sum min max count"),
    (
        "text",
        "|| concat concat_ws length char_length character_length left right btrim ltrim rtrim strpos replace reverse md5 like starts_with min max count",
    ),
    ("date timestamp timestamptz", "min max count"),
];

const INTERVAL_FIELDS: [&str; 7] = ["years", "months", "weeks", "days", "hours", "mins", "secs"];

pub(super) fn plain_arguments(args: &[FunctionArg]) -> Result<Vec<&ast::Expr>> {
    let plain = |own| match own {
        &FunctionArg::Unnamed(FunctionArgExpr::Expr(ref expr)) => Ok(expr),
        _ => unsupported("`*` or a named argument here"),
    };
    args.iter().map(plain).collect()
}

/// The table's name for a function that DataFusion knows by several.
pub(super) fn usual_name(name: &str) -> &str {
    match functions().describe(name).filter(|_| signatures::named(name).is_empty()) {
        Some(("var", _)) => "variance",
        Some((own, _)) => own,
        None => name,
    }
}

impl<'a> Binder<'a> {
    pub fn written_call(&mut self, call: &'a ast::Function) -> Result<Typed> {
        let name = written(&parts(&call.name)?);
        let name = name.strip_prefix("pg_catalog.").unwrap_or(&name);
        let (list, clauses) = match &call.args {
            FunctionArguments::List(list) => (&list.args[..], &list.clauses[..]),
            _ => return unsupported(format!("`{name}` without arguments in parentheses")),
        };
        if !clauses.iter().all(|own| {
            matches!(own, FunctionArgumentClause::OrderBy(_) | FunctionArgumentClause::IgnoreOrRespectNulls(_))
        }) {
            return unsupported("this clause within a call");
        }
        let bodies: Vec<_> = signatures::named(usual_name(name)).iter().map(|own| own.entry.body).collect();
        let is_aggregate = functions().aggregate.contains_key(name)
            || bodies.iter().any(|own| !matches!(own, Body::Strict(_) | Body::TakingNulls(_)));
        if is_aggregate || call.over.is_some() {
            self.found.functions.insert(name.to_owned());
            return self.aggregate_or_window(usual_name(name), call, list);
        }
        if call.filter.is_some()
            || !call.within_group.is_empty()
            || !clauses.is_empty()
            || matches!(&call.args, FunctionArguments::List(own) if own.duplicate_treatment.is_some())
        {
            return refuse(format!("`{name}` is no aggregate"), "remove DISTINCT, FILTER and ORDER BY from the call");
        }
        let mut args: Vec<Typed> = Vec::new();
        for arg in list {
            match (name, arg) {
                ("make_interval", FunctionArg::Named { name: field, arg: FunctionArgExpr::Expr(value), .. })
                    if let Some(at) = INTERVAL_FIELDS.iter().position(|own| field.value.eq_ignore_ascii_case(own)) =>
                {
                    args.resize(args.len().max(at + 1), Typed::of_value(Value::Int(0), Ty::Int)?);
                    args[at] = self.expr(value)?;
                }
                _ => {
                    let value = plain_arguments(std::slice::from_ref(arg))?[0];
                    let secret =
                        if let ("hmac", [first]) = (name, &args[..]) { self.secret(value, &first.ty)? } else { None };
                    args.push(secret.map_or_else(|| self.expr(value), Ok)?);
                }
            }
        }
        self.call(name, args)
    }

    pub fn call(&mut self, name: &str, args: Vec<Typed>) -> Result<Typed> {
        self.found.functions.insert(if name == "extract" { "date_part" } else { name }.to_owned());
        let name = usual_name(name);
        if let Some(choice) = self.choice(name, &args)? {
            return Ok(choice);
        }
        if let ("unnest", [Typed { ty: Ty::Other(DataType::List(item)), expr, .. }]) = (name, &args[..]) {
            let list = Typed::new(expr.clone(), Ty::Other(DataType::List(item.clone())));
            return self.rows(list).map(|own| Typed::of_foreign(own.expr, item.data_type()));
        }
        let types: Vec<_> = args.iter().map(|own| &own.ty).collect();
        match choose(signatures::named(name), &types, false).filter(|_| !is_datafusions(name, &args)) {
            Some((signature, any)) => self.apply(name, &signature, &any, args),
            None => self.foreign_call(name, args),
        }
    }

    pub fn operator(&mut self, sign: &str, args: Vec<Typed>) -> Result<Typed> {
        // A column of no known type may stand for a date as well as for a number.
        if matches!(sign, "+" | "-") && args.iter().any(|own| own.ty == Ty::Untyped && own.expr.any_column_refs()) {
            let kernel = Kernel::by_row("untyped", sign, DataType::Null, true, |_| Ok(Value::Null));
            return Ok(Typed::new(kernel.call(args.into_iter().map(|own| own.expr).collect()), Ty::Untyped));
        }
        match choose(signatures::named(sign), &args.iter().map(|own| &own.ty).collect::<Vec<_>>(), true) {
            Some((signature, any)) => self.apply(sign, &signature, &any, args),
            None => self.foreign_operator(sign, args),
        }
    }

    pub fn note_use(&mut self, name: &str, args: &[Typed]) {
        let types: Vec<_> = args.iter().map(|own| own.ty.to_string()).collect();
        let has = |list: &str, word: &str| list.split(' ').any(|own| own == word);
        let is_same = |own: &String| AS_RELEASED.iter().any(|(types, names)| has(types, own) && has(names, name));
        let is_made = args.iter().any(|own| own.shown == Some(DataType::Float64));
        self.found
            .changes
            .extend((is_made || !types.iter().all(is_same)).then(|| format!("`{name}({})`", types.join(", "))));
    }

    fn apply(&mut self, name: &str, signature: &Signature, any: &Ty, given: Vec<Typed>) -> Result<Typed> {
        let (is_strict, compute) = match signature.entry.body {
            Body::Strict(compute) => (true, compute),
            Body::TakingNulls(compute) => (false, compute),
            _ => return refuse(format!("`{name}` is an aggregate"), "call it in the SELECT list"),
        };
        let has_date = given.iter().any(|own| own.ty == Ty::Date);
        let args = converted(signature, any, given)?;
        let (ty, shown) = result_of(name, declared(signature, any), &args, has_date);
        if args.iter().any(|own| own.constant().is_none()) || !matches!(ty, Ty::Interval | Ty::Timestamp(_)) {
            self.note_use(name, &args);
        }
        let output = if signature.is_set { list_of(ty.physical()) } else { ty.physical() };
        let known_as = if name == "||" && matches!(ty, Ty::Array(_)) { "array_concat" } else { name };
        let kernel = Kernel::by_row(known_as, signature.entry.spelled(""), output.clone(), is_strict, compute);
        let expr = quicker(kernel, name, &args).call(args.into_iter().map(|own| own.expr).collect());
        let expr = if signature.is_set { self.rows(Typed::new(expr, Ty::Other(output)))?.expr } else { expr };
        Ok(Typed { expr, ty, shown })
    }

    /// The column that has a row for each item of a list.
    fn rows(&mut self, list: Typed) -> Result<Typed> {
        self.level.sets.must_be_allowed("a function that gives several rows")?;
        let named = list.expr.column_refs();
        if self.level.sets.calls.iter().any(|call| named.iter().any(|own| own.name == call.id)) {
            return refuse("one function that gives several rows is within another", "put the inner one in FROM");
        }
        Ok(self.collect(|level| &mut level.sets.calls, list))
    }
}

/// The signature's result type.
pub(super) fn declared(signature: &Signature, any: &Ty) -> Ty {
    match &signature.result {
        Parameter::Of(own) => own.clone(),
        Parameter::AnyArray => Ty::Array(Box::new(any.clone())),
        _ => any.clone(),
    }
}

pub(super) fn converted(signature: &Signature, any: &Ty, args: Vec<Typed>) -> Result<Vec<Typed>> {
    let convert = |(to, arg): (Parameter, Typed)| match (to, arg.constant()) {
        (Parameter::Of(Ty::Numeric(_)), Some(Value::Int(own))) => {
            Ok(Typed { shown: Some(DataType::Int64), ..Typed::of_number(Number::new(own, 0))? })
        }
        (Parameter::Of(to), _) => arg.into_kind(&to),
        (Parameter::Any, _) if arg.ty == *any => Ok(arg),
        (Parameter::Any, _) => arg.to(any),
        (Parameter::AnyArray, _) => arg.to(&Ty::Array(Box::new(any.clone()))),
        (Parameter::Scalar, _) => arg.to(&Ty::Text),
        (Parameter::Printed, _) if arg.ty.physical() == DataType::Utf8 => Ok(Typed::new(arg.expr, Ty::Text)),
        (to, _) => {
            let (has_items, from) = (to == Parameter::PrintedItems, arg.ty);
            let ty = if has_items { Ty::Array(Box::new(Ty::Text)) } else { Ty::Text };
            let kernel = Kernel::by_row("print", from.clone(), ty.physical(), true, move |a| match &from {
                Ty::Array(item) if has_items => {
                    a[0].items().iter().map(|own| own.present().map(|own| text::print(own, item)).transpose()).collect()
                }
                _ => give(text::print(&a[0], &from)?),
            });
            Ok(Typed::new(kernel.call(vec![arg.expr]), ty))
        }
    };
    signature.parameters(args.len()).unwrap_or_default().into_iter().zip(args).map(convert).collect()
}

/// Names the signatures that are nearest to a call that none takes.
pub(super) fn no_signature(name: &str, args: &[Typed]) -> SqlError {
    let types: Vec<_> = args.iter().map(|own| own.ty.to_string()).collect();
    let mut all = signatures::named(name);
    let fitting = |own: &Signature| {
        own.parameters(args.len()).map(|all| {
            all.iter().zip(args).filter(|(to, arg)| matches!(to, Parameter::Of(to) if arg.ty.is_like(to))).count()
        })
    };
    all.sort_by_key(|own| std::cmp::Reverse(fitting(own)));
    let nearest: Vec<_> = all.iter().take(4).map(|own| format!("`{}`", own.entry.spelled(name))).collect();
    let guess =
        signatures::names().map(|own| (datafusion_common::utils::datafusion_strsim::levenshtein(own, name), own)).min();
    match (nearest.is_empty(), guess.filter(|(distance, _)| (1..=2).contains(distance))) {
        (false, _) => SqlError::new(
            format!("there is no `{name}({})`", types.join(", ")),
            format!("cast the arguments to fit one of {}", nearest.join(", ")),
        ),
        (true, Some((_, own))) => SqlError::new(
            format!("there is no function `{name}`"),
            format!("did you mean `{own}`? docs/sql-functions.md lists them all"),
        ),
        (true, None) => SqlError::new(
            format!("there is no function `{name}({})`", types.join(", ")),
            "docs/sql-functions.md lists them all",
        ),
    }
}

/// A format in the manner of `strftime`, or text that is read with no format.
fn is_datafusions(name: &str, args: &[Typed]) -> bool {
    let has_strftime = |format: &str| {
        format
            .split('%')
            .skip(1)
            .any(|rest| rest.starts_with(|own: char| own.is_ascii_alphabetic() || "-.+".contains(own)))
    };
    match (name, args) {
        ("to_char" | "to_date" | "to_timestamp", [value, format]) => {
            !matches!(value.ty.rank(), Some(('N', _))) && format.constant().is_some_and(|own| has_strftime(own.text()))
        }
        ("to_timestamp", [value]) => {
            value.ty == Ty::Quoted && value.constant().is_some_and(|own| Number::parse(own.text()).is_none())
        }
        _ => false,
    }
}
