//! Drafts a contract from some data and the queries to run over it.

mod keys;
mod survey;
mod writing;

pub use writing::Draft;
