//! Erasures and corrections, and the notices that they send on.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Gap, Scheme, Side, json, words};
use crate::crypto::jws::{Document, Jws};
use crate::provenance::whereabouts::RowId;
use crate::{AmendmentId, ContractId, Digest, Error, ExchangeId, HexBytes, NoticeId, PartyName, Result, Timestamp};

words! {
    /// Whose word an amendment takes.
    pub enum Approval {
        /// That of any one auditor, or of the other party if the contract names none.
        Auditor,
        /// The party's own is enough.
        None,
        /// No row is amended within retention.
        Never,
    }

    /// What is done to a row.
    pub enum AmendmentKind {
        /// No audit asks for it any more.
        Erase,
        /// Audits expect its new values.
        Correct,
    }

    /// How far an amendment has come.
    pub enum AmendmentState {
        /// The rows are still bound as they were.
        Pending,
        /// It is in force.
        Approved,
        /// The rows stay bound as they were.
        Refused,
    }

    /// What the destination has done about a notice.
    pub enum NoticeState {
        /// Nothing yet.
        Open,
        /// Nothing, and its time has passed.
        Overdue,
        /// It has erased its row.
        Erased,
        /// It has corrected its row.
        Corrected,
        /// It keeps its row as it is, and has said why.
        Kept,
    }
}

