//! Tells the broker where rows are after a migration, once the migrated data is known to pass.

use std::collections::HashSet;
use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use por_protocol::api::documents::Rekey;
use por_protocol::api::{ExchangeView, Side};
use por_protocol::contract::ColumnName;
use por_protocol::data::{column, key_texts};
use por_protocol::provenance::whereabouts::{self, RowId, RowIds};
use por_protocol::{Digest, Error, ExchangeId, Kind, Result};
use reqwest::Method;

use super::obligation::Obligation;
use super::obligations::Obligations;
use crate::data;
use crate::data::{Data, KeyColumns};
use crate::evidence::record;

/// What a migration changed. Names on the left are those from just before it.
#[derive(Default)]
pub struct Migration {
    /// From a relation's old name to its new one.
    pub relations: BTreeMap<String, String>,
    /// Each renamed column, and its new name.
    pub columns: Vec<(ColumnName, String)>,
    /// From a row's old id to its new key.
    pub keys: HashMap<RowId, Vec<String>>,
    /// The key columns of relations whose key is now other columns, by their new names.
    pub key_columns: KeyColumns,
    /// Columns that were updated to the new keys of a relation, beside the contract's `references`.
    pub references: Vec<(ColumnName, String)>,
}

impl Migration {
    /// Reads a file with the columns `relation`, `old` and `new`.
    pub fn read_keys(&mut self, path: &Path) -> Result<()> {
        let read = |keys: &mut HashMap<RowId, Vec<String>>| {
            let rows = data::read_file(path)?;
            let (relations, old, new) = (
                key_texts(column(&rows, "relation")?)?,
                whereabouts::keys_of(column(&rows, "old")?)?,
                whereabouts::keys_of(column(&rows, "new")?)?,
            );
            for (((relation, old), new), line) in relations.iter().zip(old).zip(new).zip(1..) {
                let id = relation
                    .filter(|_| !old.is_empty() && !new.is_empty())
                    .map(|relation| RowId { relation: relation.to_owned(), key: old });
                if id.is_none_or(|id| keys.insert(id, new).is_some()) {
                    return Err(Error::invalid(format!("row {line} is incomplete, or repeats a key"))
                        .help("give each old key once, with its relation and its new key"));
                }
            }
            Ok(())
        };
        read(&mut self.keys).map_err(|error| error.within(format!("`{}`", path.display())))
    }

    fn apply(&self, obligation: &mut Obligation) {
        let renamed = |relation: &str| self.relations.get(relation).map_or(relation, String::as_str).to_owned();
        let new_name = |relation: &str, name: &str| {
            self.columns
                .iter()
                .find(|(old, _)| old.relation == relation && old.column == name)
                .map(|(_, new)| new.clone())
        };
        let (before, layout) = (obligation.ids.clone().unwrap_or_default(), &mut obligation.layout);
        let mut after = Vec::new();
        for (part, ids) in obligation.keeps.iter().zip(&before.0) {
            for column in &part.columns {
                let current =
                    layout.columns.get(&part.name).and_then(|names| names.get(&column.name)).unwrap_or(&column.name);
                if let Some(new) = ids.relations().iter().find_map(|relation| new_name(relation, current)) {
                    layout.columns.entry(part.name.clone()).or_default().insert(column.name.clone(), new);
                }
            }
            let mut moved = RowIds::default();
            for id in (0..ids.len()).map(|row| ids.get(row)) {
                moved.push(&renamed(&id.relation), self.keys.get(&id).unwrap_or(&id.key).iter().map(String::as_str));
            }
            after.push(moved);
        }
        let keys = std::mem::take(&mut layout.keys).into_iter();
        layout.keys = keys
            .map(|(relation, key)| {
                (renamed(&relation), key.into_iter().map(|name| new_name(&relation, &name).unwrap_or(name)).collect())
            })
            .collect();
        layout.keys.extend(self.key_columns.clone());
        if obligation.side == Side::Sender {
            let declared = obligation
                .contract
                .terms
                .references()
                .map(|reference| (reference.from.to_owned(), reference.columns.join(","), reference.to.to_owned()));
            let stated =
                self.references.iter().map(|(from, to)| (from.relation.clone(), from.column.clone(), to.clone()));
            for (from, columns, to) in declared.chain(stated).filter(|_| !self.keys.is_empty()) {
                layout.follows.entry(from).or_default().insert(columns, to);
            }
            obligation.original.get_or_insert(before);
        }
        obligation.ids = Some(whereabouts::Whereabouts(
            after.iter().enumerate().map(|(at, ids)| apart_from_erased(obligation, at, ids)).collect(),
        ));
    }
}

