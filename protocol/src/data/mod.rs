//! Tables as logical values: their types, lossless conversion, keys, and Parquet.
//!
//! A table is one Arrow batch in which each logical type has exactly one physical form.

mod conform;
mod infinity;
mod interval;
mod json;
mod keyless;
mod parquet;
mod parse;
mod plain;
mod postgres_array;
mod relation;
mod text;
mod types;
mod uuid;

pub use self::parquet::{Annotation, Bounds, Content, ParquetFile, RowGroup, packed_intervals, write_parquet};
pub use conform::{Misfit, conform, normalise};
pub use keyless::{CONTENT_KEY, ContentKeys};
pub use plain::plain_integer;
pub use relation::{Column, Database, ROW_ID, Relation, RelationSchema, column, table};
pub use text::{key_texts, texts};
pub use types::Type;
pub use uuid::{uuid_bytes, uuid_text};
