//! Finds rows by their ids, however the data now spells its keys. Only the rows that are found stay in memory.

use super::integer_keys::{Sorted, integer_ids, integer_keys};
use super::sieve::{Sieve, Sifting, Spellings, Tally, Test};
use arrow_buffer::BooleanBuffer;
use std::cell::{Cell, OnceCell};
use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef, BooleanArray, RecordBatch, UInt32Array};
use arrow_select::filter::filter_record_batch;
use arrow_select::take::take_record_batch;
use por_protocol::Result;
use por_protocol::data::{CONTENT_KEY, ContentKeys, Type, column, table};
use por_protocol::provenance::whereabouts::RowIds;

use super::batches::{Collected, fitting};
use super::keys::{id_spellings, typed_ids};

use super::nature::Nature;
use super::place::Data;
use super::source::{Described, Rows, Scan, Wanted};

pub struct Found {
    /// One for each wanted id that is there, in their order, as the source spells them.
    pub rows: RecordBatch,
    /// The ids of those rows, as the data has them.
    pub ids: RowIds,
    /// For each wanted id, whether it is there.
    pub is_there: Vec<bool>,
    /// The position of a wanted id that several rows have.
    pub repeated: Option<usize>,
}

impl Found {
    /// `found` has the row of each wanted id.
    fn of(rows: &RecordBatch, found: &[Option<u32>], ids: RowIds, repeated: Option<usize>) -> Result<Self> {
        let taken = UInt32Array::from_iter_values(found.iter().flatten().copied());
        let is_as_read = taken.values().iter().copied().eq(0..rows.num_rows() as u32);
        let rows = if is_as_read { rows.clone() } else { take_record_batch(rows, &taken)? };
        Ok(Self { rows, ids, is_there: found.iter().map(Option::is_some).collect(), repeated })
    }
}

impl Data {
    /// The first `key_length` of the columns are the key.
    pub(crate) fn find(
        &mut self,
        relation: &str,
        columns: &[Wanted],
        key_length: usize,
        wanted: &RowIds,
    ) -> Result<Found> {
        self.find_among(relation, (columns, key_length), wanted, Ok)
    }

    /// As [`Self::find`], but of several rows with one id it takes that with the lowest `counter`.
    pub(crate) fn find_earliest(
        &mut self,
        relation: &str,
        (columns, key_length): (&[Wanted], usize),
        wanted: &RowIds,
        counter: &str,
    ) -> Result<Found> {
        let counted = [columns, &[Wanted::typed(counter, &Type::Int)]].concat();
        self.find_among(relation, (&counted, key_length), wanted, |rows| {
            let ids = typed_ids("", &rows, columns.split_at(key_length).0)?;
            let numbers = fitting(column(&rows, counter)?, &Type::Int)?.0;
            let mut order: Vec<_> = numbers.as_primitive::<Int64Type>().iter().zip(0_u32..).collect();
            order.sort_by_key(|(number, _)| number.unwrap_or(i64::MAX));
            let mut seen = HashSet::new();
            let first = order
                .into_iter()
                .map(|(_, row)| row)
                .filter(|&row| seen.insert(ids.key(row as usize).collect::<Vec<_>>()));
            Ok(take_record_batch(&rows, &UInt32Array::from_iter_values(first))?)
        })
    }

