//! `por policy`.

use std::fs;
use std::path::{Path, PathBuf};

use clap::Subcommand;
use por_client::identity::home::Home;
use por_client::{Party, files};
use por_policies::{Rules, baseline, pack_from_files, run_tests, shipped};
use por_protocol::api::{MandateView, PackView};
use por_protocol::contract::pack::Pack;
use por_protocol::{Error, Kind, PartyName, Result, did_you_mean};
use serde_json::json;

use crate::arguments::{Pair, by_name};
use crate::context::Context;
use crate::report::Report;
use crate::show::{self, commas, count};

#[derive(Subcommand)]
pub enum Command {
    /// List the packs, and who mandates each. Before joining, the shipped ones
    #[command(after_help = "Example: por policy list")]
    List,
    /// Print a pack's rules, by its name or its digest
    #[command(after_help = "Example: por policy show cpra")]
    Show { name: String },
    /// Print the Cedar schema
    #[command(after_help = "Example: por policy schema > por.cedarschema")]
    Schema,
    /// Validate one Cedar file strictly against the schema
    #[command(after_help = "Example: por policy check my-pack/rules.cedar")]
    Check { file: PathBuf },
    /// Run a pack's tests.json
    #[command(after_help = "Example: por policy test policies/packs/cpra")]
    Test { dir: PathBuf },
    /// As a regulator, sign and publish a pack
    #[command(after_help = "Example: por policy publish my-pack/")]
    Publish { dir: PathBuf },
    /// As a regulator, make a pack mandatory: for the parties given, or else for all
    #[command(after_help = "Example: por policy mandate cpra --where state=CA")]
    Mandate {
        name: String,
        #[arg(long, value_name = "NAME")]
        party: Vec<PartyName>,
        /// For every party that has all these attributes
        #[arg(long = "where", value_name = "KEY=VALUE")]
        attributes: Vec<Pair>,
        /// End your mandate of this pack
        #[arg(long, conflicts_with_all = ["party", "attributes"])]
        lift: bool,
    },
}

impl Command {
    pub fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::List => list(if_joined(context)?.as_ref()),
            Self::Show { name } => {
                let view = if_joined(context)?.map_or_else(|| shipped_pack(&name), |party| party.pack(&name))?;
                Report::new(
                    &view,
                    format!(
                        "// {}, version {}, {}\n\n{}",
                        view.pack.name, view.pack.version, view.digest, view.pack.policies
                    ),
                )
            }
            Self::Schema => Report::new(&json!({ "schema": por_policies::SCHEMA }), por_policies::SCHEMA),
            Self::Check { file } => {
                let rules = validate(&file)?.rule_count();
                Report::new(
                    &json!({ "valid": true, "rules": rules }),
                    format!("`{}` is valid: {}.", file.display(), count(rules, "rule")),
                )
            }
            Self::Test { dir } => test(&dir),
            Self::Publish { dir } => {
                let view = context.party()?.publish_pack(read_pack(&dir)?.pack)?;
                Report::new(
                    &view,
                    format!("Published {}, version {}, as {}.", view.pack.name, view.pack.version, view.digest),
                )?
                .with("id", &view.digest)
            }
            Self::Mandate { name, party, attributes, lift } => {
                let view = context.party()?.mandate(name, party, by_name(&attributes)?, lift)?;
                let state = if lift {
                    "no longer mandated by you".to_owned()
                } else {
                    format!("mandatory for {}", covered(&view))
                };
                Report::new(&view, format!("{} is {state}.", view.pack))
            }
        }
    }
}

fn if_joined(context: &Context) -> Result<Option<Party>> {
    Home::from_environment()?.membership()?.map(|_| context.party()).transpose()
}

fn shipped_packs() -> Result<Vec<PackView>> {
    Ok([baseline()].into_iter().chain(shipped()?).map(PackView::unsigned).collect())
}

fn shipped_pack(name: &str) -> Result<PackView> {
    let all = shipped_packs()?;
    let unknown = || {
        Kind::NotFound
            .because(format!("there is no pack `{name}`"))
            .help(did_you_mean(name, all.iter().map(|view| view.pack.name.as_str())))
    };
    all.iter().find(|view| view.pack.name == name || view.digest.to_string() == name).cloned().ok_or_else(unknown)
}

fn list(party: Option<&Party>) -> Result<Report> {
    let packs: Vec<PackView> = party.map_or_else(shipped_packs, |party| party.api.list("/v1/policies", None))?;
    let mandates: Vec<MandateView> = party.map_or(Ok(Vec::new()), |party| party.api.list("/v1/mandates", None))?;
    let row = |PackView { digest, pack, publisher, .. }: &PackView| {
        let mandated = mandates
            .iter()
            .filter(|mandate| mandate.pack == pack.name)
            .map(|mandate| format!("{} for {}", mandate.regulator, covered(mandate)));
        [
            pack.name.clone(),
            pack.version.to_string(),
            digest.short(),
            publisher.as_ref().map_or("(shipped)".to_owned(), ToString::to_string),
            commas(mandated),
        ]
    };
    Report::new(
        &json!({ "packs": packs, "mandates": mandates }),
        show::table(["name", "version", "digest", "publisher", "mandated by"], packs.iter().map(row), ""),
    )
}

fn test(folder: &Path) -> Result<Report> {
    let outcomes = run_tests(&read_pack(folder)?, &files::read_text(&folder.join("tests.json"))?)?;
    let failed = outcomes.iter().filter(|outcome| outcome.failure.is_some()).count();
    let lines = outcomes.iter().map(|outcome| {
        outcome
            .failure
            .as_ref()
            .map_or_else(|| format!("ok    {}", outcome.name), |why| format!("FAIL  {}: {why}", outcome.name))
    });
    let text = format!("{}\n{} passed, {failed} failed", show::lines(lines), outcomes.len() - failed);
    Ok(Report::new(&json!({ "tests": outcomes, "failed": failed }), text)?
        .failing_if(failed > 0, "the pack's tests do not pass"))
}

fn validate(file: &Path) -> Result<Rules> {
    let pack =
        Pack { name: "unnamed".to_owned(), version: 0, description: String::new(), policies: files::read_text(file)? };
    Rules::new(pack).map_err(|error| error.within(format!("`{}`", file.display())))
}

fn read_pack(folder: &Path) -> Result<Rules> {
    let entries =
        fs::read_dir(folder).map_err(|error| files::failure(folder, &error))?.flatten().map(|entry| entry.path());
    let mut cedar: Vec<_> =
        entries.filter(|path| path.extension().is_some_and(|extension| extension == "cedar")).collect();
    if cedar.is_empty() {
        return Err(Error::invalid(format!("`{}` holds no `.cedar` file", folder.display()))
            .help("docs/policies.md describes a pack's folder"));
    }
    cedar.sort();
    // Each file by itself first, so that an error names its file and its line there.
    let texts = cedar.iter().map(|file| Ok(validate(file)?.pack.policies)).collect::<Result<Vec<_>>>()?;
    Rules::new(pack_from_files(&files::read_text(&folder.join("pack.toml"))?, &texts)?)
}

fn covered(mandate: &MandateView) -> String {
    let having =
        mandate.attributes.iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(" and ");
    let all: Vec<_> = mandate
        .parties
        .iter()
        .map(ToString::to_string)
        .chain((!having.is_empty()).then(|| format!("parties with {having}")))
        .collect();
    if all.is_empty() { "all parties".to_owned() } else { commas(all) }
}
