//! Write a check or a verification procedure for Proof-of-Retention.
//!
//! A contract can name WebAssembly plugins of two kinds, and this crate hides their interfaces behind a trait each.
//!
//! | Plugin | Decides | Implement | Export with |
//! |---|---|---|---|
//! | Check | Whether a witness may be shared | [`Check`] | [`export_check!`] |
//! | Verifier | Whether a party still has its data | [`Verifier`] | [`export_verifier!`] |
//!
//! Build the crate as a `cdylib` for `wasm32-wasip2`. What reads the witness, such as [`Relation`] and [`canonical`],
//! works only there, so keep a plugin's own logic apart if it is to be tested on your machine.
//!
//! ```
//! use por_plugin::{Check, Findings, Relation, Value};
//!
//! /// The contract's `settings` fill this in.
//! #[derive(serde::Deserialize)]
//! struct Adults {
//!     relation: String,
//!     least_age: i64,
//! }
//!
//! impl Adults {
//!     fn admits(&self, age: Option<Value>) -> bool {
//!         matches!(age, Some(Value::Integer(age)) if age >= self.least_age)
//!     }
//! }
//!
//! impl Check for Adults {
//!     fn run(self, findings: &mut Findings) -> Result<(), String> {
//!         let people = Relation::named(&self.relation)?;
//!         for ((age, shared), ordinal) in people.column("age")?.zip(people.shared()?).zip(0..) {
//!             if shared && !self.admits(age) {
//!                 findings.report("a shared person is too young", [people.row(ordinal)]);
//!             }
//!         }
//!         Ok(())
//!     }
//! }
//!
//! por_plugin::export_check!(Adults);
//!
//! fn main() -> serde_json::Result<()> {
//!     let check: Adults = serde_json::from_str(r#"{ "relation": "people", "least_age": 18 }"#)?;
//!     assert!(check.admits(Some(Value::Integer(18))));
//!     assert!(!check.admits(None));
//!     Ok(())
//! }
//! ```

#![warn(missing_docs)]

#[doc(hidden)]
#[expect(clippy::too_many_arguments, reason = "generated from the WIT")]
pub mod bindings;
mod check;
mod settings;
mod verifier;
mod witness;

pub use check::{Check, Finding, Findings};
pub use verifier::{Challenge, Verifier, canonical};
pub use witness::{Relation, Row, Value, batches, evidence};
