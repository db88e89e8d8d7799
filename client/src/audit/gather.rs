//! Finds the rows of an exchange in a party's data as it is now, and gives them their old names and types.

use super::rows::RowScheme;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, LargeStringArray, RecordBatch, new_empty_array};
use por_guest_exec::QUERY_ENGINE;
use por_protocol::api::{Side, Vocabulary};
use por_protocol::data::{
    CONTENT_KEY, Column, Database, ROW_ID, Relation, RelationSchema, Type, column, key_texts, table,
};
use por_protocol::provenance::whereabouts::{RowId, RowIds};
use por_protocol::{Error, Result};

use super::choices::choices;
use super::obligation::{Gathered, Obligation};
use crate::data::{Data, Found, Origin, Wanted, joined, names_of, readings};
use crate::evidence::record;
use crate::exchange::ADDED_KEY;

/// To ask the broker about a reading costs as much as to hash so many.
const TRIAL_BYTES: usize = 4 << 20;

/// What one search found of a part.
#[derive(Default)]
struct Search {
    pieces: Vec<Piece>,
    missing: Vec<RowId>,
}

/// The rows that one relation in one place has.
struct Piece {
    positions: Vec<u32>,
    /// For each of the part's columns beside its key, each way to read it.
    columns: Vec<Vec<ArrayRef>>,
}

impl Obligation {
    /// An export may spell a value in another way, a new row can change what a CSV file's `1,200` seems to mean, and
    /// two places may both have a row. The receipt knows which reading is right. If none is, this gives the plainest.
    pub fn gather(&self, data: &mut Data) -> Result<Gathered> {
        data.with_each(|mut places| {
            let plainest = self.search(&mut places);
            let others: Vec<_> = places.iter().map(|place| place.other_readings()).collect();
            let may_be_released = self.may_be_released();
            if self.has_one_source(&places) && plainest.as_deref().is_ok_and(has_one_reading) {
                return self.assemble(&plainest?, &[]);
            }
            if let Some(right) = plainest.as_ref().ok().and_then(|own| self.right_reading(own)) {
                return Ok(right);
            }
            if may_be_released {
                places.iter_mut().for_each(|place| place.read_as_released(true));
                let found = self.search(&mut places);
                places.iter_mut().for_each(|place| place.read_as_released(false));
                if let Some(right) = found.ok().and_then(|own| self.right_reading(&own)) {
                    return Ok(right);
                }
            }
            // With each place first in turn, and then with each in its other readings.
            for first in 1..places.len() {
                let mut turned: Vec<_> = places.iter_mut().map(|place| &mut **place).collect();
                turned.rotate_left(first);
                if let Some(right) = self.search(&mut turned).ok().and_then(|own| self.right_reading(&own)) {
                    return Ok(right);
                }
            }
            for (at, mut other) in
                others.into_iter().enumerate().flat_map(|(at, own)| own.into_iter().map(move |own| (at, own)))
            {
                let mut replaced: Vec<_> = places.iter_mut().map(|place| &mut **place).collect();
                replaced.splice(at..=at, [&mut other]);
                if let Some(right) = self.search(&mut replaced).ok().and_then(|own| self.right_reading(&own)) {
                    return Ok(right);
                }
            }
            self.assemble(&plainest?, &[])
        })
    }

    /// In the plainest reading, with nothing to test it against. Also says whether that is the only one.
    pub fn gather_plainly(&self, data: &mut Data) -> Result<(Gathered, bool)> {
        data.with_each(|mut places| {
            let found = self.search(&mut places)?;
            Ok((self.assemble(&found, &[])?, self.has_one_source(&places) && has_one_reading(&found)))
        })
    }

    /// Makes the look-ups of a first try, for [`Data::read_ahead`].
    pub fn rehearse(&self, data: &mut Data) {
        _ = data.with_each(|mut places| self.search(&mut places));
    }

    fn has_one_source(&self, places: &[&mut Data]) -> bool {
        matches!(places, [only] if only.other_readings().is_empty()) && !self.may_be_released()
    }

    fn may_be_released(&self) -> bool {
        self.contract.vocabulary == Vocabulary::FIRST && self.side == Side::Sender
    }

