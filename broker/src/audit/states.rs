//! The legal changes of an audit's state. It starts as open, and time alone makes it unanswered.

use por_protocol::api::AuditState::{self, Accepted, Open, Rejected, Unanswered};
use por_protocol::{Error, Kind, Result, Timestamp};

use super::record::AuditRecord;
use crate::states::Table;

#[derive(PartialEq, Eq)]
struct Answer;

const CHANGES: Table<AuditState, Answer> = Table(&[(Answer, Open, &[Accepted, Rejected])]);

pub fn must_be_open(audit: &AuditRecord, now: Timestamp) -> Result<()> {
    let refusal = match audit.state(now) {
        state if CHANGES.allows(&Answer, &state) => return Ok(()),
        Unanswered => format!("the audit's deadline passed at {}", audit.deadline),
        verdict => format!("the audit has had its one answer, which was {verdict}"),
    };
    Err(Kind::Conflict.because(refusal).help("an auditor can open another"))
}

/// The only way to give an audit a verdict.
pub fn decide(audit: &mut AuditRecord, is_right: bool, now: Timestamp) -> Result<()> {
    let before = must_be_open(audit, now).map(|()| audit.state(now))?;
    audit.verdict = Some((now, is_right));
    let is_legal = CHANGES.allows_change(&Answer, &before, &audit.state(now));
    is_legal.then_some(()).ok_or_else(|| Error::internal("an answer did not end its audit"))
}