    /// `choose` gets the rows that have a wanted id.
    pub(super) fn find_among(
        &mut self,
        relation: &str,
        (columns, key_length): (&[Wanted], usize),
        wanted: &RowIds,
        choose: impl FnOnce(RecordBatch) -> Result<RecordBatch>,
    ) -> Result<Found> {
        let key = columns.split_at(key_length).0;
        let own = self.columns(relation, key.iter().map(|part| part.name.as_str()))?;
        let natures: Vec<_> = own.iter().map(|part| part.nature.clone()).collect();
        let spelled = natures.iter().any(Option::is_some).then(|| respelled(wanted, &natures));
        let forms = Vec::from_iter([wanted].into_iter().chain(&spelled));
        if let Some(rows) = self.read_already(relation, (columns, key_length), &forms)? {
            let rows = choose(rows)?;
            return pick(&rows, &id_spellings(&rows, key, &natures)?, &forms);
        }

        let is_plain = spelled.is_none() && key.iter().all(|own| matches!(own.declared, Some(Type::Int | Type::Text)));
        let integers = is_plain.then(|| integer_ids(wanted, key_length)).flatten();
        let integers_of = |rows: &RecordBatch| {
            integers.as_ref().and_then(|_| integer_keys(&Vec::from_iter(rows.columns().iter().take(key_length))))
        };
        let is_respelled = Cell::new(false);
        let (sorted, indexes) = (Sorted::of(integers.as_deref().unwrap_or_default()), OnceCell::new());
        let are_wanted = |rows: &RecordBatch| -> Result<BooleanArray> {
            if let Some(present) = integers_of(rows) {
                return Ok(BooleanBuffer::from_iter(sorted.find(&present).map(|own| own.is_some())).into());
            }
            let (present, indexes) = (
                id_spellings(rows, key, &natures)?,
                indexes.get_or_init(|| Vec::from_iter(forms.iter().map(|ids| ids.index()))),
            );
            let among = |spellings: &[RowIds]| {
                let has = |ids, row| indexes.iter().any(|own| own.row_for(ids, row).is_some() || own.repeats(ids, row));
                BooleanBuffer::collect_bool(rows.num_rows(), |row| spellings.iter().any(|ids| has(ids, row)))
            };
            let (plainest, others) = present.split_at(1);
            let (plainly, otherwise) = (among(plainest), among(others));
            is_respelled.set(is_respelled.get() || (&otherwise & &!&plainly).count_set_bits() > 0);
            Ok((&plainly | &otherwise).into())
        };

        let (names, tally) = (Vec::from_iter(own.iter().map(|part| part.name.clone())), Tally::default());
        let (keys, sifting);
        let rows = if self.is_database() {
            keys = possible_keys(spelled.as_ref().unwrap_or(wanted), &own);
            Rows::Keys { columns: &names, keys: &keys }
        } else {
            sifting = Sifting { sieve: sieve_for(key, &natures, &forms), key: Vec::new(), tally: &tally };
            Rows::Sifted(&sifting)
        };
        let mut read = |rows| {
            let mut kept = Collected::new(columns);
            self.scan(relation, &Scan { columns, rows, is_strict: false }, &mut |rows| {
                kept.add(&filter_record_batch(&rows, &are_wanted(&rows)?)?);
                Ok(())
            })?;
            kept.finish()
        };
        let mut kept = read(rows)?;
        // Another spelling only counts if it fits the whole column, of which a sieve has hidden most.
        if is_respelled.get() && matches!(rows, Rows::Sifted(_)) {
            kept = read(Rows::All)?;
        }

        let rows = choose(kept)?;
        match integers_of(&rows).zip(integers.as_deref()) {
            Some((present, integers)) => {
                let found = Vec::from_iter(Sorted::of(&present).find(integers));
                let repeated = found.iter().position(|own| own.is_some_and(|(_, is_repeated)| is_repeated));
                let found = Vec::from_iter(found.into_iter().map(|own| own.filter(|own| !own.1).map(|own| own.0)));
                let mut ids = RowIds::default();
                found
                    .iter()
                    .enumerate()
                    .filter(|(_, own)| own.is_some())
                    .for_each(|(at, _)| ids.push("", wanted.key(at)));
                Found::of(&rows, &found, ids, repeated)
            }
            None => pick(&rows, &id_spellings(&rows, key, &natures)?, &forms),
        }
    }