    /// Those of a part's rows, given by position, that `data` has, and the ids of the others. `part` may name fewer columns.
    pub fn gather_part(
        &self,
        data: &mut Data,
        at: usize,
        part: &RelationSchema,
        wanted: &[u32],
    ) -> Result<(RecordBatch, Vec<RowId>)> {
        let search = data.with_each(|mut places| self.search_part(&mut places, at, part, wanted))?;
        Ok((self.assemble_part(at, part, &search, &mut std::iter::empty())?, search.missing))
    }

    fn right_reading(&self, searches: &[Search]) -> Option<Gathered> {
        let columns = searches.iter().flat_map(|own| &own.pieces).flat_map(|piece| &piece.columns);
        let bytes = columns.clone().filter_map(|own| own.first()).map(|own| own.get_array_memory_size()).sum();
        let cost = if self.rows.as_ref().is_some_and(RowScheme::is_amended) { TRIAL_BYTES } else { 0 };
        let all = choices(columns.map(Vec::len).collect(), cost.max(bytes))
            .take_while(|_| searches.iter().all(|own| own.missing.is_empty()));
        all.filter_map(|choice| self.assemble(searches, &choice).ok()).find(|own| self.is_met_by(own).unwrap_or(false))
    }

    /// `choice` picks a reading of each column of each piece in turn. Beyond its end it is the first.
    fn assemble(&self, searches: &[Search], choice: &[usize]) -> Result<Gathered> {
        let mut choice = choice.iter().copied();
        let parts = self.keeps.iter().zip(searches).enumerate();
        let relations = parts.map(|(at, (part, search))| {
            Relation::new(&part.name, &part.key, self.assemble_part(at, part, search, &mut choice)?)
        });
        let data = Database::new(relations.collect::<Result<_>>()?)?;
        let mut numbers = Vec::new();
        for (at, search) in searches.iter().enumerate() {
            let (start, ordinal) = (self.numbering.of_part(at).start, self.ordinals(at));
            numbers
                .extend(search.pieces.iter().flat_map(|own| &own.positions).map(|&position| start + ordinal(position)));
        }
        numbers.sort_unstable();
        Ok(Gathered { data, numbers, missing: searches.iter().flat_map(|own| own.missing.clone()).collect() })
    }

    fn assemble_part(
        &self,
        at: usize,
        part: &RelationSchema,
        search: &Search,
        choice: &mut dyn Iterator<Item = usize>,
    ) -> Result<RecordBatch> {
        let mut columns: Vec<_> = values(part).map(|own| (own, Vec::new())).collect();
        for piece in &search.pieces {
            for ((_, pieces), readings) in columns.iter_mut().zip(&piece.columns) {
                pieces.extend(readings.get(choice.next().unwrap_or(0)).cloned());
            }
        }
        let positions: Vec<_> = search.pieces.iter().flat_map(|piece| piece.positions.iter().copied()).collect();
        let mut whole = self.original_keys(at, part, &positions);
        for (Column { name, logical }, pieces) in columns {
            whole.push((
                name.clone(),
                if pieces.is_empty() { new_empty_array(&logical.physical()) } else { joined(&pieces)? },
            ));
        }
        part.conform(&table(whole, positions.len())?)
    }

    fn search(&self, places: &mut [&mut Data]) -> Result<Vec<Search>> {
        let parts = self.keeps.iter().enumerate();
        parts.map(|(at, part)| self.search_part(places, at, part, &self.positions(at))).collect()
    }

