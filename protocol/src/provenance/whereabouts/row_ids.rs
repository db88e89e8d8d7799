//! Row ids, packed so that millions of them stay small.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, LargeStringArray, RecordBatch};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::data::{Type, column, conform, key_texts};
use crate::varint::{Reader, damaged, put, put_bytes};
use crate::{Result, printable};

/// A relation's name, and the value of its key.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema)]
pub struct RowId {
    /// As the party that holds the row names it.
    pub relation: String,
    /// The value of each key column, as text.
    pub key: Vec<String>,
}

/// Each id is the position of its relation, and then each part of its key behind its length.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RowIds {
    relations: Vec<String>,
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

/// Finds rows by their key, whatever their relation.
pub struct KeyIndex<'a>(HashMap<&'a [u8], Option<u32>, ahash::RandomState>);

impl RowId {
    /// With each part of its key written as its type writes it, where it has one and fits it.
    pub fn read_as(&self, types: &[Option<&Type>]) -> Self {
        let read = |(at, part): (usize, &String)| {
            let text: ArrayRef = Arc::new(LargeStringArray::from(vec![part.as_str()]));
            let typed = types.get(at).copied().flatten().and_then(|own| key_texts(&conform(&text, own).ok()?).ok());
            typed.map_or_else(|| part.clone(), |typed| typed.value(0).to_owned())
        };
        Self { relation: self.relation.clone(), key: self.key.iter().enumerate().map(read).collect() }
    }
}

impl RowIds {
    /// The ids of a table's rows. A key that holds NULL has no parts.
    pub fn of(relation: &str, rows: &RecordBatch, key: &[impl AsRef<str>]) -> Result<Self> {
        const ROWS_AT_A_TIME: usize = 65_536;
        let mut ids = Self::default();
        for start in (0..rows.num_rows()).step_by(ROWS_AT_A_TIME) {
            let rows = rows.slice(start, ROWS_AT_A_TIME.min(rows.num_rows() - start));
            let parts = key.iter().map(|name| key_texts(column(&rows, name.as_ref())?)).collect::<Result<Vec<_>>>()?;
            for row in 0..rows.num_rows() {
                let whole = parts.iter().all(|part| part.is_valid(row));
                ids.push(relation, parts.iter().filter(|_| whole).map(|part| part.value(row)));
            }
        }
        Ok(ids)
    }

    /// Appends the id of the next row. It is not checked against the others.
    pub fn push<'a>(&mut self, relation: &str, key: impl IntoIterator<Item = &'a str>) {
        let position = self.relations.iter().position(|known| known == relation).unwrap_or_else(|| {
            self.relations.push(relation.to_owned());
            self.relations.len() - 1
        });
        put(&mut self.bytes, position as u64);
        key.into_iter().for_each(|part| put_bytes(&mut self.bytes, part.as_bytes()));
        self.ends.push(self.bytes.len());
    }

    /// How many rows have an id here.
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// Those that the ids name, in the order of their first use.
    pub fn relations(&self) -> &[String] {
        &self.relations
    }

    /// The relation in a row's id. Rows count from 0.
    pub fn relation(&self, row: usize) -> &str {
        self.relations.get(self.split(row).0).map_or("", String::as_str)
    }

    /// The parts of the key in a row's id.
    pub fn key(&self, row: usize) -> impl Iterator<Item = &str> {
        let mut reader = Reader(self.split(row).1);
        std::iter::from_fn(move || (!reader.0.is_empty()).then(|| reader.text().ok()).flatten())
    }

    /// A row's id, copied out.
    pub fn get(&self, row: usize) -> RowId {
        RowId { relation: self.relation(row).to_owned(), key: self.key(row).map(str::to_owned).collect() }
    }

    /// The rows that have any of these ids.
    pub fn find<'a>(&self, wanted: impl IntoIterator<Item = &'a RowId>) -> Vec<u32> {
        let mut packed = Self { relations: self.relations.clone(), ..Self::default() };
        let known = wanted.into_iter().filter(|id| self.relations.contains(&id.relation));
        known.for_each(|id| packed.push(&id.relation, id.key.iter().map(String::as_str)));
        // Mostly one id is wanted, and then a comparison for each row costs far less than a hash.
        let mut sorted: Vec<_> = packed.all().collect();
        sorted.sort_unstable();
        sorted.dedup();
        if sorted.is_empty() {
            return Vec::new();
        }
        (0..).zip(self.all()).filter(|(_, id)| sorted.binary_search(id).is_ok()).map(|(row, _)| row).collect()
    }

    /// Hashes every key once, for many look-ups. A key without parts is left out.
    pub fn index(&self) -> KeyIndex<'_> {
        let mut index = HashMap::with_capacity_and_hasher(self.len(), ahash::RandomState::new());
        for row in 0..self.len() {
            index.entry(self.split(row).1).and_modify(|repeated| *repeated = None).or_insert(Some(row as u32));
        }
        index.remove([].as_slice());
        KeyIndex(index)
    }

    pub(super) fn memory_size(&self) -> usize {
        self.bytes.len() + size_of_val(&*self.ends)
    }

    /// Each id as the length of what it shares with the one before, and the rest.
    pub(super) fn write(&self, out: &mut Vec<u8>) {
        put(out, self.relations.len() as u64);
        self.relations.iter().for_each(|relation| put_bytes(out, relation.as_bytes()));
        put(out, self.len() as u64);
        let mut previous: &[u8] = &[];
        for id in self.all() {
            let shared = previous.iter().zip(id).take_while(|(a, b)| a == b).count();
            put(out, shared as u64);
            put_bytes(out, id.split_at(shared).1);
            previous = id;
        }
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> Result<Self> {
        let mut ids = Self { relations: reader.list(|reader| reader.text().map(str::to_owned))?, ..Self::default() };
        let mut previous = 0;
        for _ in 0..reader.number()? {
            let (shared, start) = (reader.small()? as usize, ids.bytes.len());
            if previous + shared > start {
                return Err(damaged());
            }
            ids.bytes.extend_from_within(previous..previous + shared);
            ids.bytes.extend_from_slice(reader.bytes()?);
            ids.ends.push(ids.bytes.len());
            previous = start;
        }
        Ok(ids)
    }

    fn all(&self) -> impl Iterator<Item = &[u8]> {
        self.ends.iter().scan(0, |start, &end| self.bytes.get(std::mem::replace(start, end)..end))
    }

    /// A row's relation, and its packed key.
    fn split(&self, row: usize) -> (usize, &[u8]) {
        let start = row.checked_sub(1).and_then(|before| self.ends.get(before)).map_or(0, |&end| end);
        let mut reader = Reader(self.ends.get(row).and_then(|&end| self.bytes.get(start..end)).unwrap_or_default());
        (reader.number().map_or(usize::MAX, |position| position as usize), reader.0)
    }
}

impl KeyIndex<'_> {
    /// The only row with the key that `ids` has in `row`.
    pub fn row_for(&self, ids: &RowIds, row: usize) -> Option<u32> {
        self.0.get(ids.split(row).1).copied().flatten()
    }

    /// Whether several rows have that key.
    pub fn repeats(&self, ids: &RowIds, row: usize) -> bool {
        self.0.get(ids.split(row).1) == Some(&None)
    }
}

impl fmt::Display for RowId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&printable(&format!("{}:{}", self.relation, self.key.join(",")), 200))
    }
}
