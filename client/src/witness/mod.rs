//! Deriving a witness from a party's own data, with no broker.

mod comparisons;
mod cut;
mod file_cut;
mod filter;
mod outline;
mod released_types;
mod sifted;
mod workbench;

pub(crate) use outline::ALTERNATIVES;
pub(crate) use released_types::keep_if_harmless;
pub use workbench::{Job, Workbench};
