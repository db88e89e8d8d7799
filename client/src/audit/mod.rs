//! Keeping an obligation through the years: audits, self-checks, migrations and alerts.

mod alerts;
mod answering;
mod audits;
mod choices;
mod copies;
mod gather;
mod key_columns;
mod obligation;
mod obligations;
mod rekey;
mod rows;
mod scope;
mod scrubbing;
mod sources;

pub use alerts::Hook;
pub use answering::{Answered, Confirm};
pub(crate) use audits::Audits;
pub use obligation::Difference;
pub(crate) use obligations::Obligations;
pub use obligations::SelfCheck;
pub use rekey::Migration;
pub(crate) use scope::Scope;
