//! What a ledger holds of exchanges. These are a stored format: a field may be added with a
//! default, but none may change its meaning.
//!
//! Records hold ids, times and counts. What could tell of the data is in objects under the exchange's own key.

use por_protocol::api::{ClosedAnomaly, Objection, Scheme};
use por_protocol::api::{ExchangeState, Side};
use por_protocol::{HexBytes, Nonce};

use por_protocol::api::receipt::Salts;
use por_protocol::contract::pack::PackPin;
use por_protocol::crypto::jws::Jws;
use por_protocol::data::RelationSchema;
use por_protocol::provenance::whereabouts::Layout;
use por_protocol::{AuditId, ContractId, Digest, ExchangeId, PartyName, Timestamp};
use serde::{Deserialize, Serialize};

use crate::ledger::sortable;

pub const EXCHANGES: &str = "exchange/";
/// Exchanges, by when their next scheduled audit is due.
pub const DUE: &str = "due/";

#[derive(Clone, Serialize, Deserialize)]
pub struct ExchangeRecord {
    pub id: ExchangeId,
    pub contract: ContractId,
    /// In milliseconds, which order the hops of a trace.
    pub published: i64,
    pub retain_until: Timestamp,
    /// They go on governing its audits and traces.
    pub policies: Vec<PackPin>,
    /// When the destination first fetched the result.
    pub fetched: Option<Timestamp>,
    pub finalized: bool,
    pub destroyed: bool,
    pub held_by: Vec<PartyName>,
    pub hold_changes: u32,
    pub sides: PerSide<SideRecord>,
    /// The object that holds its [`Details`].
    pub details: Digest,
    /// How many notices the destination has yet to answer, and when the oldest was issued.
    #[serde(default)]
    pub unanswered: Option<(u32, Timestamp)>,
    /// What packs that were being phased in would have denied.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub objections: Vec<Objection>,
    /// The regulators whose mandates gave them oversight when it was made.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub overseers: Vec<PartyName>,
    /// How many rows both sides have together. Earlier releases had that only in the details.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rows: Option<u64>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SideRecord {
    /// How many have been opened. Without row audits, that is how many challenges are burnt.
    pub audits: u32,
    pub challenges: u32,
    pub rekeys: u32,
    pub next_audit: Option<Timestamp>,
    /// The deadline of the latest audit.
    pub last_deadline: Option<Timestamp>,
    /// The number and time of the first rejected audit whose anomaly is not closed.
    pub rejected: Option<(u32, Timestamp)>,
    /// The number and deadline of each audit without an answer, since the last that was accepted.
    pub awaited: Vec<(u32, Timestamp)>,
    #[serde(default)]
    pub by_rows: bool,
    #[serde(default)]
    pub amendments: AmendmentCounts,
    /// For each restore: the number of the first audit after it, and how many challenges it voided.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub voided: Vec<(u32, u32)>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct AmendmentCounts {
    /// The side's revision.
    pub decided: u32,
    pub pending: u32,
    /// These two count rows.
    pub erased: u32,
    pub corrected: u32,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Details {
    /// Not kept if it holds a secret.
    pub request: Option<Jws>,
    pub receipt: Jws,
    pub final_receipt: Option<Jws>,
    pub mapping: Option<Jws>,
    pub salts: Salts,
    pub results: Vec<RelationSchema>,
    /// The name of the staged result, and the age identity that opens it.
    pub staged: (String, String),
    pub provenance: Digest,
    /// The witness's row ids as they were at sharing.
    pub original_ids: Digest,
    pub sides: PerSide<SideDetails>,
    /// The first release recorded only the links that checks needed.
    #[serde(default)]
    pub references: Option<References>,
    #[serde(default)]
    pub closed_anomalies: Vec<ClosedAnomaly>,
}

/// The objects that say where the witness's declared references lead.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct References {
    /// Provenance with no set, whose links are the steps.
    pub steps: Digest,
    pub followed: Digest,
}

