//! References from rows to the source rows and groups that they were made from.

use arrow::array::{ArrayRef, AsArray, UInt32Array};
use arrow::datatypes::UInt32Type;

/// What a column of references points into.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    Relation(usize),
    Site(usize),
    /// The site of a correlated subquery's outer rows. They are why a row is there, not what it is made from.
    Domain(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slot {
    pub source: Source,
    pub contributes: bool,
}

/// The references of a list of rows: a column for each slot.
#[derive(Debug)]
pub(crate) struct Sources {
    pub(super) slots: Vec<Slot>,
    pub(super) columns: Vec<Vec<u32>>,
    pub(super) rows: usize,
}

pub(super) const NOTHING: u32 = u32::MAX;

impl Sources {
    pub fn new(slots: Vec<Slot>, columns: &[ArrayRef], rows: usize) -> Self {
        let mut sources = Self { columns: vec![Vec::new(); slots.len()], slots, rows: 0 };
        sources.append(columns, rows);
        sources
    }

    pub(super) fn append(&mut self, columns: &[ArrayRef], rows: usize) {
        for (own, new) in self.columns.iter_mut().zip(columns) {
            let new = as_references(new);
            match arrow::array::Array::null_count(new) {
                0 => own.extend_from_slice(new.values()),
                _ => own.extend(new.iter().map(|reference| reference.unwrap_or(NOTHING))),
            }
        }
        self.rows += rows;
    }

    /// The columns whose slot is `wanted`, each as the rows that refer to something, and to what.
    pub(super) fn by_column(
        &self,
        wanted: impl Fn(Slot) -> bool,
    ) -> impl Iterator<Item = (Source, impl Iterator<Item = (usize, u32)>)> {
        self.slots.iter().zip(&self.columns).filter(move |(slot, _)| wanted(**slot)).map(|(slot, column)| {
            (slot.source, column.iter().copied().enumerate().filter(|(_, reference)| *reference != NOTHING))
        })
    }
}

pub(super) fn as_references(column: &ArrayRef) -> &UInt32Array {
    column.as_primitive::<UInt32Type>()
}
