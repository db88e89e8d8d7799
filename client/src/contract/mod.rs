//! Drafting, proposing and signing contracts.

mod contracts;
mod draft;
mod file;

pub(crate) use contracts::{Contracts, verify_signatures};
pub use draft::Draft;
pub use file::ContractFile;
