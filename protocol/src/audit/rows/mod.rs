//! Row audits, version 1: a private proof of retrievability over encrypted rows. docs/row-audits.md defines it.
//!
//! A row's *number* counts from 0 through all of a side's parts. It is given at sharing, and never changes.

mod numbering;
mod sealing;
mod sums;
mod tags;

pub use numbering::Numbering;
pub use sealing::{Held, Sealer};
pub use sums::Sums;
pub use tags::{Coefficients, TagPage, combined, weighted};
