//! Receipts, the bundles that hold them, replays, and exports in other tools' formats.

pub mod bundle;
mod edges;
mod receipts;
mod replay;
pub mod standards;

pub(crate) use bundle::{Bundle, false_receipt};
pub use edges::write_edges;
pub(crate) use receipts::{Receipts, record};
pub use replay::Replay;
