//! A party's data as a contract sees it: the relations that it names, with their columns and types, and no rows.

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, new_empty_array};
use por_protocol::contract::{Check, Terms};
use por_protocol::data::{Database, Relation, Type, conform};
use por_protocol::{Error, Result};

use crate::data::{Data, Wanted, names_of, same_name};

/// The contract's relations that `data` has, with no rows, and with columns spelled as the contract spells them.
pub(crate) fn outline(terms: &Terms, data: &mut Data) -> Result<Database> {
    let mut relations = Vec::new();
    for (name, declared) in &terms.witness {
        let Some(rows) = data.outline(name)? else { continue };
        let in_checks = terms
            .check
            .iter()
            .flat_map(Check::columns)
            .filter(|(relation, _)| relation == name)
            .map(|(_, column)| column);
        let referring =
            terms.references().filter(|reference| reference.from == name).flat_map(|reference| reference.columns);
        let named: Vec<&str> = declared
            .key
            .iter()
            .chain(&declared.require)
            .map(String::as_str)
            .chain(in_checks)
            .chain(referring)
            .collect();
        let spelled = |column: &str| {
            named
                .iter()
                .find(|name| same_name(name, names_of(&rows)) == Some(column))
                .map_or(column.to_owned(), |name| (*name).to_owned())
        };
        let mut columns: Vec<_> = names_of(&rows).map(spelled).zip(rows.columns().iter().cloned()).collect();
        for (column, values) in &mut columns {
            if data.dialect().is_none() && has_spelling_to_check(terms, data, (name, column), values)? {
                *values = new_empty_array(&Type::Text.physical());
            }
        }
        relations.push(Relation::new(name, &declared.key, por_protocol::data::table(columns, 0)?)?);
    }
    if relations.is_empty() && !terms.witness.is_empty() {
        let wanted = por_protocol::quoted_list(terms.witness.keys());
        return Err(Error::invalid(format!("{data} has none of the relations {wanted}"))
            .help("name each file or table after its relation"));
    }
    Database::new(relations)
}

/// The `date` of each `format` check on a column.
pub(crate) fn formats<'a>(terms: &'a Terms, name: &'a str, own: &'a str) -> impl Iterator<Item = Option<&'a str>> {
    terms.check.iter().filter_map(move |check| match check {
        Check::Format { relation, column, date, .. } if relation == name && column == own => Some(date.as_deref()),
        _ => None,
    })
}

fn wants_iso(terms: &Terms, name: &str, own: &str) -> bool {
    formats(terms, name, own).flatten().all(|form| form.starts_with("%F") || form.starts_with("%Y-%m-%d"))
}

/// A CSV file's dates stay text under a `format` check, unless both the file and the check spell them as ISO does.
fn has_spelling_to_check(
    terms: &Terms,
    data: &mut Data,
    (name, own): (&str, &str),
    outline: &ArrayRef,
) -> Result<bool> {
    let logical = Type::of(outline.data_type()).filter(|logical| matches!(logical, Type::Date | Type::Timestamp(_)));
    let Some(logical) = logical.filter(|_| formats(terms, name, own).next().is_some()) else { return Ok(false) };
    let written = data.read(name, &[Wanted { name: own.to_owned(), declared: Some(Type::Text) }])?;
    let is_iso = |cell: &str| cell.as_bytes().get(7) == Some(&b'-');
    Ok(written.column(0).as_string_opt::<i64>().is_some_and(|cells| {
        !(wants_iso(terms, name, own)
            && cells.iter().flatten().all(is_iso)
            && conform(written.column(0), &logical).is_ok())
    }))
}

pub(crate) fn warn_of_surprises(terms: &Terms, outline: &Database) {
    for (name, relation) in outline.relations().iter().map(|relation| (relation.name(), relation)) {
        for column in relation.schema().columns.iter().filter(|column| column.logical == Type::Text) {
            if !wants_iso(terms, name, &column.name) {
                eprintln!(
                    "note: `{name}.{}` is text, whose spelling is checked; a query compares it as a date with `to_date`",
                    column.name
                );
            }
        }
        // A misspelt label protects nothing. It is no error, since a witness holds only some of the columns.
        let labelled = terms.witness.get(name).into_iter().flat_map(|declared| declared.labels.keys());
        for column in labelled.filter(|column| same_name(column, names_of(relation.rows())).is_none()) {
            eprintln!("warning: the contract labels `{name}.{column}`, which the data does not have");
        }
    }
}
