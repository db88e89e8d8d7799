//! What a party must keep of an exchange, and whether some data still holds it.

use std::collections::HashMap;

use por_protocol::Result;
use por_protocol::api::receipt::Receipt;
use por_protocol::api::{ContractView, ExchangeView, Side};
use por_protocol::audit::challenge;
use por_protocol::data::{Database, RelationSchema};
use por_protocol::provenance::whereabouts::{Layout, RowId, RowIds, Whereabouts};
use serde::Serialize;

use crate::data::{Data, KeyColumns, Spellings, fingerprints, read_whole};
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
    pub missing: Vec<RowId>,
}

impl Obligation {
    pub fn read_copy(&self, folder: &std::path::Path) -> Result<Database> {
        let mut data = Data::open(&folder.to_string_lossy())?;
        Database::new(self.keeps.iter().map(|part| read_whole(&mut data, part)).collect::<Result<_>>()?)
    }

    /// With the row ids that the broker hands back.
    pub fn located(mut self, exchanges: Exchanges<'_>, keys: &KeyColumns) -> Result<Self> {
        let record = record(&self.exchange)?;
        let mapped = self.side == Side::Sender || record.final_receipt.is_some();
        let rekeyed = self.side == Side::Sender && record.side(self.side)?.rekeys > 0;
        self.ids = mapped.then(|| exchanges.row_ids(&self.exchange, self.side, false)).transpose()?;
        self.original = rekeyed.then(|| exchanges.row_ids(&self.exchange, self.side, true)).transpose()?;
        self.layout.keys.extend(keys.clone());
        Ok(self)
    }

    pub fn is_met_by(&self, data: &Database) -> Result<bool> {
        let (salt, digest) = self.receipt.digest_of(self.side, &record(&self.exchange)?.salts)?;
        Ok(challenge::answer(&self.exchange.id, &salt, data)? == digest)
    }

    /// A row's columns are all those of its relation in which any row differs.
    pub fn marked_differences(&self, gathered: &Gathered, marks: &Marks) -> Result<Vec<Difference>> {
        let mut differences = Vec::new();
        for (now, ids) in gathered.data.relations().iter().zip(self.ids.iter().flat_map(|ids| &ids.0)) {
            let (rows, columns) = marks.changed(now)?;
            differences.extend(rows.into_iter().map(|row| Difference { row: ids.get(row), columns: columns.clone() }));
        }
        Ok(differences)
    }

    pub fn differences(&self, gathered: &Gathered, saved: &Database) -> Result<Vec<Difference>> {
        let mut differences = Vec::new();
        for (at, (now, then)) in gathered.data.relations().iter().zip(saved.relations()).enumerate() {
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
            let ids = self.ids.as_ref().and_then(|ids| ids.0.get(at)).unwrap_or(&then_ids);
            differences
                .extend(changed.into_iter().map(|(row, columns)| Difference { row: ids.get(row as usize), columns }));
        }
        differences.sort_by(|a, b| a.row.cmp(&b.row));
        Ok(differences)
    }
}
