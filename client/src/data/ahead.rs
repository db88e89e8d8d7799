//! Serves many look-ups from one scan of each table. They are first rehearsed, to learn which rows they want.

use std::collections::{BTreeSet, HashMap, HashSet};

use arrow_array::{RecordBatch, UInt32Array};
use arrow_select::take::take;
use por_protocol::Result;
use por_protocol::data::{column, table};
use por_protocol::provenance::whereabouts::RowIds;

use super::batches::Collected;
use super::keys::id_spellings;
use super::place::Data;
use super::source::Wanted;

pub(super) enum Ahead {
    Off,
    Rehearsing(Vec<Request>),
    Ready(Vec<(Request, Fetched)>),
}

pub(super) struct Request {
    relation: String,
    /// The key comes first.
    columns: Vec<Wanted>,
    key_length: usize,
    keys: HashSet<Vec<String>>,
}

pub(super) struct Fetched {
    rows: RecordBatch,
    /// Under each spelling of a row's key.
    by_key: HashMap<Vec<String>, Vec<u32>>,
}

impl Data {
    /// While `rehearse` runs, no look-up finds anything. The same look-ups afterwards read nothing.
    pub(crate) fn read_ahead(&mut self, rehearse: impl FnOnce(&mut Self)) {
        self.with_each(|places| places.into_iter().for_each(|own| own.ahead = Ahead::Rehearsing(Vec::new())));
        rehearse(self);
        self.with_each(|places| {
            for place in places {
                let Ahead::Rehearsing(requests) = std::mem::replace(&mut place.ahead, Ahead::Off) else { continue };
                // A look-up whose scan fails here makes its own, and reports that.
                let fetched =
                    requests.into_iter().filter_map(|own| place.fetch(&own).ok().map(|rows| (own, rows))).collect();
                place.ahead = Ahead::Ready(fetched);
            }
        });
    }

    /// The rows that have a wanted id in any of its `forms`, unless a scan is needed.
    pub(super) fn read_already(
        &mut self,
        relation: &str,
        (columns, key_length): (&[Wanted], usize),
        forms: &[&RowIds],
    ) -> Result<Option<RecordBatch>> {
        let wanted = || forms.iter().take(1).flat_map(|ids| keys_of(ids));
        let fits = |own: &Request| {
            let agrees = |new: &Wanted| own.columns.iter().all(|known| known.name != new.name || known == new);
            own.relation == relation
                && own.columns.get(..own.key_length) == columns.get(..key_length)
                && columns.iter().all(agrees)
        };
        match &mut self.ahead {
            Ahead::Rehearsing(requests) => {
                let known = requests.iter().position(fits).map(|at| requests.remove(at));
                let mut own = known.unwrap_or_else(|| Request {
                    relation: relation.to_owned(),
                    columns: Vec::new(),
                    key_length,
                    keys: HashSet::new(),
                });
                own.columns.extend(Vec::from_iter(columns.iter().filter(|new| !own.columns.contains(new)).cloned()));
                own.keys.extend(wanted());
                requests.push(own);
                Collected::new(columns).finish().map(Some)
            }
            Ahead::Ready(all) if !self.is_as_released => {
                let covers = |own: &Request| {
                    fits(own)
                        && columns.iter().all(|new| own.columns.contains(new))
                        && wanted().all(|key| own.keys.contains(&key))
                };
                let Some((_, fetched)) = all.iter().find(|(own, _)| covers(own)) else { return Ok(None) };
                let found =
                    forms.iter().flat_map(|ids| keys_of(ids)).filter_map(|key| fetched.by_key.get(&key)).flatten();
                let rows = UInt32Array::from_iter_values(found.copied().collect::<BTreeSet<_>>());
                let taken =
                    |own: &Wanted| Ok((own.name.clone(), take(column(&fetched.rows, &own.name)?, &rows, None)?));
                table(columns.iter().map(taken).collect::<Result<_>>()?, rows.len()).map(Some)
            }
            _ => Ok(None),
        }
    }

    fn fetch(&mut self, Request { relation, columns, key_length, keys }: &Request) -> Result<Fetched> {
        let (mut ids, mut rows, key) =
            (RowIds::default(), Collected::new(columns).finish()?, columns.split_at(*key_length).0);
        keys.iter().for_each(|key| ids.push("", key.iter().map(String::as_str)));
        self.find_among(relation, (columns, *key_length), &ids, |found| Ok(std::mem::replace(&mut rows, found)))?;
        let natures: Vec<_> = self
            .columns(relation, key.iter().map(|own| own.name.as_str()))?
            .into_iter()
            .map(|own| own.nature)
            .collect();
        let mut by_key = HashMap::<_, Vec<_>>::new();
        for ids in id_spellings(&rows, key, &natures)? {
            keys_of(&ids).zip(0..).for_each(|(key, row)| by_key.entry(key).or_default().push(row));
        }
        Ok(Fetched { rows, by_key })
    }
}

fn keys_of(ids: &RowIds) -> impl Iterator<Item = Vec<String>> {
    (0..ids.len()).map(|row| ids.key(row).map(str::to_owned).collect())
}
