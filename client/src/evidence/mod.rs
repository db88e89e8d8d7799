//! Receipts, the bundles that hold them, replays, and exports in other tools' formats.

mod amended;
pub mod bundle;
mod edges;
mod receipts;
mod replay;
pub mod standards;

pub use amended::Shortfall;
pub(crate) use bundle::{Bundle, false_receipt};
pub use edges::write_edges;
pub(crate) use receipts::{Receipts, record};
pub use replay::Replay;
