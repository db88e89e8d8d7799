//! How tables travel: a ZIP of Parquet files behind a [`manifest`], encrypted in an [`envelope`].

pub mod envelope;
pub mod manifest;
mod zip;

pub use self::zip::{Members, is_zip, pack, unpack, unpack_within};
