//! `por audit` and `por refill`.

use clap::{Args, Subcommand};
use por_protocol::Result;
use por_protocol::api::{AuditState, AuditView, Side};

use crate::arguments::Keys;
use crate::context::Context;
use crate::report::Report;
use crate::show;

#[derive(Subcommand)]
pub enum Command {
    /// As an auditor, open an audit, which spends one challenge
    #[command(after_help = "Example: por audit open 3fa1 --side destination")]
    Open {
        exchange: String,
        #[arg(long, value_name = "sender|destination", default_value = "sender")]
        side: Side,
    },
    /// Answer an audit, once. `por check` tells you first whether you would pass
    #[command(after_help = "Example: por audit answer 9c07 --from postgres://clinic@db/clinic")]
    Answer {
        audit: String,
        #[command(flatten)]
        source: Source,
    },
    /// List an exchange's audits, or else all that are open
    #[command(after_help = "Example: por audit list 3fa1")]
    List { exchange: Option<String> },
    /// Show an audit and its verdict
    #[command(after_help = "Example: por audit show 9c07")]
    Show { audit: String },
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
    #[command(flatten)]
    source: Source,
}

impl Command {
    pub fn run(self, context: &Context) -> Result<Report> {
        let party = context.party()?;
        let report = |audit: &AuditView| Report::new(audit, show::audit(audit));
        match self {
            Self::Open { exchange, side } => report(&party.open_audit(party.exchange_id(&exchange)?, side)?),
            Self::Show { audit } => report(&party.api.get(&format!("/v1/audits/{}", party.audit_id(&audit)?))?),
            Self::List { exchange: Some(id) } => list(&party.audits(party.exchange_id(&id)?)?),
            Self::List { exchange: None } => list(&party.open_audits()?),
            Self::Answer { audit, source } => {
                let answered = party.answer_audit_from(
                    &context.bench()?,
                    party.audit_id(&audit)?,
                    &source.from,
                    &source.keys.columns()?,
                )?;
                let why = match answered.missing.as_slice() {
                    [] => "the audit was rejected: a value differs; `por check` says what it can tell of it".to_owned(),
                    missing => format!("the audit was rejected: the data lacks {}", show::some(missing)),
                };
                Ok(report(&answered.audit)?
                    .with("missing", &answered.missing)?
                    .failing_if(answered.audit.state != AuditState::Accepted, &why))
            }
        }
    }
}

impl Refill {
    pub fn run(self, context: &Context) -> Result<Report> {
        let party = context.party()?;
        super::exchange::report(&party.refill_from(
            &context.bench()?,
            party.exchange_id(&self.exchange)?,
            &self.source.from,
            &self.source.keys.columns()?,
        )?)
    }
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
            audit.state.to_string(),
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
