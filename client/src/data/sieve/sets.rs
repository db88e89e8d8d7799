//! Sets of values that a column is tested against. All but integers and dates are hashed, which can only keep too much.

use std::collections::HashSet;
use std::hash::{BuildHasher, Hasher};

use ahash::RandomState;
use arrow_array::cast::AsArray;
use arrow_array::types::{Date32Type, Decimal128Type, Int64Type};
use arrow_array::{Array, ArrayRef};
use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder, ScalarBuffer};
use arrow_schema::DataType;
use por_protocol::data::{Bounds, Type, plain_integer};

use super::{filled, passing};

/// A bitmap may take this many bits, or as many as the numbers themselves.
const BITS_ALWAYS_ALLOWED: u64 = 1 << 25;
/// A larger hashed set is not searched for a number within bounds.
const MOST_SEARCHED: usize = 1 << 16;

/// Values of one type.
pub struct Values {
    physical: DataType,
    codes: Numbers,
    hasher: RandomState,
}

/// One part of some row ids, in whichever way a source may now spell it.
pub struct Spellings {
    integers: Numbers,
    /// None if the part is an integer, which a cell can spell in ways that only reading it tells.
    texts: Option<Numbers>,
    hasher: RandomState,
}

enum Numbers {
    Dense { first: i64, bits: BooleanBuffer },
    Sparse(HashSet<i64, RandomState>),
}

impl Values {
    /// Those in the rows that are `alive`. None for a type that has no test.
    pub fn of(values: &ArrayRef, alive: &BooleanBuffer) -> Option<Self> {
        let hasher = RandomState::new();
        let codes = codes(values, &hasher)?;
        let codes =
            Numbers::of(&Vec::from_iter(filled(values, alive).set_indices().filter_map(|row| codes.get(row).copied())));
        Some(Self { physical: values.data_type().clone(), codes, hasher })
    }

    /// Whether each value that is not NULL is certainly among them.
    pub fn include(&self, values: &ArrayRef) -> bool {
        let filled = filled(values, &BooleanBuffer::new_set(values.len()));
        matches!(self.physical, DataType::Int64 | DataType::Date32) && self.narrow(values, &filled) == Some(filled)
    }

    pub(super) fn narrow(&self, values: &ArrayRef, alive: &BooleanBuffer) -> Option<BooleanBuffer> {
        let codes = codes(Some(values).filter(|own| *own.data_type() == self.physical)?, &self.hasher)?;
        Some(self.codes.narrow(&codes, alive))
    }

    pub(super) fn may_meet(&self, bounds: &Bounds) -> bool {
        bounds.logical.physical() != self.physical || self.codes.may_meet(bounds)
    }
}

impl Spellings {
    /// None unless the part is an integer or text.
    pub fn of<'a>(parts: impl Iterator<Item = &'a str> + Clone, declared: &Type) -> Option<Self> {
        let hasher = RandomState::new();
        let texts = match declared {
            Type::Int => None,
            Type::Text => Some(Numbers::of(&Vec::from_iter(parts.clone().map(|own| folded(own, &hasher))))),
            _ => return None,
        };
        Some(Self { integers: Numbers::of(&Vec::from_iter(parts.filter_map(plain_integer))), texts, hasher })
    }

    pub(super) fn narrow(&self, values: &ArrayRef, alive: &BooleanBuffer) -> Option<BooleanBuffer> {
        if let Some(integers) = values.as_primitive_opt::<Int64Type>() {
            return Some(self.integers.narrow(integers.values(), alive));
        }
        let cells = values.as_string_opt::<i64>()?;
        // JSON is respelled in too many ways.
        let is_json = |cell: &str| cell.trim_start().starts_with(['{', '[', '"']);
        Some(passing(alive, |row| match (cells.value(row), &self.texts) {
            (cell, Some(texts)) => texts.contains(folded(cell, &self.hasher)) || is_json(cell),
            (cell, None) => plain_integer(cell).is_none_or(|own| self.integers.contains(own)),
        }))
    }

    pub(super) fn may_meet(&self, bounds: &Bounds) -> bool {
        bounds.logical != Type::Int || self.integers.may_meet(bounds)
    }
}

impl Numbers {
    fn of(all: &[i64]) -> Self {
        let (first, last) = (all.iter().copied().min().unwrap_or(0), all.iter().copied().max().unwrap_or(0));
        if last.abs_diff(first) >= BITS_ALWAYS_ALLOWED.max(64 * all.len() as u64) {
            return Self::Sparse(all.iter().copied().collect());
        }
        let mut bits = BooleanBufferBuilder::new(0);
        bits.append_n(last.abs_diff(first) as usize + 1, false);
        all.iter().for_each(|own| bits.set_bit(own.abs_diff(first) as usize, true));
        Self::Dense { first, bits: bits.finish() }
    }

    #[inline]
    fn contains(&self, number: i64) -> bool {
        match self {
            Self::Dense { first, bits } => {
                let at = number.wrapping_sub(*first) as u64;
                at < bits.len() as u64 && bits.value(at as usize)
            }
            Self::Sparse(all) => all.contains(&number),
        }
    }

    fn narrow(&self, numbers: &[i64], alive: &BooleanBuffer) -> BooleanBuffer {
        passing(alive, |row| numbers.get(row).is_some_and(|own| self.contains(*own)))
    }

    fn may_meet(&self, Bounds { range, .. }: &Bounds) -> bool {
        match self {
            Self::Sparse(all) => all.len() > MOST_SEARCHED || all.iter().any(|own| range.contains(own)),
            Self::Dense { first, bits } => {
                let place = |bound: i128| (bound - i128::from(*first)).clamp(0, bits.len() as i128) as usize;
                let (start, end) = (place((*range.start()).into()), place(i128::from(*range.end()) + 1));
                bits.slice(start, end - start).set_indices().next().is_some()
            }
        }
    }
}

/// Equal values have equal codes.
fn codes(values: &ArrayRef, hasher: &RandomState) -> Option<ScalarBuffer<i64>> {
    Some(match values.data_type() {
        DataType::Int64 => values.as_primitive::<Int64Type>().values().clone(),
        DataType::Date32 => values.as_primitive::<Date32Type>().values().iter().map(|own| i64::from(*own)).collect(),
        DataType::Decimal128(..) => {
            values.as_primitive::<Decimal128Type>().values().iter().map(|own| *own as i64).collect()
        }
        DataType::LargeUtf8 => values.as_string::<i64>().iter().map(|own| hasher.hash_one(own) as i64).collect(),
        DataType::LargeBinary => values.as_binary::<i64>().iter().map(|own| hasher.hash_one(own) as i64).collect(),
        _ => return None,
    })
}

/// A hash without all that `respellings` may change: padding, letter case, a UUID's marks and an address's mask.
fn folded(cell: &str, hasher: &RandomState) -> i64 {
    let cell = cell.strip_prefix("\\x").unwrap_or(cell).trim_end_matches(' ');
    let cell = cell.strip_suffix("/32").or(cell.strip_suffix("/128")).unwrap_or(cell);
    let (mut state, mut word) = (hasher.build_hasher(), 0_u64);
    for byte in cell.bytes().filter(|byte| !b"-{}".contains(byte)) {
        if word >> 56 != 0 {
            state.write_u64(std::mem::take(&mut word));
        }
        word = word << 8 | u64::from(byte.to_ascii_lowercase());
    }
    state.write_u64(word);
    state.finish() as i64
}
