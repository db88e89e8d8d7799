//! The engine's own functions on dates, timestamps and intervals. Each gives an exact value or an error.

pub(super) mod calendar;
pub(super) mod function;
pub(super) mod interval;
pub(super) mod interval_text;
pub(super) mod is_finite;
pub(super) mod moment;
pub(super) mod moment_text;
pub(super) mod span;
