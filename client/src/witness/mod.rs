//! Deriving a witness from a party's own data, with no broker.

mod cut;
mod outline;
mod workbench;

pub use workbench::{Job, Workbench};
