//! What an audit computes over the [`canonical`] encoding of what a side must keep: one hash for a [`challenge`], or
//! sums over its [`rows`].

pub mod canonical;
pub mod challenge;
pub mod rows;
