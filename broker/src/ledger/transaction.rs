//! Reading a ledger as it was at one entry, and making the next.

use std::collections::BTreeSet;
use std::ops::{Deref, Range};
use std::sync::Arc;

use por_protocol::crypto::cipher::SecretKey;
use por_protocol::crypto::proofs::EntryHeader;
use por_protocol::{Digest, Error, Kind, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::entry::{Body, ENTRY_VERSION, Entry};
use super::index::{Link, Node, Tree};
use super::{Ledger, tree};

#[derive(Clone)]
pub struct Snapshot {
    pub ledger: Arc<Ledger>,
    pub(super) head: Option<Arc<Entry>>,
    records: Tree,
}

/// Reads see its own writes.
#[derive(Clone)]
pub struct Transaction {
    state: Snapshot,
    /// What the entry commits to in the clear.
    pub header: EntryHeader,
    pub event: String,
    pub(super) changed: bool,
}

impl Snapshot {
    pub(super) fn new(ledger: Arc<Ledger>, head: Option<Arc<Entry>>) -> Self {
        Self { ledger, records: head.as_ref().and_then(|head| head.root()), head }
    }

    pub fn size(&self) -> u64 {
        super::size(&self.head)
    }

    /// The latest entry's position and hash.
    pub fn head(&self) -> Option<(u64, Digest)> {
        self.head.as_ref().map(|head| (head.header.index, head.hash))
    }

    /// The entry of the registry that the latest entry cites.
    pub fn cited_registry(&self) -> Option<(u64, Digest)> {
        self.head.as_ref()?.header.registry
    }

    /// The same ledger when it had so many entries.
    pub fn as_of(&self, size: u64) -> Result<Self> {
        let head = size.checked_sub(1).map(|index| self.ledger.entry(index, None)).transpose()?;
        Ok(Self::new(Arc::clone(&self.ledger), head))
    }

    /// Whether it is, or has grown from, the ledger of that size and root.
    pub fn extends(&self, size: u64, root: Digest) -> Result<bool> {
        Ok(size <= self.size() && self.as_of(size)?.checkpoint().root == root)
    }

    /// Whether that entry commits to that receipt.
    pub fn commits(&self, index: u64, receipt: Digest) -> Result<bool> {
        Ok(index < self.size() && self.ledger.entry(index, None)?.header.receipt == Some(receipt))
    }

    pub fn holds(&self, (index, hash): (u64, Digest)) -> Result<bool> {
        Ok(index < self.size() && self.ledger.entry(index, None)?.hash == hash)
    }

    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        self.ledger.find(&self.records, key)?.map(|record| self.decode(&record)).transpose()
    }

    /// The records whose keys start with `prefix` and go on with more than `after`, each with the rest of its key.
    pub fn scan<'a, T: DeserializeOwned>(
        &'a self,
        prefix: &'a str,
        after: &str,
    ) -> impl Iterator<Item = Result<(String, T)>> + use<'a, T> {
        self.ledger.ascending(self.records.clone(), format!("{prefix}{after}")).map_while(move |node| match node {
            Ok(node) => node.key.strip_prefix(prefix).map(|rest| Ok((rest.to_owned(), self.decode(&node.record)?))),
            Err(error) => Some(Err(error)),
        })
    }

    pub fn all<T: DeserializeOwned>(&self, prefix: &str) -> Result<Vec<T>> {
        self.scan(prefix, "").map(|found| Ok(found?.1)).collect()
    }

    /// The rest of each key beneath `prefix` that one of these entries has put. They need not be in this state.
    pub fn keys_put(&self, entries: Range<u64>, prefix: &str) -> Result<BTreeSet<String>> {
        let mut keys = BTreeSet::new();
        for index in entries {
            let entry = self.ledger.entry(index, None)?;
            let put = entry.body.nodes.iter().filter(|(_, _, record, ..)| record.0 == index);
            keys.extend(put.filter_map(|(key, ..)| key.strip_prefix(prefix)).map(str::to_owned));
        }
        Ok(keys)
    }

    fn decode<T: DeserializeOwned>(&self, record: &Link<str>) -> Result<T> {
        serde_json::from_str(&self.ledger.record(record)?)
            .map_err(|_| Kind::Integrity.because("a record of the ledger is not understood").help("upgrade the broker"))
    }
}

impl Transaction {
    pub(super) fn new(state: Snapshot) -> Self {
        let header = EntryHeader {
            version: ENTRY_VERSION,
            ledger: state.ledger.id,
            index: state.size(),
            previous: state.head.as_ref().map(|head| head.hash),
            frontier: state.head.as_ref().map(|head| tree::frontier_after(&head.header, head.hash)).unwrap_or_default(),
            registry: None,
            objects: Vec::new(),
            receipt: None,
            adds_key: None,
            destroys_key: None,
        };
        Self { state, header, event: String::new(), changed: false }
    }

    pub fn put(&mut self, key: &str, record: &impl Serialize) -> Result<()> {
        let record = Link::New(serde_json::to_string(record).map_err(Error::internal)?.into());
        // Secret, so that nobody can choose keys that unbalance the tree.
        let [a, b, c, d, ..] = self.state.ledger.key.derive("priority", key);
        self.update(
            key,
            Some(Node {
                key: key.to_owned(),
                priority: u32::from_be_bytes([a, b, c, d]),
                record,
                left: None,
                right: None,
            }),
        )
    }

    pub fn remove(&mut self, key: &str) -> Result<()> {
        self.update(key, None)
    }

    fn update(&mut self, key: &str, node: Option<Node>) -> Result<()> {
        self.state.records = self.state.ledger.update(&self.state.records, key, node)?;
        self.changed = true;
        Ok(())
    }

    pub(super) fn into_entry(self, key: &SecretKey) -> Result<Option<(Entry, Vec<u8>)>> {
        let mut body = Body { event: self.event, ..Body::default() };
        body.root = body.add_tree(&self.state.records, self.header.index);
        self.changed.then(|| Entry::seal(self.header, body, key)).transpose()
    }
}

impl Deref for Transaction {
    type Target = Snapshot;

    fn deref(&self) -> &Snapshot {
        &self.state
    }
}
