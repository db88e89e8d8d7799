//! Puts results into the destination's own tables, and finds the row id of each `_row`.
//!
//! If the table's key is among the result's columns, it says which rows are there already. Otherwise their values do,
//! unless the rows are appended, and a row that the result holds twice is stored twice.

use crate::data::sieve::{Sieve, Test};
use arrow_select::filter::filter_record_batch;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, LargeStringArray, RecordBatch, UInt32Array};
use arrow_select::take::take_record_batch;
use por_protocol::data::{Database, Relation, Type, column, conform, key_texts, table};
use por_protocol::provenance::whereabouts::{RowIds, Whereabouts};
use por_protocol::{Error, Kind, Result, printable};
use serde::Serialize;

use super::preparing::{ADDED_KEY, prepare};
use super::used_keys::{KeyMaker, UsedKeys};
use crate::data::{
    Data, Described, Found, KeyColumns, Nature, Rows, Scan, Wanted, fingerprints, fitting, integer_keys, names_of,
    readings, same_name,
};

/// What receiving did with one result.
#[derive(Clone, Debug, Serialize)]
pub struct Stored {
    /// The result's name, which is also its table's.
    pub relation: String,
    /// The table's key columns.
    pub key: Vec<String>,
    /// How many the result has.
    pub rows: usize,
    /// How many of them the table did not have yet.
    pub inserted: usize,
}

pub struct Storing<'a> {
    pub keys: &'a KeyColumns,
    pub used: &'a UsedKeys,
    /// To append: the keys that an earlier try gave each result's rows, if there was one.
    pub appending: Option<&'a [Vec<Vec<String>>]>,
}

/// One result on its way into its table.
struct Delivery<'a> {
    name: &'a str,
    rows: RecordBatch,
    /// The table's own, for each of those columns.
    columns: Vec<Described>,
    key: Vec<String>,
}

/// For each row of a result, the key of the table's row that holds it, once there is one.
type Keys = Vec<Option<Vec<String>>>;

impl Storing<'_> {
    /// Nothing is final until `data` is committed.
    pub fn store(&self, data: &mut Data, results: &Database, kept: &Database) -> Result<(Whereabouts, Vec<Stored>)> {
        self.keys
            .keys()
            .try_for_each(|name| results.relation(name).map(drop).map_err(|error| error.within("`--key`")))?;
        let all = results.relations().iter().zip(kept.relations()).enumerate().map(|(at, (result, kept))| {
            let earlier = self.appending.map(|all| all.get(at).map_or([].as_slice(), Vec::as_slice));
            self.store_one(data, (result, kept), earlier)
                .map_err(|error| error.within(format!("storing `{}`", result.name())))
        });
        all.collect::<Result<(Vec<_>, Vec<_>)>>().map(|(ids, stored)| (Whereabouts(ids), stored))
    }

    fn store_one(
        &self,
        data: &mut Data,
        (result, kept): (&Relation, &Relation),
        appended: Option<&[Vec<String>]>,
    ) -> Result<(RowIds, Stored)> {
        let (name, mut maker) = (result.name(), self.used.maker(result.name()));
        let key =
            self.keys.get(name).cloned().or(data.declared_key(name)?).unwrap_or_else(|| vec![ADDED_KEY.to_owned()]);
        let rows = prepare(data, (result, kept), &key, maker.last_used().saturating_add(1))?;
        let key = key.iter().map(|part| same_name(part, names_of(&rows)).unwrap_or(part).to_owned()).collect();
        let delivery = Delivery { name, columns: data.columns(name, names_of(&rows))?, rows, key };

        let (keys, new) = if delivery.key.iter().all(|part| delivery.rows.column_by_name(part).is_some()) {
            delivery.insert_by_key(data)?
        } else {
            let known = match appended {
                Some(earlier) => delivery.surviving(data, earlier)?,
                None => delivery.equal_rows(data, &mut maker)?,
            };
            delivery.insert_with_new_keys(data, known, (&mut maker, appended.is_none()))?
        };
        let ids = delivery.read_back(data, &keys, &new)?;
        Ok((
            ids,
            Stored { relation: name.to_owned(), key: delivery.key, rows: result.row_count(), inserted: new.len() },
        ))
    }
}

