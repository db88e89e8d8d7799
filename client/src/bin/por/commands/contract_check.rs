//! `por contract check`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use clap::Args;
use por_client::Party;
use por_client::contract::ContractFile;
use por_client::data::Data;
use por_client::witness::Job;
use por_pipeline::Accidents;
use por_policies::{Judge, Rules, Subject};
use por_protocol::api::{ContractState, ContractView, QueryChanges, Vocabulary};
use por_protocol::{Kind, Result};
use serde_json::json;

use crate::arguments::Parameters;
use crate::context::Context;
use crate::report::Report;
use crate::show::{self, commas};

#[derive(Args)]
#[command(after_help = "Example: por contract check contract.toml --data exports/")]
pub struct Check {
    /// A contract's file, or the id or name of one that was proposed
    #[arg(value_name = "FILE.toml")]
    file: PathBuf,
    /// Also judge the queries, the checks and the release, as an exchange of this data would be
    #[arg(long)]
    data: Option<String>,
    #[command(flatten)]
    parameters: Parameters,
}

impl Check {
    pub fn run(self, context: &Context) -> Result<Report> {
        let (party, file, proposed) = self.find(context)?;
        let of_first_release = proposed.as_ref().filter(|own| own.vocabulary == Vocabulary::FIRST).map(|own| own.id);
        let verdict = party.check_terms(&file.terms)?;
        let packs: Vec<_> = verdict.packs.iter().map(|pack| pack.pin()).collect();
        let mut text = vec![format!("Signing is allowed by {}.", commas(packs.iter().map(|pin| &pin.name)))];
        let changes = if let Some(data) = &self.data {
            let rules = verdict.packs.into_iter().map(Rules::open).collect::<Result<_>>()?;
            let judge = Judge::new(Subject::new(file.terms.clone(), verdict.parties), rules);
            let fetch_plugin = &|digest| file.plugin(digest).or_else(|_| party.component(digest));
            let (bench, parameters, mut data) = (context.bench()?, &self.parameters.values()?, Data::open(data)?);
            let job = || Job { judge: judge.clone(), parameters, fetch_plugin };
            let changes = of_first_release.map(|_| bench.changes(job(), &mut data)).transpose()?;
            let accidents = if changes.is_some() { Accidents::Tolerate } else { Accidents::Refuse };
            bench.derive_with(accidents, job(), &mut data, |plan, witness| {
                plan.release(plan.check(witness.evidence)?).map(drop)
            })?;
            text.push(
                "On this data the queries are allowed, the checks pass, and the results may be released.".to_owned(),
            );
            changes.map(Ok)
        } else {
            text.push("Rules about the queries and their results are only judged with --data.".to_owned());
            of_first_release.map(|id| party.contract_changes(id))
        };
        let changes = match changes {
            None => proposed.map(|_| Vec::new()),
            Some(Ok(found)) => Some(found.changes),
            // There is no exchange yet, or the broker is of the first release itself.
            Some(Err(unknown)) if matches!(unknown.kind, Kind::Conflict | Kind::NotFound) => {
                text.push(
                    "Whether its SQL still means the same is not known: the sender can ask with --data.".to_owned(),
                );
                None
            }
            Some(Err(other)) => return Err(other),
        };
        match changes.as_deref() {
            Some([]) => text.push(
                "Its SQL means what it meant when it was signed, and its results have the same types.".to_owned(),
            ),
            Some(all) => text.extend(all.iter().flat_map(described)),
            None => {}
        }
        text.extend(show::warnings(&verdict.warnings));
        Report::new(
            &json!({ "allowed": true, "policies": packs, "with_data": self.data.is_some(), "warnings": verdict.warnings, "changes": changes }),
            show::lines(text),
        )
    }

    /// The terms, and the contract that has them, if one was proposed and has not ended.
    fn find(&self, context: &Context) -> Result<(Party, ContractFile, Option<ContractView>)> {
        if self.file.is_file() || self.file.extension().is_some_and(|own| own == "toml") {
            let (file, party) = (ContractFile::read(&self.file)?, context.party()?);
            let is_same =
                |own: &ContractView| own.state != ContractState::Ended && json!(own.terms) == json!(file.terms);
            let proposed = party.contracts()?.into_iter().find(is_same);
            return Ok((party, file, proposed));
        }
        let party = context.party()?;
        let view = party.contract(party.contract_id(&self.file.to_string_lossy())?)?;
        Ok((party, ContractFile { terms: view.terms.clone(), plugins: BTreeMap::new() }, Some(view)))
    }
}

fn described(own: &QueryChanges) -> Vec<String> {
    let mut lines = vec![format!("Since the first release, in `{}`:", own.query)];
    if !own.meanings.is_empty() {
        lines.push(format!("  these now give PostgreSQL's values, which may differ: {}", commas(&own.meanings)));
    }
    lines.extend(
        own.types.iter().map(|own| format!("  the column `{}` was {}, and is now {}", own.column, own.before, own.now)),
    );
    lines.extend(
        own.accidents
            .iter()
            .map(|own| format!("  it runs as before, but a new contract would be refused: {}", own.in_one_line())),
    );
    lines
}