    /// For a relation whose key is a digest of these columns. `names` are those that they had in the exchange.
    pub(crate) fn find_by_content(
        &mut self,
        relation: &str,
        columns: &[Wanted],
        names: &[&str],
        wanted: &RowIds,
    ) -> Result<Found> {
        let own = self.columns(relation, columns.iter().map(|column| column.name.as_str()))?;
        let digests: HashSet<_> =
            (0..wanted.len()).filter_map(|row| Some(wanted.key(row).next()?.split_once('-')?.0)).collect();
        let keyed = [&[Wanted::typed(CONTENT_KEY, &Type::Text)], columns].concat();
        let (mut keys, mut kept) = (ContentKeys::default(), Collected::new(&keyed));
        self.scan(relation, &Scan { columns, rows: Rows::All, is_strict: false }, &mut |rows| {
            let (mut typed, mut misfits) = (Vec::new(), HashSet::new());
            for (((name, wanted), own), values) in names.iter().zip(columns).zip(&own).zip(rows.columns()) {
                let (values, odd) = fitting(
                    &Nature::respell(own.nature.as_ref(), values),
                    wanted.declared.as_ref().unwrap_or(&Type::Text),
                )?;
                typed.push(((*name).to_owned(), values));
                misfits.extend(odd);
            }
            let fits: BooleanArray = (0..rows.num_rows()).map(|row| Some(!misfits.contains(&row))).collect();
            let rows = filter_record_batch(&table(typed, rows.num_rows())?, &fits)?;
            let ids: ArrayRef = Arc::new(keys.next(&rows, |digest| digests.contains(digest))?);
            let is_wanted = (0..ids.len()).map(|row| Some(ids.is_valid(row))).collect();
            let columns = [CONTENT_KEY]
                .into_iter()
                .chain(columns.iter().map(|own| own.name.as_str()))
                .map(str::to_owned)
                .zip([&ids].into_iter().chain(rows.columns()).cloned());
            kept.add(&filter_record_batch(&table(columns.collect(), rows.num_rows())?, &is_wanted)?);
            Ok(())
        })?;
        let rows = kept.finish()?;
        pick(&rows, &[RowIds::of("", &rows, &[CONTENT_KEY])?], &[wanted])
    }
}

/// `present` has the rows' ids in each spelling, and `wanted` the wanted ones. The earliest spelling that fits counts.
fn pick(rows: &RecordBatch, present: &[RowIds], wanted: &[&RowIds]) -> Result<Found> {
    let (mut found, mut repeated) = (vec![None; wanted.first().map_or(0, |ids| ids.len())], None);
    for index in present.iter().map(RowIds::index) {
        for ids in wanted {
            for (at, row) in found.iter_mut().enumerate().filter(|(_, row)| row.is_none()) {
                repeated = repeated.or(index.repeats(ids, at).then_some(at));
                *row = index.row_for(ids, at);
            }
        }
        if !found.contains(&None) {
            break;
        }
    }
    let mut ids = RowIds::default();
    for own in present.iter().take(1) {
        found.iter().flatten().for_each(|&row| ids.push("", own.key(row as usize)));
    }
    Found::of(rows, &found, ids, repeated)
}

/// The ids as columns of these natures spell them.
fn respelled(ids: &RowIds, natures: &[Option<Nature>]) -> RowIds {
    let mut spelled = RowIds::default();
    for row in 0..ids.len() {
        let parts = ids.key(row).zip(natures).map(|(part, nature)| {
            nature.as_ref().and_then(|own| own.spelling(part)).unwrap_or_else(|| part.to_owned())
        });
        spelled.push("", parts.collect::<Vec<_>>().iter().map(String::as_str));
    }
    spelled
}

/// Passes each row whose key has, part by part, what some wanted id has.
fn sieve_for(key: &[Wanted], natures: &[Option<Nature>], forms: &[&RowIds]) -> Sieve {
    Sieve::all(key.iter().zip(natures).enumerate().filter_map(|(at, (part, nature))| {
        let parts = forms.iter().flat_map(|ids| (0..ids.len()).filter_map(move |row| ids.key(row).nth(at)));
        let declared = part.declared.as_ref().filter(|_| *nature != Some(Nature::Json))?;
        Some(Sieve::Of(at, Test::Spelled(Arc::new(Spellings::of(parts, declared)?))))
    }))
}

/// The keys to ask a database for. It would refuse one that is no value of its column, and no row has that.
fn possible_keys(ids: &RowIds, key: &[Described]) -> Vec<Vec<String>> {
    let is_possible = |(part, own): (&String, &Described)| match &own.nature {
        Some(nature @ (Nature::Uuid | Nature::Enum(_))) => nature.spelling(part).is_some(),
        _ => own.logical != Type::Int || part.trim().parse::<i64>().is_ok(),
    };
    let all = (0..ids.len()).map(|row| ids.key(row).map(str::to_owned).collect::<Vec<_>>());
    Vec::from_iter(
        all.filter(|parts| parts.len() == key.len() && parts.iter().zip(key).all(is_possible)).collect::<BTreeSet<_>>(),
    )
}
