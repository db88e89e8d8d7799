//! What the operator sets.

use std::collections::BTreeMap;

use por_protocol::{PartyName, PublicKey};

/// What the operator sets.
#[derive(Clone, Debug, Default)]
pub struct Config {
    pub regulators: Vec<PublicKey>,
    /// Parties' attributes. A regulator's word on the same attribute goes before it.
    pub attributes: BTreeMap<PartyName, BTreeMap<String, String>>,
    /// The bytes that the broker may use. By default, all that the machine has.
    pub memory: Option<u64>,
    /// For each party. By default, [`por_protocol::limits::CALLS_PER_SECOND`].
    pub calls_per_second: Option<u32>,
}
