//! What a format must do.

use std::fs::File;

use arrow_array::RecordBatch;
use por_protocol::Result;

use crate::data::source::{Described, Scan, Sink};
use crate::data::spelled::Spelled;

/// One table in a file, or in a folder of them.
pub trait Table {
    /// The columns, as far as they are known without judging their cells.
    fn header(&self) -> Result<Vec<Described>>;

    fn describe(&self) -> Result<Vec<Described>> {
        self.header()
    }

    fn scan(&self, scan: &Scan<'_>, sink: Sink<'_>) -> Result<()>;

    /// Roughly, in bytes, if that is known.
    fn size(&self) -> u64 {
        0
    }

    fn key(&self) -> Result<Option<Vec<String>>> {
        Ok(None)
    }

    /// What is declared of its spelling, and what its cells prove.
    fn spelled(&self) -> Result<Spelled> {
        Ok(Spelled::default())
    }
}

/// Writes a file anew with more in it, and nothing changed. Columns that new rows lack are NULL there.
pub trait Writer {
    fn with_rows(&self, rows: &RecordBatch, out: &mut File) -> Result<()>;

    /// Another part like this one, of only these rows. They may have one column more, of integers.
    fn sibling(&self, rows: &RecordBatch, out: &mut File) -> Result<()>;

    /// With a first column that numbers the rows from `first` on.
    fn with_counter(&self, name: &str, first: i64, out: &mut File) -> Result<()>;
}
