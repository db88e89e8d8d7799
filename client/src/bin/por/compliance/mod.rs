//! `por report`: what a party has agreed to and done, for people to read and file.

mod csv;
mod html;

use por_protocol::api::{AmendmentView, NoticeView};
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use por_client::identity::home::Membership;
use por_client::{Party, files};
use por_protocol::api::receipt::Receipt;
use por_protocol::api::{AuditView, ContractView, ExchangeView};
use por_protocol::{Result, Timestamp};
use serde::Serialize;

use crate::context::Context;
use crate::report::Report;

#[derive(Args)]
#[command(after_help = "Example: por report --contract outcomes-under-40 --out report.html")]
pub struct Command {
    /// By default, all that you have a part in
    #[arg(long)]
    contract: Option<String>,
    /// By default CSV if --out ends in .csv, and otherwise HTML
    #[arg(long)]
    format: Option<Format>,
    /// By default, standard output
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Html,
    Csv,
}

#[derive(Serialize)]
struct Findings {
    party: Membership,
    made: Timestamp,
    contracts: Vec<Agreement>,
}

#[derive(Serialize)]
struct Agreement {
    contract: ContractView,
    exchanges: Vec<History>,
}

#[derive(Serialize)]
struct History {
    exchange: ExchangeView,
    /// Verified just now. None once the exchange is destroyed.
    receipt: Option<Receipt>,
    audits: Vec<AuditView>,
    amendments: Vec<AmendmentView>,
    notices: Vec<NoticeView>,
}

impl Command {
    pub fn run(self, context: &Context) -> Result<Report> {
        let party = context.party()?;
        let contracts = match &self.contract {
            Some(id) => vec![party.contract(party.contract_id(id)?)?],
            None => party.contracts()?,
        };
        let contracts = contracts.into_iter().map(|contract| Agreement::of(&party, contract)).collect::<Result<_>>()?;
        let findings = Findings { made: party.home.clock().now(), party: party.membership, contracts };
        let is_csv =
            self.out.as_ref().and_then(|file| file.extension()).is_some_and(|own| own.eq_ignore_ascii_case("csv"));
        let text = match self.format.unwrap_or(if is_csv { Format::Csv } else { Format::Html }) {
            Format::Html => html::page(&findings)?,
            Format::Csv => csv::table(&findings),
        };
        let Some(file) = self.out else { return Ok(Report::new(&findings, text)?.verbatim()) };
        files::write(&file, text.as_bytes())?;
        Report::new(&findings, format!("Wrote {}.", file.display()))
    }
}

impl Agreement {
    fn of(party: &Party, contract: ContractView) -> Result<Self> {
        let history = |exchange: ExchangeView| {
            let receipt = exchange.record.as_ref().map(|_| party.keep_receipt(&exchange, &contract)).transpose()?;
            let audits = receipt.as_ref().map(|_| party.audits(exchange.id)).transpose()?.unwrap_or_default();
            let is_amended =
                exchange.record.iter().flat_map(|own| &own.sides).any(|own| own.revision + own.pending_amendments > 0);
            let (amendments, notices) = if is_amended {
                (party.amendments(Some(exchange.id))?, party.notices(Some(exchange.id), false)?)
            } else {
                Default::default()
            };
            Ok(History { exchange, receipt, audits, amendments, notices })
        };
        let exchanges = party.exchanges(Some(contract.id))?.into_iter().map(history).collect::<Result<_>>()?;
        Ok(Self { contract, exchanges })
    }
}

impl Findings {
    fn histories(&self) -> impl Iterator<Item = (&ContractView, &History)> {
        self.contracts.iter().flat_map(|own| own.exchanges.iter().map(|history| (&own.contract, history)))
    }
}
