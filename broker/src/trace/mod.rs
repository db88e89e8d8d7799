//! Where rows went, and what still binds them.

mod rows;
mod search;

pub use rows::Traces;
