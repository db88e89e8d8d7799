//! Telling rows apart: by their keys, however a file spells them, or else by their values.

use std::collections::HashSet;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, LargeStringArray, RecordBatch};
use por_protocol::Result;
use por_protocol::audit::canonical::encoder;
use por_protocol::data::{Type, column, conform, key_texts, table};
use por_protocol::provenance::whereabouts::RowIds;

use super::names::names_of;
use super::nature::Nature;
use super::readings::respellings;
use super::source::Wanted;

/// Row ids, with each part of a key as its declared type where it fits that, so that `7.0` is the key 7.
pub(crate) fn typed_ids(relation: &str, rows: &RecordBatch, key: &[Wanted]) -> Result<RowIds> {
    let typed = |Wanted { name, declared }: &Wanted| -> Result<_> {
        let own = column(rows, name)?;
        let typed = declared.as_ref().filter(|declared| **declared != Type::Text).and_then(|declared| {
            match own.as_string_opt() {
                Some(cells) => Some(Arc::new(typed_cells(cells, declared)) as ArrayRef),
                None => conform(own, declared).ok(),
            }
        });
        Ok((name.clone(), typed.unwrap_or_else(|| own.clone())))
    };
    let keys = table(key.iter().map(typed).collect::<Result<_>>()?, rows.num_rows())?;
    RowIds::of(relation, &keys, &names_of(&keys).collect::<Vec<_>>())
}

/// The ids of rows in each spelling that their keys may have had: by their types, then as written, then otherwise.
pub(crate) fn id_spellings(rows: &RecordBatch, key: &[Wanted], natures: &[Option<Nature>]) -> Result<Vec<RowIds>> {
    let raw = key.iter().map(|part| column(rows, &part.name).cloned()).collect::<Result<Vec<_>>>()?;
    let keyed = |columns: &[ArrayRef]| {
        table(key.iter().map(|part| part.name.clone()).zip(columns.iter().cloned()).collect(), rows.num_rows())
    };
    let plain: Vec<_> =
        raw.iter().zip(natures).map(|(values, nature)| Nature::respell(nature.as_ref(), values)).collect();
    let mut forms = vec![raw.clone()];
    for (at, values) in raw.iter().enumerate() {
        let replaced = |other: ArrayRef| {
            plain.iter().zip(0..).map(|(own, place)| if place == at { &other } else { own }.clone()).collect()
        };
        forms.extend(respellings(values).into_iter().map(replaced));
    }
    let names: Vec<_> = key.iter().map(|part| &part.name).collect();
    let mut all = vec![typed_ids("", &keyed(&plain)?, key)?];
    for form in forms {
        all.extend(Some(RowIds::of("", &keyed(&form)?, &names)?).filter(|ids| !all.contains(ids)));
    }
    Ok(all)
}

/// Beside `7`, `007` is another key.
fn typed_cells(cells: &LargeStringArray, declared: &Type) -> LargeStringArray {
    let (pieces, mut written) = (fitting_pieces(cells.clone(), declared), None);
    let choose = |(typed, cell): (Option<&'_ str>, Option<&'_ str>)| {
        let (typed, cell) = typed.zip(cell)?;
        let is_padded = typed != cell && matches!(cell.as_bytes(), [b'0', b'0'..=b'9', ..]);
        let is_taken =
            is_padded && written.get_or_insert_with(|| cells.iter().flatten().collect::<HashSet<_>>()).contains(typed);
        Some(if is_taken { cell } else { typed }.to_owned())
    };
    pieces.iter().flatten().zip(cells).map(choose).collect()
}

/// The cells in pieces, each in its type's own spelling, but for single cells that do not fit it.
fn fitting_pieces(cells: LargeStringArray, declared: &Type) -> Vec<LargeStringArray> {
    let typed = conform(&(Arc::new(cells.clone()) as ArrayRef), declared).ok().and_then(|own| key_texts(&own).ok());
    match (typed, cells.iter().len()) {
        (Some(typed), _) => vec![typed],
        (None, ..2) => vec![cells],
        (None, count) => [cells.slice(0, count / 2), cells.slice(count / 2, count - count / 2)]
            .map(|half| fitting_pieces(half, declared))
            .concat(),
    }
}

/// Each row's values, encoded so that equal rows have equal bytes.
pub(crate) fn fingerprints(columns: &[ArrayRef], rows: usize) -> Result<Vec<Vec<u8>>> {
    let encoders = columns.iter().map(encoder).collect::<Result<Vec<_>>>()?;
    let encode = |row| {
        let mut bytes = Vec::new();
        encoders.iter().for_each(|encode| encode(row, &mut bytes));
        bytes
    };
    Ok((0..rows).map(encode).collect())
}
