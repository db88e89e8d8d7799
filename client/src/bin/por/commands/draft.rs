//! `por contract new`.

use std::path::PathBuf;

use clap::Args;
use por_client::contract::Draft;
use por_client::data::Data;
use por_client::files;
use por_client::identity::home::Home;
use por_protocol::contract::Terms;
use por_protocol::{Kind, PartyName, Result};
use serde_json::json;

use crate::arguments::{Keys, Pair, by_name, read_queries, take_secrets};
use crate::context::Context;
use crate::report::Report;

#[derive(Args)]
#[command(
    after_help = "Example: por contract new --data exports/ --query outcomes.sql --destination lab --out contract.toml"
)]
pub struct New {
    #[arg(long)]
    data: String,
    /// A query, whose result is named after its file. May be repeated
    #[arg(long, value_name = "FILE.sql", required = true)]
    query: Vec<PathBuf>,
    /// By default, that of the first query
    #[arg(long)]
    name: Option<String>,
    /// By default, you
    #[arg(long, value_name = "PARTY")]
    sender: Option<PartyName>,
    #[arg(long, value_name = "PARTY", default_value = "destination")]
    destination: PartyName,
    #[arg(long, value_name = "PARTY")]
    auditor: Vec<PartyName>,
    /// The type of $NAME in the SQL, or `secret` for a key of `hmac`
    #[arg(long, value_name = "NAME=TYPE")]
    param: Vec<Pair>,
    #[command(flatten)]
    keys: Keys,
    /// By default, standard output
    #[arg(long, value_name = "FILE.toml")]
    out: Option<PathBuf>,
}

impl New {
    pub fn run(self, context: &Context) -> Result<Report> {
        if let Some(file) = self.out.as_ref().filter(|file| file.exists()) {
            return Err(Kind::Conflict.because(format!("`{}` exists", file.display())).help("give another name"));
        }
        let (queries, own) = (read_queries(&self.query)?, Home::from_environment()?.membership()?.map(|own| own.name));
        let mut types = by_name(&self.param)?;
        let secrets = take_secrets(&mut types);
        let parameters = types.into_iter().map(|(name, own)| Ok((name, own.parse()?)));
        let draft = Draft {
            name: self.name.or_else(|| queries.keys().next().cloned()).unwrap_or_default(),
            sender: self.sender.or(own).map_or_else(|| "sender".parse(), Ok)?,
            destination: self.destination,
            auditors: self.auditor,
            parameters: parameters.collect::<Result<_>>()?,
            keys: self.keys.columns()?,
            queries,
        };
        let text = draft.write_with_secrets(&context.bench()?, &mut Data::open(&self.data)?, &secrets)?;
        let json = json!({ "terms": Terms::from_toml(&text)?, "toml": text });
        let Some(file) = self.out else { return Ok(Report::new(&json, text)?.verbatim()) };
        files::write(&file, text.as_bytes())?;
        Report::new(&json, format!("Wrote {0}. Read it, and then run `por contract propose {0}`.", file.display()))
    }
}
