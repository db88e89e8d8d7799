//! Puts results into the destination's own tables, and finds the row id of each `_row`.
//!
//! If the table's key is among the result's columns, it says which rows are there already. Otherwise
//! their values do, and a row that the result holds twice is stored twice.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, Int64Array, LargeStringArray, RecordBatch, UInt32Array};
use arrow_select::take::take_record_batch;
use por_protocol::data::{Database, ROW_ID, Relation, Type, column, conform, table, texts};
use por_protocol::provenance::whereabouts::{RowIds, Whereabouts};
use por_protocol::{Error, Kind, Result, did_you_mean};
use serde::Serialize;

use crate::data::{Data, KeyColumns, Wanted, fingerprints, names_of, same_name, typed_ids};

const ADDED_KEY: &str = "_id";

/// Where one result was put.
#[derive(Clone, Debug, Serialize)]
pub struct Stored {
    /// The table, which has the result's name.
    pub relation: String,
    /// The columns that its row ids are made of.
    pub key: Vec<String>,
    /// How many the result has.
    pub rows: usize,
    /// How many of them the table did not hold yet.
    pub inserted: usize,
}

/// Nothing is final until `data` is committed.
pub(crate) fn store(
    data: &mut Data,
    results: &Database,
    kept: &Database,
    keys: &KeyColumns,
) -> Result<(Whereabouts, Vec<Stored>)> {
    keys.keys().try_for_each(|name| results.relation(name).map(drop).map_err(|error| error.within("`--key`")))?;
    let (mut ids, mut stored) = (Whereabouts::default(), Vec::new());
    for (result, kept) in results.relations().iter().zip(kept.relations()) {
        let (own_ids, own) = store_one(data, result, kept, keys.get(result.name()))
            .map_err(|error| error.within(format!("storing `{}`", result.name())))?;
        ids.0.push(own_ids);
        stored.push(own);
    }
    Ok((ids, stored))
}

fn store_one(
    data: &mut Data,
    result: &Relation,
    kept: &Relation,
    named_key: Option<&Vec<String>>,
) -> Result<(RowIds, Stored)> {
    let name = result.name();
    let key = named_key.cloned().or(data.declared_key(name)?).unwrap_or_else(|| vec![ADDED_KEY.to_owned()]);
    let rows = prepare_table(data, result, kept, &key)?;
    let key_is_shared = key.iter().all(|part| same_name(part, names_of(&rows)).is_some());
    let spelled = |part: &String| same_name(part, names_of(&rows)).map_or(part.clone(), str::to_owned);
    let key: Vec<_> = key.iter().map(spelled).collect();

    let before = Table::read(data, name, &rows, &key)?;
    let missing =
        if key_is_shared { before.lacking_keys(&rows, &key)? } else { unmatched(&before.matches(&rows, false)?) };
    let mut new = take_record_batch(&rows, &UInt32Array::from(missing.clone()))?;
    if !key_is_shared && !data.generates(name, &key)? {
        let ([part], own) = (key.as_slice(), names_of(&new).map(str::to_owned).zip(new.columns().iter().cloned()))
        else {
            return Err(
                Error::invalid("the result lacks a column of the table's key").help("name another key with `--key`")
            );
        };
        new = table(
            own.chain([(part.clone(), new_keys(column(&before.rows, part)?, missing.len())?)]).collect(),
            missing.len(),
        )?;
    }
    data.insert(name, &new)?;

    let after = Table::read(data, name, &rows, &key)?;
    let typed = |part: &String| Wanted {
        name: part.clone(),
        declared: rows.column_by_name(part).and_then(|own| Type::of(own.data_type())),
    };
    let (found, all, mut ids) = (
        after.matches(&rows, key_is_shared)?,
        typed_ids(name, &after.rows, &key.iter().map(typed).collect::<Vec<_>>())?,
        RowIds::default(),
    );
    let index = all.index();
    for (row, number) in found.into_iter().zip(1..) {
        let row = row.ok_or_else(|| changed(number, key_is_shared))? as usize;
        if index.row_for(&all, row).is_none() {
            return Err(Error::invalid(format!("the key `{}` is NULL or repeated in the table", key.join(", ")))
                .help("name a unique key with `--key`"));
        }
        ids.push(name, all.key(row));
    }
    Ok((ids, Stored { relation: name.to_owned(), key, rows: result.row_count(), inserted: missing.len() }))
}

/// Makes the table or its key column where they are lacking. Returns the result's columns that it has a place for.
fn prepare_table(data: &mut Data, result: &Relation, kept: &Relation, key: &[String]) -> Result<RecordBatch> {
    let name = result.name();
    let values = names_of(result.rows())
        .map(str::to_owned)
        .zip(result.rows().columns().iter().cloned())
        .filter(|(name, _)| name != ROW_ID);
    let mut values: Vec<_> = values.collect();
    let Some(outline) = data.outline(name)? else {
        let added = key.iter().filter(|part| same_name(part, values.iter().map(|(name, _)| name.as_str())).is_none());
        let added = added.map(|part| (part.clone(), Arc::new(Int64Array::from(Vec::<i64>::new())) as ArrayRef));
        data.create(
            name,
            &table(added.chain(values.iter().map(|(name, column)| (name.clone(), column.slice(0, 0)))).collect(), 0)?,
            key,
        )?;
        return table(values, result.row_count());
    };
    let has = |column: &str| same_name(column, names_of(&outline)).is_some();
    for needed in names_of(kept.rows())
        .filter(|column| *column != ROW_ID)
        .chain(key.iter().map(String::as_str))
        .filter(|column| !has(column))
    {
        if needed != ADDED_KEY || kept.column(needed).is_ok() {
            return Err(Error::invalid(format!("the table has no column `{needed}`"))
                .help(format!("add it; {}", did_you_mean(needed, names_of(&outline)))));
        }
        data.add_counter(name, ADDED_KEY)?;
    }
    values.retain(|(column, _)| has(column));
    table(values, result.row_count())
}

