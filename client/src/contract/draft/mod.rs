//! Drafts a contract from some data and the queries to run over it.

mod keys;

use std::collections::{BTreeMap, BTreeSet};

use arrow_array::new_null_array;
use por_guest_exec::{QUERY_ENGINE, UnresolvedName};
use por_protocol::contract::{Limits, RelationTerms, Terms};
use por_protocol::data::{Database, Relation, Type, table};
use por_protocol::{Error, PartyName, Result};
use toml::Value;

use crate::data::{Data, KeyColumns, names_of};
use crate::witness::Workbench;

/// What the author of a contract says. The rest is proposed from the data.
pub struct Draft {
    /// For the contract: one line of up to 200 characters.
    pub name: String,
    /// The party whose data it is.
    pub sender: PartyName,
    /// The party that will get the results.
    pub destination: PartyName,
    /// May be empty: a draft always has a schedule.
    pub auditors: Vec<PartyName>,
    /// From each result's name to its SQL.
    pub queries: BTreeMap<String, String>,
    /// The type of each `$NAME` in the queries.
    pub parameters: BTreeMap<String, Type>,
    /// Those that are known already.
    pub keys: KeyColumns,
}

impl Draft {
    /// TOML that is known to be valid terms.
    pub fn write(&self, bench: &Workbench, data: &mut Data) -> Result<String> {
        let witness = self.witness(bench, data)?;
        let mut lines = vec![
            format!("name = {}", text(&self.name)),
            format!("sender = {}", text(&self.sender)),
            format!("destination = {}", text(&self.destination)),
            format!("auditors = {}", list(&self.auditors)),
            "retain = \"6 years\"\n\n[queries]".to_owned(),
        ];
        lines.extend(self.queries.iter().map(|(name, sql)| format!("{} = {}", key(name), text(sql.trim()))));
        lines.extend((!self.parameters.is_empty()).then(|| "\n[parameters]".to_owned()));
        lines.extend(self.parameters.iter().map(|(name, own)| format!("{} = {}", key(name), text(own))));
        lines.push(
            "\n# Keys and references are proposed from today's data. Check that they will hold for later data too."
                .to_owned(),
        );
        for (name, own) in &witness {
            lines.push(format!("[witness.{}]\nkey = {}", key(name), list(&own.key)));
            lines
                .extend(own.references.iter().map(|(column, to)| format!("references.{} = {}", key(column), text(to))));
            lines.push(String::new());
        }
        lines.push("[audit]\nevery = \"30 days\"\n".to_owned());
        let draft = lines.join("\n");
        Terms::from_toml(&draft).map(|_| draft)
    }

    /// The relations that the queries read, and those that these reference.
    fn witness(&self, bench: &Workbench, data: &mut Data) -> Result<BTreeMap<String, RelationTerms>> {
        let mut outlines = BTreeMap::new();
        for name in data.relations() {
            let is_mentioned = self.queries.values().any(|sql| sql.to_lowercase().contains(&name.to_lowercase()));
            match data.outline(&name) {
                Ok(outline) => outlines.extend(outline.map(|outline| (name, outline))),
                Err(error) if is_mentioned => return Err(error),
                Err(_) => {}
            }
        }
        let catalog = outlines.iter().map(|(name, outline)| Relation::new(name, &[], outline.clone()));
        let (catalog, engine) = (Database::new(catalog.collect::<Result<_>>()?)?, bench.embedded(&QUERY_ENGINE)?);
        let parameters = self.parameters.iter().map(|(name, own)| (name.clone(), new_null_array(&own.physical(), 1)));
        let (parameters, mut left) = (table(parameters.collect(), 1)?, BTreeSet::new());
        for (name, sql) in &self.queries {
            let facts = engine.inspect(name, sql, Some((&catalog, &parameters)), &Limits::default());
            // The engine's remedies are for a contract that exists.
            let facts =
                facts.map_err(|error| match engine.unresolved(sql, (&catalog, &parameters), &Limits::default()) {
                    Ok(Some(UnresolvedName::Relation(name))) => Error { excerpt: error.excerpt, ..data.lacks(&name) },
                    Ok(Some(UnresolvedName::Parameter(name))) => {
                        error.help(format!("give its type, as in `--param {name}=date`"))
                    }
                    Ok(None) | Err(_) => error,
                })?;
            left.extend(facts.reads.into_iter().map(|(relation, _)| relation));
        }

        let (mut keys, mut witness) = (KeyColumns::new(), BTreeMap::new());
        for (name, key) in &self.keys {
            keys.insert(data.own_name(name)?, keys::confirmed(data, name, key)?);
        }
        while let Some((name, outline)) = left.pop_first().and_then(|name| outlines.get_key_value(&name)) {
            let name = name.clone();
            // Finding a key reads the relation, so it is only done for those that may matter.
            for (other, columns) in &outlines {
                let may_be_parent = names_of(outline)
                    .any(|column| names_of(columns).any(|key| keys::is_named_after(column, other, key)));
                if (*other == name || may_be_parent) && !keys.contains_key(other) {
                    (bench.progress)(&format!("looking for the key of {other}"));
                    keys.insert(other.clone(), keys::key(data, other, columns)?);
                }
            }
            let mut own = RelationTerms { key: keys.get(&name).cloned().unwrap_or_default(), ..Default::default() };
            if own.key.is_empty() {
                return Err(Error::invalid(format!("no column or pair of columns tells the rows of `{name}` apart"))
                    .help(format!("give it an id column, or name a longer key with `--key {name}=A,B,C`")));
            }
            for column in names_of(outline) {
                for (parent, key) in keys.iter().filter(|(parent, _)| **parent != name) {
                    let [key] = key.as_slice() else { continue };
                    if !own.references.contains_key(column) && keys::references(data, (&name, column), (parent, key))? {
                        own.references.insert(column.to_owned(), parent.clone());
                    }
                }
            }
            left.extend(own.references.values().filter(|parent| !witness.contains_key(*parent)).cloned());
            witness.insert(name, own);
        }
        Ok(witness)
    }
}

fn text(own: impl ToString) -> Value {
    own.to_string().into()
}

fn list(items: &[impl ToString]) -> Value {
    Value::Array(items.iter().map(|item| item.to_string().into()).collect())
}

fn key(name: &str) -> String {
    let is_bare = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
    if is_bare { name.to_owned() } else { serde_json::json!(name).to_string() }
}
