//! Uses of every public item of each release. There is nothing to run: the check is that they compile.

mod unlisted;

#[rustfmt::skip]
#[path = "0.1.0/crates.rs"]
mod v0_1_0;
