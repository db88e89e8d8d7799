//! The broker's half: a tag for each segment of each row, and the test of an answer against them.

use std::ops::Range;

use subtle::ConstantTimeEq;

use super::sealing::{Held, Sealer};
use super::sums::{SEGMENT, Sums, plus_product, residue, segments, weight};
use crate::crypto::cipher::SecretKey;
use crate::varint::damaged;
use crate::{Nonce, Result};

const FORMAT_VERSION: u8 = 1;
/// Set in a stored tag if its row has another.
const CONTINUED: u64 = 1 << 63;

/// What tags are made with. They never leave the broker.
pub struct Coefficients(Vec<u64>);

/// The tags of [`Self::ROWS`] rows that follow each other.
#[derive(Default)]
pub struct TagPage {
    tags: Vec<u64>,
    /// Where each row's tags end.
    ends: Vec<u32>,
}

impl Coefficients {
    /// `secret` is random, and one side's alone.
    pub fn new(secret: &Nonce) -> Self {
        let key = SecretKey::new(secret.0);
        Self((0..SEGMENT as u32).map(|at| residue(key.derive("row coefficient", at.to_be_bytes()))).collect())
    }

    /// One for each segment of a sealed row.
    pub fn tags(&self, sealed: &[u8]) -> impl Iterator<Item = u64> {
        segments(sealed).map(|numbers| self.times(numbers))
    }

    /// Whether these are the sums over the rows whose tags gave `expected`.
    pub fn accept(&self, sums: &Sums, expected: u64) -> bool {
        self.times(sums.0.iter().copied()).ct_eq(&expected).into()
    }

    fn times(&self, numbers: impl Iterator<Item = u64>) -> u64 {
        self.0.iter().copied().zip(numbers).fold(0, plus_product)
    }
}

/// Adds a row's weighted tags to what an answer is expected to give.
pub fn weighted(expected: u64, nonce: &Nonce, number: u32, tags: &[u64]) -> u64 {
    tags.iter().zip(0..).map(|(tag, segment)| (*tag, weight(nonce, number, segment))).fold(expected, plus_product)
}

/// What an answer over several sets of rows is expected to give, from what each gives.
pub fn combined(expected: impl IntoIterator<Item = u64>) -> u64 {
    expected.into_iter().map(|own| (own, 1)).fold(0, plus_product)
}

impl TagPage {
    /// On every page but the last.
    pub const ROWS: u32 = 1 << 16;

    /// Of the rows whose numbers are in `span`.
    pub fn of(rows: &Held<'_>, span: Range<u32>, sealer: &Sealer, coefficients: &Coefficients) -> Result<Self> {
        let mut page = Self::default();
        rows.each(span, |number, cells| {
            sealer.seal(number, cells)?;
            page.tags.extend(coefficients.tags(cells));
            page.ends.push(page.tags.len() as u32);
            Ok(())
        })?;
        Ok(page)
    }

    /// A row's tags, by its place on the page.
    pub fn get(&self, place: u32) -> Option<&[u64]> {
        let start = place.checked_sub(1).map_or(Some(&0), |before| self.ends.get(before as usize))?;
        self.tags.get(*start as usize..*self.ends.get(place as usize)? as usize)
    }

    /// The stored form: its version, and eight bytes for each tag.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut ends = self.ends.iter().peekable();
        let marked =
            self.tags.iter().zip(1..).map(|(tag, count)| ends.next_if_eq(&&count).map_or(tag | CONTINUED, |_| *tag));
        [FORMAT_VERSION].into_iter().chain(marked.flat_map(u64::to_be_bytes)).collect()
    }

    /// Reads what [`Self::to_bytes`] wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let Some((marked, [])) = bytes.strip_prefix(&[FORMAT_VERSION]).map(<[u8]>::as_chunks) else {
            return Err(damaged());
        };
        let marked = marked.iter().copied().map(u64::from_be_bytes);
        let ends = marked.clone().zip(1..).filter(|(tag, _)| tag & CONTINUED == 0).map(|(_, count)| count);
        Ok(Self { ends: ends.collect(), tags: marked.map(|tag| tag & !CONTINUED).collect() })
    }
}
