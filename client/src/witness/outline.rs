//! A party's data as a contract sees it: the relations that it names, with their columns and types, and no rows.

use std::collections::{BTreeMap, BTreeSet};

use arrow_array::cast::AsArray;
use arrow_array::{RecordBatch, new_empty_array};
use por_protocol::contract::{Check, RelationTerms, Terms};
use por_protocol::data::{CONTENT_KEY, Database, Misfit, Relation, Type, conform, table};
use por_protocol::{Error, Kind, Result, did_you_mean, printable, quoted_list};

use crate::data::{Data, Described, Nature, Rows, Scan, Wanted, same_name};

/// For each relation that the witness must hold, its columns beside the key.
pub type Needs = BTreeMap<String, BTreeSet<String>>;

/// The types to give columns whose cells do not say which they have, in the order in which they are tried.
/// A key that has no cells is text, unless they have `Int`.
pub const ALTERNATIVES: [&[Type]; 5] =
    [&[], &[Type::Null], &[Type::Bool], &[Type::Null, Type::Bool], &[Type::Null, Type::Int]];

pub struct Outline {
    pub relations: BTreeMap<String, Vec<Outlined>>,
    /// The same, for the engine.
    pub catalog: Database,
}

pub struct Outlined {
    /// As the contract spells it.
    pub name: String,
    pub logical: Type,
    /// Whether the contract chose that type, and not the data.
    pub is_declared: bool,
    pub own: Described,
}

impl Outline {
    /// Of the contract's relations that `data` has. A database's types are only certain for what is `needed`.
    pub fn of(
        terms: &Terms,
        data: &mut Data,
        needed: &dyn Fn(&str, &str) -> bool,
        alternatives: &[Type],
    ) -> Result<Self> {
        let (mut relations, mut catalog) = (BTreeMap::new(), Vec::new());
        for (name, declared) in &terms.witness {
            if !data.has(name) {
                continue;
            }
            must_be_meant(terms, data, name, declared)?;
            let columns = columns(terms, data, (name, declared), &|column| needed(name, column), alternatives)?;
            let empty = columns.iter().map(|own| (own.name.clone(), new_empty_array(&own.logical.physical())));
            catalog.push(Relation::new(name, &declared.key, table(empty.collect(), 0)?)?);
            relations.insert(name.clone(), columns);
        }
        if relations.is_empty() && !terms.witness.is_empty() {
            return Err(Error::invalid(format!(
                "{data} has none of the relations {}",
                quoted_list(terms.witness.keys())
            ))
            .help(format!("name each file or table after its relation; {}", data.contents())));
        }
        Ok(Self { relations, catalog: Database::new(catalog)? })
    }

    pub fn column(&self, relation: &str, name: &str) -> Option<&Outlined> {
        self.relations.get(relation)?.iter().find(|own| own.name == name)
    }

    /// A relation's key and needed columns, in the data's order. Without `needs`, all.
    pub fn needed<'a>(
        &'a self,
        relation: &'a Relation,
        needs: Option<&'a Needs>,
    ) -> impl Iterator<Item = &'a Outlined> {
        let is_needed = move |own: &&Outlined| {
            relation.key().contains(&own.name)
                || needs.is_none_or(|all| all.get(relation.name()).is_some_and(|all| all.contains(&own.name)))
        };
        self.relations.get(relation.name()).into_iter().flatten().filter(is_needed)
    }

    /// `select` is a database's own SQL for the rows.
    pub fn read(
        &self,
        data: &mut Data,
        relation: &Relation,
        needs: Option<&Needs>,
        select: Option<&str>,
    ) -> Result<Relation> {
        let columns: Vec<_> = self.needed(relation, needs).collect();
        let rows = read_columns(data, relation.name(), &columns, select.map_or(Rows::Whole, Rows::Selected))?;
        Relation::new(relation.name(), relation.key(), rows)
    }

    pub fn warn_of_surprises(&self, terms: &Terms) {
        for (name, columns) in &self.relations {
            for column in columns.iter().filter(|own| own.logical == Type::Text && !wants_iso(terms, name, &own.name)) {
                eprintln!(
                    "note: `{name}.{}` is text, whose spelling is checked; a query compares it as a date with `to_date`",
                    column.name
                );
            }
            // It is no error, since a cut holds only some of the columns.
            let typed = terms.witness.get(name).into_iter().flat_map(|own| own.types.keys());
            for column in
                typed.filter(|column| same_name(column, columns.iter().map(|own| own.name.as_str())).is_none())
            {
                eprintln!("warning: the contract gives a type to `{name}.{column}`, which the data does not have");
            }
        }
    }
}

