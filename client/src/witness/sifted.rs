//! The rows of one relation that pass a sieve, read from a source that runs no SQL.

use arrow_array::{Array, BooleanArray, RecordBatch};
use arrow_buffer::BooleanBuffer;
use arrow_select::filter::filter_record_batch;
use por_protocol::Result;
use por_protocol::data::Relation;

use super::outline::{Outlined, read_columns, typed};
use crate::data::sieve::{Sieve, Sifting, Tally, Test};
use crate::data::{Collected, Data, Rows, Scan, Wanted};

/// A relation's name and key, and the columns that are read of it.
pub struct Table<'a> {
    pub relation: &'a Relation,
    pub columns: Vec<&'a Outlined>,
}

pub struct Sifted {
    pub rows: RecordBatch,
    pub source_rows: usize,
    has_proved_keys: bool,
}

impl Table<'_> {
    pub fn place(&self, column: &str) -> Option<usize> {
        self.columns.iter().position(|own| own.name == column)
    }

    pub fn read(&self, data: &mut Data, sieve: &Sieve) -> Result<Sifted> {
        let name = self.relation.name();
        if sieve.is_open() || self.columns.is_empty() {
            let rows = read_columns(data, name, &self.columns, Rows::Whole)?;
            return Ok(Sifted { source_rows: rows.num_rows(), rows, has_proved_keys: false });
        }
        // The source tests values as it has them, so what is changed on the way is tested here.
        let (here, there) = (Tally::default(), Tally::default());
        let sifting = Sifting { sieve: sieve.clone(), key: self.key(), tally: &here };
        let is_as_stored = |own: &&Outlined| {
            own.logical == own.own.logical && !own.own.nature.as_ref().is_some_and(|own| own.is_respelled())
        };
        let below = Sifting {
            tally: &there,
            ..sifting.moved(&|at| self.columns.get(at).is_some_and(is_as_stored).then_some(at))
        };

        let mut kept =
            Collected::new(&Vec::from_iter(self.columns.iter().map(|own| Wanted::typed(&own.name, &own.logical))));
        let (wanted, mut has_misfit) = (Vec::from_iter(self.columns.iter().map(|own| own.wanted())), false);
        let done =
            data.stream(name, &Scan { columns: &wanted, rows: Rows::Sifted(&below), is_strict: true }, &mut |rows| {
                let rows = typed(name, &self.columns, rows).inspect_err(|_| has_misfit = true)?;
                let columns = Vec::from_iter(rows.columns().iter().cloned().map(Some));
                kept.add(&only(&rows, sifting.keeps(&columns, rows.num_rows()))?);
                Ok(())
            });
        // Only a whole column tells in which row a value stands.
        for column in self.columns.iter().filter(|own| has_misfit && own.logical != own.own.logical) {
            read_columns(data, name, &[column], Rows::Whole)?;
        }
        done?;
        let tally = if there.rows() > 0 { there } else { here };
        Ok(Sifted { rows: kept.finish()?, source_rows: tally.rows(), has_proved_keys: tally.proves_keys() })
    }

    /// Refuses a key that is NULL anywhere, or that a kept row shares with any other, which an audit could not tell apart.
    pub fn keyed(&self, data: &mut Data, Sifted { rows, source_rows, has_proved_keys }: Sifted) -> Result<Relation> {
        let (name, key, places) = (self.relation.name(), self.relation.key(), self.key());
        if has_proved_keys || rows.num_rows() == source_rows || places.is_empty() {
            return Relation::new(name, key, rows);
        }
        let keys = Table {
            relation: self.relation,
            columns: places.iter().filter_map(|at| self.columns.get(*at).copied()).collect(),
        };
        let alike = Sieve::all(places.iter().enumerate().map(|(at, place)| Sieve::among(at, rows.column(*place))));
        let suspects =
            keys.read(data, &Sieve::any((0..places.len()).map(|at| Sieve::Of(at, Test::IsNull)).chain([alike])))?.rows;
        if suspects.columns().iter().any(|own| own.logical_null_count() > 0) {
            // Only the whole column tells in which row that is.
            Relation::new(name, key, keys.read(data, &Sieve::OPEN)?.rows)?;
        }
        Relation::new(name, key, suspects).and_then(|_| Relation::new(name, key, rows))
    }

    /// Empty for a key that is made of the rows' content.
    fn key(&self) -> Vec<usize> {
        let key = self.relation.key().iter().map(|own| self.place(own));
        key.collect::<Option<_>>().unwrap_or_default()
    }
}

pub fn only(rows: &RecordBatch, kept: BooleanBuffer) -> Result<RecordBatch> {
    Ok(filter_record_batch(rows, &BooleanArray::from(kept))?)
}
