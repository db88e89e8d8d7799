//! Tables in PostgreSQL, within one transaction. Names go in quoted, and values bound.

mod catalog;
mod connect;
mod printed;
mod reading;
mod session;
mod sql;
mod writing;

pub use printed::as_copied;
pub use session::Postgres;
