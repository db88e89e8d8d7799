//! The engine's own functions on dates, timestamps and intervals. Each gives an exact value or an error.

pub(crate) mod calendar;
pub(crate) mod function;
pub(crate) mod interval;
pub(crate) mod interval_text;
pub(crate) mod is_finite;
pub(crate) mod moment;
pub(crate) mod moment_text;
pub(crate) mod span;
