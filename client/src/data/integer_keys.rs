//! Keys of one or two integers, which are the common ones, looked up without turning them into text.

use std::borrow::Cow;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef};
use por_protocol::data::plain_integer;
use por_protocol::provenance::whereabouts::RowIds;

/// A key of one part has 0 as its second.
pub type IntegerKey = (i64, i64);

/// Keys in order, each with its row.
pub struct Sorted(Vec<(IntegerKey, u32)>);

/// None unless every cell is an integer, or is text that spells one plainly.
pub fn integer_keys(columns: &[&ArrayRef]) -> Option<Vec<IntegerKey>> {
    match columns {
        [only] => Some(integers(only)?.iter().map(|own| (*own, 0)).collect()),
        [first, second] => Some(integers(first)?.iter().copied().zip(integers(second)?.iter().copied()).collect()),
        _ => None,
    }
}

/// None unless every id has so many parts, and each spells an integer plainly.
pub fn integer_ids(ids: &RowIds, parts: usize) -> Option<Vec<IntegerKey>> {
    let key = |row| {
        let mut own = ids.key(row).map(plain_integer);
        let key = (own.next()??, if parts == 2 { own.next()?? } else { 0 });
        own.next().is_none().then_some(key)
    };
    (1..=2).contains(&parts).then(|| (0..ids.len()).map(key).collect())?
}

fn integers(column: &ArrayRef) -> Option<Cow<'_, [i64]>> {
    match column.as_primitive_opt::<Int64Type>() {
        Some(own) => (own.null_count() == 0).then(|| Cow::Borrowed(&**own.values())),
        None => column.as_string_opt::<i64>()?.iter().map(|cell| plain_integer(cell?)).collect(),
    }
}

impl Sorted {
    pub fn of(keys: &[IntegerKey]) -> Self {
        let mut all = Vec::from_iter(keys.iter().copied().zip(0..));
        all.sort_unstable();
        Self(all)
    }

    /// For each key its first row, and whether it has another. Keys that come in order need hardly any search.
    pub fn find<'a>(&'a self, keys: &'a [IntegerKey]) -> impl Iterator<Item = Option<(u32, bool)>> {
        let mut at = 0_usize;
        keys.iter().map(move |key| {
            let is_place = |at: usize| {
                at.checked_sub(1).is_none_or(|before| self.0.get(before).is_some_and(|own| own.0 < *key))
                    && self.0.get(at).is_none_or(|own| *key <= own.0)
            };
            at = [at + 1, at]
                .into_iter()
                .find(|at| is_place(*at))
                .unwrap_or_else(|| self.0.partition_point(|own| own.0 < *key));
            let (_, row) = self.0.get(at).filter(|own| own.0 == *key)?;
            Some((*row, self.0.get(at + 1).is_some_and(|next| next.0 == *key)))
        })
    }
}
