//! A source as the rest of the client sees it: opened from what the user typed, and with names matched loosely.

use super::ahead::Ahead;
use por_protocol::archive::manifest::MANIFEST;
use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use arrow_array::{RecordBatch, new_empty_array};
use por_protocol::contract::RelationTerms;
use por_protocol::data::{Database, Relation, RelationSchema, Type, table};
use por_protocol::{Error, Kind, Result, did_you_mean, quoted_list};

use super::adbc::Adbc;
use super::batches::Collected;
use super::blob::Blob;
use super::dialect::Dialect;
use super::formats::Format;
use super::names::{names_of, same_name};
use super::nature::{Nature, Spelling};
use super::postgres::Postgres;
use super::readings::Origin;
use super::settings::Settings;
use super::source::{Described, Rows, Scan, Sink, Source, Store, Wanted};
use super::spelled::Spelled;
use super::tree::Files;

const NAMES_SHOWN: usize = 12;

/// The key columns of relations, by name.
pub type KeyColumns = BTreeMap<String, Vec<String>>;

/// By relation, and then by column.
pub(crate) type Spellings = BTreeMap<String, BTreeMap<String, Spelling>>;

/// A place that holds tables.
pub struct Data {
    source: Box<dyn Source>,
    settings: Settings,
    is_url: bool,
    /// Where an audit looks next for the rows that this place lacks.
    fallbacks: Vec<Data>,
    pub(super) is_as_released: bool,
    pub(super) ahead: Ahead,
}

impl Data {
    /// Opens a path or a URL for reading. A database is read in one snapshot.
    pub fn open(place: &str) -> Result<Self> {
        Self::open_as(place, false)
    }

    /// Opens several places, such as a live table and its archive. An audit takes each row from one that has it.
    pub fn open_all(places: &[impl AsRef<str>]) -> Result<Self> {
        let mut all = places.iter().map(|place| Self::open(place.as_ref()));
        let first = all.next().ok_or_else(|| Kind::Usage.because("no data is named").help("give `--from DATA`"))??;
        Ok(Self { fallbacks: all.collect::<Result<_>>()?, ..first })
    }

    /// Changes are seen by later reads, and by nobody else until they are committed.
    pub(crate) fn open_for_writing(place: &str) -> Result<Self> {
        let mut data = Self::open_as(place, true)?;
        data.source.store()?;
        Ok(data)
    }

    fn open_as(written: &str, writing: bool) -> Result<Self> {
        let is_postgres = written.starts_with("postgres://") || written.starts_with("postgresql://");
        let is_url = is_postgres || written.starts_with("adbc:");
        let (place, settings) = Settings::split_off(written, is_url)?;
        let source: Box<dyn Source> = match (place.strip_prefix("adbc:"), place.split_once("://")) {
            _ if is_postgres => Box::new(Postgres::open(&place, writing)?),
            (Some(rest), _) => Box::new(Adbc::open(rest)?),
            // The rest of it may hold a password.
            (None, Some((scheme, _))) if scheme != "s3" && !scheme.contains('/') => {
                return Err(Kind::Usage
                    .because(format!("`por` reads no {scheme}:// URL"))
                    .help("docs/data.md shows how to reach other databases with `adbc:`"));
            }
            (None, _) => Box::new(Files::open(&place, settings.spelled.clone(), writing)?),
        };
        let mut data =
            Self { source, settings, is_url, fallbacks: Vec::new(), is_as_released: false, ahead: Ahead::Off };
        // An archive may lack a relation, so a mistyped name would pass for one that has no rows.
        for relation in data.settings.tables.clone().keys().filter(|_| !writing) {
            data.own_name(relation)?;
        }
        Ok(data)
    }

    /// A relation's columns, with no rows. None if the data lacks it.
    pub fn outline(&mut self, relation: &str) -> Result<Option<RecordBatch>> {
        let outline = |columns: Vec<Described>| {
            table(columns.into_iter().map(|own| (own.name, new_empty_array(&own.logical.physical()))).collect(), 0)
        };
        self.has(relation).then(|| outline(self.describe(relation, &|_| true)?)).transpose()
    }

