//! CSV as people have it. An empty cell is NULL and `""` is empty text, as in PostgreSQL.

mod dates;
mod header;
mod numbers;
mod profile;
mod records;
mod shape;
mod spelling;
mod style;
mod table;
mod writing;

pub use numbers::without_currency;
pub use profile::Profile;
pub use table::Csv;
pub use writing::{CsvWriter, header_line};
