//! The cut, for a source that runs no SQL: only the rows that can matter stay in memory.
//!
//! Each relation is read through its scans' filters, and the values that their partners have shown so far. Then the later
//! ones narrow the earlier, and last each relation gains the rows that are referenced.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_buffer::BooleanBuffer;
use por_pipeline::Plan;
use por_protocol::contract::{Reference, Terms};
use por_protocol::data::{Database, Relation, conform};
use por_protocol::{Error, Result};

use super::filter::sieve_of;
use super::outline::Outline;
use super::sifted::{Sifted, Table, only};
use crate::data::Data;
use crate::data::sieve::{Sieve, Test, Values};

/// A relation that keeps all its rows may still be a short list of those that matter in one so many times its size.
const MUCH_LARGER: u64 = 16;

pub struct FileCut<'a> {
    tables: BTreeMap<&'a str, Table<'a>>,
    scans: Vec<Place<'a>>,
    references: Vec<Reference<'a>>,
    read: BTreeMap<&'a str, Sifted>,
    sizes: BTreeMap<&'a str, u64>,
    progress: &'a dyn Fn(&str),
}

/// One place where a query reads a relation.
struct Place<'a> {
    relation: &'a str,
    sieve: Sieve,
    /// Those that have not narrowed it yet: its own column, their scan, and their column.
    partners: Vec<(String, usize, String)>,
}

impl<'a> FileCut<'a> {
    pub fn new(plan: &'a Plan<'_>, terms: &'a Terms, outline: &'a Outline, progress: &'a dyn Fn(&str)) -> Result<Self> {
        let needed = outline.catalog.relations().iter().filter(|own| plan.needs.contains_key(own.name()));
        let table =
            |relation: &'a Relation| Table { relation, columns: outline.needed(relation, Some(&plan.needs)).collect() };
        let tables: BTreeMap<_, _> = needed.map(|own| (own.name(), table(own))).collect();
        let mut scans = Vec::new();
        for query in plan.scans(&outline.catalog)? {
            let first = scans.len();
            for scan in query {
                let (relation, table) = tables
                    .get_key_value(scan.relation.as_str())
                    .ok_or_else(|| Error::internal("a scan has no relation"))?;
                let partners =
                    scan.partners.into_iter().map(|own| (own.column, first + own.scan as usize, own.their_column));
                scans.push(Place {
                    relation,
                    sieve: sieve_of(&scan.filter, |name| table.place(name)),
                    partners: partners.collect(),
                });
            }
        }
        let mut references = terms.references_from(tables.keys().copied(), &outline.catalog);
        references.retain(|own| tables.contains_key(own.from) && tables.contains_key(own.to));
        Ok(Self { tables, scans, references, read: BTreeMap::new(), sizes: BTreeMap::new(), progress })
    }

    /// Also gives the number of rows that each relation has at the source.
    pub fn read(mut self, data: &mut Data) -> Result<(Database, BTreeMap<String, usize>)> {
        self.sizes = self.tables.keys().map(|own| (*own, data.size(own))).collect();
        let mut order = Vec::new();
        while let Some(next) = self.next_to_read() {
            self.narrow(next);
            self.fetch(data, next, &self.scanned(next))?;
            order.push(next);
        }
        let narrowed = Vec::from_iter(order.into_iter().rev().filter(|own| self.narrow(own)));

        let (mut done, mut source_rows) = (BTreeMap::<&str, Relation>::new(), BTreeMap::new());
        while let Some(name) = self.next_to_finish(&done) {
            self.finish(data, name, &done, narrowed.contains(&name))?;
            let (table, sifted) = self
                .tables
                .get(name)
                .zip(self.read.remove(name))
                .ok_or_else(|| Error::internal("a relation is unread"))?;
            source_rows.insert(name.to_owned(), sifted.source_rows);
            done.insert(name, table.keyed(data, sifted)?);
        }
        Ok((Database::new(done.into_values().collect())?, source_rows))
    }