/// An erased row keeps its id for traces, so it gives way to a row that has moved there.
fn apart_from_erased(obligation: &Obligation, at: usize, ids: &RowIds) -> RowIds {
    let (index, start, mut apart) = (ids.index(), obligation.numbering.of_part(at).start, RowIds::default());
    let is_erased = |row: usize| obligation.is_erased(start + row as u32);
    let taken: HashSet<_> =
        (0..ids.len()).filter(|&row| index.repeats(ids, row) && !is_erased(row)).map(|row| ids.get(row)).collect();
    for row in 0..ids.len() {
        let id = ids.get(row);
        let mark = if is_erased(row) && taken.contains(&id) { " (erased)" } else { "" };
        apart.push(
            &id.relation,
            Vec::from_iter(id.key.iter().map(|part| format!("{part}{mark}"))).iter().map(String::as_str),
        );
    }
    apart
}

impl Obligations<'_> {
    /// Returns None if `data` passes as things stand, which makes a rekey safe to repeat.
    pub fn rekey(&self, id: ExchangeId, migration: &Migration, data: &mut Data) -> Result<Option<ExchangeView>> {
        let mut obligation = self.obligation(id)?.located(self.exchanges, &KeyColumns::new())?;
        let passed_before =
            obligation.gather(data).and_then(|gathered| obligation.is_met_by(&gathered)).unwrap_or(false);
        let before = (obligation.ids.clone(), obligation.layout.clone());
        migration.apply(&mut obligation);
        let gathered = obligation.gather(data);
        let passes = gathered.as_ref().is_ok_and(|gathered| obligation.is_met_by(gathered).unwrap_or(false));
        if passed_before && (!passes || before == (obligation.ids.clone(), obligation.layout.clone())) {
            return Ok(None);
        }
        let missing = gathered?.missing;
        let ids = obligation.ids.as_ref().filter(|_| passes).ok_or_else(|| would_fail(id, &missing))?;
        let (side, file) = (obligation.side, whereabouts::write_file(obligation.side, &obligation.keeps, ids)?);
        let number = record(&obligation.exchange)?.side(side)?.rekeys;
        let signed = self.api.sign(&Rekey {
            exchange: id,
            side,
            number,
            sha256: Digest::of(&file),
            layout: obligation.layout,
        })?;
        let rekeyed = self.api.send_file(Method::POST, &format!("/v1/exchanges/{id}/rekeys"), Some(&signed), file)?;
        // The old place has the old names and keys, so answering from there would fail an honest party.
        if self.home.where_stored(id)?.into.is_some() {
            let places = data.places()?;
            self.home.remember(id, |stored| stored.move_to(places))?;
        }
        self.exchanges.changed(rekeyed).map(Some)
    }
}

fn would_fail(id: ExchangeId, missing: &[RowId]) -> Error {
    let why = missing
        .first()
        .map_or("a value differs".to_owned(), |first| format!("{} rows are missing, such as `{first}`", missing.len()));
    Kind::CheckFailed
        .because(format!("exchange {} would fail its audits even after this rekey: {why}", id.short()))
        .help("nothing was recorded for it; check the mapping, and name each column that holds new keys with `--reference`; a key that is a kept column of a result cannot change")
}
