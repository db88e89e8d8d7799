//! Audits: an auditor's, the schedule's, and the challenges that they use up.

mod audits;
mod record;
mod refills;
mod schedule;
mod states;

pub use audits::Audits;
pub use refills::Refills;
