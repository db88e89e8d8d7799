//! Gives an expression the types in which it runs, in one pass from its leaves up. `coerce` is the way in.
//!
//! A rule names what is safe for a wide type, an infinity or an interval. Anything else gets the nominal type and
//! finite values, or an error.

pub(super) mod aggregates;
mod arithmetic;
mod calls;
pub(super) mod casts;
pub(super) mod coerce;
mod numbers;
pub(super) mod peers;
