//! Finds rows by their ids, however the data now spells its keys. Only the rows that are found stay in memory.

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

impl Data {
    /// The first `key_length` of the columns are the key.
    pub(crate) fn find(
        &mut self,
        relation: &str,
        columns: &[Wanted],
        key_length: usize,
        wanted: &RowIds,
    ) -> Result<Found> {
        self.find_among(relation, (columns, key_length), wanted, |rows, _| Ok(rows))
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
        self.find_among(relation, (&counted, key_length), wanted, |rows, ids| {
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

    /// `choose` gets the rows that have a wanted id, and their ids.
    pub(super) fn find_among(
        &mut self,
        relation: &str,
        (columns, key_length): (&[Wanted], usize),
        wanted: &RowIds,
        choose: impl FnOnce(RecordBatch, &RowIds) -> Result<RecordBatch>,
    ) -> Result<Found> {
        let key = columns.split_at(key_length).0;
        let own = self.columns(relation, key.iter().map(|part| part.name.as_str()))?;
        let natures: Vec<_> = own.iter().map(|part| part.nature.clone()).collect();
        let mut spelled = RowIds::default();
        for row in 0..wanted.len() {
            let parts = wanted.key(row).zip(&natures).map(|(part, nature)| {
                nature.as_ref().and_then(|own| own.spelling(part)).unwrap_or_else(|| part.to_owned())
            });
            spelled.push("", parts.collect::<Vec<_>>().iter().map(String::as_str));
        }
        let forms = if natures.iter().any(Option::is_some) { vec![wanted, &spelled] } else { vec![wanted] };
        if let Some(rows) = self.read_already(relation, (columns, key_length), &forms)? {
            let ids = typed_ids("", &rows, key)?;
            let rows = choose(rows, &ids)?;
            return pick(&rows, &id_spellings(&rows, key, &natures)?, &forms);
        }
        let indexes: Vec<_> = forms.iter().map(|ids| ids.index()).collect();
        let (names, keys) = (
            own.iter().map(|part| part.name.clone()).collect::<Vec<_>>(),
            possible_keys(&spelled, &own, self.is_database()),
        );

        let mut kept = Collected::new(columns);
        self.scan(
            relation,
            &Scan { columns, rows: Rows::Keys { columns: &names, keys: &keys }, is_strict: false },
            &mut |rows| {
                let present = id_spellings(&rows, key, &natures)?;
                let is_wanted = |row| {
                    present
                        .iter()
                        .any(|ids| indexes.iter().any(|own| own.row_for(ids, row).is_some() || own.repeats(ids, row)))
                };
                kept.add(&filter_record_batch(&rows, &(0..rows.num_rows()).map(|row| Some(is_wanted(row))).collect())?);
                Ok(())
            },
        )?;
        let rows = kept.finish()?;
        let ids = typed_ids("", &rows, key)?;
        let rows = choose(rows, &ids)?;
        pick(&rows, &id_spellings(&rows, key, &natures)?, &forms)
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
    let (taken, mut ids): (Vec<u32>, _) = (found.iter().flatten().copied().collect(), RowIds::default());
    for own in present.iter().take(1) {
        taken.iter().for_each(|&row| ids.push("", own.key(row as usize)));
    }
    Ok(Found {
        rows: take_record_batch(rows, &UInt32Array::from(taken))?,
        ids,
        is_there: found.iter().map(Option::is_some).collect(),
        repeated,
    })
}

/// The keys to ask a database for. It would refuse one that is no value of its column, and no row has that.
fn possible_keys(ids: &RowIds, key: &[Described], is_database: bool) -> Vec<Vec<String>> {
    let is_possible = |(part, own): (&String, &Described)| match &own.nature {
        Some(nature @ (Nature::Uuid | Nature::Enum(_))) => nature.spelling(part).is_some(),
        _ => own.logical != Type::Int || part.trim().parse::<i64>().is_ok(),
    };
    let all = (0..ids.len()).filter(|_| is_database).map(|row| ids.key(row).map(str::to_owned).collect::<Vec<_>>());
    Vec::from_iter(
        all.filter(|parts| parts.len() == key.len() && parts.iter().zip(key).all(is_possible)).collect::<BTreeSet<_>>(),
    )
}
