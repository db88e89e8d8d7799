//! How large things may be. docs/limits.md lists them all.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use crate::{Kind, Result};

/// 1,024 bytes.
pub const KIB: u64 = 1 << 10;
/// 1,024 KiB.
pub const MIB: u64 = 1 << 20;
/// 1,024 MiB.
pub const GIB: u64 = 1 << 30;

/// Of an archive, or any other upload of a witness.
pub const ARCHIVE_BYTES: u64 = 4 * GIB;
/// Of an archive's members once inflated, and of its tables once decoded.
pub const UNPACKED_BYTES: u64 = 16 * GIB;
/// Of a ZIP file, the manifest among them.
pub const ARCHIVE_MEMBERS: u64 = 1000;
/// Of the folders that hold a relation's parts.
pub const PARTITION_DEPTH: u64 = 32;
/// Of an archive's `manifest.json`.
pub const MANIFEST_BYTES: u64 = 4 * MIB;
/// Of a call's body, if it is JSON.
pub const JSON_BODY_BYTES: u64 = 4 * MIB;
/// Anyone can send it.
pub const JOIN_BYTES: u64 = 64 * KIB;
/// Of one staged archive.
pub const UPLOAD_PARTS: u64 = 1000;
/// Of a Nitro attestation document.
pub const ATTESTATION_BYTES: u64 = 16 * KIB;
/// Of a mapping or a rekey file.
pub const MAPPING_BYTES: u64 = GIB;
/// In all the relations of a database together.
pub const ROWS: u64 = 2_000_000_000;
/// Levels of lists, maps and structs in a column's type.
pub const TYPE_DEPTH: usize = 32;
/// Of one query, or one check's condition.
pub const SQL_BYTES: u64 = 256 * KIB;
/// In one contract.
pub const QUERIES: u64 = 100;
/// In one contract.
pub const CHECKS: u64 = 100;
/// For one side, at sharing and at each refill.
pub const CHALLENGES: u64 = 10_000;
/// Of a verifier plugin's prompt and secret together.
pub const CHALLENGE_BYTES: u64 = 4 * KIB;
/// Of the answer to an audit.
pub const ANSWER_BYTES: u64 = 64 * KIB;
/// In an audit's sample.
pub const SAMPLE_ROWS: u64 = 100_000;
/// Of the search that follows one rejected row audit.
pub const SEARCH_ROUNDS: u32 = 256;
/// Of the reason for an amendment, for keeping a row, or for closing an anomaly.
pub const REASON_BYTES: u64 = 2 * KIB;
/// Of an amendment with its corrections, and of a round of a search.
pub const ROWS_BODY_BYTES: u64 = 64 * MIB;
/// That one amendment names.
pub const AMENDED_ROWS: u64 = 10_000;
/// Of a pack's rules and description together.
pub const PACK_BYTES: u64 = 256 * KIB;
/// Levels of brackets in a Cedar rule.
pub const PACK_DEPTH: u64 = 32;
/// In one Cedar rule.
pub const RULE_OPERATORS: u64 = 500;
/// Of a WebAssembly component, before it is compiled.
pub const COMPONENT_BYTES: u64 = 128 * MIB;
/// One that is not among them is loaded or compiled again.
pub const LOADED_PLUGINS: usize = 16;
/// Of all that regulators have set for one party.
pub const ATTRIBUTE_BYTES: u64 = 16 * KIB;
/// That one party has at a time beside its main key.
pub const OTHER_KEYS: u64 = 50;
/// Of one sender, at one broker.
pub const RUNNING_EXCHANGES: usize = 8;
/// Of one party, at one broker, unless the operator sets another.
pub const CALLS_PER_SECOND: u32 = 1000;
/// On one page of a list. A larger `limit` gives this many.
pub const PAGE_ITEMS: usize = 1000;
/// More, since each page repeats the search.
pub const TRACE_PAGE_ITEMS: usize = 50_000;
/// How far ahead a token may expire.
pub const TOKEN_SECONDS: i64 = 3600;

/// Refuses a count past its limit. `what` is a plural, such as "bytes of SQL".
pub fn at_most(count: usize, limit: u64, what: &str) -> Result<()> {
    if count as u64 <= limit {
        return Ok(());
    }
    Err(Kind::TooLarge.because(format!("more than {limit} {what}")).help("docs/limits.md lists every limit"))
}

/// How much memory may still be filled by unpacking and decoding.
pub struct Budget {
    limit: u64,
    used: AtomicU64,
    has_refused: AtomicBool,
    counts_copies: bool,
}

impl Budget {
    /// Of so many bytes, or [`UNPACKED_BYTES`] if that is less.
    pub fn new(bytes: u64) -> Self {
        Self {
            limit: bytes.min(UNPACKED_BYTES),
            used: AtomicU64::new(0),
            has_refused: AtomicBool::new(false),
            counts_copies: false,
        }
    }

    /// Counts the bytes as used, and fails once the total passes the limit.
    pub fn spend(&self, bytes: usize) -> Result<()> {
        let bytes = (bytes as u64).min(self.limit + 1);
        let used = self.used.fetch_add(bytes, Ordering::Relaxed) + bytes;
        self.has_refused.fetch_or(used > self.limit, Ordering::Relaxed);
        at_most(used as usize, self.limit, "bytes of unpacked and decoded data")
    }

    /// For a stream, whose pieces are dropped as it goes.
    pub(crate) fn unlimited() -> Self {
        Self { limit: u64::MAX >> 4, ..Self::default() }
    }

    /// For one that is so much of the memory that no room is left beside it for a passing copy.
    pub fn counting_copies(self) -> Self {
        Self { counts_copies: true, ..self }
    }

    /// Spends the bytes of a copy while `work` runs, if it counts copies.
    pub fn lend<T>(&self, bytes: usize, work: impl FnOnce() -> T) -> Result<T> {
        let bytes = if self.counts_copies { bytes } else { 0 };
        self.spend(bytes)?;
        let done = work();
        self.used.fetch_sub(bytes as u64, Ordering::Relaxed);
        Ok(done)
    }

    /// Fails as spending would, but otherwise spends nothing.
    pub fn allow(&self, bytes: usize) -> Result<()> {
        self.spend(if bytes > self.left() { bytes } else { 0 })
    }

    /// The bytes that may still be spent.
    pub fn left(&self) -> usize {
        self.limit.saturating_sub(self.used.load(Ordering::Relaxed)) as usize
    }

    /// Whether it has refused something that a larger budget might take.
    pub fn was_too_small(&self) -> bool {
        self.has_refused.load(Ordering::Relaxed) && self.limit < UNPACKED_BYTES
    }
}

impl Default for Budget {
    fn default() -> Self {
        Self::new(UNPACKED_BYTES)
    }
}
