//! Conditions by which a scan leaves out rows that cannot matter. They may keep too much, and never too little.
//!
//! So a test passes every row of a column that is absent, or is not of the type that the test is about.

mod comparison;
mod sets;
mod tally;

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};
use por_protocol::data::Bounds;

pub use comparison::{Constant, Sign};
pub use sets::{Spellings, Values};
pub use tally::Tally;

/// Columns go by their positions in the scan.
#[derive(Clone)]
pub enum Sieve {
    All(Vec<Sieve>),
    Any(Vec<Sieve>),
    Of(usize, Test),
    Between(usize, Sign, usize),
}

#[derive(Clone)]
pub enum Test {
    Compare(Sign, Constant),
    /// A pattern whose only wildcard is `%`.
    Like(String),
    IsNull,
    IsNotNull,
    Among(Arc<Values>),
    /// One part of the keys that an audit looks for.
    Spelled(Arc<Spellings>),
}

/// A sieve, and what is to be learnt of all the rows that are put to it.
pub struct Sifting<'a> {
    pub sieve: Sieve,
    /// Empty if it is not all there.
    pub key: Vec<usize>,
    pub tally: &'a Tally,
}

impl Sieve {
    pub const OPEN: Self = Self::All(Vec::new());

    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::All(parts.into_iter().filter(|own| !own.is_open()).collect())
    }

    pub fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        let parts = Vec::from_iter(parts);
        if parts.iter().any(Self::is_open) { Self::OPEN } else { Self::Any(parts) }
    }

    /// Passes the rows that have one of these values.
    pub fn among(column: usize, values: &ArrayRef) -> Self {
        let all = Values::of(values, &BooleanBuffer::new_set(values.len()));
        all.map_or(Self::OPEN, |own| Self::Of(column, Test::Among(Arc::new(own))))
    }

    /// Whether it plainly keeps every row.
    pub fn is_open(&self) -> bool {
        matches!(self, Self::All(parts) if parts.is_empty())
    }

    pub fn looks_at(&self, column: usize) -> bool {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().any(|own| own.looks_at(column)),
            Self::Of(own, _) => *own == column,
            Self::Between(left, _, right) => *left == column || *right == column,
        }
    }

    /// For a scan that has the columns in other places, or lacks some.
    pub fn moved(&self, place: &dyn Fn(usize) -> Option<usize>) -> Self {
        match self {
            Self::All(parts) => Self::all(parts.iter().map(|own| own.moved(place))),
            Self::Any(parts) => Self::any(parts.iter().map(|own| own.moved(place))),
            Self::Of(column, test) => place(*column).map_or(Self::OPEN, |column| Self::Of(column, test.clone())),
            Self::Between(left, sign, right) => {
                place(*left).zip(place(*right)).map_or(Self::OPEN, |(left, right)| Self::Between(left, *sign, right))
            }
        }
    }

    pub fn keeps(&self, rows: &RecordBatch) -> BooleanBuffer {
        self.keeps_of(&Vec::from_iter(rows.columns().iter().cloned().map(Some)), rows.num_rows())
    }

    pub fn keeps_of(&self, columns: &[Option<ArrayRef>], rows: usize) -> BooleanBuffer {
        self.narrow(columns, &BooleanBuffer::new_set(rows))
    }

    /// False only if no row within these bounds can pass.
    pub fn may_keep(&self, bounds: &dyn Fn(usize) -> Option<Bounds>) -> bool {
        match self {
            Self::All(parts) => parts.iter().all(|own| own.may_keep(bounds)),
            Self::Any(parts) => parts.iter().any(|own| own.may_keep(bounds)),
            Self::Between(..) => true,
            Self::Of(column, test) => bounds(*column).is_none_or(|own| match test {
                Test::Compare(sign, constant) => constant.may_meet(*sign, &own),
                Test::IsNull => own.may_have_nulls,
                Test::Among(values) => values.may_meet(&own),
                Test::Spelled(keys) => keys.may_meet(&own),
                Test::Like(_) | Test::IsNotNull => true,
            }),
        }
    }

    /// Those of the `alive` rows that pass.
    fn narrow(&self, columns: &[Option<ArrayRef>], alive: &BooleanBuffer) -> BooleanBuffer {
        let column = |at: &usize| columns.get(*at)?.as_ref();
        let passing = match self {
            Self::All(parts) => Some(parts.iter().fold(alive.clone(), |alive, own| own.narrow(columns, &alive))),
            Self::Any(parts) => Some(
                parts.iter().fold(BooleanBuffer::new_unset(alive.len()), |all, own| &all | &own.narrow(columns, alive)),
            ),
            Self::Of(at, test) => column(at).and_then(|values| test.narrow(values, alive)),
            Self::Between(left, sign, right) => column(left)
                .zip(column(right))
                .and_then(|(left, right)| sign.between(left, right, &filled(left, &filled(right, alive)))),
        };
        passing.unwrap_or_else(|| alive.clone())
    }
}