impl Outlined {
    pub fn wanted(&self) -> Wanted {
        Wanted { name: self.name.clone(), declared: self.is_declared.then(|| self.logical.clone()) }
    }
}

pub fn read_columns(data: &mut Data, name: &str, columns: &[&Outlined], rows: Rows<'_>) -> Result<RecordBatch> {
    let wanted = Vec::from_iter(columns.iter().map(|own| own.wanted()));
    typed(name, columns, data.collect(name, &Scan { columns: &wanted, rows, is_strict: true })?)
}

/// Gives each column the type that the contract sees.
pub fn typed(name: &str, columns: &[&Outlined], rows: RecordBatch) -> Result<RecordBatch> {
    let (count, (_, values, _)) = (rows.num_rows(), rows.into_parts());
    let typed = columns.iter().zip(values).map(|(own, values)| {
        let misfit = |misfit: Misfit| misfit.in_column(&own.name, &own.logical).within(format!("relation `{name}`"));
        let is_typed = *values.data_type() == own.logical.physical();
        Ok((own.name.clone(), if is_typed { values } else { conform(&values, &own.logical).map_err(misfit)? }))
    });
    table(typed.collect::<Result<_>>()?, count)
}

/// A label on a misspelt name protects nothing.
pub fn must_have_labelled_columns(terms: &Terms, data: &mut Data) -> Result<()> {
    for (name, declared) in terms.witness.iter().filter(|(_, own)| !own.labels.is_empty()) {
        if !data.has(name) || data.is_saved_witness() {
            continue;
        }
        let header = data.header(name)?;
        let names = || header.iter().map(|own| own.name.as_str());
        if let Some(column) =
            declared.labels.keys().find(|column| !names().any(|own| own.to_lowercase() == column.to_lowercase()))
        {
            let nearest = did_you_mean(column, names());
            return Err(Error::invalid(format!(
                "the contract labels `{name}.{}`, which the data does not have",
                printable(column, 100)
            ))
            .help(format!("an export needs at least an empty column of that name; {nearest}")));
        }
    }
    Ok(())
}

fn columns(
    terms: &Terms,
    data: &mut Data,
    (name, declared): (&str, &RelationTerms),
    needed: &dyn Fn(&str) -> bool,
    alternatives: &[Type],
) -> Result<Vec<Outlined>> {
    let in_checks =
        terms.check.iter().flat_map(Check::columns).filter(|(relation, _)| *relation == name).map(|(_, column)| column);
    let referring =
        terms.references().filter(|reference| reference.from == name).flat_map(|reference| reference.columns);
    let own = declared.key.iter().chain(&declared.require).chain(declared.types.keys()).map(String::as_str);
    let (named, header): (Vec<&str>, _) = (own.chain(in_checks).chain(referring).collect(), data.header(name)?);
    let spelled = |column: &str| {
        let fits = |name: &&&str| same_name(name, header.iter().map(|own| own.name.as_str())) == Some(column);
        named.iter().find(fits).map_or(column, |name| name).to_owned()
    };
    let is_key = |column: &String| declared.key.contains(column) && column != CONTENT_KEY;
    let is_open = |own: &str| {
        Some(spelled(own)).is_some_and(|own| (is_key(&own) || needed(&own)) && !declared.types.contains_key(&own))
    };
    let mut all = Vec::new();
    for own in data.describe(name, &is_open)? {
        let column = spelled(&own.name);
        let chosen = match (&own.nature, &own.logical) {
            _ if declared.types.contains_key(&column) => declared.types.get(&column).cloned(),
            // As pandas writes ids.
            (_, Type::Float | Type::Float32) if is_key(&column) => Some(Type::Int),
            (Some(Nature::Either(Type::Null)), _) if alternatives.contains(&Type::Int) && is_key(&column) => {
                Some(Type::Int)
            }
            (Some(Nature::Either(other)), _) if alternatives.contains(other) && !is_key(&column) => Some(other.clone()),
            // A column of text that a check may be about is read as it is written.
            (_, Type::Text) => formats(terms, name, &column).next().map(|_| Type::Text),
            (_, logical) => {
                (own.is_open && has_spelling_to_check(terms, data, (name, &column), logical)?).then_some(Type::Text)
            }
        };
        all.push(Outlined {
            name: column,
            is_declared: chosen.is_some(),
            logical: chosen.unwrap_or_else(|| own.logical.clone()),
            own,
        });
    }
    Ok(all)
}

