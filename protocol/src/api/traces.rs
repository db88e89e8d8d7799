//! Traces and holds.

use super::{Side, json, words};
use crate::{ContractId, ExchangeId, PartyName, Timestamp};

words! {
    /// Which way a trace follows rows.
    pub enum Direction {
        /// From a sender's row to the rows that were made from it.
        Forward,
        /// From a destination's row to the rows that it was made from.
        Backward,
    }

    /// How a row takes part in an exchange.
    pub enum Role {
        /// A row of the sender's that a result row was derived from.
        Contributor,
        /// A row of the sender's that a contributor references.
        Linked,
        /// A row of the destination's that holds a result row.
        Received,
    }
}

json! {
    /// The row that a trace starts from.
    pub struct TraceRequest {
        /// Forward starts from a row that was sent, and backward from one that was received.
        pub direction: Direction,
        /// The party that holds the row.
        pub party: PartyName,
        /// As that party names it now.
        pub relation: String,
        /// The value of each key column, as text.
        pub key: Vec<String>,
    }

    /// One page of the rows that a trace reaches.
    pub struct Trace {
        /// The nearest first.
        pub rows: Vec<TraceRow>,
        /// Pass it as `after` for the next page. Null on the last.
        pub next: Option<String>,
    }

    /// A row that a trace reached, and the exchange that led to it.
    pub struct TraceRow {
        /// The party that holds the row.
        pub party: PartyName,
        /// Null, like `key`, if the caller may not see it or the exchange is not finalised.
        pub relation: Option<String>,
        /// The value of each key column, as text.
        pub key: Option<Vec<String>>,
        /// Its part in `exchange`.
        pub role: Role,
        /// The last exchange on the way to it.
        pub exchange: ExchangeId,
        /// That exchange's contract.
        pub contract: ContractId,
        /// The party at the exchange's other end.
        pub counterparty: PartyName,
        /// The result row on the way, in a forward trace.
        pub result: Option<String>,
        /// Its `_row` in `result`, from 1. Null if that is.
        #[serde(rename = "_row")]
        pub row: Option<u64>,
        /// Whether the destination has returned its mapping.
        pub finalized: bool,
        /// When that exchange was published.
        pub published: Timestamp,
        /// How many exchanges away it is.
        pub hops: u32,
    }

    /// A row of the witness behind a result row.
    pub struct Source {
        /// The witness's relation, and the row's position there in key order, from 1.
        pub witness: String,
        /// The position in `witness`.
        #[serde(rename = "_row")]
        pub row: u64,
        /// The row's id now.
        pub relation: String,
        /// The value of each key column now, as text.
        pub key: Vec<String>,
        /// `contributor` or `linked`.
        pub role: Role,
    }

    /// One of the caller's own rows.
    pub struct HoldsRequest {
        /// As the caller names it now.
        pub relation: String,
        /// The value of each key column, as text.
        pub key: Vec<String>,
    }

    /// An obligation to keep a row.
    pub struct Hold {
        /// The contract that demands it.
        pub contract: ContractId,
        /// For people: several contracts may have the same.
        pub contract_name: String,
        /// The exchange that the row is part of.
        pub exchange: ExchangeId,
        /// The caller's side of that exchange.
        pub side: Side,
        /// When the exchange's retention ends.
        pub until: Timestamp,
        /// An auditor's legal hold keeps it in force past `until`.
        pub legal_hold: bool,
    }
}
