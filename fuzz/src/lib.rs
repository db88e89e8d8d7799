//! What each fuzz target does with its input, and the valid inputs that it starts from.
//!
//! A checksum or a compression would stop nearly every input, so the targets add those themselves.

mod proofs;
mod stored;
mod tables;

use std::path::Path;

pub use proofs::{ATTESTATION, COSIGNATURE, ROW_ANSWER};
pub use stored::{LEDGER_ENTRIES, PROVENANCE};
pub use tables::{ARCHIVE, CSV, MANIFEST, PARQUET};

pub const TARGETS: [Target; 9] =
    [CSV, ARCHIVE, MANIFEST, PARQUET, LEDGER_ENTRIES, PROVENANCE, ATTESTATION, ROW_ANSWER, COSIGNATURE];

pub struct Target {
    pub name: &'static str,
    /// Whether the input was accepted. It panics if the parser does, or if what was read is wrong.
    pub read: fn(&[u8]) -> bool,
    pub seeds: fn() -> Vec<Vec<u8>>,
}

impl Target {
    /// Puts the seeds where `cargo fuzz` looks for them.
    pub fn prepare(&self) {
        // libFuzzer's hook also aborts on the panics of other crates' decoders, which we turn into errors.
        drop(std::panic::take_hook());
        let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(self.name);
        std::fs::create_dir_all(&corpus).unwrap();
        for (at, seed) in (self.seeds)().into_iter().enumerate() {
            std::fs::write(corpus.join(format!("seed-{at}")), seed).unwrap();
        }
    }
}
