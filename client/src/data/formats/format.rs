//! Tells a file's format and its relation from its name.

use std::fs::File;

use arrow_array::RecordBatch;
use por_protocol::{Error, Result, quoted_list};

use super::csv::{Csv, CsvWriter, header_line};
use super::parquet::Parquet;
use super::parquet_writing::ParquetWriter;
use super::table::{Table, Writer};
use super::{json_lines, sqlite, xlsx};
use crate::data::blob::{Blob, Packing};
use crate::data::names::same_name;
use crate::data::source::LOAD_IT_YOURSELF;
use crate::data::spelled::Spelled;

/// What Spark puts before `.parquet`.
const CODECS: [&str; 7] = ["snappy", "zstd", "gz", "gzip", "lz4", "lz4raw", "brotli"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Parquet,
    Csv,
    JsonLines,
    Workbook,
    Sqlite,
}

impl Format {
    pub const KNOWN: &str = "Parquet, CSV or JSON Lines (also `.gz` or `.zst`), `.xlsx` and SQLite";

    /// And the relation that the file is named after. Hidden files, and Excel's locks, have none.
    pub fn of(path: &str) -> Option<(Self, &str)> {
        let (packing, name) = Packing::of_name(path.rsplit('/').next()?);
        let (stem, extension) = name.rsplit_once('.').filter(|_| !name.starts_with('.') && !name.starts_with("~$"))?;
        let format = match (extension.to_lowercase().as_str(), packing) {
            ("csv" | "tsv" | "txt" | "tab" | "psv", _) => Self::Csv,
            ("jsonl" | "ndjson", _) => Self::JsonLines,
            ("parquet", Packing::Plain) => Self::Parquet,
            ("xlsx" | "xlsm", Packing::Plain) => Self::Workbook,
            ("sqlite" | "sqlite3" | "db", Packing::Plain) => Self::Sqlite,
            _ => return None,
        };
        let bare = stem.rsplit_once('.').filter(|(_, codec)| format == Self::Parquet && CODECS.contains(codec));
        Some((format, bare.map_or(stem, |(bare, _)| bare)))
    }

    /// The tables in a file that can hold several.
    pub fn tables(self, blob: &Blob) -> Result<Vec<String>> {
        match self {
            Self::Workbook => xlsx::sheets(blob),
            Self::Sqlite => sqlite::tables(blob),
            Self::Parquet | Self::Csv | Self::JsonLines => Ok(Vec::new()),
        }
    }

    /// Of several tables, it opens the one called `relation`, or else the only one.
    pub fn open(self, blob: Blob, relation: &str, spelled: &Spelled) -> Result<Box<dyn Table>> {
        let inner = || {
            let all = self.tables(&blob)?;
            let own = same_name(relation, all.iter().map(String::as_str))
                .or(all.first().filter(|_| all.len() == 1).map(String::as_str));
            own.map(str::to_owned).ok_or_else(|| {
                Error::invalid(format!("`{}` has no table `{relation}`, but {}", blob.name, quoted_list(&all)))
                    .help(format!("say which it is by adding `?table={relation}:NAME` to the path"))
            })
        };
        Ok(match self.in_truth(&blob)? {
            Self::Parquet => Box::new(Parquet::open(blob, spelled.is_as_released)?),
            Self::Csv => Box::new(Csv::open(blob, spelled.clone())?),
            Self::JsonLines => Box::new(json_lines::open(blob, spelled)?),
            Self::Workbook => Box::new(xlsx::open(&blob, &inner()?, spelled)?),
            Self::Sqlite => Box::new(sqlite::open(&blob, &inner()?, spelled)?),
        })
    }

    pub fn writer(self, blob: Blob, spelled: &Spelled) -> Result<Box<dyn Writer>> {
        Ok(match self.in_truth(&blob)?.writable(&blob.name)? {
            Self::Parquet => Box::new(ParquetWriter::open(blob)?),
            _ => Box::new(CsvWriter(Csv::open(blob, spelled.clone())?)),
        })
    }

    /// Writes a file of these columns, and no rows.
    pub fn create(self, blob: &Blob, outline: &RecordBatch, out: &mut File) -> Result<()> {
        if self.writable(&blob.name)? == Self::Parquet {
            return ParquetWriter::create(outline.schema_ref(), [], out);
        }
        let written = Packing::of_name(&blob.name).0.write(header_line(&blob.name, outline).as_bytes(), out);
        written.map_err(|error| blob.unwritable(&error))
    }

    pub fn writable(self, name: &str) -> Result<Self> {
        let refusal = || {
            Error::invalid(format!("`por` reads `{name}`, but writes only Parquet and CSV"))
                .help(format!("name such a file, or {LOAD_IT_YOURSELF}"))
        };
        matches!(self, Self::Parquet | Self::Csv).then_some(self).ok_or_else(refusal)
    }

    fn in_truth(self, blob: &Blob) -> Result<Self> {
        let is_parquet = self == Self::Csv
            && blob.first_bytes(4)? == "PAR1"
            && blob.last_bytes(4)?.is_some_and(|last| last == "PAR1");
        Ok(if is_parquet { Self::Parquet } else { self })
    }
}
