//! Keeping an obligation through the years: audits, self-checks, migrations and alerts.

mod alerts;
mod audits;
mod choices;
mod gather;
mod key_columns;
mod obligation;
mod obligations;
mod rekey;

pub use alerts::Hook;
pub use audits::Answered;
pub(crate) use audits::Audits;
pub use obligation::Difference;
pub(crate) use obligations::Obligations;
pub use obligations::SelfCheck;
pub use rekey::Migration;