/// The key and the shared columns of a table as it stands.
struct Table {
    rows: RecordBatch,
}

impl Table {
    fn read(data: &mut Data, name: &str, like: &RecordBatch, key: &[String]) -> Result<Self> {
        let shared = like
            .schema_ref()
            .fields()
            .iter()
            .map(|field| Wanted { name: field.name().clone(), declared: Type::of(field.data_type()) });
        let own_key = key
            .iter()
            .filter(|part| like.column_by_name(part).is_none())
            .map(|part| Wanted { name: part.clone(), declared: Some(Type::Text) });
        Ok(Self { rows: data.read(name, &shared.chain(own_key).collect::<Vec<_>>())? })
    }

    /// For each of `rows`, a row of the table with the same values. Unless they may `share`, each gets its own.
    fn matches(&self, rows: &RecordBatch, share: bool) -> Result<Vec<Option<u32>>> {
        let (own, theirs) = self.comparable(rows, names_of(rows))?;
        let mut free = HashMap::<_, Vec<u32>>::new();
        fingerprints(&own, self.rows.num_rows())?
            .into_iter()
            .zip(0..self.rows.num_rows() as u32)
            .rev()
            .for_each(|(values, row)| free.entry(values).or_default().push(row));
        let take =
            |values| free.get_mut(&values).and_then(|rows| if share { rows.last().copied() } else { rows.pop() });
        Ok(fingerprints(&theirs, rows.num_rows())?.into_iter().map(take).collect())
    }

    /// The first of `rows` with each key that the table lacks.
    fn lacking_keys(&self, rows: &RecordBatch, key: &[String]) -> Result<Vec<u32>> {
        let (own, theirs) = self.comparable(rows, key.iter().map(String::as_str))?;
        let mut known: HashSet<_> = fingerprints(&own, self.rows.num_rows())?.into_iter().collect();
        Ok(fingerprints(&theirs, rows.num_rows())?
            .into_iter()
            .zip(0..)
            .filter_map(|(key, row)| known.insert(key).then_some(row))
            .collect())
    }

    /// Both sides' columns in one type: the result's if the table's values all fit it, else the table's.
    fn comparable<'a>(
        &self,
        rows: &RecordBatch,
        names: impl Iterator<Item = &'a str>,
    ) -> Result<(Vec<ArrayRef>, Vec<ArrayRef>)> {
        let pair = |name: &str| {
            let (own, theirs) = (column(&self.rows, name)?, column(rows, name)?);
            let [own_type, their_type] = [own, theirs].map(|values| Type::of(values.data_type()).unwrap_or(Type::Null));
            let in_theirs = conform(own, &their_type).map(|own| (own, theirs.clone()));
            in_theirs
                .or_else(|_| conform(theirs, &own_type).map(|theirs| (own.clone(), theirs)))
                .map_err(|misfit| misfit.in_column(name, &own_type))
        };
        Ok(names.map(pair).collect::<Result<Vec<_>>>()?.into_iter().unzip())
    }
}

fn unmatched(matches: &[Option<u32>]) -> Vec<u32> {
    matches.iter().zip(0..).filter_map(|(found, row)| found.is_none().then_some(row)).collect()
}

/// Numbers go on from the largest. Text such as `B03` takes the first free numbers in the same pattern.
fn new_keys(existing: &ArrayRef, count: usize) -> Result<ArrayRef> {
    let taken = texts(existing)?;
    let plain = taken.iter().flatten().all(|key| key == "0" || !key.starts_with('0'));
    if let Some(numbers) = conform(existing, &Type::Int).ok().filter(|_| plain) {
        let last = numbers.as_primitive::<Int64Type>().iter().flatten().max().unwrap_or(0);
        return Ok(Arc::new(Int64Array::from_iter_values((1..=count as i64).map(|step| last.saturating_add(step)))));
    }
    let sample = taken.iter().flatten().next().unwrap_or_default();
    let prefix = sample.trim_end_matches(|c: char| c.is_ascii_digit());
    let (width, taken): (_, HashSet<_>) = (sample.len() - prefix.len(), taken.iter().flatten().collect());
    let free = (1_u64..).map(|number| format!("{prefix}{number:0width$}")).filter(|key| !taken.contains(key.as_str()));
    Ok(Arc::new(LargeStringArray::from_iter_values(free.take(count).collect::<Vec<_>>())))
}

fn changed(number: u64, by_key: bool) -> Error {
    let or = if by_key { ", or another row has its key" } else { "" };
    Kind::CheckFailed
        .because(format!("`_row` {number} does not read back as it was received: the store changed a value{or}"))
        .help("nothing was stored; use column types that hold the values exactly, and a key that is unique")
}
