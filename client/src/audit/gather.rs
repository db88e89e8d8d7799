//! Finds the rows of an exchange in a party's data as it is now, and gives them their old names and types.

use std::collections::HashSet;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, Int64Array, LargeStringArray, RecordBatch, UInt32Array};
use arrow_select::concat::concat_batches;
use arrow_select::take::take_record_batch;
use por_protocol::api::Side;
use por_protocol::data::{Column, Database, ROW_ID, Relation, RelationSchema, Type, column, key_texts, table};
use por_protocol::provenance::whereabouts::{RowId, RowIds};
use por_protocol::{Error, Result, quoted_list};

use super::obligation::{Gathered, Obligation};
use crate::data::{Data, Wanted, names_of, same_name, typed_ids};
use crate::evidence::record;

impl Obligation {
    /// A new row can change what a CSV file's `1,200` or `03/04/2030` seems to mean. The receipt knows what it meant.
    pub fn gather(&self, data: &mut Data) -> Result<Gathered> {
        let (first, mut others) = (self.gather_as_read(data), data.other_readings().peekable());
        let is_right =
            |own: &Result<Gathered>| own.as_ref().is_ok_and(|own| self.is_met_by(&own.data).unwrap_or(false));
        if others.peek().is_none() || is_right(&first) {
            return first;
        }
        others.map(|mut other| self.gather_as_read(&mut other)).find(is_right).unwrap_or(first)
    }

    fn gather_as_read(&self, data: &mut Data) -> Result<Gathered> {
        let (mut relations, mut missing) = (Vec::new(), Vec::new());
        for (at, part) in self.keeps.iter().enumerate() {
            let (rows, lost) = self.gather_part(data, at, part, &(0..part.rows as u32).collect::<Vec<_>>())?;
            relations.push(Relation::new(&part.name, &part.key, rows)?);
            missing.extend(lost);
        }
        Ok(Gathered { data: Database::new(relations)?, missing })
    }

    /// Those of a part's rows, given by position, that `data` has, and the ids of the others. `part` may name fewer columns.
    pub fn gather_part(
        &self,
        data: &mut Data,
        at: usize,
        part: &RelationSchema,
        wanted: &[u32],
    ) -> Result<(RecordBatch, Vec<RowId>)> {
        let by_number = self.is_numbered(data, at, part)?.then(|| numbered(part));
        let ids = by_number
            .as_ref()
            .or_else(|| self.ids.as_ref()?.0.get(at))
            .ok_or_else(|| Error::internal("a part has no row ids"))?;
        let values = RelationSchema {
            columns: part.columns.iter().filter(|column| !part.key.contains(&column.name)).cloned().collect(),
            ..part.clone()
        };
        let (mut batches, mut positions, mut missing) = (Vec::new(), Vec::new(), Vec::new());
        for relation in ids.relations() {
            let here: Vec<u32> = wanted.iter().copied().filter(|&row| ids.relation(row as usize) == relation).collect();
            let key = if by_number.is_some() {
                vec![ROW_ID.to_owned()]
            } else {
                self.key_columns(data, relation, ids, part)?
            };
            let (rows, found) = self.look_up(data, part, (relation, &key), ids, &here)?;
            batches.push(values.conform(&self.with_original_references(part, rows)?)?);
            let (present, absent): (Vec<_>, Vec<_>) = here.into_iter().zip(found).partition(|(_, found)| *found);
            positions.extend(present.into_iter().map(|(row, _)| row));
            missing.extend(absent.into_iter().map(|(row, _)| ids.get(row as usize)));
        }
        let mut columns = self.original_keys(at, part, &positions);
        match batches.first() {
            Some(first) => columns.extend(
                names_of(first)
                    .map(str::to_owned)
                    .zip(concat_batches(first.schema_ref(), &batches)?.columns().iter().cloned()),
            ),
            None => columns.extend(
                values
                    .columns
                    .iter()
                    .map(|column| (column.name.clone(), arrow_array::new_empty_array(&column.logical.physical()))),
            ),
        }
        Ok((part.conform(&table(columns, positions.len())?)?, missing))
    }

