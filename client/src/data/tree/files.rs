//! Files as a source, and as a store.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::fs::File;
use std::path::Path;
use std::rc::Rc;

use arrow_array::{ArrayRef, RecordBatch};
use por_pipeline::machine::random;
use por_protocol::data::{Type, table};
use por_protocol::{Digest, Error, Result, quoted_list};

use super::changes::Changes;
use super::listing::{Claim, Entry, Form, Listing};
use super::parts::Parts;
use crate::data::blob::Blob;
use crate::data::formats::{Format, ParquetWriter, Table, Writer};
use crate::data::names::{names_of, same_name};
use crate::data::source::{Described, LOAD_IT_YOURSELF, Scan, Sink, Source, Store};
use crate::data::spelled::{Retry, Spelled};
use crate::files;

pub struct Files {
    place: String,
    listing: Listing,
    /// What the user says of every file, and what a contract says of each relation.
    spelled: Spelled,
    agreed: BTreeMap<String, Spelled>,
    opened: BTreeMap<String, Rc<dyn Table>>,
    has_read_csv: bool,
    has_looked_inside: bool,
    /// The counter that a folder of parts gains with its next part.
    counters: BTreeMap<String, String>,
    changes: Option<Changes>,
}

impl Files {
    pub fn open(place: &str, spelled: Spelled, writing: bool) -> Result<Self> {
        let (mut listing, mut changes) = (Listing::of(place, writing)?, None);
        if writing && !matches!(listing.form, Form::Remote) {
            if let Form::Single(name) = &listing.form {
                Format::of(name).map(|(format, _)| format.writable(name)).transpose()?;
            }
            changes = Some(Changes::begin(&listing.root)?);
            // Another `por` may have written while this one waited.
            listing = Listing::of(place, true)?;
            listing.entries.retain(|entry| entry.claim != Claim::Guess);
        }
        Ok(Self { changes, ..Self::over(place, listing, spelled) })
    }

    fn over(place: &str, listing: Listing, spelled: Spelled) -> Self {
        let (agreed, opened, counters) = Default::default();
        Self {
            place: place.to_owned(),
            listing,
            spelled,
            agreed,
            opened,
            has_read_csv: false,
            has_looked_inside: false,
            counters,
            changes: None,
        }
    }

    fn entry(&self, relation: &str) -> Result<Entry> {
        let all = self.listing.entries.iter().filter(|entry| entry.relation == relation);
        let best = all.clone().map(|entry| entry.claim).min();
        match all.filter(|entry| Some(entry.claim) == best).collect::<Vec<_>>()[..] {
            [only] => Ok(only.clone()),
            ref several => Err(Error::invalid(format!(
                "`{self}` has the relation `{relation}` as {}",
                quoted_list(several.iter().map(|entry| &entry.path))
            ))
            .help("keep one of them")),
        }
    }

    fn blob(&self, name: &str) -> Blob {
        self.changes.as_ref().and_then(|changes| changes.blob(name)).unwrap_or_else(|| self.listing.blob(name))
    }

    fn spelled_for(&self, relation: &str) -> Spelled {
        self.agreed
            .get(relation)
            .filter(|_| self.spelled.retry != Some(Retry::AsExported))
            .map_or_else(|| self.spelled.clone(), |agreed| self.spelled.or(agreed))
    }

    fn table(&mut self, relation: &str) -> Result<Rc<dyn Table>> {
        if let Some(opened) = self.opened.get(relation) {
            return Ok(Rc::clone(opened));
        }
        let entry = self.entry(relation)?;
        let table: Rc<dyn Table> = match file_format(&entry) {
            Some(format) => {
                self.has_read_csv |= format == Format::Csv;
                format.open(self.blob(&entry.path), relation, &self.spelled_for(relation))?.into()
            }
            None => Rc::new(self.parts(&entry).inspect(|parts| self.has_read_csv |= parts.format == Format::Csv)?),
        };
        self.opened.insert(relation.to_owned(), Rc::clone(&table));
        Ok(table)
    }

    fn parts(&self, entry: &Entry) -> Result<Parts> {
        let added = self.changes.iter().flat_map(Changes::names).filter(|name| name.starts_with(&entry.path)).cloned();
        let blobs = self.listing.beneath(&entry.path)?.into_iter().chain(added).map(|name| self.blob(&name)).collect();
        Parts::open(
            &entry.relation,
            &entry.path,
            blobs,
            &self.spelled_for(&entry.relation),
            entry.claim == Claim::Guess,
        )
    }

