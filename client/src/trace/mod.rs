//! Where a row went, what still binds it, and who is behind it.

mod link;
mod onward;
mod traces;

pub(crate) use traces::Traces;
