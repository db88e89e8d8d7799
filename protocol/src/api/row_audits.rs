//! Row audits: their keys, their samples, and the search that follows a rejection.

use std::ops::Range;

use super::{json, words};
use crate::crypto::jws::Jws;
use crate::provenance::whereabouts::RowId;
use crate::{HexBytes, Nonce};

words! {
    /// How a side is audited.
    pub enum Scheme {
        /// By one hash over all its rows, or by the contract's verifier. Each audit uses up a challenge.
        Sha256,
        /// By sums over its rows. They never run out, and allow amendments.
        Rows,
    }

    /// What is wrong with a row.
    pub enum Fault {
        /// The party does not have it.
        Missing,
        /// The party has other values.
        Changed,
    }
}

json! {
    /// A row that failed an audit.
    pub struct RowFault {
        /// As its party names it now.
        pub relation: String,
        /// The value of each key column, as text.
        pub key: Vec<String>,
        /// What is wrong with it.
        pub fault: Fault,
    }

    /// How many rows a rejected row audit is known to be about.
    pub struct Damage {
        /// Those that the party does not have.
        pub missing: u32,
        /// Those of which it has other values.
        pub changed: u32,
        /// Those of which nothing is known, since the search has not reached them.
        pub unsearched: u32,
        /// How many rounds the search has had.
        pub rounds: u32,
    }

    /// The rows whose numbers are from `start` to just before `end`.
    #[derive(Copy)]
    pub struct RowSpan {
        /// The first number.
        pub start: u32,
        /// One more than the last.
        pub end: u32,
    }

    /// What the search after a rejection asks for next.
    pub struct Search {
        /// The `round` of the next `por-search`.
        pub round: u32,
        /// Give the sums over the audited rows of each, or of the first few. Empty once the search is over.
        pub spans: Vec<RowSpan>,
    }

    /// A row that a sampled audit asks for.
    pub struct SampledRow {
        /// From 0, through all of the side's parts.
        pub number: u32,
        /// Where it is now.
        pub id: RowId,
    }

    /// A party's wrapping key, encrypted to its signing key.
    pub struct Wrapped {
        /// Null until the party has a side with row audits.
        pub wrapping_key: Option<HexBytes>,
    }

    /// What a party needs to seal its rows of one exchange.
    pub struct RowKey {
        /// Encrypted to the party's signing key.
        pub wrapping_key: HexBytes,
        /// Encrypted to the wrapping key.
        pub row_key: HexBytes,
    }

    /// An answer over all of the caller's rows, which is not recorded.
    pub struct Trial {
        /// Of the caller's own choice.
        pub nonce: Nonce,
        /// As for an audit.
        pub answer: HexBytes,
    }

    /// What an audit of the same rows would give.
    pub struct TrialVerdict {
        /// Whether it would be accepted.
        pub passes: bool,
    }

    /// A rotation, with what it takes to keep the party's row keys within its reach.
    pub struct RotationRequest {
        /// Shows that the party gives up the old key.
        pub by_old: Jws,
        /// Shows that it holds the new one.
        pub by_new: Jws,
        /// In the clear, if the party has one. The broker encrypts it to the new key, and forgets it.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub wrapping_key: Option<HexBytes>,
    }
}

impl Scheme {
    /// For a view that states none.
    pub fn as_released() -> Self {
        Self::Sha256
    }
}

impl RowSpan {
    /// Its numbers.
    pub fn numbers(&self) -> Range<u32> {
        self.start..self.end
    }
}
