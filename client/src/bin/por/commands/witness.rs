//! `por witness`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use clap::{ArgGroup, Args};
use por_client::contract::ContractFile;
use por_client::data::Data;
use por_client::data::Dialect;
use por_client::evidence::standards::prov;
use por_client::evidence::write_edges;
use por_client::files;
use por_client::witness::Job;
use por_pipeline::Accidents;
use por_protocol::contract::Terms;
use por_protocol::{Error, Result};
use serde_json::json;

use crate::arguments::{Keys, Parameters, read_queries, take_secrets};
use crate::context::Context;
use crate::report::Report;
use crate::show;

#[derive(Args)]
#[command(
    group(ArgGroup::new("terms").required(true)),
    after_help = "With --query, a parameter is text unless it is given as NAME:TYPE=VALUE. The type `secret` makes it a key for `hmac`.\n\n\
                  Example: por witness --data exports/ --query q.sql --key orders=id --param since:date=2030-01-01 --out out/"
)]
pub struct Witness {
    #[arg(long)]
    data: String,
    /// A query, whose result is named after its file. May be repeated
    #[arg(long, value_name = "FILE.sql", group = "terms")]
    query: Vec<PathBuf>,
    /// Take the queries, keys and checks from a contract
    #[arg(long, value_name = "FILE.toml", group = "terms", conflicts_with = "keys")]
    contract: Option<PathBuf>,
    #[command(flatten)]
    keys: Keys,
    #[command(flatten)]
    parameters: Parameters,
    /// Gets witness/<relation>.parquet and result/<query>.parquet
    #[arg(long, value_name = "DIR", required_unless_present = "emit_sql")]
    out: Option<PathBuf>,
    /// Also write provenance.parquet, with a row for each edge
    #[arg(long)]
    edges: bool,
    /// Also write provenance.json, with the same edges in W3C PROV-JSON
    #[arg(long)]
    prov: bool,
    /// Run nothing, but print a SELECT for each relation, with which your own engine cuts it down for `por share`.
    /// Only the names and types of --data are read. With --out, also write DIR/<relation>.sql
    #[arg(long, requires = "dialect", conflicts_with_all = ["edges", "prov"])]
    emit_sql: bool,
    #[arg(long, value_name = "postgres|spark|duckdb", requires = "emit_sql")]
    dialect: Option<Dialect>,
}

impl Witness {
    pub fn run(self, context: &Context) -> Result<Report> {
        let (contract, parameters) = match &self.contract {
            Some(file) => (ContractFile::read(file)?, self.parameters.values()?),
            None => self.implied_contract()?,
        };
        let (bench, fetch_plugin) = (context.bench()?, |digest| contract.plugin(digest));
        let job = Job::new(&contract.terms, &parameters, &fetch_plugin)?;
        // A contract's file does not say when it was signed.
        let accidents = if self.contract.is_some() { Accidents::Tolerate } else { Accidents::Refuse };
        if let Some(dialect) = self.dialect {
            return self.show_sql(&bench.cutting_sql_with(accidents, job, &mut Data::open(&self.data)?, dialect)?);
        }
        let out = self.out.clone().unwrap_or_default();
        let witness = bench.derive_with(accidents, job, &mut Data::open(&self.data)?, |plan, witness| {
            if self.contract.is_some() {
                plan.release(plan.check(witness.evidence.clone())?)?;
            }
            Ok(witness)
        })?;
        (bench.progress)("writing");
        let evidence = &witness.evidence;
        files::write_database(&out.join("witness"), &evidence.witness)?;
        files::write_database(&out.join("result"), &evidence.results)?;
        if self.edges {
            write_edges(&out.join("provenance.parquet"), evidence)?;
        }
        if self.prov {
            prov::write_witness(&out.join("provenance.json"), evidence)?;
        }
        let results = evidence.results.schemas();
        let text = format!(
            "{}\n{}",
            show::lines(results.iter().map(|result| format!("Result {}", show::relation(result)))),
            show::kept(&witness.kept)
        );
        let usage = &witness.usage;
        Report::new(
            &json!({ "results": results, "witness": witness.kept, "replays": witness.replays, "fuel": usage.fuel, "memory": usage.memory }),
            text,
        )
    }

    fn show_sql(&self, selects: &BTreeMap<String, String>) -> Result<Report> {
        for (folder, (relation, select)) in self.out.iter().cycle().zip(selects) {
            files::write(&folder.join(format!("{relation}.sql")), format!("{select}\n").as_bytes())?;
        }
        let text = selects.iter().map(|(relation, select)| format!("-- {relation}\n{select};\n"));
        Report::new(&json!({ "sql": selects }), show::lines(text))
    }

    /// Terms that hold just the queries and the keys, and the parameters without their types.
    fn implied_contract(&self) -> Result<(ContractFile, BTreeMap<String, String>)> {
        let (mut types, mut values) = (BTreeMap::new(), BTreeMap::new());
        for (given, value) in self.parameters.values()? {
            let (name, declared) = given.split_once(':').unwrap_or((&given, "text"));
            types.insert(name.to_owned(), declared.to_owned());
            values.insert(name.to_owned(), value);
        }
        let witness: BTreeMap<_, _> =
            self.keys.columns()?.into_iter().map(|(relation, key)| (relation, json!({ "key": key }))).collect();
        let secrets = take_secrets(&mut types);
        let terms = json!({ "name": "local", "sender": "sender", "destination": "destination", "retain": "1 day", "queries": read_queries(&self.query)?, "parameters": types, "secrets": secrets, "witness": witness });
        let terms: Terms = serde_json::from_value(terms).map_err(|error| Error::invalid(error.to_string()))?;
        terms.validate().map(|()| (ContractFile { terms, plugins: BTreeMap::new() }, values))
    }
}
