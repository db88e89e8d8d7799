//! Who a party is, and whom it trusts.

pub mod aws;
pub mod home;
mod trust;

pub(crate) use trust::vouching_document;
pub use trust::{PinnedEnclave, Trust};