/// What a side's row audits need.
#[derive(Clone, Serialize, Deserialize)]
pub struct RowDetails {
    /// The coefficients come from it.
    pub secret: Nonce,
    /// Encrypted to the party's wrapping key.
    pub row_key: HexBytes,
    pub row_key_digest: Digest,
    /// The objects that hold the tags.
    pub pages: Vec<Digest>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SideDetails {
    pub keeps: Vec<RelationSchema>,
    /// One object for each batch, all of the contract's size.
    pub challenges: Vec<Digest>,
    pub whereabouts: Option<Digest>,
    pub layout: Layout,
    /// The latest rekey.
    pub rekey: Option<Jws>,
    #[serde(default)]
    pub rows: Option<RowDetails>,
    /// When a rekey last changed a row's id, in milliseconds, and the object that holds the ids before it.
    #[serde(default)]
    pub renumbered: Option<(i64, Digest)>,
    /// When each earlier one did.
    #[serde(default)]
    pub renumbered_before: Vec<i64>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct PerSide<T> {
    pub sender: T,
    pub destination: T,
}

impl<T> PerSide<T> {
    pub fn of(&self, side: Side) -> &T {
        if side == Side::Sender { &self.sender } else { &self.destination }
    }

    pub fn of_mut(&mut self, side: Side) -> &mut T {
        if side == Side::Sender { &mut self.sender } else { &mut self.destination }
    }
}

impl SideRecord {
    /// Row audits use none up.
    pub fn challenges_left(&self) -> u32 {
        if self.by_rows { self.challenges } else { self.challenges - self.challenge_of(self.audits) }
    }

    /// The position of an audit's challenge among all of the side's.
    pub fn challenge_of(&self, audit: u32) -> u32 {
        audit + self.voided.iter().filter(|(from, _)| *from <= audit).map(|(_, count)| count).sum::<u32>()
    }

    /// Row audits draw each nonce afresh, and have none to void.
    pub fn void_challenges(&mut self) {
        if !self.by_rows && self.challenges_left() > 0 {
            self.voided.push((self.audits, self.challenges_left()));
        }
    }

    pub fn scheme(&self) -> Scheme {
        if self.by_rows { Scheme::Rows } else { Scheme::Sha256 }
    }
}

impl ExchangeRecord {
    pub fn published(&self) -> Timestamp {
        Timestamp(self.published.div_euclid(1000))
    }

    pub fn state(&self, now: Timestamp) -> ExchangeState {
        match self {
            Self { destroyed: true, .. } => ExchangeState::Destroyed,
            _ if now >= self.retain_until && self.held_by.is_empty() => ExchangeState::Expired,
            Self { finalized: true, .. } => ExchangeState::Finalized,
            _ => ExchangeState::Published,
        }
    }

    pub fn is_binding(&self, now: Timestamp) -> bool {
        matches!(self.state(now), ExchangeState::Published | ExchangeState::Finalized)
    }

    /// A legal hold keeps the schedule going.
    pub fn schedule_end(&self) -> Timestamp {
        if self.held_by.is_empty() { self.retain_until } else { Timestamp(i64::MAX) }
    }

    /// Its key under [`DUE`]. A side with no challenge waits for a refill instead.
    pub fn due_key(&self) -> Option<String> {
        let sides = Side::BOTH.into_iter().map(|side| self.sides.of(side)).filter(|side| side.challenges_left() > 0);
        Some(format!("{DUE}{}/{}", sortable(sides.filter_map(|side| side.next_audit).min()?), self.id))
    }
}

pub fn audit_id(exchange: &ExchangeId, side: Side, number: u32) -> AuditId {
    AuditId(Digest::of(format!("por-audit-1\n{exchange}\n{side}\n{number}")).0)
}

impl Details {
    pub fn rows(&self) -> u64 {
        self.sides.sender.keeps.iter().chain(&self.results).map(|own| own.rows).sum()
    }
}
