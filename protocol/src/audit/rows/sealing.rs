//! Encrypts rows, so that no tag and no answer can be used to guess one.

use std::ops::Range;

use aws_lc_rs::aead::{AES_256_GCM_SIV, Aad, LessSafeKey, Nonce, UnboundKey};

use super::sums::Sums;
use crate::api::Side;
use crate::audit::canonical::{Encoder, encoder};
use crate::data::{Database, Relation};
use crate::{Error, ExchangeId, Result, cores};

const ROWS_FOR_A_THREAD: usize = 1 << 14;

/// One side's row key, for one exchange.
pub struct Sealer {
    key: LessSafeKey,
    /// The associated data, up to the row's number.
    context: [u8; 33],
}

/// The rows that someone has of a side.
pub struct Held<'a> {
    /// For each part, where its rows end among those held, and its columns by name.
    parts: Vec<(usize, Vec<Encoder<'a>>)>,
    numbers: Option<&'a [u32]>,
}

impl Sealer {
    /// `key` is the 32 bytes of the row key.
    pub fn new(key: &[u8], exchange: &ExchangeId, side: Side) -> Result<Self> {
        let key = UnboundKey::new(&AES_256_GCM_SIV, key).map_err(|_| Error::invalid("a row key has 32 bytes"))?;
        let mut context = [u8::from(side == Side::Destination); 33];
        context.split_at_mut(32).0.copy_from_slice(&exchange.0);
        Ok(Self { key: LessSafeKey::new(key), context })
    }

    /// Turns a row's cells into the sealed row.
    pub fn seal(&self, number: u32, cells: &mut Vec<u8>) -> Result<()> {
        let mut context = [0; 37];
        let (start, end) = context.split_at_mut(33);
        start.copy_from_slice(&self.context);
        end.copy_from_slice(&number.to_be_bytes());
        // Both ends must make the same bytes. Under a fixed nonce, this cipher shows only that two inputs are equal.
        let nonce = Nonce::assume_unique_for_key([0; 12]);
        self.key.seal_in_place_append_tag(nonce, Aad::from(context), cells).map_err(Error::internal)?;
        cells.push(1);
        Ok(())
    }
}

impl<'a> Held<'a> {
    /// `numbers` has that of each row of `data`, ascending. Without it, `data` is all that was shared.
    pub fn new(data: &'a Database, numbers: Option<&'a [u32]>) -> Result<Self> {
        let mut count = 0;
        let part = |relation: &'a Relation| {
            let mut names: Vec<_> = relation.schema().columns.into_iter().map(|column| column.name).collect();
            names.sort();
            count += relation.row_count();
            Ok((count, names.iter().map(|name| encoder(relation.column(name)?)).collect::<Result<_>>()?))
        };
        let parts = data.relations().iter().map(part).collect::<Result<_>>()?;
        if numbers.is_some_and(|own| own.len() != count || !own.is_sorted_by(|a, b| a < b)) {
            return Err(Error::internal("rows do not have their numbers"));
        }
        Ok(Self { parts, numbers })
    }

    /// The sums over those of the rows whose numbers are in `span`.
    pub fn sums(&self, sealer: &Sealer, nonce: &crate::Nonce, span: Range<u32>) -> Result<Sums> {
        let all = self.positions(span);
        let pieces = all.clone().step_by(ROWS_FOR_A_THREAD).map(|start| start..all.end.min(start + ROWS_FOR_A_THREAD));
        let sums = cores::map(pieces, all.len() > ROWS_FOR_A_THREAD, |piece| {
            let mut sums = Sums::default();
            self.each_at(piece, |number, cells| {
                sealer.seal(number, cells).map(|()| sums.add_row(nonce, number, cells))
            })?;
            Ok(sums)
        })?;
        Ok(sums.iter().fold(Sums::default(), Sums::plus))
    }

    /// Hands `visit` the number and the canonical cells of each row whose number is in `span`.
    pub fn each(&self, span: Range<u32>, visit: impl FnMut(u32, &mut Vec<u8>) -> Result<()>) -> Result<()> {
        self.each_at(self.positions(span), visit)
    }

    fn each_at(&self, positions: Range<usize>, mut visit: impl FnMut(u32, &mut Vec<u8>) -> Result<()>) -> Result<()> {
        let (mut cells, mut start) = (Vec::new(), 0);
        for (end, columns) in &self.parts {
            for position in positions.start.max(start)..positions.end.min(*end) {
                cells.clear();
                columns.iter().for_each(|encode| encode(position - start, &mut cells));
                visit(self.numbers.and_then(|own| own.get(position)).map_or(position as u32, |own| *own), &mut cells)?;
            }
            start = *end;
        }
        Ok(())
    }

    fn positions(&self, span: Range<u32>) -> Range<usize> {
        let before = |bound: u32| match self.numbers {
            Some(numbers) => numbers.partition_point(|&number| number < bound),
            None => self.parts.last().map_or(0, |(end, _)| *end).min(bound as usize),
        };
        before(span.start)..before(span.end)
    }
}