    /// The smallest of those that something is known to cut down, or else of all.
    fn next_to_read(&self) -> Option<&'a str> {
        let is_cut = |scan: usize| {
            self.scans
                .get(scan)
                .and_then(|own| self.read.get(own.relation))
                .is_some_and(|own| own.rows.num_rows() < own.source_rows)
        };
        let is_open = |own: &Place<'_>| own.sieve.is_open() && !own.partners.iter().any(|(_, scan, _)| is_cut(*scan));
        let unread = self.scans.iter().map(|own| own.relation).filter(|own| !self.read.contains_key(own));
        unread.min_by_key(|name| {
            (self.scans.iter().any(|own| own.relation == *name && is_open(own)), self.sizes.get(name))
        })
    }

    /// Holds each of a relation's scans to those of its partners that have been read. Returns whether there was any.
    fn narrow(&mut self, relation: &str) -> bool {
        let mut has_narrowed = false;
        for at in 0..self.scans.len() {
            let Some(scan) = self.scans.get(at).filter(|own| own.relation == relation) else { continue };
            let (mut tests, mut partners) = (vec![scan.sieve.clone()], scan.partners.clone());
            partners.retain(|(column, partner, theirs)| {
                let test = self.tables.get(relation).and_then(|own| own.place(column)).and_then(|place| {
                    Some(Sieve::Of(place, Test::Among(Arc::new(self.values(*partner, theirs, relation)?))))
                });
                test.map(|own| tests.push(own)).is_none()
            });
            has_narrowed |= tests.len() > 1;
            self.scans
                .get_mut(at)
                .into_iter()
                .for_each(|own| (own.sieve, own.partners) = (Sieve::all(tests.clone()), partners.clone()));
        }
        has_narrowed
    }

    /// None unless the scan has been read, and is likely to leave out rows of `other`.
    fn values(&self, scan: usize, column: &str, other: &str) -> Option<Values> {
        let size = |name| self.sizes.get(name).copied().unwrap_or(0);
        let scan = self
            .scans
            .get(scan)
            .filter(|own| !own.sieve.is_open() || size(own.relation) <= size(other) / MUCH_LARGER)?;
        let rows = &self.read.get(scan.relation)?.rows;
        Values::of(rows.column_by_name(column)?, &scan.sieve.keeps(rows))
    }

    fn scanned(&self, relation: &str) -> Sieve {
        Sieve::any(self.scans.iter().filter(|own| own.relation == relation).map(|own| own.sieve.clone()))
    }

    fn fetch(&mut self, data: &mut Data, relation: &'a str, sieve: &Sieve) -> Result<()> {
        (self.progress)(&format!("reading {relation}"));
        self.read.remove(relation);
        let sifted = self.tables.get(relation).map(|own| own.read(data, sieve)).transpose()?;
        self.read.extend(sifted.map(|own| (relation, own)));
        Ok(())
    }

    /// If possible, one whose referring relations are all done.
    fn next_to_finish(&self, done: &BTreeMap<&str, Relation>) -> Option<&'a str> {
        let waits = |name: &&str| self.references.iter().any(|own| own.to == *name && !done.contains_key(own.from));
        self.tables.keys().copied().filter(|own| !done.contains_key(own)).min_by_key(waits)
    }

    /// Leaves a relation with the rows of its scans, and those that are referenced.
    fn finish(
        &mut self,
        data: &mut Data,
        name: &'a str,
        done: &BTreeMap<&str, Relation>,
        is_narrowed: bool,
    ) -> Result<()> {
        let named =
            Vec::from_iter(self.references.iter().filter(|own| own.to == name).map(|own| self.named(own, done)));
        let referenced = named
            .iter()
            .map(|key| Sieve::all(key.iter().flatten().map(|(place, values)| Sieve::among(*place, values))));
        let is_used = self.read.contains_key(name) || !named.is_empty();
        let sieve = if is_used { Sieve::any([self.scanned(name)].into_iter().chain(referenced)) } else { Sieve::OPEN };

        let is_at_hand = |own: &Sifted| {
            let has = |place: usize, values| {
                Values::of(own.rows.column(place), &BooleanBuffer::new_set(own.rows.num_rows()))
                    .is_some_and(|all| all.include(values))
            };
            own.rows.num_rows() == own.source_rows
                || named.iter().all(|key| matches!(key.as_deref(), Some([(place, values)]) if has(*place, values)))
        };
        match self.read.get_mut(name).filter(|own| is_at_hand(own)) {
            Some(own) if is_narrowed => own.rows = only(&own.rows, sieve.keeps(&own.rows))?,
            Some(_) => {}
            None => self.fetch(data, name, &sieve)?,
        }
        Ok(())
    }

    /// For each part of the referenced key, its place and the values that rows name. None if any row may be meant.
    fn named(&self, reference: &Reference<'_>, done: &BTreeMap<&str, Relation>) -> Option<Vec<(usize, ArrayRef)>> {
        let (from, to) = (done.get(reference.from)?, self.tables.get(reference.to)?);
        let part = |(column, key): (&&str, &String)| {
            let place = to.place(key)?;
            Some((place, conform(from.column(column).ok()?, &to.columns.get(place)?.logical).ok()?))
        };
        reference.columns.iter().zip(to.relation.key()).map(part).collect()
    }
}
