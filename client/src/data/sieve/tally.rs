//! What a scan learns of all its rows, those that it leaves out too.

use std::sync::{Mutex, MutexGuard, PoisonError};

use arrow_array::ArrayRef;

use crate::data::integer_keys::{IntegerKey, integer_keys};

/// Batches may come in any order, and from several threads.
#[derive(Default)]
pub struct Tally(Mutex<Counted>);

#[derive(Default)]
struct Counted {
    rows: usize,
    /// The first and the last key of each batch whose keys rise.
    runs: Vec<(IntegerKey, IntegerKey)>,
    has_other_batches: bool,
}

impl Tally {
    /// `key` is empty for rows that were not read.
    pub fn add(&self, key: &[&ArrayRef], rows: usize) {
        let rising = integer_keys(key).filter(|all| all.is_sorted_by(|a, b| a < b));
        let mut counted = self.counted();
        counted.rows = counted.rows.saturating_add(rows);
        counted.has_other_batches |= rising.is_none() && rows > 0;
        counted.runs.extend(rising.and_then(|all| Some((*all.first()?, *all.last()?))));
    }

    pub fn rows(&self) -> usize {
        self.counted().rows
    }

    /// Whether it has seen that every row has a key of its own.
    pub fn proves_keys(&self) -> bool {
        let mut counted = self.counted();
        counted.runs.sort_unstable();
        !counted.has_other_batches && counted.runs.is_sorted_by(|a, b| a.1 < b.0)
    }

    fn counted(&self) -> MutexGuard<'_, Counted> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