    /// The rows of one of the party's relations, with the part's column names, and for each wanted id whether it is there.
    fn look_up(
        &self,
        data: &mut Data,
        part: &RelationSchema,
        (relation, key): (&str, &[String]),
        ids: &RowIds,
        wanted: &[u32],
    ) -> Result<(RecordBatch, Vec<bool>)> {
        let values: Vec<_> = part.columns.iter().filter(|column| !part.key.contains(&column.name)).collect();
        // A destination's key may be a column of the result that it need not keep.
        let results = record(&self.exchange)?.results.iter().filter(|_| self.side == Side::Destination);
        let known = part
            .columns
            .iter()
            .chain(results.filter(|result| result.name == part.name).flat_map(|result| &result.columns));
        let declared = |name: &String| known.clone().find(|column| self.current_name(part, column) == name);
        let mut columns: Vec<_> = key
            .iter()
            .map(|name| Wanted {
                name: name.clone(),
                declared: Some(declared(name).map_or(Type::Text, |own| own.logical.clone())),
            })
            .collect();
        for own in values.iter().filter(|own| !key.contains(self.current_name(part, own))) {
            columns.push(Wanted { name: self.current_name(part, own).clone(), declared: Some(own.logical.clone()) });
        }
        let rows = data.read_keyed(relation, &columns, key, ids, wanted)?;

        let present = typed_ids(relation, &rows, columns.get(..key.len()).unwrap_or_default())?;
        let index = present.index();
        if let Some(&row) = wanted.iter().find(|&&row| index.repeats(ids, row as usize)) {
            return Err(Error::invalid(format!("several rows have the id `{}`", ids.get(row as usize)))
                .help("remove the copies, or name the right key with `--key`"));
        }
        let mut found: Vec<_> = wanted.iter().map(|&row| index.row_for(ids, row as usize)).collect();
        // An id from a mapping file is spelled as its author had it.
        if found.contains(&None) {
            let as_written = RowIds::of(relation, &rows, key)?;
            let index = as_written.index();
            found
                .iter_mut()
                .zip(wanted)
                .for_each(|(found, &row)| *found = found.or_else(|| index.row_for(ids, row as usize)));
        }
        let taken = take_record_batch(
            &rows,
            &UInt32Array::from_iter_values(found.iter().flatten().copied().collect::<Vec<_>>()),
        )?;
        let renamed =
            values.iter().map(|own| Ok((own.name.clone(), column(&taken, self.current_name(part, own))?.clone())));
        Ok((table(renamed.collect::<Result<_>>()?, taken.num_rows())?, found.iter().map(Option::is_some).collect()))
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
        let values = |position: usize| match original {
            Some(ids) => {
                Arc::new(rows.iter().map(|&row| ids.key(row as usize).nth(position)).collect::<LargeStringArray>())
                    as ArrayRef
            }
            None => Arc::new(Int64Array::from_iter_values(rows.iter().map(|&row| i64::from(row) + 1))),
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

    /// Whether a destination's data is a copy of the result as it was received, whose rows `_row` finds.
    fn is_numbered(&self, data: &mut Data, at: usize, part: &RelationSchema) -> Result<bool> {
        let Some(ids) = self.ids.as_ref().and_then(|ids| ids.0.get(at)) else { return Ok(true) };
        if self.side == Side::Sender
            || data.outline(&part.name)?.is_none_or(|outline| outline.column_by_name(ROW_ID).is_none())
        {
            return Ok(false);
        }
        for relation in ids.relations() {
            let (outline, key) = (data.outline(relation)?, self.layout.keys.get(relation));
            if !outline
                .zip(key)
                .is_some_and(|(outline, key)| key.iter().all(|part| same_name(part, names_of(&outline)).is_some()))
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// As stated or declared. A mapping need not state it, and then it is the columns that hold its keys.
    fn key_columns(&self, data: &mut Data, relation: &str, ids: &RowIds, part: &RelationSchema) -> Result<Vec<String>> {
        if let Some(key) = self.layout.keys.get(relation).cloned().or(data.declared_key(relation)?) {
            return Ok(key);
        }
        let outline = data.outline(relation)?.ok_or_else(|| data.lacks(relation))?;
        let candidates = outline
            .schema_ref()
            .fields()
            .iter()
            .filter(|field| Type::of(field.data_type()).is_some_and(|own| own.can_be_key()));
        let rows = data.read(
            relation,
            &candidates
                .map(|field| Wanted { name: field.name().clone(), declared: Some(Type::Text) })
                .collect::<Vec<_>>(),
        )?;
        let own: Vec<_> = (0..ids.len()).filter(|&row| ids.relation(row) == relation).collect();
        let mut key = Vec::new();
        for position in 0..own.first().map_or(0, |&row| ids.key(row).count()) {
            let wanted: HashSet<_> = own.iter().filter_map(|&row| ids.key(row).nth(position)).collect();
            let mut scores = Vec::new();
            for (name, values) in
                names_of(&rows).zip(rows.columns()).filter(|(_, values)| values.null_count() < values.len())
            {
                let values = key_texts(values)?;
                let held = values.iter().flatten().filter(|value| wanted.contains(value)).collect::<HashSet<_>>().len();
                scores.push(((held, part.column(name).is_none()), name));
            }
            let best = scores.iter().map(|(score, _)| *score).max().filter(|(held, _)| *held > 0);
            match scores
                .iter()
                .filter(|(score, _)| Some(*score) == best)
                .map(|(_, name)| *name)
                .collect::<Vec<_>>()
                .as_slice()
            {
                [only] => key.push((*only).to_owned()),
                others => {
                    let could_be = if others.is_empty() {
                        "no column holds its keys".to_owned()
                    } else {
                        format!("it could be {}", quoted_list(others))
                    };
                    return Err(Error::invalid(format!(
                        "the mapping does not name the key of `{relation}`, and {could_be}"
                    ))
                    .help(format!("pass `--key {relation}=COLUMN`")));
                }
            }
        }
        Ok(key)
    }
}

/// A result's rows by their `_row`.
fn numbered(part: &RelationSchema) -> RowIds {
    let mut ids = RowIds::default();
    (1..=part.rows).for_each(|number| ids.push(&part.name, [number.to_string().as_str()]));
    ids
}
