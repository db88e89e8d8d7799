//! Parquet, from and to normalised tables.

mod annotations;
mod content;
mod groups;
mod inflation;
mod pages;
mod read;
mod write;

pub use annotations::{Annotation, packed_intervals};
pub use content::Content;
pub use groups::{Bounds, RowGroup};
pub use read::ParquetFile;
pub use write::write_parquet;
