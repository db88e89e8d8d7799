//! Which rows are behind each result row, where their references lead, and where each side keeps them.

mod graph;
pub mod links;
mod subjects;
mod ties;
pub mod whereabouts;

pub use graph::{Provenance, Row, Sources};
pub use ties::{Followed, Ties};
