//! Traces and holds.

use super::{AmendmentKind, AmendmentView, NoticeView, Side, json, words};
use crate::provenance::whereabouts::RowId;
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

    /// Why an answer about rows may be lacking.
    pub enum GapKind {
        /// An exchange did not record where one of the contract's references leads.
        UnrecordedReference,
        /// An exchange's row ids are gone.
        DestroyedExchange,
        /// A result was fetched, and its destination has not said where it stored the rows.
        NoMapping,
        /// A relation is known by several keys or by one whose columns were not named, or an exchange missed a rekey.
        OtherKey,
        /// A row also passed through a contract that the caller may not see.
        UnseenContract,
    }

    /// What a query did with a column.
    pub enum Usage {
        /// Its value is in the result as it is.
        Copied,
        /// A value in the result was computed from it.
        Derived,
        /// It reaches the result only through a summary, such as a sum.
        Aggregated,
        /// It only helped to choose, join or order rows.
        Tested,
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
        /// What the trace can vouch for.
        #[serde(flatten)]
        pub coverage: Coverage,
        /// What each exchange on the way did with the columns of the rows that went into it.
        #[serde(default)]
        pub columns: Vec<ColumnUse>,
    }

    /// What an answer about rows can vouch for.
    #[derive(Default)]
    pub struct Coverage {
        /// False if there are gaps or a doubt. A broker of the first release does not say, which counts as false.
        #[serde(default)]
        pub complete: bool,
        /// Why rows may be lacking, or may be the wrong ones.
        #[serde(default)]
        pub gaps: Vec<Gap>,
        /// Why the row may have been asked for wrongly.
        #[serde(default)]
        pub doubt: Option<String>,
        /// What it never shows to this caller.
        #[serde(default)]
        pub notes: Vec<String>,
    }

    /// One reason why an answer about rows may be lacking.
    #[derive(PartialEq, Eq, PartialOrd, Ord)]
    pub struct Gap {
        /// For programs.
        pub kind: GapKind,
        /// For people.
        pub message: String,
    }

    /// What one query of an exchange did with one of the sender's columns.
    #[derive(PartialEq, Eq, PartialOrd, Ord)]
    pub struct ColumnUse {
        /// The exchange.
        pub exchange: ExchangeId,
        /// The query's name.
        pub result: String,
        /// As the contract names it.
        pub relation: String,
        /// One of its columns.
        pub column: String,
        /// What was done with it.
        pub usage: Usage,
        /// The result's column. Null if it was only tested.
        pub into: Option<String>,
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
        /// The way to it rests on a key whose columns are not known, so it may be the wrong row.
        #[serde(default)]
        pub assumed: bool,
        /// Its party has an anomaly in that exchange, so the id may not be true.
        #[serde(default)]
        pub anomaly: bool,
        /// Null if it is not amended, or the caller may not see its id.
        #[serde(default)]
        pub amended: Option<AmendmentKind>,
        /// For an auditor: the trace would go on from here, through a contract that it may not see.
        #[serde(default)]
        pub went_on: bool,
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

    /// One page of the obligations to keep a row.
    pub struct Holds {
        /// Oldest first.
        pub items: Vec<Hold>,
        /// Pass it as `after` for the next page. Null on the last.
        pub next: Option<String>,
        /// What the list can vouch for.
        #[serde(flatten)]
        pub coverage: Coverage,
    }

    /// The row that stands for a person.
    pub struct PersonRequest {
        /// The party that holds it.
        pub party: PartyName,
        /// As that party names it now.
        pub relation: String,
        /// The value of each key column, as text.
        pub key: Vec<String>,
    }

    /// All that is known of one row, and of the kept rows that reference it.
    pub struct Person {
        /// The party that holds them.
        pub party: PartyName,
        /// The kept rows that reference it, along any chain.
        pub referring: Vec<RowId>,
        /// The nearest first.
        pub disclosures: Vec<Disclosure>,
        /// What binds any of the rows.
        pub holds: Vec<Hold>,
        /// Those about any of the rows.
        pub amendments: Vec<AmendmentView>,
        /// Those about the rows that were made from them, or about the rows themselves.
        pub notices: Vec<NoticeView>,
        /// What it can vouch for.
        #[serde(flatten)]
        pub coverage: Coverage,
    }

    /// An exchange whose result has rows that were made from a person's.
    pub struct Disclosure {
        /// The exchange.
        pub exchange: ExchangeId,
        /// Its contract's name.
        pub contract_name: String,
        /// As the contract states it.
        pub purpose: String,
        /// Who shared.
        pub sender: PartyName,
        /// Who received.
        pub recipient: PartyName,
        /// When.
        pub published: Timestamp,
        /// When its retention ends.
        pub retain_until: Timestamp,
        /// 1 if the person's own party shared, and more for onward sharing.
        pub hops: u32,
        /// How many rows of the result.
        pub rows: u32,
        /// What was done with the columns of the rows that went in.
        pub columns: Vec<ColumnUse>,
        /// The way to it rests on a key whose columns are not known.
        pub assumed: bool,
        /// For an auditor: a row went on under a contract that it may not see.
        pub went_on: bool,
    }
}

impl Coverage {
    /// Complete exactly if there is no gap.
    pub fn with_gaps(gaps: impl IntoIterator<Item = Gap>) -> Self {
        let gaps = Vec::from_iter(std::collections::BTreeSet::from_iter(gaps));
        Self { complete: gaps.is_empty(), gaps, ..Self::default() }
    }

    /// With this doubt in the place of its own, if there is one.
    pub fn doubting(self, doubt: Option<String>) -> Self {
        Self { complete: self.complete && doubt.is_none(), doubt: doubt.or(self.doubt), ..self }
    }
}

impl GapKind {
    /// A gap of this kind.
    pub fn because(self, message: impl Into<String>) -> Gap {
        Gap { kind: self, message: message.into() }
    }
}
