//! The columns that a query's expressions may name, and what each SELECT collects while they are bound.

use std::rc::Rc;

use arrow::datatypes::DataType;
use datafusion_expr::Expr;
use datafusion_sql::sqlparser::ast::NamedWindowDefinition;

use super::typed::Typed;

/// A column of a relation in FROM, or of a query.
#[derive(Clone)]
pub(super) struct Field {
    pub name: String,
    pub value: Typed,
    /// The relation's schema, if it is known by one, and its name.
    pub relation: Vec<String>,
    pub role: Role,
    /// The host's relation and column, of which it is a copy.
    pub source: Option<(usize, u32)>,
    /// The columns of its table's key. None outside a table, and empty if the key is not known.
    pub key: Option<Rc<[String]>>,
    /// The query gave it no name.
    pub is_unnamed: bool,
    /// The literal that it holds, whose type a set operation may yet choose.
    pub quoted: Option<Expr>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Shown,
    /// USING has merged it, so only its relation's name finds it.
    Merged,
    /// Another name of a column, which `*` leaves out.
    Synonym,
    /// True, unless an outer join has padded the row.
    Presence,
}

/// An expression, and the column that will hold it.
#[derive(Clone)]
pub(super) struct Computed {
    pub id: String,
    pub expr: Expr,
    pub physical: DataType,
}

/// The calls of one stage, and what is computed for them beforehand.
#[derive(Default)]
pub(super) struct Stage {
    pub is_allowed: bool,
    pub arguments: Vec<Computed>,
    pub calls: Vec<Computed>,
}

#[derive(Default)]
pub(super) struct Level<'a> {
    pub fields: Vec<Field>,
    /// The result's columns, in the clauses that may name them.
    pub outputs: Vec<Field>,
    pub aggregates: Stage,
    pub windows: Stage,
    /// Functions that give several rows.
    pub sets: Stage,
    /// The arguments of each `grouping()`, by the column of its call.
    pub groupings: Vec<(String, Vec<Expr>)>,
    pub named_windows: &'a [NamedWindowDefinition],
}

impl Field {
    pub fn new(name: &str, value: Typed) -> Self {
        let (relation, role) = (Vec::new(), Role::Shown);
        Self { name: name.to_owned(), value, relation, role, source: None, key: None, is_unnamed: false, quoted: None }
    }

    pub fn id(&self) -> String {
        self.value.id().unwrap_or_default().to_owned()
    }
}

impl Computed {
    pub fn new(id: String, value: Typed) -> Self {
        Self { id, physical: value.ty.physical(), expr: value.expr }
    }
}

impl Level<'_> {
    pub fn over(fields: Vec<Field>) -> Self {
        Self { fields, ..Self::default() }
    }

    /// Aggregates, windows and sets. Returns what was allowed before.
    pub fn allow(&mut self, allowed: [bool; 3]) -> [bool; 3] {
        let [aggregates, windows, sets] = allowed;
        [(&mut self.aggregates, aggregates), (&mut self.windows, windows), (&mut self.sets, sets)]
            .map(|(stage, is_allowed)| std::mem::replace(&mut stage.is_allowed, is_allowed))
    }
}
