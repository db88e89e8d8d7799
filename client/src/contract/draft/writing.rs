//! A draft, and its TOML.

use std::collections::BTreeMap;

use por_protocol::contract::Terms;
use por_protocol::data::Type;
use por_protocol::{PartyName, Result};
use toml::Value;

use super::survey::{Proposed, Survey};
use crate::data::{Data, KeyColumns};
use crate::witness::Workbench;

/// What `por contract new` is told.
pub struct Draft {
    /// The contract's.
    pub name: String,
    /// Whose data it is.
    pub sender: PartyName,
    /// Who gets the results.
    pub destination: PartyName,
    /// Who may open audits.
    pub auditors: Vec<PartyName>,
    /// The SQL of each result, by its name.
    pub queries: BTreeMap<String, String>,
    /// The type of each `$name` in the SQL.
    pub parameters: BTreeMap<String, Type>,
    /// Those that are known already.
    pub keys: KeyColumns,
}

impl Draft {
    /// TOML that is known to be valid terms.
    pub fn write(&self, bench: &Workbench, data: &mut Data) -> Result<String> {
        self.write_with_secrets(bench, data, &[])
    }

    /// As [`Self::write`], with some of the parameters as secrets.
    pub fn write_with_secrets(&self, bench: &Workbench, data: &mut Data, secrets: &[String]) -> Result<String> {
        let survey = Survey { queries: &self.queries, parameters: &self.parameters, secrets, keys: &self.keys, bench };
        let mut lines = vec![
            format!("name = {}", text(&self.name)),
            format!("sender = {}", text(&self.sender)),
            format!("destination = {}", text(&self.destination)),
            format!("auditors = {}", list(&self.auditors)),
            "retain = \"6 years\"".to_owned(),
        ];
        lines.extend((!secrets.is_empty()).then(|| format!("secrets = {}", list(secrets))));
        lines.push("\n[queries]".to_owned());
        lines.extend(self.queries.iter().map(|(name, sql)| format!("{} = {}", key(name), text(sql.trim()))));
        lines.extend((!self.parameters.is_empty()).then(|| "\n[parameters]".to_owned()));
        lines.extend(self.parameters.iter().map(|(name, own)| format!("{} = {}", key(name), text(own))));
        lines.push("\n# Keys, references and types are proposed from today's data. Check that they will hold for later data too.".to_owned());
        lines.extend(survey.witness(data)?.iter().flat_map(|(name, own)| relation(name, own)));
        lines.push("[audit]\nscheme = \"rows\"\nevery = \"30 days\"\n".to_owned());
        let draft = lines.join("\n");
        Terms::from_toml(&draft).map(|_| draft)
    }
}

fn relation(name: &str, Proposed { terms, warnings }: &Proposed) -> Vec<String> {
    let mut lines = vec![format!("[witness.{}]", key(name))];
    for warning in warnings {
        eprintln!("warning: `{name}`: {warning}");
        lines.push(format!("# Warning: {warning}."));
    }
    lines.push(format!("key = {}", list(&terms.key)));
    lines.extend(terms.references.iter().map(|(column, to)| format!("references.{} = {}", key(column), text(to))));
    lines.extend(terms.types.iter().map(|(column, own)| format!("types.{} = {}", key(column), text(own))));
    lines.extend((!terms.nulls.is_empty()).then(|| format!("nulls = {}", list(&terms.nulls))));
    lines.extend(terms.dates.map(|order| format!("dates = {}", serde_json::json!(order))));
    lines.extend(terms.decimal.map(|mark| format!("decimal = {}", serde_json::json!(mark))));
    lines.push(String::new());
    lines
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
