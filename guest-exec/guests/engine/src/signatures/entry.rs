//! One row of the table, written as `name other-name(type, type?, type...) -> type`.

use datafusion_common::Result;

use crate::values::data::fold::Fold;
use crate::values::data::ty::{NUMERIC, TIME, TIMESTAMP, TIMESTAMPTZ, Ty};
use crate::values::data::value::Value;

pub(super) type Compute = fn(&[Value]) -> Result<Value>;

pub(crate) struct Entry {
    text: &'static str,
    pub body: Body,
    /// PostgreSQL lacks it.
    pub is_extension: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Body {
    /// NULL for any NULL.
    Strict(Compute),
    TakingNulls(Compute),
    Aggregate(Fold),
    /// An aggregate whose last arguments stand in `WITHIN GROUP (ORDER BY …)`.
    Ordered(Fold),
    /// An aggregate that the binder builds from others.
    Composed,
    Window,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Parameter {
    Of(Ty),
    /// All of these in a call, and the items of its arrays, come to one type.
    Any,
    AnyArray,
    /// Anything, as it is printed.
    Printed,
    /// Any array, with each item as it is printed.
    PrintedItems,
    /// Anything but an array, cast to text.
    Scalar,
}

pub(crate) struct Signature {
    pub entry: &'static Entry,
    parameters: Vec<Parameter>,
    least: usize,
    repeats_last: bool,
    pub result: Parameter,
    /// It gives any number of rows, which its body returns as a list.
    pub is_set: bool,
}

pub(super) const fn entry(text: &'static str, body: Body) -> Entry {
    Entry { text, body, is_extension: false }
}

pub(super) const fn strict(text: &'static str, compute: Compute) -> Entry {
    entry(text, Body::Strict(compute))
}

pub(super) const fn taking_nulls(text: &'static str, compute: Compute) -> Entry {
    entry(text, Body::TakingNulls(compute))
}

impl Entry {
    pub(super) const fn extension(self) -> Self {
        Self { is_extension: true, ..self }
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &'static str> + use<> {
        self.text.split('(').next().unwrap_or_default().split(' ')
    }

    pub fn spelled(&self, name: &str) -> String {
        format!("{name}({}", self.text.split_once('(').unwrap_or_default().1)
    }

    pub(super) fn signature(&'static self) -> Signature {
        let (list, result) =
            self.text.split_once('(').and_then(|(_, rest)| rest.split_once(") -> ")).unwrap_or_default();
        let written = || list.split(", ").filter(|own| !own.is_empty());
        Signature {
            entry: self,
            parameters: written().map(|own| parameter(own.trim_end_matches(['?', '.']))).collect(),
            least: written().filter(|own| !own.ends_with('?')).count(),
            repeats_last: list.ends_with("..."),
            result: parameter(result.trim_start_matches("setof ")),
            is_set: result.starts_with("setof "),
        }
    }
}

impl Signature {
    /// For a call with so many arguments, if it takes them.
    pub fn parameters(&self, count: usize) -> Option<Vec<Parameter>> {
        let more = self.parameters.last().filter(|_| self.repeats_last).into_iter().cycle();
        let all: Vec<_> = self.parameters.iter().chain(more).take(count).cloned().collect();
        (count >= self.least && all.len() == count).then_some(all)
    }
}

fn parameter(name: &str) -> Parameter {
    let known = [
        Ty::Bool,
        Ty::Int,
        Ty::BigInt,
        NUMERIC,
        Ty::Real,
        Ty::Float,
        Ty::Text,
        Ty::Char,
        Ty::Json,
        Ty::Jsonb,
        Ty::Bytes,
        Ty::Date,
        TIME,
        TIMESTAMP,
        TIMESTAMPTZ,
        Ty::Interval,
        Ty::Array(Box::new(Ty::Text)),
        Ty::Array(Box::new(Ty::Int)),
    ];
    match name {
        "any[]" => Parameter::AnyArray,
        "printed" => Parameter::Printed,
        "printed[]" => Parameter::PrintedItems,
        "scalar" => Parameter::Scalar,
        _ => known.into_iter().find(|own| own.to_string() == name).map_or(Parameter::Any, Parameter::Of),
    }
}
