"""Turns rustdoc's view of the crates into Rust that uses each public item."""
