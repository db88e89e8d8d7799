//! Where rows went, and what still binds them.

mod columns;
mod holds;
mod person;
mod search;
mod traces;

pub use columns::{CACHED_LINEAGES, Columns};
pub use traces::Traces;