json! {
    /// Rows of the caller's own, and what is to be done to them.
    #[serde(deny_unknown_fields)]
    pub struct AmendmentScope {
        /// What is to be done.
        pub kind: AmendmentKind,
        /// As the caller names it now.
        pub relation: String,
        /// Each row's key, with the value of each of its columns as text.
        pub keys: Vec<Vec<String>>,
        /// The key's columns. They are needed only if exchanges know the relation by several keys.
        #[serde(default)]
        pub by: Vec<String>,
        /// An erasure also covers the kept rows that reference these, along any chain.
        #[serde(default)]
        pub cascade: bool,
    }

    /// What an amendment would cover.
    pub struct AmendmentPlan {
        /// Each exchange that has one of the rows.
        pub exchanges: Vec<PlannedAmendment>,
        /// The keys that no exchange has.
        pub unknown: Vec<Vec<String>>,
        /// Why there may be more rows than these.
        pub gaps: Vec<Gap>,
    }

    /// An amendment's part in one exchange.
    pub struct PlannedAmendment {
        /// The exchange.
        pub exchange: ExchangeId,
        /// The caller's side of it.
        pub side: Side,
        /// A side that is still bound must be moved to `rows` first.
        pub scheme: Scheme,
        /// Whether its retention still lasts.
        pub is_binding: bool,
        /// The rows' numbers, ascending.
        pub numbers: Vec<u32>,
        /// The same rows' ids.
        pub ids: Vec<RowId>,
        /// Any one of them decides. Empty if it takes effect at once.
        pub approvers: Vec<PartyName>,
    }

    /// Asks for an amendment.
    pub struct AmendmentRequest {
        /// A `por-amendment`.
        pub jws: Jws,
        /// For a correction, one for each exchange that still binds one of the rows.
        #[serde(default)]
        pub corrections: Vec<Correction>,
    }

    /// Rows' new values in one exchange. The broker makes their tags, and keeps neither the values nor the key.
    pub struct Correction {
        /// The exchange.
        pub exchange: ExchangeId,
        /// The caller's row key for it, in the clear.
        pub row_key: HexBytes,
        /// The rows.
        pub rows: Vec<CorrectedRow>,
    }

    /// One row's new values.
    pub struct CorrectedRow {
        /// As the plan gives it.
        pub number: u32,
        /// In the canonical encoding, with the columns in the order of their names.
        pub cells: HexBytes,
        /// The sender's rows that it references now, by their ids at sharing. Left out, they are those that it had.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub references: Option<Vec<RowId>>,
    }

    /// An amendment, as far as it is about exchanges that the caller has a part in.
    pub struct AmendmentView {
        /// The SHA-256 of the signed request.
        pub id: AmendmentId,
        /// What it does.
        pub kind: AmendmentKind,
        /// Whose rows it is about.
        pub party: PartyName,
        /// Pending while any exchange's part is. Then refused if any is.
        pub state: AmendmentState,
        /// When it was recorded.
        pub requested: Timestamp,
        /// Only its party and the auditors see it.
        pub reason: Option<String>,
        /// The first 100 of its rows, if the caller may see them.
        pub ids: Vec<RowId>,
        /// Its part in each exchange.
        pub exchanges: Vec<AmendedExchange>,
    }

    /// An amendment's part in one exchange.
    pub struct AmendedExchange {
        /// The exchange.
        pub exchange: ExchangeId,
        /// That exchange's contract.
        pub contract: ContractId,
        /// The side that keeps the rows.
        pub side: Side,
        /// Of this part.
        pub state: AmendmentState,
        /// How many it covers. The destination is not told of the sender's.
        pub rows: Option<u32>,
        /// Those who may still decide.
        pub awaiting: Vec<PartyName>,
        /// Null while it is pending.
        pub decided: Option<Timestamp>,
        /// Null too if it needed no approval.
        pub decided_by: Option<PartyName>,
        /// What the one who decided said.
        pub remark: Option<String>,
    }

    /// One of the caller's own rows that an amendment is about.
    pub struct AmendedRow {
        /// From 0, through all of the side's parts.
        pub number: u32,
        /// The amendment.
        pub amendment: AmendmentId,
        /// What that does.
        pub kind: AmendmentKind,
        /// How far it has come in this exchange.
        pub state: AmendmentState,
        /// It is approved, and no erasure or later correction has replaced it.
        pub in_force: bool,
    }

    /// One of the caller's own sides on which amendments were decided.
    pub struct Revision {
        /// The exchange.
        pub exchange: ExchangeId,
        /// How many were.
        pub revision: u32,
    }

    /// Tells a destination that one of its rows was made from a row that is now erased or corrected.
    pub struct NoticeView {
        /// Tells nothing of the sender's row.
        pub id: NoticeId,
        /// What the sender did to its row.
        pub kind: AmendmentKind,
        /// The exchange that brought the row.
        pub exchange: ExchangeId,
        /// The destination, which must answer.
        pub party: PartyName,
        /// As the destination names it now, or the result's name if there is no mapping yet. Null, like `key`, if the
        /// caller may not see it.
        pub relation: Option<String>,
        /// The value of each key column as text, or else the `_row`.
        pub key: Option<Vec<String>>,
        /// When the amendment took effect.
        pub issued: Timestamp,
        /// Null until the destination has fetched the result.
        pub due: Option<Timestamp>,
        /// As of this call.
        pub state: NoticeState,
        /// When it was answered.
        pub answered: Option<Timestamp>,
        /// Why the destination keeps its row. Only it and the auditors see that.
        pub remark: Option<String>,
        /// The destination is not shown it.
        pub amendment: Option<AmendmentId>,
    }

    /// The rows of a result that a sender's amendments have left without their sources.
    pub struct Underivable {
        /// The query's name.
        pub result: String,
        /// Each `_row`.
        pub rows: Vec<u32>,
    }
}

/// The broker's word on an exchange's amendments. Signed with `typ` `por-amendments`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AmendmentStatement {
    /// The exchange.
    pub exchange: ExchangeId,
    /// When it was signed.
    pub made: Timestamp,
    /// With no reason and no id of a row.
    pub amendments: Vec<AmendmentView>,
    /// Null for the destination, which is not told which aggregates an amended row was in.
    pub underivable: Option<Vec<Underivable>>,
}

impl Document for AmendmentStatement {
    const TYP: &'static str = "por-amendments";
}

impl Correction {
    /// What a `por-amendment` binds them by. The row keys in it keep it from being used to guess a value.
    pub fn digest(all: &[Self]) -> Result<Digest> {
        serde_json::to_vec(all).map(Digest::of).map_err(Error::internal)
    }
}

impl NoticeState {
    /// Whether the destination has yet to answer.
    pub fn is_unanswered(self) -> bool {
        matches!(self, Self::Open | Self::Overdue)
    }
}
