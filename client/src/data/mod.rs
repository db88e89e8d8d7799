//! DATA: wherever a party keeps its tables. docs/data.md lists the kinds, and says how each is read and written.
//!
//! Every kind is a `Source` that yields batches of the wanted columns, and every format of file a `Table`.

mod adbc;
mod ahead;
mod batches;
mod blob;
mod dialect;
mod finding;
mod formats;
mod integer_keys;
mod json_text;
mod keys;
mod names;
mod nature;
mod place;
mod postgres;
mod python_library;
mod readings;
mod settings;
pub(crate) mod sieve;
mod source;
mod spelled;
mod tree;

pub(crate) use batches::{Collected, fitting, joined, wider};
pub use dialect::Dialect;
pub(crate) use finding::Found;
pub(crate) use integer_keys::integer_keys;
pub(crate) use keys::fingerprints;
pub(crate) use names::{names_of, same_name};
pub(crate) use nature::Nature;
pub use place::{Data, KeyColumns};
pub(crate) use place::{Spellings, read_file, read_whole};
pub(crate) use readings::{Origin, readings};
pub use source::Wanted;
pub(crate) use source::{Described, Rows, Scan};
pub(crate) use spelled::Way;
