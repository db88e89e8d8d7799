//! Sharing, receiving, and exchanges afterwards.

use crate::arguments::exchanges_under;
use crate::report::of_many;
use por_client::witness::Workbench;
use por_protocol::ExchangeId;
use por_protocol::api::ExchangeState;
use std::path::PathBuf;

use clap::{ArgGroup, Args, Subcommand};
use por_client::Party;
use por_client::data::Data;
use por_client::evidence::standards::openlineage;
use por_protocol::Result;
use por_protocol::api::ExchangeView;

use crate::arguments::{Keys, Parameters};
use crate::context::Context;
use crate::report::Report;
use crate::show::{self, commas, count};

#[derive(Args)]
#[command(after_help = "Example: por share outcomes-under-40 --from exports/ --param month=2030-01-01")]
pub struct Share {
    /// Its id or its name
    contract: String,
    #[arg(long, value_name = "DATA")]
    from: String,
    #[command(flatten)]
    parameters: Parameters,
    /// Take all of DATA as the witness, rather than derive a small one
    #[arg(long)]
    as_is: bool,
}

#[derive(Args)]
#[command(group(ArgGroup::new("place").required(true)), after_help = "Example: por receive 3fa1 --into postgres://lab@db/lab")]
pub struct Receive {
    #[arg(required_unless_present = "all")]
    exchange: Option<String>,
    /// Every exchange that awaits your mapping, oldest first. With --out, each gets a folder in DIR
    #[arg(long, conflicts_with = "exchange")]
    all: bool,
    /// With --all, only this contract's
    #[arg(long, conflicts_with = "exchange")]
    contract: Option<String>,
    /// Insert each result into the relation of its name, and return the mapping
    #[arg(long, value_name = "DATA", group = "place")]
    into: Option<String>,
    /// Only write DIR/<query>.parquet; `por finalize` returns the mapping later
    #[arg(long, value_name = "DIR", group = "place", conflicts_with = "keys")]
    out: Option<PathBuf>,
    /// Store every row, even one whose values the table has already. It is still safe to repeat
    #[arg(long, conflicts_with = "out")]
    append: bool,
    #[command(flatten)]
    keys: Keys,
}

#[derive(Args)]
#[command(after_help = "Example: por finalize 3fa1 --mapping stored.csv --key outcomes=b_id")]
pub struct Finalize {
    exchange: String,
    /// CSV or Parquet with the columns result, _row, relation and key
    #[arg(long, value_name = "FILE")]
    mapping: PathBuf,
    /// First make sure that DATA has each row under its id. Audits are then answered from there
    #[arg(long, value_name = "DATA")]
    from: Vec<String>,
    #[command(flatten)]
    keys: Keys,
}

#[derive(Subcommand)]
pub enum Command {
    /// List the exchanges that you have a part in
    #[command(after_help = "Example: por exchange list --contract outcomes-under-40")]
    List {
        #[arg(long)]
        contract: Option<String>,
    },
    /// Show an exchange, and verify and keep its latest receipt
    #[command(after_help = "Example: por exchange show 3fa1")]
    Show { id: String },
    /// Print OpenLineage events, one on each line
    #[command(after_help = "Example: por exchange lineage 3fa1 > events.jsonl")]
    Lineage {
        /// By default, every exchange that you have a part in
        id: Option<String>,
    },
    /// As an auditor, place a legal hold, which keeps the obligation past its end
    #[command(after_help = "Example: por exchange hold 3fa1")]
    Hold { id: String },
    /// Lift your legal hold
    #[command(after_help = "Example: por exchange release 3fa1")]
    Release { id: String },
    /// Destroy the key of an exchange whose retention has ended
    #[command(after_help = "Example: por exchange destroy 3fa1")]
    Destroy { id: String },
}

impl Share {
    pub fn run(self, context: &Context) -> Result<Report> {
        let (party, parameters) = (context.party()?, self.parameters.values()?);
        let shared = party.share(
            &context.bench()?,
            party.contract_id(&self.contract)?,
            &mut Data::open(&self.from)?,
            &parameters,
            self.as_is,
        )?;
        let kept = if self.as_is { String::new() } else { show::kept(&shared.kept) + "\n" };
        let text =
            format!("{}\n{kept}The witness is saved in {}.", show::exchange(&shared.exchange), shared.saved.display());
        Report::new(&shared.exchange, text)?
            .with("notes", &engine_notes(&party, &shared.exchange))?
            .with("witness", &shared.kept)?
            .with("saved", &shared.saved.to_string_lossy())
    }
}

impl Receive {
    pub fn run(self, context: &Context) -> Result<Report> {
        let (party, bench) = (context.party()?, context.bench()?);
        if let Some(id) = &self.exchange {
            return self.receive(&party, &bench, party.exchange_id(id)?, self.out.clone());
        }
        let mut outcomes = Vec::new();
        for exchange in exchanges_under(&party, self.contract.as_deref())? {
            if exchange.state == ExchangeState::Published && exchange.destination == *party.name() {
                let folder = self.out.as_ref().map(|own| own.join(exchange.id.to_string()));
                outcomes.push((
                    exchange.id.to_string(),
                    self.receive(&party, &bench, exchange.id, folder).map(Report::into_outcome),
                ));
            }
        }
        of_many("exchanges", outcomes, "No exchange awaits you.")
    }

