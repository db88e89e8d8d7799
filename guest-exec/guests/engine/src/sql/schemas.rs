//! Relations in schemas, such as `sales.region`.
//!
//! To DataFusion a qualifier with no schema matches any schema, and it takes the first column that matches.
//! Where that could be another relation's, the query is refused.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use datafusion_common::TableReference;
use datafusion_sql::sqlparser::ast::{
    Expr, Ident, ObjectName, Query, Select, SelectItem, SelectItemQualifiedWildcardKind, Spanned, TableFactor, Visit,
    VisitMut, Visitor, VisitorMut, visit_relations,
};

use crate::catalog::{Catalog, Relation};
use crate::error::{Span, SqlError};

/// The only schema that may be left out of a relation's name in the catalog.
pub(super) const PUBLIC: &str = "public";

pub(super) fn find<'c>(catalog: &'c Catalog, name: &TableReference) -> Option<&'c Relation> {
    let named = |wanted: &str| catalog.relations.iter().find(|relation| relation.name == wanted);
    match name {
        TableReference::Bare { table } => named(table),
        TableReference::Partial { schema, table } => {
            named(&format!("{schema}.{table}")).or_else(|| named(table).filter(|_| &**schema == PUBLIC))
        }
        TableReference::Full { .. } => None,
    }
}

/// The name of the relation that starts where `at` does, as written and after case folding.
pub(super) fn written_at(query: &Query, at: Span) -> Option<String> {
    let found = visit_relations(query, |name| match Span::of(name.span()) {
        Some(own) if own.start == at.start => ControlFlow::Break(parts(name).join(".")),
        _ => ControlFlow::Continue(()),
    });
    found.break_value()
}

pub(super) fn resolve(query: &mut Query, catalog: &Catalog) -> Result<(), SqlError> {
    let mut names = Names::default();
    let _: ControlFlow<()> = Visit::visit(query, &mut names);
    let unclear = |name: &str, span| {
        let message = format!("`{name}` may mean more than one relation");
        Err(SqlError::new(message, "give each an alias with AS, and qualify its columns by that").at(span))
    };
    for from in &names.clauses {
        if let Some((_, table)) =
            from.iter().find(|(schema, table)| schema.is_some() && from.contains(&(None, table.clone())))
        {
            return unclear(table, None);
        }
    }
    let all: Exposed = names.clauses.iter().flatten().cloned().collect();
    let is_bare = |name: &String| all.contains(&(None, name.clone()));
    let count = |from: &Exposed, table: &String| from.iter().filter(|(_, own)| own == table).count();
    let has_column = |name: &str| catalog.relations.iter().any(|own| own.schema.column_with_name(name).is_some());
    for (path, span) in &names.paths {
        match path.as_slice() {
            [table, ..] if names.clauses.iter().any(|from| count(from, table) > 1) => return unclear(table, *span),
            [schema, table, last, ..] if is_bare(table) && !is_bare(schema) => {
                let name = format!("{schema}.{table}");
                if count(&all, table) > 1 {
                    return unclear(table, *span);
                }
                let is_another = schema != PUBLIC || catalog.relations.iter().any(|relation| relation.name == name);
                // Any other last name makes this a path into a struct.
                if is_another && has_column(last) {
                    let message = format!("`{name}` is not in the FROM clause");
                    return Err(SqlError::new(message, "name the relation as FROM does").at(*span));
                }
            }
            _ => {}
        }
    }
    let _: ControlFlow<()> = VisitMut::visit(query, &mut Wildcards);
    Ok(())
}

/// Spells `region.*` out as `sales.region.*`, the only way in which DataFusion finds it.
struct Wildcards;

impl VisitorMut for Wildcards {
    type Break = ();

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<()> {
        let tables =
            select.from.iter().flat_map(|from| from.joins.iter().map(|join| &join.relation).chain([&from.relation]));
        for table in tables {
            let TableFactor::Table { name: full, alias: None, .. } = table else { continue };
            let names = parts(full);
            for item in &mut select.projection {
                if let SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(short), _) = item
                    && names.len() == 2
                    && names.get(1..) == Some(parts(short).as_slice())
                {
                    short.0.splice(..0, full.0.first().cloned());
                }
            }
        }
        ControlFlow::Continue(())
    }
}

/// The schemas and names by which relations can be referred to. An alias has no schema.
type Exposed = BTreeSet<(Option<String>, String)>;

#[derive(Default)]
struct Names {
    /// The FROM clauses that have been left, and those that have only been entered.
    clauses: Vec<Exposed>,
    open: Vec<Exposed>,
    /// Qualified names of columns, and of fields within them.
    paths: Vec<(Vec<String>, Option<Span>)>,
}

impl Visitor for Names {
    type Break = ();

    fn pre_visit_select(&mut self, select: &Select) -> ControlFlow<()> {
        self.open.push(Exposed::new());
        for item in &select.projection {
            if let SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(name), _) = item {
                self.paths.push(([parts(name), vec!["*".to_owned()]].concat(), Span::of(name.span())));
            }
        }
        ControlFlow::Continue(())
    }

    fn post_visit_select(&mut self, _: &Select) -> ControlFlow<()> {
        self.clauses.extend(self.open.pop());
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, table: &TableFactor) -> ControlFlow<()> {
        let mut name = match table {
            TableFactor::Table { alias: Some(alias), .. }
            | TableFactor::Derived { alias: Some(alias), .. }
            | TableFactor::Function { alias: Some(alias), .. }
            | TableFactor::UNNEST { alias: Some(alias), .. }
            | TableFactor::NestedJoin { alias: Some(alias), .. } => vec![fold(&alias.name)],
            TableFactor::Table { name, .. } => parts(name),
            _ => Vec::new(),
        };
        if let Some((table, from)) = name.pop().zip(self.open.last_mut()) {
            from.insert((name.pop(), table));
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<()> {
        if let Expr::CompoundIdentifier(names) = expr {
            self.paths.push((names.iter().map(fold).collect(), Span::of(expr.span())));
        }
        ControlFlow::Continue(())
    }
}

fn parts(name: &ObjectName) -> Vec<String> {
    name.0.iter().filter_map(|part| part.as_ident()).map(fold).collect()
}

fn fold(name: &Ident) -> String {
    if name.quote_style.is_some() { name.value.clone() } else { name.value.to_ascii_lowercase() }
}
