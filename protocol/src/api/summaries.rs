//! Exchanges in brief, for lists of thousands.

use super::{Anomaly, ExchangeState, ExchangeView, Objection, Side, json};
use crate::{ContractId, ExchangeId, PartyName, Timestamp};

json! {
    /// An exchange, without its receipts and its schemas. One that is destroyed has only its ids, parties and state.
    pub struct ExchangeSummary {
        /// The exchange.
        pub id: ExchangeId,
        /// The contract that it was made under.
        pub contract: ContractId,
        /// The party that keeps the witness.
        pub sender: PartyName,
        /// The party that keeps the results.
        pub destination: PartyName,
        /// As of this call.
        pub state: ExchangeState,
        /// When retention began.
        pub published: Option<Timestamp>,
        /// When retention ends, unless a legal hold prolongs it.
        pub retain_until: Option<Timestamp>,
        /// As of this call.
        pub anomalies: Vec<Anomaly>,
        /// What packs that were being phased in would have denied.
        pub objections: Vec<Objection>,
        /// The auditors that have placed a legal hold on it.
        pub held_by: Vec<PartyName>,
        /// How many notices the destination has yet to answer.
        pub open_notices: u32,
        /// How often the destination has said where it keeps the rows: its mapping, and each rekey.
        pub mappings: u32,
    }

    /// A page of exchanges, oldest first.
    pub struct Summaries {
        /// Those that were asked for.
        pub items: Vec<ExchangeSummary>,
        /// The `after` of the next page, if there is one.
        pub next: Option<String>,
        /// How many exchanges the caller has a part in, asked for or not.
        pub total: u64,
    }
}

impl ExchangeSummary {
    /// Whether it has an anomaly, awaits this party's mapping, or would be denied by a pack that has yet to start.
    pub fn is_pressing(&self, party: &PartyName, now: Timestamp) -> bool {
        !self.anomalies.is_empty()
            || (self.state == ExchangeState::Published && self.destination == *party)
            || self.objections.iter().any(|own| own.starts > Some(now))
    }
}

impl From<ExchangeView> for ExchangeSummary {
    fn from(ExchangeView { id, contract, sender, destination, state, record, .. }: ExchangeView) -> Self {
        let record = record.as_ref();
        let mapped = record.filter(|own| own.final_receipt.is_some()).and_then(|own| own.side(Side::Destination).ok());
        Self {
            id,
            contract,
            sender,
            destination,
            state,
            published: record.map(|own| own.published),
            retain_until: record.map(|own| own.retain_until),
            anomalies: record.map(|own| own.anomalies.clone()).unwrap_or_default(),
            objections: record.map(|own| own.objections.clone()).unwrap_or_default(),
            held_by: record.map(|own| own.held_by.clone()).unwrap_or_default(),
            open_notices: record.map_or(0, |own| own.open_notices),
            mappings: mapped.map_or(0, |own| 1 + own.rekeys),
        }
    }
}
