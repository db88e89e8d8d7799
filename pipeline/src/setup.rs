//! What a run of the pipeline is handed.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, LargeStringArray, new_null_array};
use por_guest_exec::{Guest, Parameters, Sandbox, with_secrets};
use por_policies::Judge;
use por_protocol::contract::Terms;
use por_protocol::data::{Type, conform, table};
use por_protocol::{Digest, Error, Result, did_you_mean, printable};

const SHORTEST_SECRET: usize = 16;

/// The guests, the policies and the parameters of one run.
pub struct Pipeline<'a> {
    pub sandbox: &'a Sandbox,
    pub engine: Guest,
    pub built_in_checks: &'a (dyn Fn() -> Result<Guest> + 'a),
    /// Gives the bytes of a plugin that has not been compiled yet.
    pub fetch_plugin: &'a dyn Fn(Digest) -> Result<Vec<u8>>,
    pub judge: Judge,
    pub parameters: &'a BTreeMap<String, String>,
    pub progress: &'a dyn Fn(&str),
}

impl Pipeline<'_> {
    pub(crate) fn terms(&self) -> &Terms {
        &self.judge.subject.terms
    }
}

/// Reads each parameter as its declared type. Values never meet the SQL's text.
pub fn typed_parameters(terms: &Terms, given: &BTreeMap<String, String>) -> Result<Parameters> {
    if let Some(unknown) = given.keys().find(|name| !terms.parameters.contains_key(*name)) {
        let nearest = did_you_mean(unknown, terms.parameters.keys().map(String::as_str));
        return Err(Error::invalid(format!("the contract declares no parameter `{}`", printable(unknown, 100)))
            .help(format!("parameters and their types stand under [parameters]; {nearest}")));
    }
    let mut columns = Vec::new();
    for (name, declared) in &terms.parameters {
        let text = given.get(name).ok_or_else(|| {
            Error::invalid(format!("the parameter `{name}` has no value")).help(format!("pass `--param {name}=VALUE`"))
        })?;
        let value = conform(&(Arc::new(LargeStringArray::from(vec![text.as_str()])) as ArrayRef), declared);
        let refusal = || {
            Error::invalid(format!("the value of the parameter `{name}` is not a `{declared}`"))
                .help("write numbers plainly, and dates as 2030-01-31")
        };
        let value = value.map_err(|_| refusal())?;
        let length = value.as_binary_opt::<i64>().map_or(text.len(), |bytes| bytes.value_data().len());
        if terms.secrets.contains(name) && length < SHORTEST_SECRET {
            return Err(Error::invalid(format!(
                "the secret `{name}` is shorter than {SHORTEST_SECRET} bytes, and could be guessed"
            ))
            .help(format!("make one with `openssl rand -hex 32 > FILE`, and pass `--param-file {name}=FILE`")));
        }
        columns.push((name.clone(), value));
    }
    with_secrets(table(columns, 1)?, &terms.secrets)
}

/// NULLs of the declared types, with which a query can be planned.
pub fn unset_parameters(types: &BTreeMap<String, Type>, secrets: &[String]) -> Result<Parameters> {
    let columns = types.iter().map(|(name, own)| (name.clone(), new_null_array(&own.physical(), 1)));
    with_secrets(table(columns.collect(), 1)?, secrets)
}
