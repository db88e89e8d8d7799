//! The formats of files. Each is one [`Table`], and [`Format`] knows it by its name.

mod csv;
mod format;
mod json_lines;
mod loose;
mod parquet;
mod parquet_writing;
mod sqlite;
mod table;
mod xlsx;

pub use self::csv::{Profile, without_currency};
pub use self::parquet_writing::ParquetWriter;
pub use format::Format;
pub use table::{Table, Writer};