    /// The columns come back under the names asked for, though the data may spell them in another letter case.
    pub fn read(&mut self, relation: &str, columns: &[Wanted]) -> Result<RecordBatch> {
        self.collect(relation, &Scan { columns, rows: Rows::Whole, is_strict: false })
    }

    /// All of a scan's rows, with each value in its one spelling.
    pub(crate) fn collect(&mut self, relation: &str, scan: &Scan<'_>) -> Result<RecordBatch> {
        let columns = self.described_for(relation, scan)?;
        let typed = scan
            .columns
            .iter()
            .zip(&columns)
            .map(|(wanted, own)| Wanted::typed(&wanted.name, wanted.declared.as_ref().unwrap_or(&own.logical)));
        let mut rows = Collected::new(&typed.collect::<Vec<_>>());
        self.stream(relation, scan, &mut |batch| {
            rows.add(&batch);
            Ok(())
        })?;
        rows.finish()
    }

    /// As [`Self::collect`], a batch at a time.
    pub(crate) fn stream(&mut self, relation: &str, scan: &Scan<'_>, sink: Sink<'_>) -> Result<()> {
        let (all, is_as_released) = (self.described_for(relation, scan)?, self.is_as_released);
        self.scan(relation, scan, &mut |batch| {
            let spelled = scan.columns.iter().zip(&all).zip(batch.columns()).map(|((wanted, own), values)| {
                let nature = own.nature.as_ref().filter(|own| !is_as_released || **own == Nature::Padded);
                (wanted.name.clone(), Nature::respell(nature, values))
            });
            sink(table(spelled.collect(), batch.num_rows())?)
        })
    }

    fn described_for(&mut self, relation: &str, scan: &Scan<'_>) -> Result<Vec<Described>> {
        let is_inferred = scan.is_strict || scan.columns.iter().any(|wanted| wanted.declared.is_none());
        let all = if is_inferred { self.describe(relation, &|_| false) } else { self.header(relation) }?;
        scan.columns.iter().map(|wanted| find(relation, &all, &wanted.name).cloned()).collect()
    }

    pub(crate) fn size(&mut self, relation: &str) -> u64 {
        self.own_name(relation).map_or(0, |own| self.source.size(&own))
    }

    /// Batches under the names asked for, with values as the source spells them.
    pub(crate) fn scan(&mut self, relation: &str, scan: &Scan<'_>, sink: Sink<'_>) -> Result<()> {
        let own = self.columns(relation, scan.columns.iter().map(|wanted| wanted.name.as_str()))?;
        let own: Vec<_> = own
            .into_iter()
            .zip(scan.columns)
            .map(|(own, wanted)| Wanted { name: own.name, ..wanted.clone() })
            .collect();
        let name = self.own_name(relation)?;
        self.source.scan(&name, &Scan { columns: &own, ..*scan }, &mut |rows| {
            sink(table(
                scan.columns.iter().map(|wanted| wanted.name.clone()).zip(rows.columns().iter().cloned()).collect(),
                rows.num_rows(),
            )?)
        })
    }

    pub(crate) fn relations(&mut self) -> Vec<String> {
        self.source.names()
    }

    pub(crate) fn has(&mut self, relation: &str) -> bool {
        let name = self.name_here(relation);
        self.source.own_name(&name).is_some()
    }

    /// The table that the user says stands for a relation, or else its own name.
    pub(crate) fn name_here(&self, relation: &str) -> String {
        self.settings.tables.get(relation).map_or(relation, String::as_str).to_owned()
    }

    pub(crate) fn own_name(&mut self, relation: &str) -> Result<String> {
        let name = self.name_here(relation);
        self.source.own_name(&name).ok_or_else(|| self.lacks(&name))
    }

    /// The columns, as far as they are known without reading a row.
    pub(crate) fn header(&mut self, relation: &str) -> Result<Vec<Described>> {
        self.own_name(relation).and_then(|own| self.source.header(&own))
    }