/// Refuses data that would be read as something other than what the contract says.
fn must_be_meant(terms: &Terms, data: &mut Data, name: &str, declared: &RelationTerms) -> Result<()> {
    if data.declare(name, declared) {
        return Err(Kind::Usage
            .because(format!("the settings after the path say otherwise than the contract does of `{name}`"))
            .help("leave them out: the contract says how the files are spelled"));
    }
    // The engine takes `sales.t` for `t`, unless the contract has both.
    let (actual, lower) = (data.schema_of(name), name.to_lowercase());
    for (schema, follows_from) in terms.queries.values().flat_map(|sql| qualifiers(sql, &lower)) {
        let qualified = format!("{schema}.{lower}");
        let is_another = match &actual {
            Some(actual) => {
                actual.to_lowercase() != schema && (follows_from || schema == "public" || data.has(&qualified))
            }
            None => data.has(&qualified) && data.own_name(&qualified)? != data.own_name(name)?,
        };
        if is_another && !terms.witness.keys().any(|own| own.to_lowercase() == qualified) {
            let meant = actual.map_or_else(|| "another relation".to_owned(), |own| format!("that of `{own}`"));
            return Err(Error::invalid(format!("a query reads `{qualified}`, and in this data `{name}` is {meant}"))
                .help(format!("call the relation `{qualified}` in the contract too")));
        }
    }
    Ok(())
}

/// Each word that stands before `.name`, in lower case, and whether FROM or JOIN stands before that.
fn qualifiers(sql: &str, name: &str) -> Vec<(String, bool)> {
    let is_in_word = |own: char| own.is_alphanumeric() || own == '_' || own == '$';
    let text = sql.to_lowercase().replace('"', " ");
    let whole = text.match_indices(name).filter(|(at, _)| !text[at + name.len()..].starts_with(is_in_word));
    let qualifier = |(at, _): (usize, &str)| {
        let before = text[..at].trim_end().strip_suffix('.')?.trim_end();
        let rest = before.trim_end_matches(is_in_word);
        let keyword = rest.trim_end().rsplit(|own| !is_in_word(own)).next();
        Some((before[rest.len()..].to_owned(), matches!(keyword, Some("from" | "join"))))
    };
    whole.filter_map(qualifier).collect()
}

/// The `date` of each `format` check on a column.
fn formats<'a>(terms: &'a Terms, name: &'a str, own: &'a str) -> impl Iterator<Item = Option<&'a str>> {
    terms.check.iter().filter_map(move |check| match check {
        Check::Format { relation, column, date, .. } if relation == name && column == own => Some(date.as_deref()),
        _ => None,
    })
}

fn wants_iso(terms: &Terms, name: &str, own: &str) -> bool {
    formats(terms, name, own).flatten().all(|form| form.starts_with("%F") || form.starts_with("%Y-%m-%d"))
}

/// A CSV file's dates stay text under a `format` check, unless both the file and the check spell them as ISO does.
fn has_spelling_to_check(terms: &Terms, data: &mut Data, (name, own): (&str, &str), logical: &Type) -> Result<bool> {
    let logical = Some(logical).filter(|logical| matches!(logical, Type::Date | Type::Timestamp(_)));
    let Some(logical) = logical.filter(|_| formats(terms, name, own).next().is_some()) else { return Ok(false) };
    let written = data.read(name, &[Wanted { name: own.to_owned(), declared: Some(Type::Text) }])?;
    let is_iso = |cell: &str| cell.as_bytes().get(7) == Some(&b'-');
    Ok(written.column(0).as_string_opt::<i64>().is_some_and(|cells| {
        !(wants_iso(terms, name, own)
            && cells.iter().flatten().all(is_iso)
            && conform(written.column(0), logical).is_ok())
    }))
}