impl Delivery<'_> {
    /// Returns each row's key, and the rows that were inserted.
    fn insert_by_key(&self, data: &mut Data) -> Result<(RowIds, Vec<u32>)> {
        let keys = RowIds::of(self.name, &self.rows, &self.key)?;
        if let Some(row) = (0..keys.len()).find(|&row| keys.key(row).next().is_none()) {
            return Err(Error::invalid(format!("the key `{}` is NULL in `_row` {}", self.key.join(", "), row + 1))
                .help(self.way_out()));
        }
        let (found, mut seen) =
            (data.find(self.name, self.wanted().split_at(self.key.len()).0, self.key.len(), &keys)?, HashSet::new());
        let is_new =
            |row: &usize| found.is_there.get(*row) == Some(&false) && seen.insert(keys.key(*row).collect::<Vec<_>>());
        let new: Vec<_> = (0..keys.len()).filter(is_new).map(|row| row as u32).collect();
        self.must_be_unique(&found)?;
        self.insert(data, &new, None)?;
        Ok((keys, new))
    }

    /// `maker` has seen the table's keys if the table was scanned for equal rows, and is no database's.
    fn insert_with_new_keys(
        &self,
        data: &mut Data,
        known: Keys,
        (maker, was_scanned): (&mut KeyMaker, bool),
    ) -> Result<(RowIds, Vec<u32>)> {
        let new: Vec<_> = known.iter().zip(0..).filter_map(|(key, row)| key.is_none().then_some(row)).collect();
        let own_key = self.key.iter().filter(|part| self.rows.column_by_name(part).is_none()).map(String::as_str);
        let own_key: Vec<_> = data.columns(self.name, own_key)?.into_iter().map(|column| column.name).collect();
        let own = data.own_name(self.name)?;
        let made = match own_key.as_slice() {
            _ if data.store()?.generates(&own, &own_key)? => {
                own_key.iter().try_for_each(|part| data.store()?.skip_to(&own, part, maker.last_used()))?;
                self.insert(data, &new, None)?
            }
            [part] if self.key.len() == 1 => {
                match data.store()?.largest(&own, part)? {
                    Some(largest) => maker.observe(&largest.to_string()),
                    None if was_scanned && !data.is_database() => {}
                    None => data.scan(
                        self.name,
                        &Scan { columns: &[Wanted::typed(part, &Type::Text)], rows: Rows::All, is_strict: false },
                        &mut |rows| {
                            key_texts(rows.column(0))?.iter().flatten().for_each(|key| maker.observe(key));
                            Ok(())
                        },
                    )?,
                }
                let keys = maker.make(new.len())?;
                let texts: ArrayRef = Arc::new(LargeStringArray::from(keys.clone()));
                let numbers = conform(&texts, &Type::Int).ok().filter(|_| !keys.iter().any(|key| key.starts_with('0')));
                self.insert(data, &new, Some((part, numbers.unwrap_or(texts))))?;
                keys.into_iter().map(|key| vec![key]).collect()
            }
            _ => {
                return Err(Error::invalid("the result lacks a column of the table's key")
                    .help("name another key with `--key`"));
            }
        };
        if made.len() != new.len() {
            return Err(Kind::CheckFailed
                .because("the table did not take every row")
                .help("nothing was stored; look at its triggers and rules"));
        }
        let (shared, mut made, mut ids) = (
            self.key.iter().map(|part| self.rows.column_by_name(part).map(key_texts).transpose()),
            made.into_iter(),
            RowIds::default(),
        );
        let shared = shared.collect::<Result<Vec<_>>>()?;
        for (row, key) in known.into_iter().enumerate() {
            let key = key.unwrap_or_else(|| {
                let mut made = made.next().into_iter().flatten();
                shared
                    .iter()
                    .filter_map(|part| part.as_ref().map(|own| own.value(row).to_owned()).or_else(|| made.next()))
                    .collect()
            });
            ids.push(self.name, key.iter().map(String::as_str));
        }
        Ok((ids, new))
    }

    fn insert(&self, data: &mut Data, new: &[u32], key: Option<(&String, ArrayRef)>) -> Result<Vec<Vec<String>>> {
        if new.is_empty() {
            return Ok(Vec::new());
        }
        let rows = take_record_batch(&self.rows, &UInt32Array::from(new.to_vec()))?;
        let columns = self.columns.iter().map(|own| own.name.clone()).zip(rows.columns().iter().cloned());
        let rows = table(columns.chain(key.map(|(name, keys)| (name.clone(), keys))).collect(), new.len())?;
        let key: Vec<_> =
            data.columns(self.name, self.key.iter().map(String::as_str))?.into_iter().map(|own| own.name).collect();
        let own = data.own_name(self.name)?;
        data.store()?.insert(&own, &rows, &key)
    }

    /// For each row, one of the table's own with the same values. Each of those counts once.
    fn equal_rows(&self, data: &mut Data, maker: &mut KeyMaker) -> Result<Keys> {
        let spelled: Vec<_> = self
            .columns
            .iter()
            .zip(self.rows.columns())
            .map(|(own, values)| Nature::respell(own.nature.as_ref(), values))
            .collect();
        let (mut lacking, mut keys) = (HashMap::<_, Vec<usize>>::new(), vec![None; self.rows.num_rows()]);
        fingerprints(&spelled, keys.len())?
            .into_iter()
            .enumerate()
            .rev()
            .for_each(|(row, values)| lacking.entry(values).or_default().push(row));
        let (wanted, (narrowing, values)) = (self.wanted(), self.narrowing(data.is_database())?);
        let rows = if narrowing.is_empty() { Rows::All } else { Rows::Keys { columns: &narrowing, keys: &values } };
        let sieves =
            Vec::from_iter(spelled.iter().map(|own| Sieve::any([Sieve::Of(0, Test::IsNull), Sieve::among(0, own)])));
        data.scan(self.name, &Scan { columns: &wanted, rows, is_strict: false }, &mut |rows| {
            self.show_keys(&rows, maker)?;
            let rows = self.maybe_equal(rows, &sieves)?;
            let (ids, mut typed, mut unlike) = (RowIds::of("", &rows, &self.key)?, Vec::new(), HashSet::new());
            for ((name, own), theirs) in names_of(&self.rows).zip(&self.columns).zip(self.rows.columns()) {
                let (raw, to) = (column(&rows, name)?, Type::of(theirs.data_type()).unwrap_or(Type::Null));
                let (values, misfits) = fitting(&Nature::respell(own.nature.as_ref(), raw), &to)?;
                unlike.extend(misfits.into_iter().chain(padded_numbers(raw, &to)));
                typed.push(values);
            }
            for (row, values) in fingerprints(&typed, rows.num_rows())?.into_iter().enumerate() {
                if ids.key(row).next().is_none() {
                    continue;
                }
                let equal = lacking.get_mut(&values).filter(|_| !unlike.contains(&row)).and_then(Vec::pop);
                if let Some(key) = equal.and_then(|equal| keys.get_mut(equal)) {
                    *key = Some(ids.key(row).map(str::to_owned).collect());
                }
            }
            Ok(())
        })?;
        Ok(keys)
    }

    fn show_keys(&self, rows: &RecordBatch, maker: &mut KeyMaker) -> Result<()> {
        let key = self.key.iter().map(|part| column(rows, part)).collect::<Result<Vec<_>>>()?;
        match integer_keys(&key) {
            Some(all) => all.into_iter().for_each(|(first, _)| maker.observe_number(first)),
            None => {
                let all = RowIds::of("", rows, &self.key)?;
                (0..all.len()).filter_map(|row| all.key(row).next()).for_each(|first| maker.observe(first));
            }
        }
        Ok(())
    }

    /// Those of a table's rows that have in each column a value which the result has there. Mostly, few are left after the first.
    fn maybe_equal(&self, mut rows: RecordBatch, sieves: &[Sieve]) -> Result<RecordBatch> {
        for (((name, own), theirs), sieve) in
            names_of(&self.rows).zip(&self.columns).zip(self.rows.columns()).zip(sieves)
        {
            let to = Type::of(theirs.data_type()).unwrap_or(Type::Null);
            let (values, _) = fitting(&Nature::respell(own.nature.as_ref(), column(&rows, name)?), &to)?;
            rows = filter_record_batch(&rows, &sieve.keeps_of(&[Some(values)], rows.num_rows()).into())?;
        }
        Ok(rows)
    }

    /// The columns by which a database can leave out the rows that cannot be equal, and their values.
    fn narrowing(&self, is_database: bool) -> Result<(Vec<String>, Vec<Vec<String>>)> {
        let is_plain = |(own, values): &(&Described, &ArrayRef)| {
            let is_same =
                Type::of(values.data_type()).is_some_and(|theirs| theirs == own.logical && theirs.can_be_key());
            let has_nul = values.as_string_opt::<i64>().is_some_and(|texts| texts.value_data().contains(&0));
            is_database
                && is_same
                && own.nature.is_none()
                && own.compares_alike
                && !own.is_open
                && values.logical_null_count() == 0
                && !has_nul
        };
        let (names, values): (Vec<_>, Vec<_>) = self
            .columns
            .iter()
            .zip(self.rows.columns())
            .filter(is_plain)
            .map(|(own, values)| (own.name.clone(), values))
            .unzip();
        let values = values.into_iter().map(key_texts).collect::<Result<Vec<_>>>()?;
        let rows = (0..self.rows.num_rows())
            .filter(|_| !names.is_empty())
            .map(|row| values.iter().map(|own| own.value(row).to_owned()).collect());
        let rows = Vec::from_iter(rows.collect::<BTreeSet<_>>());
        Ok((names, rows))
    }

    /// The keys of an earlier try that the table has. No other row can have got one, since they count as used.
    fn surviving(&self, data: &mut Data, earlier: &[Vec<String>]) -> Result<Keys> {
        let mut ids = RowIds::default();
        earlier.iter().for_each(|key| ids.push(self.name, key.iter().map(String::as_str)));
        if ids.len() != self.rows.num_rows() || earlier.iter().any(|key| key.len() != self.key.len()) {
            return Ok(vec![None; self.rows.num_rows()]);
        }
        let found = data.find(self.name, self.wanted().split_at(self.key.len()).0, self.key.len(), &ids)?;
        Ok(earlier.iter().zip(found.is_there).map(|(key, is_there)| is_there.then(|| key.clone())).collect())
    }

    /// Reads every row as an audit will, and returns the ids as the table has them.
    fn read_back(&self, data: &mut Data, keys: &RowIds, new: &[u32]) -> Result<RowIds> {
        let found = data.find(self.name, &self.wanted(), self.key.len(), keys)?;
        self.must_be_unique(&found)?;
        if let Some(row) = found.is_there.iter().position(|is_there| !is_there) {
            return Err(changed(row, &self.key.join(", ")));
        }
        for ((name, own), theirs) in names_of(&self.rows).zip(&self.columns).zip(self.rows.columns()) {
            let (raw, to) = (column(&found.rows, name)?, Type::of(theirs.data_type()).unwrap_or(Type::Null));
            if readings(raw, &data.origin(own), &to).is_ok_and(|all| all.contains(theirs)) {
                continue;
            }
            let (stored, misfits) = fitting(&Nature::respell(own.nature.as_ref(), raw), &to)?;
            let row = (0..theirs.len())
                .find(|row| misfits.contains(row) || *stored.slice(*row, 1) != *theirs.slice(*row, 1))
                .unwrap_or(0);
            if new.contains(&(row as u32)) {
                return Err(changed(row, name));
            }
            let key = printable(&keys.key(row).collect::<Vec<_>>().join(", "), 100);
            return Err(Kind::CheckFailed
                .because(format!(
                    "another row has the key of `_row` {}, `{}` = `{key}`, with another value in `{name}`",
                    row + 1,
                    self.key.join(", ")
                ))
                .help(self.way_out()));
        }
        let mut ids = RowIds::default();
        (0..found.ids.len()).for_each(|row| ids.push(self.name, found.ids.key(row)));
        Ok(ids)
    }

    /// The key, and then the result's other columns.
    fn wanted(&self) -> Vec<Wanted> {
        let typed = |name: &str| {
            Wanted::typed(
                name,
                &self.rows.column_by_name(name).and_then(|own| Type::of(own.data_type())).unwrap_or(Type::Text),
            )
        };
        let others = names_of(&self.rows).filter(|name| !self.key.iter().any(|part| part == name));
        self.key.iter().map(String::as_str).chain(others).map(typed).collect()
    }

    fn must_be_unique(&self, found: &Found) -> Result<()> {
        let repeated = || {
            Error::invalid(format!("the key `{}` is NULL or repeated in the table", self.key.join(", ")))
                .help("name a unique key with `--key`")
        };
        found.repeated.is_none().then_some(()).ok_or_else(repeated)
    }

    fn way_out(&self) -> String {
        format!(
            "nothing was stored; with `--key {}={ADDED_KEY}` each row gets a key of its own, so that both versions are kept",
            self.name
        )
    }
}

/// The rows in which a cell such as `007` would pass for the number 7.
fn padded_numbers(raw: &ArrayRef, to: &Type) -> Vec<usize> {
    let cells = raw.as_string_opt::<i64>().filter(|_| to.physical().is_numeric()).into_iter().flatten().enumerate();
    cells
        .filter(|(_, cell)| cell.is_some_and(|cell| matches!(cell.as_bytes(), [b'0', b'0'..=b'9', ..])))
        .map(|(row, _)| row)
        .collect()
}

fn changed(row: usize, column: &str) -> Error {
    Kind::CheckFailed
        .because(format!(
            "`_row` {} does not read back as it was received: the store changed a value in `{column}`",
            row + 1
        ))
        .help("nothing was stored; give the column a type that holds the values exactly")
}
