//! The ledger as an RFC 6962 tree. Every subtree's hash follows from the entry that completed it.

use std::cell::RefCell;

use por_protocol::crypto::proofs::{Checkpoint, EntryHeader};
use por_protocol::{Digest, Error, Result};
use tlog_tiles::{Hash, HashReader, node_hash, split_stored_hash_index};

use super::Snapshot;

/// The roots of the complete subtrees, once this entry is appended.
pub(super) fn frontier_after(header: &EntryHeader, hash: Digest) -> Vec<Digest> {
    let merged = header.index.trailing_ones() as usize;
    let kept = header.frontier.iter().copied().take(header.frontier.len().saturating_sub(merged));
    kept.chain([subtree(header, hash, merged)]).collect()
}

/// The root of the whole tree that ends with this entry.
pub(super) fn root(header: &EntryHeader, hash: Digest) -> Digest {
    subtree(header, hash, header.frontier.len())
}

/// Folds an entry's hash with the last `levels` roots before it.
fn subtree(header: &EntryHeader, hash: Digest, levels: usize) -> Digest {
    header.frontier.iter().rev().take(levels).fold(hash, |right, left| Digest(node_hash(Hash(left.0), Hash(right.0)).0))
}

impl Snapshot {
    pub fn checkpoint(&self) -> Checkpoint {
        let root = self.head.as_ref().map_or_else(|| Digest::of([]), |head| root(&head.header, head.hash));
        Checkpoint { ledger: self.ledger.id, size: self.size(), root }
    }

    /// Empty if the ledger is not longer than `since`.
    pub fn consistency_proof(&self, since: u64) -> Result<Vec<Digest>> {
        if since == 0 || since >= self.size() {
            return Ok(Vec::new());
        }
        self.prove(|hashes| tlog_tiles::prove_tree(self.size(), since, hashes))
    }

    /// The entry's leaf, and the hashes from it to the root.
    pub fn inclusion_proof(&self, index: u64) -> Result<(String, Vec<Digest>)> {
        Ok((
            self.ledger.entry(index, None)?.leaf.clone(),
            self.prove(|hashes| tlog_tiles::prove_record(self.size(), index, hashes))?,
        ))
    }

    fn prove(&self, make: impl FnOnce(&Subtrees<'_>) -> Result<Vec<Hash>, tlog_tiles::Error>) -> Result<Vec<Digest>> {
        let subtrees = Subtrees { snapshot: self, failure: RefCell::new(None) };
        let proof =
            make(&subtrees).map_err(|error| subtrees.failure.take().unwrap_or_else(|| Error::internal(error)))?;
        Ok(proof.into_iter().map(|hash| Digest(hash.0)).collect())
    }
}

struct Subtrees<'a> {
    snapshot: &'a Snapshot,
    /// `tlog_tiles` has no place for the store's errors.
    failure: RefCell<Option<Error>>,
}

impl HashReader for Subtrees<'_> {
    fn read_hashes(&self, indexes: &[u64]) -> Result<Vec<Hash>, tlog_tiles::Error> {
        let read = |&stored: &u64| {
            let (level, position) = split_stored_hash_index(stored);
            let last = self.snapshot.ledger.entry(((position + 1) << level) - 1, None)?;
            Ok(Hash(subtree(&last.header, last.hash, level.into()).0))
        };
        indexes.iter().map(read).collect::<Result<_>>().map_err(|error| {
            self.failure.replace(Some(error));
            tlog_tiles::Error::IndexesNotInTree
        })
    }
}