impl Test {
    fn narrow(&self, values: &ArrayRef, alive: &BooleanBuffer) -> Option<BooleanBuffer> {
        let filled = filled(values, alive);
        match self {
            Self::IsNull => Some(alive ^ &filled),
            Self::IsNotNull => Some(filled),
            Self::Compare(sign, constant) => constant.narrow(*sign, values, &filled),
            Self::Among(set) => set.narrow(values, &filled),
            Self::Spelled(keys) => keys.narrow(values, &filled),
            Self::Like(pattern) => {
                let (cells, parts) = (values.as_string_opt::<i64>()?, Vec::from_iter(pattern.split('%')));
                Some(passing(&filled, |row| is_like(cells.value(row), &parts)))
            }
        }
    }
}

impl Sifting<'_> {
    pub fn moved(&self, place: &dyn Fn(usize) -> Option<usize>) -> Self {
        let key = self.key.iter().map(|own| place(*own)).collect::<Option<_>>().unwrap_or_default();
        Self { sieve: self.sieve.moved(place), key, tally: self.tally }
    }

    pub fn looks_at(&self, column: usize) -> bool {
        self.key.contains(&column) || self.sieve.looks_at(column)
    }

    pub fn keeps(&self, columns: &[Option<ArrayRef>], rows: usize) -> BooleanBuffer {
        let key = self.key.iter().map(|own| columns.get(*own)?.as_ref()).collect::<Option<Vec<_>>>();
        self.tally.add(&key.unwrap_or_default(), rows);
        self.sieve.keeps_of(columns, rows)
    }
}

fn filled(values: &ArrayRef, alive: &BooleanBuffer) -> BooleanBuffer {
    values.logical_nulls().map_or_else(|| alive.clone(), |valid| alive & valid.inner())
}

/// `passes` may also be asked about rows that are not alive.
#[inline]
fn passing(alive: &BooleanBuffer, passes: impl Fn(usize) -> bool) -> BooleanBuffer {
    if alive.count_set_bits() > alive.len() / 3 {
        return &BooleanBuffer::collect_bool(alive.len(), passes) & alive;
    }
    let mut flags = BooleanBufferBuilder::new(alive.len());
    flags.append_n(alive.len(), false);
    alive.set_indices().filter(|row| passes(*row)).for_each(|row| flags.set_bit(row, true));
    flags.finish()
}

/// `parts` are what stands between the pattern's wildcards.
fn is_like(cell: &str, parts: &[&str]) -> bool {
    let [first, middle @ .., last] = parts else { return parts == [cell] };
    let inner = cell.strip_prefix(first).and_then(|rest| rest.strip_suffix(last));
    inner.and_then(|rest| middle.iter().try_fold(rest, |rest, part| Some(rest.split_once(part)?.1))).is_some()
}
