//! `por audit answer`.

use clap::Args;
use por_client::Party;
use por_client::audit::{Answered, Confirm};
use por_protocol::api::{AuditState, AuditView};
use por_protocol::provenance::whereabouts::RowId;
use por_protocol::{Error, Result};
use serde_json::json;

use super::audit::{Source, report};
use crate::arguments::exchanges_under;
use crate::context::Context;
use crate::report::{Report, of_many};
use crate::show;

#[derive(Args)]
#[command(after_help = "Example: por audit answer 9c07 --from postgres://clinic@db/clinic")]
pub struct Answer {
    #[arg(required_unless_present = "all")]
    audit: Option<String>,
    #[command(flatten)]
    source: Source,
    /// Every audit that awaits you, reading each table once
    #[arg(long, conflicts_with = "audit")]
    all: bool,
    /// With --all, only this contract's
    #[arg(long, conflicts_with = "audit")]
    contract: Option<String>,
}

impl Answer {
    pub fn run(self, context: &Context, party: &Party) -> Result<Report> {
        let ask = |audit: &AuditView, missing: &[RowId]| {
            let cause = if missing.is_empty() {
                "a value differs".to_owned()
            } else {
                format!("it lacks {}", show::some(missing))
            };
            let outcome = if audit.sampled { "may fail" } else { "will fail" };
            context
                .confirms(&format!("This data {outcome} audit {}: {cause}. Send the answer anyway?", audit.id.short()))
        };
        let (audits, confirm) = (self.audits(party)?, context.is_attended().then_some(&ask as Confirm<'_>));
        let mut answers =
            party.answer_audits(&context.bench()?, &audits, &self.source.from, &self.source.keys.columns()?, confirm);
        if self.all {
            let outcome =
                |own: Answered| (json!(own.audit), show::audit(&own.audit), own.audit.state == AuditState::Accepted);
            let outcomes = audits.iter().zip(answers).map(|(audit, own)| (audit.id.to_string(), own.map(outcome)));
            return of_many("audits", outcomes.collect(), "No audit awaits your answer.");
        }
        let Answered { audit, missing } =
            answers.pop().ok_or_else(|| Error::internal("an audit was not answered"))??;
        let why = match (show::damage(&audit), missing.as_slice()) {
            (Some(damage), _) if context.json => damage,
            (Some(_), _) => "restore those rows, and ask an auditor for another audit".to_owned(),
            (None, []) => "a value differs; `por check` says what it can tell of it".to_owned(),
            (None, missing) => format!("the data lacks {}", show::some(missing)),
        };
        Ok(report(&audit)?
            .with("missing", &missing)?
            .failing_if(audit.state != AuditState::Accepted, &format!("the audit was rejected: {why}")))
    }

    fn audits(&self, party: &Party) -> Result<Vec<AuditView>> {
        if let Some(id) = &self.audit {
            return Ok(vec![party.api.get(&format!("/v1/audits/{}", party.audit_id(id)?))?]);
        }
        let within = self.contract.as_deref().map(|own| exchanges_under(party, Some(own))).transpose()?;
        let is_within =
            |audit: &AuditView| within.as_ref().is_none_or(|all| all.iter().any(|own| own.id == audit.exchange));
        Ok(party.open_audits()?.into_iter().filter(|own| own.party == *party.name() && is_within(own)).collect())
    }
}