    fn search_part(
        &self,
        places: &mut [&mut Data],
        at: usize,
        part: &RelationSchema,
        wanted: &[u32],
    ) -> Result<Search> {
        let by_number = self.is_numbered(places, at, part)?.then(|| self.numbered(at, part));
        let ids = by_number
            .as_ref()
            .or_else(|| self.ids.as_ref()?.0.get(at))
            .ok_or_else(|| Error::internal("a part has no row ids"))?;
        let (mut search, agreed) =
            (Search::default(), self.contract.terms.witness.get(&part.name).filter(|_| self.side == Side::Sender));
        for relation in ids.relations() {
            let mut left: Vec<u32> =
                wanted.iter().copied().filter(|&row| ids.relation(row as usize) == relation).collect();
            if left.is_empty() && wanted.len() as u64 != part.rows {
                continue;
            }
            // An archive need not have every relation, but some place must.
            let is_anywhere = places.iter_mut().any(|place| place.has(relation));
            for (data, number) in places.iter_mut().zip(0..) {
                if (is_anywhere && !data.has(relation)) || (left.is_empty() && number > 0) {
                    continue;
                }
                agreed.iter().for_each(|agreed| _ = data.declare(relation, agreed));
                let key = if by_number.is_some() {
                    vec![ROW_ID.to_owned()]
                } else {
                    self.key_columns(data, relation, ids, part)?
                };
                let mut own = RowIds::default();
                left.iter().for_each(|&row| own.push(relation, ids.key(row as usize)));
                let found = self.look_up(data, (at, part), (relation, &key), &own)?;
                let (there, absent): (Vec<_>, Vec<_>) =
                    left.iter().zip(&found.is_there).partition(|(_, is_there)| **is_there);
                let positions = there.into_iter().map(|(row, _)| *row).collect();
                search.pieces.push(Piece { positions, columns: self.readings_of(data, part, relation, &found.rows)? });
                left = absent.into_iter().map(|(row, _)| *row).collect();
            }
            search.missing.extend(left.into_iter().map(|row| ids.get(row as usize)));
        }
        Ok(search)
    }

    fn look_up(
        &self,
        data: &mut Data,
        (at, part): (usize, &RelationSchema),
        (relation, key): (&str, &[String]),
        wanted: &RowIds,
    ) -> Result<Found> {
        let now = |own: &Column| Wanted::typed(self.current_name(part, own), &own.logical);
        if key == [CONTENT_KEY] && !data.has_column(relation, CONTENT_KEY)? {
            let all: Vec<_> = self.keeps.get(at).into_iter().flat_map(values).collect();
            let names: Vec<_> = all.iter().map(|own| own.name.as_str()).collect();
            return data.find_by_content(
                relation,
                &Vec::from_iter(all.into_iter().map(now)),
                &names,
                &self.among_survivors(at, wanted),
            );
        }
        // A destination's key may be a column of the result that it need not keep.
        let results = record(&self.exchange)?
            .results
            .iter()
            .filter(|own| self.side == Side::Destination && own.name == part.name);
        let known = part.columns.iter().chain(results.flat_map(|result| &result.columns));
        let typed = |name: &String| {
            known.clone().find(|own| self.current_name(part, own) == name).map_or(Wanted::typed(name, &Type::Text), now)
        };
        let columns: Vec<_> =
            key.iter().map(typed).chain(values(part).map(now).filter(|own| !key.contains(&own.name))).collect();
        let mut found = data.find(relation, &columns, key.len(), wanted)?;
        // The table has gained `_id` since, to hold later versions of a row beside the one that this exchange stored.
        if found.repeated.is_some()
            && self.side == Side::Destination
            && key != [ADDED_KEY]
            && data.has_column(relation, ADDED_KEY)?
        {
            found = data.find_earliest(relation, (&columns, key.len()), wanted, ADDED_KEY)?;
        }
        match found.repeated {
            None => Ok(found),
            Some(row) => Err(Error::invalid(format!("several rows have the id `{}`", wanted.get(row)))
                .help("remove the copies, or name the right key with `--key`; docs/data.md has a recipe for versions of a row")),
        }
    }

    /// Of the part's columns beside its key, in rows that have the names of the party's relation.
    fn readings_of(
        &self,
        data: &mut Data,
        part: &RelationSchema,
        relation: &str,
        rows: &RecordBatch,
    ) -> Result<Vec<Vec<ArrayRef>>> {
        let renamed =
            values(part).map(|own| Ok((own.name.clone(), column(rows, self.current_name(part, own))?.clone())));
        let rows = self.with_original_references(part, table(renamed.collect::<Result<_>>()?, rows.num_rows())?)?;
        let described = data.columns(relation, values(part).map(|own| self.current_name(part, own).as_str()))?;
        let read = |((own, raw), described): ((&Column, &ArrayRef), _)| {
            let then = self.spellings.get(&part.name).and_then(|all| all.get(&own.name)).copied();
            let origin =
                Origin { then, may_lack_months: self.receipt.engine != QUERY_ENGINE.digest, ..data.origin(described) };
            readings(raw, &origin, &own.logical)
                .map_err(|misfit| misfit.in_column(&own.name, &own.logical).within(format!("relation `{}`", part.name)))
        };
        values(part).zip(rows.columns()).zip(&described).map(read).collect()
    }

