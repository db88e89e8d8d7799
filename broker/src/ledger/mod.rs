//! An append-only, hash-chained ledger that is also a map from keys to records.
//!
//! Writing the next entry is the commit. Each entry holds the records that it changes, the changed
//! path of an index over all records, and the frontier of the Merkle tree. So the latest entry is the
//! whole state: starting up replays nothing, and a look-up or a proof reads a few entries.

mod commit;
mod entry;
mod index;
mod objects;
mod shelf;
mod transaction;
mod tree;
mod verify;

use std::sync::{Arc, Mutex};

use por_protocol::crypto::cipher::SecretKey;
use por_protocol::{Digest, LedgerId, Result};

pub(crate) use commit::Company;
pub use entry::{key_name, object_name};
pub(crate) use objects::{open_object, put_object};
pub(crate) use shelf::{Shelf, sortable};
pub use transaction::{Snapshot, Transaction};
pub use verify::{Findings, verify};

use crate::cache::{Cache, locked};
use crate::store::{Store, damaged};
use entry::{Entry, entry_name};

/// Entries, of about 10 KB each, that all ledgers together keep in memory.
const CACHED_ENTRIES: usize = 8192;

/// What the ledgers of one store share.
#[derive(Clone)]
pub struct Ledgers {
    store: Arc<dyn Store>,
    root_key: SecretKey,
    entries: Arc<Cache<(LedgerId, u64), Arc<Entry>>>,
}

pub struct Ledger {
    pub id: LedgerId,
    shared: Ledgers,
    key: SecretKey,
    head: Mutex<Option<Arc<Entry>>>,
    /// Only spares this process from racing itself. Between brokers, the store decides.
    writing: commit::Turns,
}

impl Ledgers {
    pub fn new(store: Arc<dyn Store>, root_key: SecretKey) -> Self {
        Self { store, root_key, entries: Arc::new(Cache::new(CACHED_ENTRIES)) }
    }

    pub fn open(&self, id: LedgerId) -> Arc<Ledger> {
        let key = ledger_key(&self.root_key, id);
        Arc::new(Ledger { id, shared: self.clone(), key, head: Mutex::default(), writing: Default::default() })
    }
}

impl Ledger {
    /// The state after the latest entry in the store.
    pub fn snapshot(self: &Arc<Self>) -> Result<Snapshot> {
        let known = locked(&self.head).clone();
        let latest = self.latest_after(known)?;
        let mut head = locked(&self.head);
        if size(&latest) > size(&head) {
            *head = latest;
        }
        Ok(Snapshot::new(Arc::clone(self), head.clone()))
    }

    /// The latest state that this process has seen, without asking the store.
    pub fn known(self: &Arc<Self>) -> Snapshot {
        Snapshot::new(Arc::clone(self), locked(&self.head).clone())
    }

    /// An entry that must exist, and have `hash` if that is known.
    fn entry(&self, index: u64, hash: Option<&Digest>) -> Result<Arc<Entry>> {
        let name = || entry_name(&self.id, index);
        let entry = self
            .shared
            .entries
            .get_or((self.id, index), || self.read(index)?.ok_or_else(|| damaged(&name(), "is missing")))?;
        if hash.is_some_and(|hash| *hash != entry.hash) {
            return Err(damaged(&name(), "is not the entry that a later one cites"));
        }
        Ok(entry)
    }

    fn read(&self, index: u64) -> Result<Option<Arc<Entry>>> {
        let bytes = self.shared.store.get(&entry_name(&self.id, index))?;
        bytes.map(|bytes| Entry::open(&bytes, self.id, index, &self.key).map(Arc::new)).transpose()
    }

    /// Finds the last entry by doubling its step and then halving it.
    fn latest_after(&self, known: Option<Arc<Entry>>) -> Result<Option<Arc<Entry>>> {
        let Some(mut latest) = self.read(size(&known))? else { return Ok(known) };
        if latest.header.previous != known.map(|known| known.hash) {
            return Err(damaged(&entry_name(&self.id, latest.header.index), "does not follow the entry before it"));
        }
        let (mut step, mut growing) = (1, true);
        while step > 0 {
            match self.read(latest.header.index + step)? {
                Some(later) => latest = later,
                None => growing = false,
            }
            step = if growing { step * 2 } else { step / 2 };
        }
        // Nothing may be shown from an entry that a power cut could still undo.
        self.shared.store.settle(&entry_name(&self.id, latest.header.index)).map(|()| Some(latest))
    }
}

fn ledger_key(root_key: &SecretKey, id: LedgerId) -> SecretKey {
    SecretKey::new(root_key.derive("ledger key", id.0))
}

fn size(head: &Option<Arc<Entry>>) -> u64 {
    head.as_ref().map_or(0, |head| head.header.index + 1)
}
