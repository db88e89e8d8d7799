//! Finds the column that a name means.

use std::collections::BTreeSet;

use arrow::datatypes::Field as ArrowField;
use datafusion_common::{Column, Result};
use datafusion_expr::Expr;
use datafusion_sql::sqlparser::ast::{Ident, ObjectName};

use super::binder::{Binder, unsupported};
use super::scope::{Field, Role};
use super::typed::Typed;
use crate::error::refuse;
use crate::unicode::{composed, folded};

pub(super) fn fold(name: &Ident) -> String {
    if name.quote_style.is_some() { name.value.clone() } else { name.value.to_ascii_lowercase() }
}

pub(super) fn parts(name: &ObjectName) -> Result<Vec<Ident>> {
    name.0.iter().map(|part| part.as_ident().cloned().map_or_else(|| unsupported("a computed name"), Ok)).collect()
}

/// The items that have this very name, or else the one other spelling of it that there is.
pub(super) fn matching<T: Copy>(
    wanted: &Ident,
    items: impl Iterator<Item = T> + Clone,
    name: impl Fn(T) -> String,
) -> Vec<T> {
    let exact = fold(wanted);
    let found: Vec<_> = items.clone().filter(|own| name(*own) == exact).collect();
    if !found.is_empty() {
        return found;
    }
    let loosely = |own: &str| if wanted.quote_style.is_some() { composed(own).into_owned() } else { folded(own) };
    let found: Vec<_> = items.filter(|own| loosely(&name(*own)) == loosely(&exact)).collect();
    if found.iter().map(|own| name(*own)).collect::<BTreeSet<_>>().len() == 1 { found } else { Vec::new() }
}

/// The columns of the relation of this name, which may have its schema's before it.
pub(super) fn of_relation<'f>(fields: &'f [Field], qualifier: &[Ident]) -> Result<Vec<&'f Field>> {
    let mut found: Vec<_> = fields.iter().filter(|own| own.relation.len() >= qualifier.len()).collect();
    for (part, back) in qualifier.iter().rev().zip(1..) {
        found = matching(part, found.into_iter(), |own| own.relation[own.relation.len() - back].clone());
    }
    if found.iter().filter(|own| own.role == Role::Presence).count() > 1 {
        return refuse(
            format!("`{}` may mean more than one relation", written(qualifier)),
            "give each an alias with AS, and qualify its columns by that",
        );
    }
    Ok(found)
}

/// `among` are the columns of one FROM clause or of one relation.
pub(super) fn only<'f>(name: &Ident, among: impl Iterator<Item = &'f Field> + Clone) -> Result<Option<&'f Field>> {
    match matching(name, among.filter(|own| own.role != Role::Presence), |own| own.name.clone())[..] {
        [] => Ok(None),
        [first, ref rest @ ..] if rest.iter().all(|own| own.value.expr == first.value.expr) => Ok(Some(first)),
        _ => refuse(format!("the column `{}` is ambiguous", name.value), "put its relation's name before it"),
    }
}

pub(super) fn unqualified(fields: &[Field]) -> impl Iterator<Item = &Field> + Clone {
    fields.iter().filter(|own| own.role != Role::Merged)
}

pub(super) fn written(path: &[Ident]) -> String {
    path.iter().map(fold).collect::<Vec<_>>().join(".")
}

impl Binder<'_> {
    /// The column that a path starts with, and the rest, which are fields within it.
    pub fn resolve<'p>(&mut self, path: &'p [Ident]) -> Result<(Field, &'p [Ident])> {
        for length in (1..=path.len().min(3)).rev() {
            if let Some(field) = self.find(&path[..length - 1], &path[length - 1])? {
                self.read(&field);
                return Ok((field, &path[length..]));
            }
        }
        if let Some(output) = only(&path[0], self.level.outputs.iter())? {
            return Ok((output.clone(), &path[1..]));
        }
        let known = self.level.fields.iter().filter(|own| own.role == Role::Shown).map(|own| format!("`{}`", own.name));
        let help = format!("the columns here are {}", Vec::from_iter(known.collect::<BTreeSet<_>>()).join(", "));
        refuse(format!("there is no column `{}`", written(path)), help)
    }

    /// The columns of a relation, for `name.*`.
    pub fn all_of(&self, qualifier: &[Ident]) -> Result<Vec<Field>> {
        for (level, depth) in [&self.level].into_iter().chain(self.outer.iter().rev()).zip(0..) {
            let found = of_relation(&level.fields, qualifier)?;
            if !found.is_empty() {
                return Ok(found.into_iter().map(|own| seen_from(own, depth)).collect());
            }
        }
        refuse(format!("`{}` is not in the FROM clause", written(qualifier)), "name the relation as FROM does")
    }

    /// In the innermost level that has the column, or that has the relation if one is named.
    fn find(&self, qualifier: &[Ident], name: &Ident) -> Result<Option<Field>> {
        for (level, depth) in [&self.level].into_iter().chain(self.outer.iter().rev()).zip(0..) {
            let among = if qualifier.is_empty() {
                unqualified(&level.fields).collect()
            } else {
                of_relation(&level.fields, qualifier)?
            };
            let found = only(name, among.iter().copied())?;
            if found.is_some() || !(qualifier.is_empty() || among.is_empty()) {
                return Ok(found.map(|own| seen_from(own, depth)));
            }
        }
        Ok(None)
    }
}

fn seen_from(field: &Field, depth: usize) -> Field {
    if depth == 0 {
        return field.clone();
    }
    let about = ArrowField::new(field.id(), field.value.ty.physical(), true);
    let expr = Expr::OuterReferenceColumn(about.into(), Column::new_unqualified(field.id()));
    Field { value: Typed { expr, ..field.value.clone() }, ..field.clone() }
}
