//! The readers of what others sign or answer.

use std::sync::LazyLock;

use por_enclave::Nsm;
use por_protocol::attestation::nitro::{Document, Pcr};
use por_protocol::audit::rows::{Coefficients, Sums, TagPage};
use por_protocol::crypto::cosigning::CosignerKey;
use por_protocol::crypto::proofs::Checkpoint;
use por_protocol::{Digest, LedgerId, Nonce, SigningKey};
use por_simulated::Authority;

use crate::Target;

pub const ATTESTATION: Target = Target {
    name: "attestation",
    read: attestation,
    seeds: || vec![AUTHORITY.module(IMAGE, Pcr([8; 48])).attest(Some(b"nonce"), Some(b"data"), None).unwrap()],
};

pub const ROW_ANSWER: Target = Target {
    name: "row_answer",
    read: row_answer,
    seeds: || vec![Sums::from_bytes(&[7; 24]).unwrap().to_answer(2), [[1].as_slice(), &[0x87; 8], &[7; 8]].concat()],
};

pub const COSIGNATURE: Target =
    Target { name: "cosignature", read: cosignature, seeds: || vec![signed_checkpoint().into(), COSIGNER.into()] };

const IMAGE: Pcr = Pcr([1; 48]);
const CHECKPOINT: Checkpoint = Checkpoint { ledger: LedgerId::REGISTRY, size: 3, root: Digest([5; 32]) };
const COSIGNER: &str = "cosigner.test+23471af1+BNdamAGCsQq31Uv+08lkBzoO4XLz2qYjJa8CGmj3B1Ea";

static AUTHORITY: LazyLock<Authority> = LazyLock::new(Authority::generate);
static BROKER: LazyLock<SigningKey> = LazyLock::new(|| SigningKey::from_seed(&[3; 32]));

fn attestation(bytes: &[u8]) -> bool {
    _ = (Document::peek(bytes), por_enclave::cms::Envelope::parse(bytes));
    let Ok(document) = Document::verify(bytes, AUTHORITY.root()) else { return false };
    assert!(document.pcr(0) == IMAGE && document.public_key.is_none(), "a forgery was accepted");
    true
}

fn row_answer(bytes: &[u8]) -> bool {
    static COEFFICIENTS: LazyLock<Coefficients> = LazyLock::new(|| Coefficients::new(&Nonce([9; 32])));
    let page = TagPage::from_bytes(bytes).inspect(|page| assert_eq!(page.to_bytes(), bytes));
    let answer = Sums::from_answer(bytes).inspect(|(revision, sums)| {
        assert_eq!(sums.to_answer(*revision), bytes);
        assert!(!COEFFICIENTS.accept(&sums.clone().plus(sums), u64::MAX), "a sum is not reduced");
    });
    page.is_ok() || answer.is_ok()
}

fn cosignature(bytes: &[u8]) -> bool {
    let Ok(text) = std::str::from_utf8(bytes) else { return false };
    assert!(COSIGNER.parse::<CosignerKey>().unwrap().find(text).is_none(), "a forgery was accepted");
    let key = text.parse::<CosignerKey>().inspect(|own| assert_eq!(own.to_string(), text));
    let opened = Checkpoint::open(text, CHECKPOINT.ledger, &BROKER.public());
    key.is_ok() || opened.inspect(|own| assert_eq!(*own, CHECKPOINT)).is_ok()
}

/// With a cosigner's line whose name and key id fit, so that its signature is looked at.
fn signed_checkpoint() -> String {
    format!("{}— cosigner.test I0ca8QAA{}==\n", CHECKPOINT.sign(&BROKER).unwrap(), "A".repeat(94))
}
