//! What a ledger holds of audits. These are a stored format: a field may be added with a
//! default, but none may change its meaning.

use por_protocol::api::{AuditState, Side};
use por_protocol::crypto::jws::Jws;
use por_protocol::{AuditId, ExchangeId, PartyName, Timestamp};
use serde::{Deserialize, Serialize};

use crate::exchange::audit_id;
use crate::ledger::sortable;

pub const AUDITS: &str = "audit/";
/// Audits without an answer, by deadline.
pub const AWAITED: &str = "awaited/";

#[derive(Clone, Serialize, Deserialize)]
pub struct AuditRecord {
    pub exchange: ExchangeId,
    pub side: Side,
    pub number: u32,
    /// The auditor and its request, unless the schedule opened it.
    pub request: Option<(PartyName, Jws)>,
    pub opened: Timestamp,
    pub deadline: Timestamp,
    /// When it was answered, and whether rightly. The answer itself is not kept.
    pub verdict: Option<(Timestamp, bool)>,
}

impl AuditRecord {
    pub fn id(&self) -> AuditId {
        audit_id(&self.exchange, self.side, self.number)
    }

    pub fn state(&self, now: Timestamp) -> AuditState {
        match self.verdict {
            Some((_, true)) => AuditState::Accepted,
            Some((_, false)) => AuditState::Rejected,
            None if now > self.deadline => AuditState::Unanswered,
            None => AuditState::Open,
        }
    }

    pub fn awaited_key(&self) -> String {
        format!("{AWAITED}{}/{}", sortable(self.deadline), self.id())
    }
}
