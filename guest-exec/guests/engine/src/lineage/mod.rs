//! What one run of a query recorded about where its rows came from.
//!
//! Wherever an operator folds several rows into one, it opens a *site*: a list of groups, and of the
//! rows that are their members. A row refers to a group by its number, so a group of n rows that
//! feeds m rows costs n + m. Members refer only to source rows and to groups of earlier sites.

mod context;
mod export;
mod graph;
mod row_set;
mod site;
mod sources;

pub(crate) use export::SetWriter;
pub(crate) use graph::Graph;
pub use row_set::RowSet;
pub(crate) use site::{Recorder, Trigger};
pub(crate) use sources::{Slot, Source, Sources};
