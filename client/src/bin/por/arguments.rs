//! Arguments that several commands share.

use por_client::Party;
use por_protocol::api::ExchangeView;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::str::FromStr;

use clap::Args;
use por_client::data::KeyColumns;
use por_client::files;
use por_protocol::attestation::nitro::{Measurements, Pcr};
use por_protocol::{Error, Kind, Result};

/// `NAME=VALUE`.
#[derive(Clone)]
pub struct Pair<N = String>(pub N, pub String);

#[derive(Args)]
pub struct Keys {
    /// The key columns of a relation
    #[arg(long = "key", value_name = "RELATION=COLUMN[,COLUMN]")]
    keys: Vec<Pair>,
}

#[derive(Args)]
pub struct Parameters {
    /// A value for $NAME in the SQL
    #[arg(long = "param", value_name = "NAME=VALUE")]
    parameters: Vec<Pair>,
    /// The same from a file, which keeps a secret out of the command line. A final line break is left out
    #[arg(long = "param-file", value_name = "NAME=FILE")]
    parameter_files: Vec<Pair>,
}

#[derive(Args)]
pub struct Measured {
    /// Demand an enclave that runs this image. Repeat it to accept several, as during an upgrade
    #[arg(long, value_name = "HEX")]
    pcr0: Vec<Pcr>,
    /// Also demand that the image is signed by this signer
    #[arg(long, value_name = "HEX", requires = "pcr0")]
    pcr8: Option<Pcr>,
}

impl Measured {
    pub fn demanded(&self) -> Option<Measurements> {
        (!self.pcr0.is_empty()).then(|| Measurements { pcr0: self.pcr0.clone(), pcr8: self.pcr8 })
    }
}

impl<N: FromStr<Err: ToString>> FromStr for Pair<N> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, value) =
            text.split_once('=').filter(|(name, _)| !name.is_empty()).ok_or("write it as NAME=VALUE")?;
        Ok(Self(name.parse().map_err(|error: N::Err| error.to_string())?, value.to_owned()))
    }
}

impl Keys {
    pub fn columns(&self) -> Result<KeyColumns> {
        let split = |columns: String| columns.split(',').map(|column| column.trim().to_owned()).collect();
        Ok(by_name(&self.keys)?.into_iter().map(|(relation, columns)| (relation, split(columns))).collect())
    }
}

impl Parameters {
    pub fn values(&self) -> Result<BTreeMap<String, String>> {
        let mut all = self.parameters.clone();
        for Pair(name, file) in &self.parameter_files {
            let text = files::read_text(file.as_ref())?;
            all.push(Pair(name.clone(), text.trim_end_matches(['\r', '\n']).to_owned()));
        }
        by_name(&all)
    }
}

/// The parameters whose type is given as `secret`, which becomes `text`.
pub fn take_secrets(types: &mut BTreeMap<String, String>) -> Vec<String> {
    let secrets: Vec<_> = types.iter().filter(|(_, own)| *own == "secret").map(|(name, _)| name.clone()).collect();
    types.extend(secrets.iter().map(|name| (name.clone(), "text".to_owned())));
    secrets
}

pub fn by_name(pairs: &[Pair]) -> Result<BTreeMap<String, String>> {
    let mut all = BTreeMap::new();
    for Pair(name, value) in pairs {
        if all.insert(name.clone(), value.clone()).is_some() {
            return Err(Kind::Usage.because(format!("`{name}` is given twice")).help("give it once"));
        }
    }
    Ok(all)
}

/// Each is named after its file.
pub fn read_queries(files: &[PathBuf]) -> Result<BTreeMap<String, String>> {
    let mut queries = BTreeMap::new();
    for file in files {
        let stem = file.file_stem().unwrap_or_default().to_string_lossy();
        let name = stem.replace(|c: char| !c.is_alphanumeric() && c != '-', "_");
        if queries.insert(name.clone(), files::read_text(file)?).is_some() {
            return Err(Error::invalid(format!("two queries would be called `{name}`")).help("rename one file"));
        }
    }
    Ok(queries)
}

/// The exchanges of one contract, or else all that the party has a part in, oldest first.
pub fn exchanges_under(party: &Party, contract: Option<&str>) -> Result<Vec<ExchangeView>> {
    party.exchanges(contract.map(|id| party.contract_id(id)).transpose()?)
}
