//! The key of a relation that has none: a digest of each row's values, and a count of the rows that are the same.

use std::collections::HashMap;

use arrow_array::{LargeStringArray, RecordBatch};

use crate::audit::canonical::encoder;
use crate::{Digest, Result};

/// What a contract gives as the key of such a relation, and the name of the column that the witness gains.
pub const CONTENT_KEY: &str = "*";

/// Counts the rows that it has seen, so that a table can be keyed a batch at a time.
#[derive(Default)]
pub struct ContentKeys(HashMap<String, u64>);

impl ContentKeys {
    /// The keys of normalised rows. One whose digest is not `wanted` gets none, and takes no memory.
    pub fn next(&mut self, rows: &RecordBatch, wanted: impl Fn(&str) -> bool) -> Result<LargeStringArray> {
        let mut columns: Vec<_> = rows.schema_ref().fields().iter().zip(rows.columns()).collect();
        columns.sort_by_key(|(field, _)| field.name());
        let encoders = columns.into_iter().map(|(_, values)| encoder(values)).collect::<Result<Vec<_>>>()?;
        let key = |row| {
            let mut cells = Vec::new();
            encoders.iter().for_each(|encode| encode(row, &mut cells));
            let digest = Some(hex::encode(Digest::of(cells).0.split_at(16).0)).filter(|digest| wanted(digest))?;
            let count = self.0.entry(digest.clone()).and_modify(|count| *count += 1).or_insert(1);
            Some(format!("{digest}-{count}"))
        };
        Ok((0..rows.num_rows()).map(key).collect())
    }
}
