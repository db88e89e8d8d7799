//! Matching the names of relations and columns, however a file spells them.

use arrow_array::RecordBatch;
use unicode_normalization::UnicodeNormalization;

/// The very name, or else the only one that differs from it just in letter case or in how its accents are encoded.
pub fn same_name<'a>(wanted: &str, names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let fold = |name: &str| if name.is_ascii() { name.to_lowercase() } else { name.to_lowercase().nfc().collect() };
    let folded: String = fold(wanted);
    let alike: Vec<_> = names.filter(|name| fold(name) == folded).collect();
    alike.iter().find(|name| **name == wanted).or(alike.first().filter(|_| alike.len() == 1)).copied()
}

pub fn names_of(rows: &RecordBatch) -> impl Iterator<Item = &str> {
    rows.schema_ref().fields().iter().map(|field| field.name().as_str())
}
