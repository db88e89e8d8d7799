//! Values, and the functions on them.
//!
//! `data` has the types of bound expressions, and `forms` PostgreSQL's ways with them. `kernels` works on whole arrays.
//! `typing` readies an expression to run, and gives safe types to those that DataFusion has planned.

pub(crate) mod data;
pub(crate) mod forms;
pub(crate) mod kernels;
mod typing;

pub(crate) use kernels::function::may_refuse;
pub(crate) use kernels::interval::{as_compared, compared_type, is_span, sort_key};
pub(crate) use kernels::interval_text::parse as parse_interval;
pub(crate) use kernels::is_finite::is_finite;
pub(crate) use kernels::moment::settle;
pub(crate) use typing::aggregates::{Carried, carry};
pub(crate) use typing::casts::provisional_date;
pub(crate) use typing::coerce::{coerce, coerce_condition};
pub(crate) use typing::peers::unite;