    fn current_name<'a>(&'a self, part: &RelationSchema, column: &'a Column) -> &'a String {
        self.layout.columns.get(&part.name).and_then(|names| names.get(&column.name)).unwrap_or(&column.name)
    }

    /// The part's key columns for these rows, which the broker's row ids supply.
    fn original_keys(&self, at: usize, part: &RelationSchema, rows: &[u32]) -> Vec<(String, ArrayRef)> {
        let original = self
            .original
            .as_ref()
            .or(self.ids.as_ref())
            .and_then(|ids| ids.0.get(at))
            .filter(|_| self.side == Side::Sender);
        let ordinal = self.ordinals(at);
        let values = |position: usize| match original {
            Some(ids) => {
                Arc::new(rows.iter().map(|&row| ids.key(row as usize).nth(position)).collect::<LargeStringArray>())
                    as ArrayRef
            }
            None => Arc::new(Int64Array::from_iter_values(rows.iter().map(|&row| i64::from(ordinal(row)) + 1))),
        };
        part.key.iter().enumerate().map(|(position, name)| (name.clone(), values(position))).collect()
    }

    /// Turns columns that hold another part's new keys back into its old ones.
    fn with_original_references(&self, part: &RelationSchema, rows: RecordBatch) -> Result<RecordBatch> {
        let mut columns: Vec<_> = names_of(&rows).map(str::to_owned).zip(rows.columns().iter().cloned()).collect();
        for (names, parent) in self.layout.follows.get(&part.name).into_iter().flatten() {
            let (names, at): (Vec<_>, _) =
                (names.split(',').map(str::trim).collect(), self.keeps.iter().position(|kept| kept.name == *parent));
            let both = at.and_then(|at| Some((self.ids.as_ref()?.0.get(at)?, self.original.as_ref()?.0.get(at)?)));
            let Some((current, original)) =
                both.filter(|_| names.iter().all(|name| rows.column_by_name(name).is_some()))
            else {
                continue;
            };
            let (held, index) = (RowIds::of(parent, &rows, &names)?, current.index());
            for (name, values) in &mut columns {
                let Some(position) = names.iter().position(|own| own == name) else { continue };
                let old =
                    |row| index.row_for(&held, row).and_then(|parent| original.key(parent as usize).nth(position));
                *values = Arc::new(
                    key_texts(values)?
                        .iter()
                        .enumerate()
                        .map(|(row, new)| old(row).or(new))
                        .collect::<LargeStringArray>(),
                );
            }
        }
        table(columns, rows.num_rows())
    }

    /// A result's rows by their `_row`.
    fn numbered(&self, at: usize, part: &RelationSchema) -> RowIds {
        let (mut ids, ordinal) = (RowIds::default(), self.ordinals(at));
        let count = self.ids.as_ref().and_then(|own| own.0.get(at)).map_or(part.rows as usize, RowIds::len);
        (0..count as u32).for_each(|position| ids.push(&part.name, [(ordinal(position) + 1).to_string().as_str()]));
        ids
    }

    /// Whether a destination's data is a copy of the result as it was received, whose rows `_row` finds.
    fn is_numbered(&self, places: &mut [&mut Data], at: usize, part: &RelationSchema) -> Result<bool> {
        let Some(ids) = self.ids.as_ref().and_then(|ids| ids.0.get(at)) else { return Ok(true) };
        let Some(data) = places.first_mut().filter(|_| self.side == Side::Destination) else { return Ok(false) };
        if !data.has_column(&part.name, ROW_ID)? {
            return Ok(false);
        }
        for relation in ids.relations() {
            let Some(key) = self.layout.keys.get(relation) else { return Ok(true) };
            for name in key {
                if !data.has_column(relation, name)? {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}

fn values(part: &RelationSchema) -> impl Iterator<Item = &Column> {
    part.columns.iter().filter(|column| !part.key.contains(&column.name))
}

fn has_one_reading(searches: &[Search]) -> bool {
    searches.iter().flat_map(|own| &own.pieces).flat_map(|own| &own.columns).all(|own| own.len() == 1)
}
