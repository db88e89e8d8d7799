//! PostgreSQL's types, their values one at a time, and the functions on arrays that bound expressions are made of.

pub(crate) mod fold;
pub(crate) mod kernel;
pub(crate) mod number;
pub(crate) mod powers;
pub(crate) mod program;
pub(crate) mod ty;
pub(crate) mod value;