    pub(crate) fn has_column(&mut self, relation: &str, column: &str) -> Result<bool> {
        Ok(self.has(relation) && find(relation, &self.header(relation)?, column).is_ok())
    }

    /// These of the header's columns.
    pub(crate) fn columns<'a>(
        &mut self,
        relation: &str,
        names: impl Iterator<Item = &'a str>,
    ) -> Result<Vec<Described>> {
        let all = self.header(relation)?;
        names.map(|name| find(relation, &all, name).cloned()).collect()
    }

    /// The columns with their types. A database's are only certain for those that are `needed`.
    pub(crate) fn describe(&mut self, relation: &str, needed: &dyn Fn(&str) -> bool) -> Result<Vec<Described>> {
        self.own_name(relation).and_then(|own| self.source.describe(&own, needed))
    }

    pub(crate) fn origin(&self, column: &Described) -> Origin {
        let zone = self.settings.zone.clone().or_else(|| self.source.time_zone());
        Origin {
            nature: column.nature.clone(),
            has_other_type: column.logical != Type::Text,
            zone,
            ..Origin::default()
        }
    }

    /// That of each column of text in these relations.
    pub(crate) fn spellings(&mut self, kept: &Database) -> Spellings {
        let of_relation = |relation: &Relation| {
            let (header, columns) = (self.header(relation.name()).unwrap_or_default(), relation.schema().columns);
            let texts = columns.into_iter().filter(|column| column.logical == Type::Text).filter_map(|column| {
                let own = find(relation.name(), &header, &column.name).ok()?;
                Some((column.name, Spelling::of(own.nature.as_ref())))
            });
            (relation.name().to_owned(), texts.collect())
        };
        kept.relations().iter().map(of_relation).collect()
    }

    /// Reads a relation's text files as a contract says. Returns whether the settings after the path say otherwise.
    pub(crate) fn declare(&mut self, relation: &str, terms: &RelationTerms) -> bool {
        let (agreed, own) = (Spelled::of(terms), &self.settings.spelled);
        let is_overruled =
            Spelled { quotes: own.quotes, is_as_released: own.is_as_released, retry: own.retry, ..agreed.or(own) }
                != own.or(&agreed);
        self.own_name(relation).iter().for_each(|own| self.source.declare(own, &agreed));
        is_overruled
    }

    /// Gives columns the types and spellings that the first release gave them, or no longer.
    pub(crate) fn read_as_released(&mut self, is_as_released: bool) {
        self.is_as_released = is_as_released;
        self.source.read_as_released(is_as_released);
    }

    pub(crate) fn spelled(&mut self, relation: &str) -> Result<Spelled> {
        self.own_name(relation).and_then(|own| self.source.spelled(&own))
    }

    /// Lets `work` have each place on its own, this one first.
    pub(crate) fn with_each<T>(&mut self, work: impl FnOnce(Vec<&mut Self>) -> T) -> T {
        let mut fallbacks = std::mem::take(&mut self.fallbacks);
        let done = work([&mut *self].into_iter().chain(&mut fallbacks).collect());
        self.fallbacks = fallbacks;
        done
    }

    /// The same place under each way to read what its CSV files leave open.
    pub(crate) fn other_readings(&self) -> Vec<Self> {
        let same = |source| Self {
            source,
            settings: self.settings.clone(),
            fallbacks: Vec::new(),
            ahead: Ahead::Off,
            ..*self
        };
        self.source.other_readings().into_iter().map(same).collect()
    }

    pub(crate) fn dialect(&self) -> Option<Dialect> {
        self.source.dialect()
    }

    /// Such a folder has only the columns that an exchange needed.
    pub(crate) fn is_saved_witness(&self) -> bool {
        !self.is_url && self.source.place().is_ok_and(|own| Path::new(&own).join(MANIFEST).is_file())
    }

    pub(crate) fn is_database(&self) -> bool {
        self.source.is_database()
    }

    pub(crate) fn quoted(&mut self, relation: &str, dialect: Dialect) -> Result<String> {
        self.own_name(relation).and_then(|own| self.source.quoted(&own, dialect))
    }

    pub(crate) fn schema_of(&mut self, relation: &str) -> Option<String> {
        self.own_name(relation).ok().and_then(|own| self.source.schema_of(&own))
    }

    pub(crate) fn declared_key(&mut self, relation: &str) -> Result<Option<Vec<String>>> {
        self.own_name(relation).map_or(Ok(None), |own| self.source.declared_key(&own))
    }

    pub(crate) fn declared_references(&mut self, relation: &str) -> Result<Vec<(Vec<String>, String)>> {
        self.own_name(relation).and_then(|own| self.source.declared_references(&own))
    }

    /// Its methods take names as [`Self::own_name`] and [`Self::columns`] give them.
    pub(crate) fn store(&mut self) -> Result<&mut dyn Store> {
        self.source.store()
    }

    /// How to open each of its places again, without any password.
    pub(crate) fn places(&self) -> Result<Vec<String>> {
        [self]
            .into_iter()
            .chain(&self.fallbacks)
            .map(|own| Ok(own.settings.after(own.source.place()?, own.is_url)))
            .collect()
    }

    pub(crate) fn lacks(&mut self, relation: &str) -> Error {
        let guess = por_protocol::nearest(relation, self.source.names()).map(|own| format!("did you mean `{own}`?"));
        Error::invalid(format!("{self} has no relation `{relation}`")).help(guess.unwrap_or_else(|| self.contents()))
    }

    /// What it does hold.
    pub(crate) fn contents(&mut self) -> String {
        let some = |all: Vec<String>| {
            let more =
                if all.len() > NAMES_SHOWN { format!(" and {} more", all.len() - NAMES_SHOWN) } else { String::new() };
            (!all.is_empty()).then(|| quoted_list(all.iter().take(NAMES_SHOWN)) + &more)
        };
        let own =
            some(self.source.names()).map_or("it has no relation at all".to_owned(), |names| format!("it has {names}"));
        some(self.source.strays())
            .map_or(own.clone(), |strays| format!("{own}; `por` reads {}, and not {strays}", Format::KNOWN))
    }
}

