//! Putting batches together, and converting those in which some cells may not fit.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef, LargeStringArray, RecordBatch, new_empty_array, new_null_array};
use arrow_select::concat::concat;
use por_protocol::data::{Type, conform, table, texts};
use por_protocol::{Result, cores};

use super::source::Wanted;

/// Gathers batches into one table.
pub struct Collected {
    columns: Vec<(Wanted, Vec<ArrayRef>)>,
    rows: usize,
}

impl Collected {
    pub fn new(columns: &[Wanted]) -> Self {
        Self { columns: columns.iter().map(|wanted| (wanted.clone(), Vec::new())).collect(), rows: 0 }
    }

    pub fn add(&mut self, batch: &RecordBatch) {
        self.rows += batch.num_rows();
        self.columns.iter_mut().zip(batch.columns()).for_each(|((_, pieces), values)| pieces.push(Arc::clone(values)));
    }

    /// A column at a time on each core, so that the table is never in memory twice.
    pub fn finish(self) -> Result<RecordBatch> {
        let join = |(wanted, mut pieces): (Wanted, Vec<ArrayRef>)| {
            let first = pieces.first().cloned();
            pieces.retain(|piece| !piece.is_empty());
            let whole = match pieces.as_slice() {
                [] => first.unwrap_or_else(|| new_empty_array(&wanted.declared.unwrap_or(Type::Text).physical())),
                [only] => Arc::clone(only),
                [first, rest @ ..] if rest.iter().all(|piece| piece.data_type() == first.data_type()) => {
                    joined(&pieces)?
                }
                // A source leaves as text a batch in which a value does not fit its type.
                _ => joined(&pieces.iter().map(|own| Ok(Arc::new(texts(own)?) as _)).collect::<Result<Vec<_>>>()?)?,
            };
            Ok((wanted.name, whole))
        };
        table(cores::map(self.columns, self.rows > 100_000, join)?, self.rows)
    }
}

pub fn joined(pieces: &[ArrayRef]) -> Result<ArrayRef> {
    Ok(concat(&pieces.iter().map(AsRef::as_ref).collect::<Vec<&dyn Array>>())?)
}

/// The values as `to`, with NULL for each that does not fit, and those rows.
pub fn fitting(values: &ArrayRef, to: &Type) -> Result<(ArrayRef, Vec<usize>)> {
    let (mut pieces, mut misfits, mut left) =
        (vec![new_empty_array(&to.physical())], Vec::new(), vec![(0, values.len())]);
    while let Some((start, count)) = left.pop() {
        match conform(&values.slice(start, count), to) {
            Ok(piece) => pieces.push(piece),
            Err(_) if count > 1 => left.extend([(start + count / 2, count - count / 2), (start, count / 2)]),
            Err(_) => {
                pieces.push(new_null_array(&to.physical(), count));
                misfits.extend(start..start + count);
            }
        }
    }
    Ok((joined(&pieces)?, misfits))
}

/// Another spelling of a cell, if it has one.
pub type Rule<'a> = &'a dyn Fn(&str) -> Option<String>;

/// None unless the rule applies to every cell.
pub fn each(cells: &LargeStringArray, rule: Rule<'_>) -> Option<ArrayRef> {
    let ruled = cells.iter().map(|cell| cell.map_or(Some(None), |cell| rule(cell).map(Some)));
    Some(Arc::new(LargeStringArray::from(ruled.collect::<Option<Vec<_>>>()?)))
}

/// The narrowest type that holds the values of both, if they are of one kind. Converting to it is still checked.
pub fn wider(one: &Type, other: &Type) -> Option<Type> {
    let rank = |own: &Type| match own {
        Type::Int => Some((0, 0)),
        Type::Decimal { .. } => Some((0, 1)),
        Type::Float32 => Some((0, 2)),
        Type::Float => Some((0, 3)),
        Type::Date => Some((1, -1)),
        Type::Timestamp(unit) => Some((1, *unit as i32)),
        Type::TimestampTz(unit) => Some((2, *unit as i32)),
        _ => None,
    };
    match (one, other, rank(one).zip(rank(other))) {
        (Type::Null, own, _) | (own, Type::Null, _) => Some(own.clone()),
        (Type::Decimal { precision, scale }, Type::Decimal { precision: others, scale: other_scale }, _)
            if one != other =>
        {
            let (most, scale) = (*precision.max(others), *scale.max(other_scale));
            Some(Type::Decimal { precision: most.max(38), scale })
        }
        (.., Some((low, high))) => (low.0 == high.0).then(|| if low < high { other } else { one }.clone()),
        _ => (one == other).then(|| one.clone()),
    }
}
