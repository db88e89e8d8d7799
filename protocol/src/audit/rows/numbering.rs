//! Between a row's number, and its part and position there.

use std::ops::Range;

use crate::data::RelationSchema;
use crate::provenance::Row;

/// Where each part starts, and last where they all end.
#[derive(Clone, Debug)]
pub struct Numbering(Vec<u32>);

impl Numbering {
    /// Of the parts as they were shared.
    pub fn of(parts: &[RelationSchema]) -> Self {
        let ends = parts.iter().scan(0, |end, part| Some(*end + part.rows as u32).inspect(|next| *end = *next));
        Self([0].into_iter().chain(ends).collect())
    }

    /// How many rows there are in all.
    pub fn total(&self) -> u32 {
        self.0.last().copied().unwrap_or(0)
    }

    /// The numbers of a part's rows.
    pub fn of_part(&self, part: usize) -> Range<u32> {
        self.0.get(part).zip(self.0.get(part + 1)).map_or(0..0, |(start, end)| *start..*end)
    }

    /// Those of some ascending numbers that are in a part.
    pub fn within<'a>(&self, part: usize, numbers: &'a [u32]) -> &'a [u32] {
        let (own, before) = (self.of_part(part), |bound| numbers.partition_point(|&number| number < bound));
        numbers.get(before(own.start)..before(own.end)).unwrap_or_default()
    }

    /// The row that has a number below [`Self::total`].
    pub fn row(&self, number: u32) -> Row {
        let part = self.0.partition_point(|&start| start <= number).saturating_sub(1);
        Row { relation: part as u32, ordinal: number - self.of_part(part).start }
    }
}
