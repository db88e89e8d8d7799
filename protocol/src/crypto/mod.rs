//! Keys, signatures, encryption at rest, and proofs about ledgers.

pub mod cipher;
pub mod jws;
mod keys;
pub mod proofs;
pub mod wrapping;

pub use keys::{PublicKey, SigningKey};
