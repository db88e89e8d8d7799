//! Errors in the form that the host shows: one line, a remedy, and where in the SQL.

use std::fmt;

use datafusion_common::{DataFusionError, SchemaError};
use datafusion_sql::sqlparser::tokenizer;

#[derive(Clone, Debug)]
pub struct SqlError {
    pub query: usize,
    pub message: String,
    pub help: Option<String>,
    pub span: Option<Span>,
    /// The cause, if it is a name that the catalog lacks.
    pub unresolved: Option<Unresolved>,
}

/// A name as the query wrote it, after case folding.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Unresolved {
    Relation(String),
    /// Without its `$` or `:`.
    Parameter(String),
}

/// Lines and columns count from 1, and the end is exclusive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    pub start: (u32, u32),
    pub end: (u32, u32),
}

impl SqlError {
    pub(crate) fn new(message: impl Into<String>, help: impl Into<String>) -> Self {
        Self { query: 0, message: message.into(), help: Some(help.into()), span: None, unresolved: None }
    }

    pub(crate) fn at(self, span: Option<Span>) -> Self {
        Self { span, ..self }
    }

    pub(crate) fn for_lack_of(self, name: Unresolved) -> Self {
        Self { unresolved: Some(name), ..self }
    }

    pub(crate) fn in_query(self, query: usize) -> Self {
        Self { query, ..self }
    }
}

/// Refuses a query from within code that speaks DataFusion's errors.
pub(crate) fn refuse<T>(message: impl Into<String>, help: impl Into<String>) -> datafusion_common::Result<T> {
    Err(SqlError::new(message, help).into())
}

impl From<SqlError> for DataFusionError {
    fn from(error: SqlError) -> Self {
        Self::External(Box::new(error))
    }
}

impl Span {
    pub(crate) fn of(span: tokenizer::Span) -> Option<Self> {
        let (start, end) = (span.start, span.end);
        (start.line > 0).then_some(Self {
            start: (start.line as u32, start.column as u32),
            end: (end.line as u32, end.column as u32),
        })
    }
}

impl From<DataFusionError> for SqlError {
    fn from(error: DataFusionError) -> Self {
        let first = error.iter().next().unwrap_or(&error);
        let span = first.diagnostic().and_then(|diagnostic| diagnostic.span).map(|span| Span {
            start: (span.start.line as u32, span.start.column as u32),
            end: (span.end.line as u32, span.end.column as u32),
        });
        let mut cause: Option<&(dyn std::error::Error + 'static)> = Some(first);
        while let Some(current) = cause {
            if let Some(own) = current.downcast_ref::<Self>() {
                return own.clone().at(own.span.or(span));
            }
            cause = current.source();
        }
        let root = first.find_root();
        if let DataFusionError::SchemaError(schema_error, _) = root
            && let SchemaError::FieldNotFound { field, valid_fields } = schema_error.as_ref()
        {
            let mut known: Vec<_> = valid_fields.iter().map(|column| format!("`{}`", column.name)).collect();
            known.sort();
            known.dedup();
            let help = format!("the columns here are {}", known.join(", "));
            return Self::new(format!("there is no column `{}`", field.flat_name()), help).at(span);
        }
        let text = root.message();
        let (line, rest) = text.trim().split_once('\n').unwrap_or((text.trim(), ""));
        let help = match root {
            DataFusionError::NotImplemented(_) => Some("docs/sql.md lists what the engine supports".to_owned()),
            _ => Some(rest.trim().to_owned()).filter(|rest| !rest.is_empty()),
        };
        // Some say no more than the keyword.
        let bare = matches!(root, DataFusionError::NotImplemented(_)) && !line.contains(char::is_lowercase);
        let message = if bare { format!("{line} is not supported") } else { lower_first(line.trim_end_matches('.')) };
        Self { query: 0, message, help, span, unresolved: None }
    }
}

/// Lowers a sentence's first letter, but not a keyword's.
pub(crate) fn lower_first(text: &str) -> String {
    let mut characters = text.chars();
    match (characters.next(), characters.clone().next()) {
        (Some(first), Some(second)) if !second.is_uppercase() => first.to_lowercase().chain(characters).collect(),
        _ => text.to_owned(),
    }
}

impl fmt::Display for SqlError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for SqlError {}