impl fmt::Display for Data {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&quoted_list([self].into_iter().chain(&self.fallbacks).map(|own| &own.source)))
    }
}

/// A relation that holds just the rows to keep, under their own names.
pub fn read_whole(data: &mut Data, part: &RelationSchema) -> Result<Relation> {
    let columns: Vec<_> = part.columns.iter().map(|column| Wanted::typed(&column.name, &column.logical)).collect();
    Relation::new(&part.name, &part.key, part.conform(&data.read(&part.name, &columns)?)?)
}

/// One file of ids, with lower-case column names. CSV stays text.
pub fn read_file(path: &Path) -> Result<RecordBatch> {
    let name = path.display().to_string();
    let (format, relation) = Format::of(&name).unwrap_or((Format::Csv, ""));
    let file =
        format.open(Blob::of(&name, bytes::Bytes::from(crate::files::read(path)?)), relation, &Spelled::default())?;
    let columns: Vec<_> = file.header()?.iter().map(|own| Wanted::typed(&own.name, &Type::Text)).collect();
    let mut rows = Collected::new(&columns);
    file.scan(&Scan { columns: &columns, rows: Rows::Whole, is_strict: false }, &mut |batch| {
        rows.add(&batch);
        Ok(())
    })?;
    let rows = rows.finish()?;
    table(names_of(&rows).map(str::to_lowercase).zip(rows.columns().iter().cloned()).collect(), rows.num_rows())
}

fn find<'a>(relation: &str, all: &'a [Described], name: &str) -> Result<&'a Described> {
    let names = || all.iter().map(|own| own.name.as_str());
    let own = same_name(name, names()).and_then(|name| all.iter().find(|own| own.name == name));
    own.ok_or_else(|| {
        Error::invalid(format!("relation `{relation}`: the column `{name}` is missing"))
            .help(did_you_mean(name, names()))
    })
}
