//! `por audit`, `por anomaly` and `por refill`.

use clap::{Args, Subcommand};
use por_client::Party;
use por_protocol::Result;
use por_protocol::api::{AuditView, ExchangeState, Scheme, Side};
use serde_json::json;

use crate::arguments::{Keys, exchanges_under};
use crate::context::Context;
use crate::report::{Report, of_many};
use crate::show;

#[derive(Subcommand)]
pub enum Command {
    /// As an auditor, open an audit. Without row audits, that spends one challenge
    Open(Open),
    /// Answer an audit, once. On a terminal it asks before it sends an answer that will fail
    Answer(super::answer::Answer),
    /// List an exchange's audits, or else all that are open
    #[command(after_help = "Example: por audit list 3fa1")]
    List { exchange: Option<String> },
    /// Show an audit and its verdict
    #[command(after_help = "Example: por audit show 9c07")]
    Show { audit: String },
}

#[derive(Args)]
#[command(after_help = "Example: por audit open 3fa1 --side destination")]
pub struct Open {
    #[arg(required_unless_present = "all")]
    exchange: Option<String>,
    /// With --all, by default both
    #[arg(long, value_name = "sender|destination", default_value = "sender", default_value_if("all", "true", None))]
    side: Option<Side>,
    /// Ask for only so many random rows. 460 catch a loss of 1% in 99 of 100 cases
    #[arg(long, value_name = "ROWS")]
    sample: Option<u32>,
    /// Of every exchange that you audit and that still binds
    #[arg(long, conflicts_with = "exchange")]
    all: bool,
    /// With --all, only this contract's
    #[arg(long, conflicts_with = "exchange")]
    contract: Option<String>,
}

#[derive(Subcommand)]
pub enum AnomalyCommand {
    /// As an auditor, close it once a later audit of every row has been accepted. It stays on record
    #[command(after_help = "Example: por anomaly close 3fa1 --side sender --reason 'restored from the backup'")]
    Close {
        exchange: String,
        #[arg(long, value_name = "sender|destination")]
        side: Side,
        #[arg(long, value_name = "TEXT")]
        reason: String,
    },
}

#[derive(Args)]
pub struct Source {
    /// By default the saved witness, or where `por receive` put the result.
    /// Given again, it names where to look next for a row, such as an archive
    #[arg(long, value_name = "DATA")]
    pub from: Vec<String>,
    #[command(flatten)]
    pub keys: Keys,
}

#[derive(Args)]
#[command(after_help = "Example: por refill 3fa1 --from exports/")]
pub struct Refill {
    exchange: String,
    /// Move your side to row audits instead, for good. They never run out, and allow amendments
    #[arg(long, value_name = "rows", value_parser = ["rows"], hide_possible_values = true)]
    scheme: Option<String>,
    #[command(flatten)]
    source: Source,
}

impl Command {
    pub fn run(self, context: &Context) -> Result<Report> {
        let party = context.party()?;
        match self {
            Self::Open(open) => open.run(&party),
            Self::Answer(answer) => answer.run(context, &party),
            Self::Show { audit } => {
                report(&party.with_all_faults(party.api.get(&format!("/v1/audits/{}", party.audit_id(&audit)?))?)?)
            }
            Self::List { exchange: Some(id) } => list(
                &party
                    .audits(party.exchange_id(&id)?)?
                    .into_iter()
                    .map(|own| party.with_all_faults(own))
                    .collect::<Result<Vec<_>>>()?,
            ),
            Self::List { exchange: None } => list(&party.open_audits()?),
        }
    }
}

impl Open {
    fn run(self, party: &Party) -> Result<Report> {
        if let Some(id) = &self.exchange {
            return report(&party.open_sampled_audit(
                party.exchange_id(id)?,
                self.side.unwrap_or(Side::Sender),
                self.sample,
            )?);
        }
        let mut outcomes = Vec::new();
        for exchange in exchanges_under(party, self.contract.as_deref())? {
            let is_audited = ![&exchange.sender, &exchange.destination].contains(&party.name());
            let Some(record) =
                exchange.record.as_ref().filter(|_| is_audited && exchange.state != ExchangeState::Expired)
            else {
                continue;
            };
            let has_rows =
                |side: &Side| *side == Side::Sender || record.fetched.is_some() || record.final_receipt.is_some();
            for side in Side::BOTH.into_iter().filter(|side| self.side.is_none_or(|own| own == *side)).filter(has_rows)
            {
                // Challenges are over all the rows.
                let sample = self.sample.filter(|_| record.side(side).is_ok_and(|own| own.scheme == Scheme::Rows));
                let opened = party.open_sampled_audit(exchange.id, side, sample);
                outcomes.push((exchange.id.to_string(), opened.map(|own| (json!(own), show::audit(&own), true))));
            }
        }
        of_many("audits", outcomes, "You audit no exchange that still binds.")
    }
}

impl AnomalyCommand {
    pub fn run(self, context: &Context) -> Result<Report> {
        let (Self::Close { exchange, side, reason }, party) = (self, context.party()?);
        super::exchange::report(&party.close_anomaly(party.exchange_id(&exchange)?, side, &reason)?)
    }
}

impl Refill {
    pub fn run(self, context: &Context) -> Result<Report> {
        let (party, present) =
            (context.party()?, if self.scheme.is_some() { Party::move_to_row_audits } else { Party::refill_from });
        super::exchange::report(&present(
            &party,
            &context.bench()?,
            party.exchange_id(&self.exchange)?,
            &self.source.from,
            &self.source.keys.columns()?,
        )?)
    }
}

pub fn report(audit: &AuditView) -> Result<Report> {
    Report::new(audit, show::audit(audit))
}

fn list(all: &[AuditView]) -> Result<Report> {
    let row = |audit: &AuditView| {
        let by = audit.opened_by.as_ref().map_or("the schedule".to_owned(), ToString::to_string);
        [
            audit.id.short(),
            audit.exchange.short(),
            format!("{} ({})", audit.party, audit.side),
            by,
            audit.deadline.to_string(),
            show::verdict(audit),
        ]
    };
    Report::new(
        &all,
        show::table(
            ["id", "exchange", "party", "opened by", "deadline", "state"],
            all.iter().map(row),
            "There is no audit.",
        ),
    )
}
