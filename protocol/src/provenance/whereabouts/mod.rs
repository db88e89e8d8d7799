//! Where a side keeps its rows now: a row id for each, and the names that it uses.
//!
//! A *part* is a relation of the canonical encoding: one of the witness for the sender, a result for the destination.

mod file;
mod row_ids;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use file::{key_list, keys_of, read_csv, read_table, write_file};
pub use row_ids::{KeyIndex, RowId, RowIds};

use crate::Result;
use crate::data::Database;
use crate::varint::{self, Reader, put};

const FORMAT_VERSION: u8 = 1;

/// A side's names, where they are not those of the exchange.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Layout {
    /// The key columns of each relation that the row ids name.
    pub keys: BTreeMap<String, Vec<String>>,
    /// For each part, from a column's name in the exchange to its name now.
    pub columns: BTreeMap<String, BTreeMap<String, String>>,
    /// For each part, from a column, or several with commas between, to the part whose current keys it holds.
    pub follows: BTreeMap<String, BTreeMap<String, String>>,
}

/// The row ids of each part, in the order of the parts and of their rows.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Whereabouts(pub Vec<RowIds>);

impl Whereabouts {
    /// Each row's own id.
    pub fn of(data: &Database) -> Result<Self> {
        data.relations()
            .iter()
            .map(|relation| RowIds::of(relation.name(), relation.rows(), relation.key()))
            .collect::<Result<_>>()
            .map(Self)
    }

    /// Roughly, in bytes.
    pub fn memory_size(&self) -> usize {
        self.0.iter().map(RowIds::memory_size).sum()
    }

    /// The stored form, which is packed and states its version.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut out = Vec::new();
        put(&mut out, self.0.len() as u64);
        self.0.iter().for_each(|ids| ids.write(&mut out));
        varint::pack(FORMAT_VERSION, &out)
    }

    /// Reads what [`Self::to_bytes`] wrote.
    pub fn from_bytes(packed: &[u8]) -> Result<Self> {
        Reader(&varint::unpack(FORMAT_VERSION, packed)?).list(RowIds::read).map(Self)
    }
}