    /// Adds the sheets of workbooks and the tables of databases. One that cannot be read is an error once it is named.
    fn look_inside(&mut self) {
        for entry in self.listing.entries.clone().into_iter().filter(|_| !self.has_looked_inside) {
            let inner = file_format(&entry).and_then(|format| format.tables(&self.listing.blob(&entry.path)).ok());
            let inner = inner.into_iter().flatten().map(|relation| Entry {
                relation,
                path: entry.path.clone(),
                claim: Claim::Inner,
            });
            self.listing.entries.extend(inner);
        }
        self.has_looked_inside = true;
    }

    fn write(&mut self, relation: &str, name: &str, fill: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
        self.opened.remove(relation);
        self.changes.as_mut().ok_or_else(|| Error::internal("the data is not open for writing"))?.write(
            &self.listing.root,
            name,
            fill,
        )
    }

    /// None for a folder of parts.
    fn writer(&self, entry: &Entry) -> Result<Option<Box<dyn Writer>>> {
        file_format(entry).map(|format| format.writer(self.blob(&entry.path), &self.spelled)).transpose()
    }

    fn add_parts(&mut self, entry: &Entry, rows: &RecordBatch) -> Result<()> {
        let parts = self.parts(entry)?;
        let (model, columns) = parts.model().ok_or_else(|| Error::internal("a relation has no part"))?;
        let (writer, file) =
            (parts.format.writer(model.clone(), &self.spelled)?, model.name.rsplit('/').next().unwrap_or_default());
        let extension = Format::of(file)
            .and_then(|(_, stem)| file.get(stem.len()..))
            .filter(|_| parts.format != Format::Parquet)
            .unwrap_or(".parquet");
        let counter = self.counters.get(&entry.relation).cloned();
        for (folder, rows) in parts.split(rows)? {
            let own = |(name, values): (&str, &ArrayRef)| {
                let own = same_name(name, columns.iter().map(|own| own.name.as_str()).chain(counter.as_deref()));
                let lacking = || {
                    Error::invalid(format!("no part has `{name}` beside all the other columns")).help(LOAD_IT_YOURSELF)
                };
                Ok((own.ok_or_else(lacking)?.to_owned(), values.clone()))
            };
            let rows = table(names_of(&rows).zip(rows.columns()).map(own).collect::<Result<_>>()?, rows.num_rows())?;
            let name = format!("{}{folder}part-por-{}{extension}", entry.path, Digest(random()?).short());
            self.write(&entry.relation, &name, |out| writer.sibling(&rows, out))?;
        }
        self.counters.remove(&entry.relation);
        Ok(())
    }

    fn with_counter(&self, table: &str, mut columns: Vec<Described>) -> Vec<Described> {
        columns.extend(self.counters.get(table).map(|name| Described::new(name, Type::Int)));
        columns
    }
}

impl Source for Files {
    fn names(&mut self) -> Vec<String> {
        self.look_inside();
        let named = self.listing.entries.iter().filter(|entry| entry.claim != Claim::Guess);
        Vec::from_iter(named.map(|entry| entry.relation.clone()).collect::<BTreeSet<_>>())
    }

    fn own_name(&mut self, relation: &str) -> Option<String> {
        let find = |files: &Self, worst: Claim| {
            let names: BTreeSet<_> = files
                .listing
                .entries
                .iter()
                .filter(|own| own.claim <= worst)
                .map(|own| own.relation.as_str())
                .collect();
            let find = |name| same_name(name, names.iter().copied()).map(str::to_owned);
            find(relation).or_else(|| find(relation.strip_prefix("public.")?))
        };
        find(self, Claim::Plain).or_else(|| find(self, Claim::Other)).or_else(|| {
            self.look_inside();
            find(self, Claim::Guess)
        })
    }

    fn strays(&self) -> Vec<String> {
        self.listing.strays.clone()
    }

    fn header(&mut self, table: &str) -> Result<Vec<Described>> {
        self.table(table)?.header().map(|columns| self.with_counter(table, columns))
    }

    fn describe(&mut self, table: &str, _: &dyn Fn(&str) -> bool) -> Result<Vec<Described>> {
        self.table(table)?.describe()
    }

