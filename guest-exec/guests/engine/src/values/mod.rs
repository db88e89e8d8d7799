//! What values mean, where DataFusion's answer would not be PostgreSQL's.
//!
//! `typing` rewrites each expression before it runs, into calls of the functions in `kernels`.

mod kernels;
mod typing;

pub(crate) use kernels::function::may_refuse;
pub(crate) use kernels::interval::{as_compared, is_span, sort_key};
pub(crate) use kernels::interval_text::parse as parse_interval;
pub(crate) use kernels::is_finite::is_finite;
pub(crate) use kernels::moment::settle;
pub(crate) use typing::aggregates::carry;
pub(crate) use typing::casts::provisional_date;
pub(crate) use typing::coerce::coerce;
pub(crate) use typing::peers::unite;
