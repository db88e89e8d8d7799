//! Reads the witness a value at a time, over the host's batches.

pub use crate::bindings::constraint::por::guest::evidence::{self, Row};
use evidence::Values;

const BATCH: u32 = 8192;

/// One relation of the witness, with its rows in key order.
pub struct Relation {
    /// Its position in [`evidence::relations`].
    pub index: u32,
    /// Its name, columns, key and number of rows.
    pub table: evidence::Table,
}

/// A value that is not NULL.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// A `bool`.
    Boolean(bool),
    /// An `int`.
    Integer(i64),
    /// A `float` or a `float32`.
    Float(f64),
    /// Text. Decimals, dates and times are text too, and nested values JSON.
    Text(String),
    /// `bytes`.
    Binary(Vec<u8>),
}

impl Relation {
    /// The witness's relation of exactly this name.
    pub fn named(name: &str) -> Result<Self, String> {
        let found = evidence::relations().into_iter().zip(0..).find(|(table, _)| table.name == name);
        let (table, index) = found.ok_or_else(|| format!("the witness has no relation `{name}`"))?;
        Ok(Self { index, table })
    }

    /// Names the row at this position in key order, from 0, for a finding.
    pub fn row(&self, ordinal: u32) -> Row {
        Row { relation: self.index, ordinal }
    }

    /// A column's values in key order. `None` is NULL.
    pub fn column<'a>(&'a self, name: &'a str) -> Result<impl Iterator<Item = Option<Value>> + 'a, String> {
        evidence::read_relation(&self.table.name, name, 0, 0)?;
        // Ending early would let a check pass on rows that it never read.
        let read = move |start, limit| {
            evidence::read_relation(&self.table.name, name, start, limit).unwrap_or_else(|error| panic!("{error}"))
        };
        Ok(batches(move |start, limit| values(read(start, limit))))
    }

    /// For each row, whether it contributes to a result or a contributor references it.
    pub fn shared(&self) -> Result<Vec<bool>, String> {
        self.flags(|start| evidence::shared_rows(&self.table.name, start, BATCH))
    }

    /// For each row, whether the `where` of this check is true.
    pub fn satisfying(&self) -> Result<Vec<bool>, String> {
        self.flags(|start| evidence::satisfying_rows(start, BATCH))
    }

    fn flags(&self, ordinals_from: impl Fn(u32) -> Result<Vec<u32>, String>) -> Result<Vec<bool>, String> {
        let mut flags = vec![false; self.table.rows as usize];
        let mut ordinals = ordinals_from(0)?;
        while let Some(&last) = ordinals.last() {
            ordinals.iter().for_each(|&ordinal| flags[ordinal as usize] = true);
            ordinals = ordinals_from(last + 1)?;
        }
        Ok(flags)
    }
}

/// Everything that a call with `start` and `limit` returns, such as [`evidence::sets`].
pub fn batches<T>(read: impl Fn(u32, u32) -> Vec<T>) -> impl Iterator<Item = T> {
    let mut start = 0;
    let next = move || {
        let batch = read(start, BATCH);
        start += batch.len() as u32;
        (!batch.is_empty()).then_some(batch)
    };
    std::iter::from_fn(next).flatten()
}

fn values(batch: Values) -> Vec<Option<Value>> {
    fn each<T>(values: Vec<Option<T>>, wrap: fn(T) -> Value) -> Vec<Option<Value>> {
        values.into_iter().map(|value| value.map(wrap)).collect()
    }
    match batch {
        Values::Booleans(values) => each(values, Value::Boolean),
        Values::Integers(values) => each(values, Value::Integer),
        Values::Floats(values) => each(values, Value::Float),
        Values::Texts(values) => each(values, Value::Text),
        Values::Binaries(values) => each(values, Value::Binary),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_batch_is_not_the_end() {
        let three_at_a_time = |start: u32, _| (start..10).take(3).collect();
        assert_eq!(batches(three_at_a_time).collect::<Vec<u32>>(), (0..10).collect::<Vec<_>>());
    }
}