    fn receive(&self, party: &Party, bench: &Workbench, id: ExchangeId, out: Option<PathBuf>) -> Result<Report> {
        let notes = engine_notes(party, &party.exchange(id)?);
        if let Some(folder) = out {
            let (exchange, results) = party.receive_to(bench, id, &folder)?;
            let written = results.schemas().into_iter().map(|schema| format!("  {}", show::relation(&schema)));
            let next = format!("Once you have stored the rows, run `por finalize {} --mapping FILE`.", id.short());
            return Report::new(
                &exchange,
                format!("Verified, and wrote to {}:\n{}\n{next}", folder.display(), show::lines(written)),
            )?
            .with("notes", &notes);
        }
        let (exchange, stored) =
            party.receive(bench, id, self.into.as_deref().unwrap_or_default(), &self.keys.columns()?, self.append)?;
        let lines = stored.iter().map(|table| {
            format!(
                "Inserted {} of {} into {}, by {}.\n",
                table.inserted,
                count(table.rows, "row"),
                table.relation,
                commas(&table.key)
            )
        });
        let done = if stored.is_empty() {
            "It was received before, so nothing was stored.\n".to_owned()
        } else {
            lines.collect()
        };
        Report::new(&exchange, done + &show::exchange(&exchange))?.with("stored", &stored)?.with("notes", &notes)
    }
}

impl Finalize {
    pub fn run(self, context: &Context) -> Result<Report> {
        let party = context.party()?;
        let (id, keys) = (party.exchange_id(&self.exchange)?, self.keys.columns()?);
        if !self.from.is_empty() {
            return report(&party.finalize_from(id, &self.mapping, &keys, &mut Data::open_all(&self.from)?)?);
        }
        let finalized = party.finalize(id, &self.mapping, &keys)?;
        eprintln!(
            "note: the mapping was not tested against your store; `por check --from DATA` does that, and next time `por finalize --from DATA`"
        );
        report(&finalized)
    }
}

impl Command {
    pub fn run(self, context: &Context) -> Result<Report> {
        let party = context.party()?;
        match self {
            Self::List { contract } => list(&exchanges_under(&party, contract.as_deref())?),
            Self::Show { id } => {
                let exchange = party.exchange(party.exchange_id(&id)?)?;
                let receipt = exchange
                    .record
                    .as_ref()
                    .map(|_| party.keep_receipt(&exchange, &party.contract(exchange.contract)?))
                    .transpose()?;
                report(&exchange)?.with("receipt", &receipt)
            }
            Self::Lineage { id } => lineage(&party, id.as_deref()),
            Self::Hold { id } => report(&party.set_legal_hold(party.exchange_id(&id)?, true)?),
            Self::Release { id } => report(&party.set_legal_hold(party.exchange_id(&id)?, false)?),
            Self::Destroy { id } => report(&party.destroy(party.exchange_id(&id)?)?),
        }
    }
}

/// Says on standard error, and returns for the JSON, that a contract has moved to another engine.
/// The exchange is made by now, so a failure to find out is a note too.
fn engine_notes(party: &Party, exchange: &ExchangeView) -> Vec<String> {
    let note = match party.engine_change(exchange) {
        Ok(None) => return Vec::new(),
        Ok(Some([before, now])) => format!(
            "the broker's engine has changed since this contract's last exchange, from {} to {}; the same query \
             may give other values or types",
            before.short(),
            now.short()
        ),
        Err(error) => format!("whether the broker's engine has changed is not known: {}", error.message),
    };
    eprintln!("note: {note}");
    vec![note]
}

pub fn report(exchange: &ExchangeView) -> Result<Report> {
    Report::new(exchange, show::exchange(exchange))
}

fn lineage(party: &Party, id: Option<&str>) -> Result<Report> {
    let exchanges = match id {
        Some(id) => vec![party.exchange(party.exchange_id(id)?)?],
        None => party.exchanges(None)?.into_iter().filter(|own| own.record.is_some()).collect(),
    };
    let events = exchanges
        .iter()
        .map(|own| openlineage::events_with_columns(own, &party.contract(own.contract)?, &party.column_uses(own.id)?));
    let events = events.collect::<Result<Vec<_>>>()?.concat();
    Ok(Report::new(&events, show::lines(&events))?.verbatim())
}

fn list(all: &[ExchangeView]) -> Result<Report> {
    let row = |view: &ExchangeView| {
        let (published, anomalies) = view
            .record
            .as_ref()
            .map(|record| (record.published.to_string(), commas(record.anomalies.iter().map(|own| own.kind))))
            .unwrap_or_default();
        [
            view.id.short(),
            view.contract.short(),
            view.sender.to_string(),
            view.destination.to_string(),
            published,
            view.state.to_string(),
            anomalies,
        ]
    };
    Report::new(
        &all,
        show::table(
            ["id", "contract", "sender", "destination", "published", "state", "anomalies"],
            all.iter().map(row),
            "You have no exchange.",
        ),
    )
}
