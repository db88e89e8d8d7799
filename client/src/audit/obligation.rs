//! What a party must keep of an exchange, and whether some data still holds it.

use super::rows::RowScheme;
use super::scope::Scope;
use por_protocol::audit::rows::Numbering;
use std::collections::HashMap;

use por_protocol::Result;
use por_protocol::api::receipt::Receipt;
use por_protocol::api::{ContractView, ExchangeView, Side};
use por_protocol::audit::challenge;
use por_protocol::data::{Database, RelationSchema};
use por_protocol::provenance::whereabouts::{Layout, RowId, RowIds, Whereabouts};
use serde::Serialize;

use crate::data::{KeyColumns, Spellings, fingerprints};
use crate::evidence::record;
use crate::exchange::Exchanges;
use crate::exchange::Marks;

pub(crate) struct Obligation {
    pub exchange: ExchangeView,
    pub contract: ContractView,
    pub receipt: Receipt,
    pub side: Side,
    pub keeps: Vec<RelationSchema>,
    pub layout: Layout,
    pub spellings: Spellings,
    /// Where the rows are now. None until fetched, and for a destination that has returned no mapping.
    pub ids: Option<Whereabouts>,
    /// A sender's keys at sharing, if it has rekeyed since.
    pub original: Option<Whereabouts>,
    pub numbering: Numbering,
    /// None for a side with challenges.
    pub rows: Option<RowScheme>,
    pub scope: Scope,
}

/// A row whose values are not those in the saved copy.
#[derive(Clone, Debug, Serialize)]
pub struct Difference {
    /// Its id now.
    #[serde(flatten)]
    pub row: RowId,
    /// Those that differ, by their names in the exchange.
    pub columns: Vec<String>,
}

pub(crate) struct Gathered {
    /// The rows that were found.
    pub data: Database,
    /// That of each of them, ascending.
    pub numbers: Vec<u32>,
    pub missing: Vec<RowId>,
}

impl Obligation {
    /// With the row ids that the broker hands back.
    pub fn located(mut self, exchanges: Exchanges<'_>, keys: &KeyColumns) -> Result<Self> {
        self.locate(exchanges, keys).map(|()| self)
    }

    pub fn locate(&mut self, exchanges: Exchanges<'_>, keys: &KeyColumns) -> Result<()> {
        if self.ids.is_none() {
            self.ids = self.is_mapped().then(|| exchanges.row_ids(&self.exchange, self.side, false)).transpose()?;
            self.original =
                self.has_other_keys().then(|| exchanges.row_ids(&self.exchange, self.side, true)).transpose()?;
        }
        self.layout.keys.extend(keys.clone());
        Ok(())
    }

    pub fn is_mapped(&self) -> bool {
        self.side == Side::Sender || self.exchange.record.as_ref().is_some_and(|own| own.final_receipt.is_some())
    }

    /// Whether it is a sender's, whose keys may not be those that were shared.
    pub fn has_other_keys(&self) -> bool {
        self.side == Side::Sender
            && self.exchange.record.iter().flat_map(|own| own.side(self.side)).any(|own| own.rekeys > 0)
    }

    /// The receipt tells that until a row is amended, and then only the broker can.
    pub fn is_met_by(&self, gathered: &Gathered) -> Result<bool> {
        match self.rows.as_ref().filter(|own| own.is_amended()) {
            Some(rows) => rows.passes(self.exchange.id, gathered),
            None => self.is_as_shared(&gathered.data),
        }
    }

    pub fn is_as_shared(&self, data: &Database) -> Result<bool> {
        let (salt, digest) = self.receipt.digest_of(self.side, &record(&self.exchange)?.salts)?;
        Ok(challenge::answer(&self.exchange.id, &salt, data)? == digest)
    }

    /// A row's columns are all those of its relation in which any row differs.
    pub fn marked_differences(&self, gathered: &Gathered, marks: &Marks) -> Result<Vec<Difference>> {
        let mut differences = Vec::new();
        for (at, (now, ids)) in gathered.data.relations().iter().zip(self.ids.iter().flat_map(|ids| &ids.0)).enumerate()
        {
            let ((mut rows, columns), start) = (marks.changed(now)?, self.numbering.of_part(at).start);
            // The marks are of the values that were received.
            rows.retain(|&row| self.rows.as_ref().is_none_or(|own| !own.in_force.contains_key(&(start + row as u32))));
            differences.extend(rows.into_iter().map(|row| Difference { row: ids.get(row), columns: columns.clone() }));
        }
        Ok(differences)
    }

    pub fn differences(&self, gathered: &Gathered, saved: &Gathered) -> Result<Vec<Difference>> {
        let mut differences = Vec::new();
        for (at, (now, then)) in gathered.data.relations().iter().zip(saved.data.relations()).enumerate() {
            let [now_ids, then_ids] =
                [now, then].map(|relation| RowIds::of(relation.name(), relation.rows(), relation.key()));
            let (now_ids, then_ids) = (now_ids?, then_ids?);
            let (index, mut changed) = (then_ids.index(), HashMap::<u32, Vec<String>>::new());
            for column in now.schema().columns {
                let [new, old] = [now, then].map(|relation| {
                    fingerprints(std::slice::from_ref(relation.column(&column.name)?), relation.row_count())
                });
                let old = old?;
                let pairs = new?
                    .into_iter()
                    .enumerate()
                    .filter_map(|(row, value)| Some((index.row_for(&now_ids, row)?, value)));
                pairs
                    .filter(|(row, value)| old.get(*row as usize) != Some(value))
                    .for_each(|(row, _)| changed.entry(row).or_default().push(column.name.clone()));
            }
            let (ids, numbers) =
                (self.ids.as_ref().and_then(|ids| ids.0.get(at)), self.numbering.within(at, &saved.numbers));
            let id = |row: usize| {
                ids.zip(numbers.get(row)).map_or_else(
                    || then_ids.get(row),
                    |(ids, &number)| ids.get(self.numbering.row(number).ordinal as usize),
                )
            };
            differences.extend(changed.into_iter().map(|(row, columns)| Difference { row: id(row as usize), columns }));
        }
        differences.sort_by(|a, b| a.row.cmp(&b.row));
        Ok(differences)
    }
}
