//! The `diagnosed-query` world, as Rust.

wit_bindgen::generate!({ path: "../../../wit", world: "diagnosed-query" });
