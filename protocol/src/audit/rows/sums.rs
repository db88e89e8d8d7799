//! Sums of weighted rows, modulo 2^61 − 1.

use sha2::{Digest as _, Sha256};

use crate::{Error, Nonce, Result};

const MODULUS: u64 = (1 << 61) - 1;
const NUMBER_BYTES: usize = 7;
/// The most numbers in a segment, and so in an answer.
pub(super) const SEGMENT: usize = 1024;

/// One for each place in a segment. Those over different rows add up.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sums(pub(super) Vec<u64>);

impl Sums {
    /// The sums over the rows of both.
    pub fn plus(mut self, other: &Self) -> Self {
        self.add(1, other.0.iter().copied());
        self
    }

    /// Eight bytes for each, big-endian.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.0.iter().flat_map(|sum| sum.to_be_bytes()).collect()
    }

    /// Reads what [`Self::to_bytes`] wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (whole, rest) = bytes.as_chunks();
        let sums: Vec<_> = whole.iter().copied().map(u64::from_be_bytes).collect();
        if !rest.is_empty() || sums.len() > SEGMENT || sums.iter().any(|sum| *sum >= MODULUS) {
            return Err(not_an_answer());
        }
        Ok(Self(sums))
    }

    /// An audit's answer: the revision that was summed over, and then the sums.
    pub fn to_answer(&self, revision: u32) -> Vec<u8> {
        [revision.to_be_bytes().as_slice(), &self.to_bytes()].concat()
    }

    /// Reads what [`Self::to_answer`] wrote. No SHA-256 has the length of one.
    pub fn from_answer(bytes: &[u8]) -> Result<(u32, Self)> {
        let (revision, sums) = bytes.split_first_chunk().ok_or_else(not_an_answer)?;
        Ok((u32::from_be_bytes(*revision), Self::from_bytes(sums)?))
    }

    /// Whether they are over no row.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn add_row(&mut self, nonce: &Nonce, number: u32, sealed: &[u8]) {
        segments(sealed).zip(0..).for_each(|(numbers, segment)| self.add(weight(nonce, number, segment), numbers));
    }

    fn add(&mut self, factor: u64, numbers: impl ExactSizeIterator<Item = u64>) {
        self.0.resize(self.0.len().max(numbers.len()), 0);
        self.0.iter_mut().zip(numbers).for_each(|(sum, number)| *sum = plus_product(*sum, (factor, number)));
    }
}

pub(super) fn segments(sealed: &[u8]) -> impl Iterator<Item = impl ExactSizeIterator<Item = u64>> {
    let number = |bytes: &[u8]| bytes.iter().rev().fold(0, |number, byte| number << 8 | u64::from(*byte));
    sealed.chunks(SEGMENT * NUMBER_BYTES).map(move |segment| segment.chunks(NUMBER_BYTES).map(number))
}

pub(super) fn weight(nonce: &Nonce, number: u32, segment: u32) -> u64 {
    let hash =
        Sha256::new().chain_update(nonce.0).chain_update(number.to_be_bytes()).chain_update(segment.to_be_bytes());
    residue(hash.finalize().into())
}

pub(super) fn residue([a, b, c, d, e, f, g, h, ..]: [u8; 32]) -> u64 {
    u64::from_be_bytes([a, b, c, d, e, f, g, h]) % MODULUS
}

/// All three are below the modulus.
pub(super) fn plus_product(sum: u64, (a, b): (u64, u64)) -> u64 {
    let wide = u128::from(a) * u128::from(b) + u128::from(sum);
    ((wide as u64 & MODULUS) + (wide >> 61) as u64) % MODULUS
}

fn not_an_answer() -> Error {
    Error::invalid("this is not the answer to a row audit, so there is no verdict")
        .help("upgrade por, or see docs/row-audits.md")
}
