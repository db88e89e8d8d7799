//! Keys, signatures, encryption at rest, and proofs about ledgers.

pub mod cipher;
pub mod jws;
mod keys;
pub mod proofs;

pub use keys::{PublicKey, SigningKey};
