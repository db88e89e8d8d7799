//! Exchanges and audits.

use std::collections::BTreeMap;

use super::{json, words};
use crate::api::receipt::Salts;
use crate::crypto::jws::Jws;
use crate::data::RelationSchema;
use crate::provenance::whereabouts::Layout;
use crate::{AuditId, ContractId, Error, ExchangeId, HexBytes, PartyName, Timestamp};

words! {
    pub enum Side {
        Sender,
        Destination,
    }

    pub enum ExchangeState {
        /// Only the sender can see it.
        Running,
        /// Nothing was published, and only the sender can see it.
        Failed,
        /// The result awaits the destination's mapping.
        Published,
        Finalized,
        /// Retention has ended.
        Expired,
        /// Its key is gone, and with it the row ids and challenges.
        Destroyed,
    }

    pub enum AuditState {
        Open,
        Accepted,
        Rejected,
        Unanswered,
    }

    pub enum AnomalyKind {
        /// It stays for good.
        AuditRejected,
        /// A later accepted audit clears it.
        AuditUnanswered,
        MappingOverdue,
        /// The side has no challenge left, and should have made more by now.
        RefillNotMade,
    }
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Sender, Self::Destination];

    pub fn other(self) -> Self {
        if self == Self::Sender { Self::Destination } else { Self::Sender }
    }
}

json! {
    pub struct Upload {
        /// Names the upload in the call that uses it.
        pub upload: String,
        /// Takes one PUT, with `If-None-Match: *` and no token. It may be relative to the broker.
        pub url: String,
        /// One more such URL for each further part. The parts, end to end, are the encrypted archive.
        pub more_urls: Vec<String>,
        /// The age recipient to encrypt to.
        pub recipient: String,
        pub expires: Timestamp,
    }

    /// A signed document, and the staged archive that goes with it.
    pub struct Staged {
        pub jws: Jws,
        pub upload: String,
    }

    pub struct Download {
        /// Takes a GET, with no token. It may be relative to the broker.
        pub url: String,
        /// The age identity that decrypts it.
        pub identity: String,
    }

    pub struct ExchangeView {
        pub id: ExchangeId,
        pub contract: ContractId,
        pub sender: PartyName,
        pub destination: PartyName,
        pub state: ExchangeState,
        /// What a running exchange is doing.
        pub step: Option<String>,
        /// Why it failed.
        pub problem: Option<Error>,
        /// Null until it is published, and once it is destroyed.
        pub record: Option<Published>,
    }

    pub struct Published {
        pub published: Timestamp,
        pub retain_until: Timestamp,
        pub parameters: BTreeMap<String, String>,
        pub receipt: Jws,
        pub final_receipt: Option<Jws>,
        /// Those of the data that the caller holds.
        pub salts: Salts,
        pub results: Vec<RelationSchema>,
        pub sides: Vec<SideView>,
        pub anomalies: Vec<Anomaly>,
        /// The auditors who have a legal hold on it.
        pub held_by: Vec<PartyName>,
        /// The `number` of the next `por-legal-hold`.
        pub hold_changes: u32,
    }

    pub struct SideView {
        pub side: Side,
        /// What the side must keep, as the manifest declared it. The destination is not shown the sender's.
        pub keeps: Option<Vec<RelationSchema>>,
        /// Shown to the side itself.
        pub layout: Option<Layout>,
        /// The `number` of the next `por-rekey`.
        pub rekeys: u32,
        /// The `number` of the next `por-audit-request`.
        pub audits: u32,
        pub challenges_left: u32,
        /// How many of them the schedule still needs.
        pub challenges_reserved: u32,
        pub next_audit: Option<Timestamp>,
    }

    pub struct Anomaly {
        pub kind: AnomalyKind,
        pub side: Side,
        pub party: PartyName,
        pub since: Timestamp,
        pub audit: Option<AuditId>,
    }

    pub struct AuditView {
        pub id: AuditId,
        pub exchange: ExchangeId,
        pub side: Side,
        pub party: PartyName,
        pub number: u32,
        pub state: AuditState,
        /// With a verifier plugin it is the prompt, which only the audited party sees.
        pub nonce: Option<HexBytes>,
        /// Null if the schedule opened it.
        pub opened_by: Option<PartyName>,
        pub opened: Timestamp,
        pub deadline: Timestamp,
        pub answered: Option<Timestamp>,
    }
}

impl ExchangeView {
    pub fn anomalies(&self) -> &[Anomaly] {
        self.record.as_ref().map_or(&[], |record| &record.anomalies)
    }
}

impl Published {
    pub fn side(&self, side: Side) -> crate::Result<&SideView> {
        self.sides.iter().find(|view| view.side == side).ok_or_else(|| Error::internal("an exchange lacks a side"))
    }
}
