//! Paths that a release had, and that programs may still use.

pub use crate::audit::{Answered, Hook, Migration, SelfCheck};
pub use crate::connection::Connection;
pub use crate::contract::{ContractFile, Draft};
pub use crate::data::{Dialect, KeyColumns};
pub use crate::evidence::{Replay, bundle, standards, write_edges};
pub use crate::exchange::{Shared, Stored};
pub use crate::identity::{PinnedEnclave, Trust, aws, home};
pub use crate::witness::{Job, Workbench};
