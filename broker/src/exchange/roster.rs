//! Each ledger's records of exchanges, decoded once, and brought up to date from the entries since.

use std::collections::BTreeMap;
use std::sync::Arc;

use por_protocol::{ContractId, ExchangeId, LedgerId, Result};

use super::record::{EXCHANGES, ExchangeRecord};
use crate::cache::Cache;
use crate::ledger::Snapshot;

/// Each takes about 600 bytes.
const CACHED_RECORDS: usize = 100_000;

pub struct Rosters(Cache<LedgerId, Arc<Roster>>);

pub struct Roster {
    /// Of the ledger, in entries.
    size: u64,
    /// By their contract, and then oldest first.
    records: Vec<Arc<ExchangeRecord>>,
}

impl Default for Rosters {
    fn default() -> Self {
        Self(Cache::new(CACHED_RECORDS))
    }
}

impl Rosters {
    /// Exactly those of this state, which may be older than the one that is cached.
    pub fn of(&self, state: &Snapshot) -> Result<Arc<Roster>> {
        let (known, size) = (self.0.get(&state.ledger.id), state.size());
        let mut records = match known.filter(|own| own.size.abs_diff(size) <= own.records.len() as u64) {
            Some(known) if known.size == size => return Ok(known),
            Some(known) => {
                // No exchange's record is ever removed.
                let mut changed = BTreeMap::new();
                for id in state.keys_put(known.size.min(size)..known.size.max(size), EXCHANGES)? {
                    changed.insert(id.parse::<ExchangeId>()?, state.get(&format!("{EXCHANGES}{id}"))?.map(Arc::new));
                }
                let others = Vec::from_iter(known.records.iter().filter(|own| !changed.contains_key(&own.id)).cloned());
                others.into_iter().chain(changed.into_values().flatten()).collect()
            }
            None => Vec::from_iter(state.all::<ExchangeRecord>(EXCHANGES)?.into_iter().map(Arc::new)),
        };
        records.sort_by(|a, b| (&a.contract, a.published).cmp(&(&b.contract, b.published)));
        let weight = records.len();
        Ok(self.0.put(state.ledger.id, Arc::new(Roster { size, records }), weight))
    }
}

impl Roster {
    pub fn by_contract(&self) -> impl Iterator<Item = (ContractId, Vec<Arc<ExchangeRecord>>)> {
        self.records
            .chunk_by(|a, b| a.contract == b.contract)
            .filter_map(|own| Some((own.first()?.contract, own.to_vec())))
    }
}