    fn scan(&mut self, table: &str, scan: &Scan<'_>, sink: Sink<'_>) -> Result<()> {
        // No row that is there has a key yet.
        if self.counters.contains_key(table) { Ok(()) } else { self.table(table)?.scan(scan, sink) }
    }

    fn size(&mut self, table: &str) -> u64 {
        self.table(table).map_or(0, |own| own.size())
    }

    fn declare(&mut self, table: &str, spelled: &Spelled) {
        if self.agreed.insert(table.to_owned(), spelled.clone()).unwrap_or_default() != *spelled {
            self.opened.remove(table);
        }
    }

    fn read_as_released(&mut self, is_as_released: bool) {
        if std::mem::replace(&mut self.spelled.is_as_released, is_as_released) != is_as_released {
            self.opened.clear();
        }
    }

    fn spelled(&mut self, table: &str) -> Result<Spelled> {
        self.table(table)?.spelled()
    }

    fn declared_key(&mut self, table: &str) -> Result<Option<Vec<String>>> {
        self.table(table)?.key()
    }

    fn other_readings(&self) -> Vec<Box<dyn Source>> {
        let reading = |spelled| Box::new(Self::over(&self.place, self.listing.clone(), spelled)) as _;
        self.spelled.retries().into_iter().filter(|_| self.has_read_csv).map(reading).collect()
    }

    fn store(&mut self) -> Result<&mut dyn Store> {
        match self.changes {
            Some(_) => Ok(self),
            None => Err(Error::invalid(format!("`por` does not write to `{self}`")).help(LOAD_IT_YOURSELF)),
        }
    }

    fn place(&self) -> Result<String> {
        let path = Path::new(&self.place);
        match self.listing.form {
            Form::Remote => Ok(self.place.clone()),
            _ => Ok(std::path::absolute(path).map_err(|error| files::failure(path, &error))?.display().to_string()),
        }
    }
}

impl Store for Files {
    fn create(&mut self, table: &str, outline: &RecordBatch, _: &[String]) -> Result<()> {
        let name = if let Form::Single(name) = &self.listing.form { name.clone() } else { format!("{table}.parquet") };
        let is_one_table = self.listing.entries.iter().any(|entry| entry.path.is_empty());
        let (format, _) =
            Format::of(&name).filter(|(_, relation)| *relation == table && !is_one_table).ok_or_else(|| {
                Error::invalid(format!("`{self}` cannot hold the relation `{table}`"))
                    .help("give a folder, or a file named after the result")
            })?;
        self.listing.entries.push(Entry { relation: table.to_owned(), path: name.clone(), claim: Claim::Plain });
        let blob = self.blob(&name);
        self.write(table, &name, |out| format.create(&blob, outline, out))
    }

    fn is_own(&mut self, table: &str) -> Result<bool> {
        let entry = self.entry(table)?;
        Ok(file_format(&entry) == Some(Format::Parquet) && ParquetWriter::open(self.blob(&entry.path))?.is_own())
    }

    fn retype(&mut self, table: &str, column: &str, to: &Type) -> Result<()> {
        let name = self.entry(table)?.path;
        let writer = ParquetWriter::open(self.blob(&name))?;
        self.write(table, &name, |out| writer.rewrite(Some((column, to)), None, out))
    }

    fn add_counter(&mut self, table: &str, column: &str, first: i64) -> Result<()> {
        let entry = self.entry(table)?;
        match self.writer(&entry)? {
            Some(writer) => self.write(table, &entry.path, |out| writer.with_counter(column, first, out)),
            None => {
                self.counters.insert(table.to_owned(), column.to_owned());
                Ok(())
            }
        }
    }

    fn insert(&mut self, table: &str, rows: &RecordBatch, _: &[String]) -> Result<Vec<Vec<String>>> {
        let entry = self.entry(table)?;
        match self.writer(&entry)? {
            Some(writer) => self.write(table, &entry.path, |out| writer.with_rows(rows, out)),
            None => self.add_parts(&entry, rows),
        }
        .map(|()| Vec::new())
    }

    fn commit(&mut self) -> Result<()> {
        self.changes.iter_mut().try_for_each(|changes| changes.commit(&self.listing, Path::new(&self.place)))
    }
}

impl fmt::Display for Files {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.place)
    }
}

/// None for a folder.
fn file_format(entry: &Entry) -> Option<Format> {
    Format::of(&entry.path).map(|(format, _)| format)
}
