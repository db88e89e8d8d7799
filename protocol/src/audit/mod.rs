//! What an audit computes: a [`challenge`] over the [`canonical`] encoding of what a side must keep.

pub mod canonical;
pub mod challenge;
