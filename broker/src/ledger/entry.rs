//! An entry as it is stored: its header in JSON, the SHA-256 of its ciphertext, and that ciphertext,
//! with line feeds between. The first two are the Merkle tree's leaf, so a ledger verifies without a key.

use std::collections::BTreeMap;

use por_protocol::crypto::cipher::SecretKey;
use por_protocol::crypto::proofs::{EntryHeader, leaf_hash};
use por_protocol::{Digest, Error, Kind, LedgerId, Result};
use serde::{Deserialize, Serialize};

use crate::platform::random;
use crate::store::damaged;

pub(super) const ENTRY_VERSION: u32 = 1;

pub(super) struct Entry {
    pub header: EntryHeader,
    pub leaf: String,
    pub hash: Digest,
    pub body: Body,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Body {
    /// What happened, in words, for whoever replays the history.
    pub event: String,
    pub root: Option<Place>,
    pub nodes: Vec<StoredNode>,
    /// Records, in JSON.
    pub records: Vec<String>,
    /// The hash of each earlier entry that a node points into.
    pub cites: BTreeMap<u64, Digest>,
}

/// An entry, and a position among its nodes or its records.
pub(super) type Place = (u64, u32);

/// Key, priority, record, left child and right child.
pub(super) type StoredNode = (String, u32, Place, Option<Place>, Option<Place>);

/// An entry's parts, checked as far as is possible without its key.
pub(super) struct Envelope<'a> {
    pub header: EntryHeader,
    pub leaf: &'a str,
    header_line: &'a str,
    ciphertext: &'a [u8],
}

pub(super) fn entry_name(ledger: &LedgerId, index: u64) -> String {
    format!("ledgers/{ledger}/{index:012}")
}

pub fn object_name(digest: &Digest) -> String {
    format!("objects/{digest}")
}

pub fn key_name(name: &Digest) -> String {
    format!("keys/{name}")
}

impl Entry {
    pub fn seal(header: EntryHeader, body: Body, key: &SecretKey) -> Result<(Self, Vec<u8>)> {
        let header_line = serde_json::to_string(&header).map_err(Error::internal)?;
        let ciphertext =
            key.seal(header_line.as_bytes(), &serde_json::to_vec(&body).map_err(Error::internal)?, random()?)?;
        let leaf = format!("{header_line}\n{}", Digest::of(&ciphertext));
        let bytes = [leaf.as_bytes(), b"\n", &ciphertext].concat();
        Ok((Self { header, hash: leaf_hash(leaf.as_bytes()), leaf, body }, bytes))
    }

    pub fn open(bytes: &[u8], ledger: LedgerId, index: u64, key: &SecretKey) -> Result<Self> {
        let Envelope { header, leaf, header_line, ciphertext } = Envelope::open(bytes, ledger, index)?;
        let body = key.open(header_line.as_bytes(), ciphertext).and_then(|plain| serde_json::from_slice(&plain).ok());
        let body = body.ok_or_else(|| damaged(&entry_name(&ledger, index), "is altered"))?;
        Ok(Self { header, hash: leaf_hash(leaf.as_bytes()), leaf: leaf.to_owned(), body })
    }
}

impl<'a> Envelope<'a> {
    pub fn open(bytes: &'a [u8], ledger: LedgerId, index: u64) -> Result<Self> {
        let name = entry_name(&ledger, index);
        let envelope = Self::split(bytes).ok_or_else(|| damaged(&name, "is altered"))?;
        let EntryHeader { version, ledger: own_ledger, index: own_index, .. } = envelope.header;
        if version != ENTRY_VERSION {
            return Err(Kind::Integrity
                .because(format!("`{name}` is of format version {version}"))
                .help("upgrade the broker"));
        }
        if (own_ledger, own_index) != (ledger, index) {
            return Err(damaged(
                &name,
                &format!("is swapped or out of order: it belongs at `{}`", entry_name(&own_ledger, own_index)),
            ));
        }
        Ok(envelope)
    }

    fn split(bytes: &'a [u8]) -> Option<Self> {
        let mut parts = bytes.splitn(3, |&byte| byte == b'\n');
        let (header_line, digest, ciphertext) =
            (std::str::from_utf8(parts.next()?).ok()?, parts.next()?, parts.next()?);
        let leaf = std::str::from_utf8(bytes.get(..header_line.len() + 1 + digest.len())?).ok()?;
        let header = serde_json::from_str(header_line).ok()?;
        (Digest::of(ciphertext).to_string().as_bytes() == digest).then_some(Self {
            header,
            leaf,
            header_line,
            ciphertext,
        })
    }
}
