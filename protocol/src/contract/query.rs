//! What the engine finds out about a query: the facts that policies judge.

use crate::Error;

#[derive(Clone, Debug, Default)]
pub struct QueryFacts {
    pub constructs: Vec<Construct>,
    /// Each relation that it needs, and the columns.
    pub reads: Vec<(String, Vec<String>)>,
    /// Each result column, and the source columns whose values reach it.
    pub outputs: Vec<(String, Vec<Origin>)>,
}

/// Something that a query uses.
#[derive(Clone, Debug)]
pub struct Construct {
    pub kind: ConstructKind,
    pub name: String,
    pub volatility: Option<String>,
    pub spelling: String,
    pub span: Option<Span>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConstructKind {
    Statement,
    Function,
    Operator,
    Hazard,
}

#[derive(Clone, Debug)]
pub struct Origin {
    pub relation: String,
    pub column: String,
    pub aggregated: bool,
}

/// Lines and columns count from 1, and the end is exclusive.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub start: (u32, u32),
    pub end: (u32, u32),
}

impl Span {
    pub fn underline(span: Option<Self>, error: Error, sql: &str) -> Error {
        let Some(Self { start: (line, column), end }) = span else { return error };
        let length = if end.0 == line { end.1.saturating_sub(column) } else { u32::MAX };
        error.underline(sql, line as usize, column as usize, length as usize)
    }
}
