//! `por contract`.

use std::path::PathBuf;

use clap::Subcommand;
use por_client::Party;
use por_client::contract::ContractFile;
use por_client::data::Data;
use por_client::witness::Job;
use por_policies::{Judge, Rules, Subject};
use por_protocol::api::ContractView;
use por_protocol::{ContractId, Result};
use serde_json::json;

use crate::arguments::Parameters;
use crate::context::Context;
use crate::report::Report;
use crate::show;

#[derive(Subcommand)]
pub enum Command {
    /// Draft a contract from your data and a query, with keys and foreign keys proposed
    New(super::draft::New),
    /// Propose a contract, which signs it, and publish its plugins
    #[command(after_help = "Example: por contract propose examples/clinic/contract.toml")]
    Propose {
        #[arg(value_name = "FILE.toml")]
        file: PathBuf,
    },
    /// Sign a contract. Compare its fingerprints with the other parties' first
    #[command(after_help = "Example: por contract sign outcomes-under-40")]
    Sign { id: String },
    /// Show a contract's terms, keys and signatures
    #[command(after_help = "Example: por contract show 7c1e")]
    Show { id: String },
    /// List the contracts that you have a part in
    #[command(after_help = "Example: por contract list")]
    List,
    /// Stop further exchanges. Those already made stay bound
    #[command(after_help = "Example: por contract end outcomes-under-40")]
    End { id: String },
    /// Get the policies' verdict before anyone signs. No data leaves this machine
    #[command(after_help = "Example: por contract check contract.toml --data exports/")]
    Check {
        #[arg(value_name = "FILE.toml")]
        file: PathBuf,
        /// Also judge the queries, the checks and the release, as an exchange of this data would be
        #[arg(long)]
        data: Option<String>,
        #[command(flatten)]
        parameters: Parameters,
    },
}

impl Command {
    pub fn run(self, context: &Context) -> Result<Report> {
        let by_id = |id: &str, act: fn(&Party, ContractId) -> Result<ContractView>| {
            context.party().and_then(|party| act(&party, party.contract_id(id)?))
        };
        let view = match self {
            Self::New(new) => return new.run(context),
            Self::Propose { file } => ContractFile::read(&file).and_then(|file| context.party()?.propose(&file)),
            Self::Sign { id } => by_id(&id, Party::sign_contract),
            Self::Show { id } => by_id(&id, Party::contract),
            Self::End { id } => by_id(&id, Party::end_contract),
            Self::List => return list(&context.party()?.contracts()?),
            Self::Check { file, data, parameters } => {
                let file = ContractFile::read(&file)?;
                return check(context, &context.party()?, &file, data, &parameters);
            }
        }?;
        Report::new(&view, show::contract(&view)?)
    }
}

fn list(all: &[ContractView]) -> Result<Report> {
    let row = |view: &ContractView| {
        [
            view.id.short(),
            view.terms.name.clone(),
            view.terms.sender.to_string(),
            view.terms.destination.to_string(),
            view.state.to_string(),
        ]
    };
    Report::new(
        &all,
        show::table(["id", "name", "sender", "destination", "state"], all.iter().map(row), "You have no contract."),
    )
}

fn check(
    context: &Context,
    party: &Party,
    file: &ContractFile,
    data: Option<String>,
    parameters: &Parameters,
) -> Result<Report> {
    let verdict = party.check_terms(&file.terms)?;
    let packs: Vec<_> = verdict.packs.iter().map(|pack| pack.pin()).collect();
    let mut text = vec![format!("Signing is allowed by {}.", show::commas(packs.iter().map(|pin| &pin.name)))];
    if let Some(data) = &data {
        let rules = verdict.packs.into_iter().map(Rules::open).collect::<Result<_>>()?;
        let fetch_plugin = &|digest| file.plugin(digest).or_else(|_| party.component(digest));
        let job = Job {
            judge: Judge::new(Subject::new(file.terms.clone(), verdict.parties), rules),
            parameters: &parameters.values()?,
            fetch_plugin,
        };
        context.bench()?.derive(job, &mut Data::open(data)?, |plan, witness| {
            plan.release(plan.check(witness.evidence)?).map(drop)
        })?;
        text.push("On this data the queries are allowed, the checks pass, and the results may be released.".to_owned());
    } else {
        text.push("Rules about the queries and their results are only judged with --data.".to_owned());
    }
    text.extend(show::warnings(&verdict.warnings));
    Report::new(
        &json!({ "allowed": true, "policies": packs, "with_data": data.is_some(), "warnings": verdict.warnings }),
        show::lines(text),
    )
}
