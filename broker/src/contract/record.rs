//! What a ledger holds of contracts. These are a stored format: a field may be added with a
//! default, but none may change its meaning.

use std::collections::BTreeMap;

use por_protocol::api::{ContractState, Vocabulary};
use por_protocol::contract::Terms;
use por_protocol::crypto::jws::Jws;
use por_protocol::{ContractId, PartyName, Timestamp};
use serde::{Deserialize, Serialize};

pub const CONTRACTS: &str = "contract/";

#[derive(Clone, Serialize, Deserialize)]
pub struct ContractRecord {
    pub id: ContractId,
    pub proposal: Jws,
    pub proposer: PartyName,
    pub proposed: Timestamp,
    pub signatures: BTreeMap<PartyName, Jws>,
    pub ended: Option<Jws>,
    /// That of the broker or of the proposer's client at the time, whichever was older.
    #[serde(default = "Vocabulary::first")]
    pub vocabulary: Vocabulary,
}

impl ContractRecord {
    pub fn awaiting(&self, terms: &Terms) -> Vec<PartyName> {
        terms
            .signers()
            .into_iter()
            .filter(|party| **party != self.proposer && !self.signatures.contains_key(party))
            .cloned()
            .collect()
    }

    pub fn state(&self, terms: &Terms) -> ContractState {
        match (&self.ended, self.awaiting(terms).is_empty()) {
            (Some(_), _) => ContractState::Ended,
            (None, true) => ContractState::Active,
            (None, false) => ContractState::Proposed,
        }
    }
}
