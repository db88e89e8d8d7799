//! Every declared reference between a witness's rows, which traces and erasures follow. Checks follow `links`.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use arrow_array::UInt32Array;
use arrow_select::take::take;
use serde::{Deserialize, Serialize};

use super::whereabouts::RowIds;
use super::{Provenance, Row};
use crate::Result;
use crate::contract::{Reference, Terms};
use crate::data::{Database, Relation, conform, table};

/// The references of some rows, and of all the rows that these lead to.
#[derive(Clone, Debug, Default)]
pub struct Ties {
    /// From a row's node to that of a row that it references, ascending.
    pub steps: Vec<(u32, u32)>,
    /// The references whose columns the data has.
    pub followed: Vec<Followed>,
}

/// A reference that was followed. It is a stored format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Followed {
    /// The referring relation.
    pub from: String,
    /// Its columns.
    pub columns: Vec<String>,
    /// The relation whose key they hold.
    pub to: String,
    /// Each row that names one which is not in the data, as its node and that key.
    pub strays: Vec<(u32, Vec<String>)>,
}

impl Terms {
    /// The references that lead on from these relations, along any chain, and whose columns `data` has.
    pub fn references_from<'a>(&self, start: impl IntoIterator<Item = &'a str>, data: &Database) -> Vec<Reference<'_>> {
        let has_columns = |own: &Reference<'_>| {
            data.relation(own.from).is_ok_and(|from| own.columns.iter().all(|name| from.column(name).is_ok()))
        };
        let (mut reached, mut left): (BTreeSet<String>, Vec<_>) =
            (start.into_iter().map(str::to_owned).collect(), self.references().filter(has_columns).collect());
        let mut found = Vec::new();
        while let Some(at) = left.iter().position(|own| reached.contains(own.from)) {
            let next = left.remove(at);
            reached.insert(next.to.to_owned());
            found.push(next);
        }
        found
    }
}

impl Ties {
    /// Follows the references of the rows at `start`, which are nodes of `provenance`.
    pub fn of(
        terms: &Terms,
        data: &Database,
        provenance: &Provenance,
        start: impl Iterator<Item = u32>,
    ) -> Result<Self> {
        let references = terms.references_from(data.relations().iter().map(Relation::name), data);
        if references.is_empty() {
            return Ok(Self::default());
        }
        let mut keys = BTreeMap::new();
        for to in references.iter().filter_map(|own| data.relation(own.to).ok()) {
            if !keys.contains_key(to.name()) {
                keys.insert(to.name(), RowIds::of("", to.rows(), to.key())?);
            }
        }
        let indexes: BTreeMap<_, _> = keys.iter().map(|(name, ids)| (*name, ids.index())).collect();
        let mut ties = Self { steps: Vec::new(), followed: references.iter().map(Followed::of).collect() };
        let (mut frontier, mut seen): (Vec<_>, _) = (start.collect(), vec![false; provenance.row_count() as usize]);
        loop {
            frontier.retain(|&node| seen.get_mut(node as usize).is_some_and(|seen| !std::mem::replace(seen, true)));
            if frontier.is_empty() {
                ties.steps.sort_unstable();
                return Ok(ties);
            }
            let known = ties.steps.len();
            for (reference, followed) in references.iter().zip(&mut ties.followed) {
                let own = provenance.nodes_of(data.position(reference.from).unwrap_or_default());
                let nodes: Vec<_> = frontier.iter().copied().filter(|node| own.contains(node)).collect();
                let named = named_keys(data, reference, nodes.iter().map(|node| node - own.start).collect())?;
                let (index, relation) =
                    (indexes.get(reference.to), data.position(reference.to).unwrap_or_default() as u32);
                for (at, node) in nodes.into_iter().enumerate().filter(|(at, _)| named.key(*at).next().is_some()) {
                    match index.and_then(|index| index.row_for(&named, at)) {
                        Some(ordinal) => ties.steps.push((node, provenance.node(Row { relation, ordinal }))),
                        None => followed.strays.push((node, named.get(at).key)),
                    }
                }
            }
            frontier = ties.steps.iter().skip(known).map(|&(_, to)| to).collect();
        }
    }

    /// The rows that these reference, along any chain, apart from themselves. `steps` ascend, and so does the answer.
    pub fn above(steps: &[(u32, u32)], nodes: &[u32]) -> Vec<u32> {
        if steps.is_empty() {
            return Vec::new();
        }
        let (mut seen, mut pending, mut found): (HashSet<_>, _, _) =
            (nodes.iter().copied().collect(), nodes.to_vec(), Vec::new());
        while let Some(node) = pending.pop() {
            let own = steps
                .iter()
                .skip(steps.partition_point(|&(from, _)| from < node))
                .take_while(|&&(from, _)| from == node);
            for &(_, to) in own.filter(|&&(_, to)| seen.insert(to)) {
                pending.push(to);
                found.push(to);
            }
        }
        found.sort_unstable();
        found
    }

    /// The rows that reference these, along any chain, apart from themselves.
    pub fn below(steps: &[(u32, u32)], nodes: &[u32]) -> Vec<u32> {
        let mut reversed: Vec<_> = steps.iter().filter(|_| !nodes.is_empty()).map(|&(from, to)| (to, from)).collect();
        reversed.sort_unstable();
        Self::above(&reversed, nodes)
    }
}

impl Reference<'_> {
    /// The key that each row of the referring relation names. It has no parts where a column holds NULL.
    pub fn keys_in(&self, data: &Database) -> Result<RowIds> {
        named_keys(data, self, (0..data.relation(self.from)?.row_count() as u32).collect())
    }
}

impl Followed {
    /// With no strays yet.
    pub fn of(reference: &Reference<'_>) -> Self {
        let columns = reference.columns.iter().map(|name| (*name).to_owned()).collect();
        Self { from: reference.from.to_owned(), columns, to: reference.to.to_owned(), strays: Vec::new() }
    }

    /// Whether it is that one.
    pub fn is(&self, reference: &Reference<'_>) -> bool {
        (&*self.from, &*self.to) == (reference.from, reference.to) && self.columns == reference.columns
    }
}

/// What these rows hold in a reference's columns. One that holds NULL names no key.
fn named_keys(data: &Database, reference: &Reference<'_>, rows: UInt32Array) -> Result<RowIds> {
    let (from, to) = (data.relation(reference.from)?, data.relation(reference.to).ok().map(Relation::schema));
    let mut columns = Vec::new();
    for (at, name) in reference.columns.iter().enumerate() {
        let own = take(from.column(name)?, &rows, None)?;
        // As the key's type where that loses nothing, so that 7.0 finds 7.
        let as_key = to.as_ref().and_then(|to| conform(&own, &to.column(to.key.get(at)?)?.logical).ok());
        columns.push((at.to_string(), as_key.unwrap_or(own)));
    }
    let names: Vec<_> = columns.iter().map(|(name, _)| name.clone()).collect();
    RowIds::of("", &table(columns, rows.len())?, &names)
}
