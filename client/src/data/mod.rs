//! DATA: a folder of Parquet or CSV files, one such file, a ZIP of them, or a PostgreSQL database.

mod csv;
mod dialect;
mod file;
mod folder;
mod keys;
mod parquet;
mod parts;
mod postgres;

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use arrow_array::RecordBatch;
use por_protocol::data::{Relation, RelationSchema, Type, table};
use por_protocol::provenance::whereabouts::RowIds;
use por_protocol::{Error, Result, did_you_mean};

pub use self::dialect::Dialect;
use self::file::{Source, TableFile};
use self::folder::Files;
pub(crate) use self::keys::{fingerprints, typed_ids};
use self::postgres::Postgres;

/// The key columns of relations, by name.
pub type KeyColumns = BTreeMap<String, Vec<String>>;

pub struct Data(Box<dyn Tables>);

/// A column to read.
pub struct Wanted {
    pub name: String,
    /// The type that the caller will convert it to. A source without types then leaves it as text, rather than guess.
    pub declared: Option<Type>,
}

/// A place that holds tables. Its methods get names spelled as it spells them.
trait Tables: fmt::Display {
    fn names(&self) -> Vec<String>;
    /// The columns, with no rows.
    fn outline(&mut self, table: &str) -> Result<RecordBatch>;
    /// The columns in the order wanted.
    fn read(&mut self, table: &str, columns: &[Wanted], only: Only<'_>) -> Result<RecordBatch>;
    /// The SQL that the store runs, if it runs any.
    fn dialect(&self) -> Option<Dialect> {
        None
    }
    /// The same tables under each way to read what their files leave open.
    fn other_readings(&self) -> Vec<Box<dyn Tables>> {
        Vec::new()
    }
    /// Whether a column's text depends on a session's settings, as an interval's does.
    fn spelling_varies(&mut self, _table: &str, _column: &str) -> Result<bool> {
        Ok(false)
    }
    fn declared_key(&mut self, _table: &str) -> Result<Option<Vec<String>>> {
        Ok(None)
    }
    /// Whether the store fills these columns by itself.
    fn generates(&mut self, _table: &str, _columns: &[String]) -> Result<bool> {
        Ok(false)
    }
    fn create(&mut self, table: &str, outline: &RecordBatch, key: &[String]) -> Result<()>;
    /// Adds a column that counts from 1.
    fn add_counter(&mut self, table: &str, column: &str) -> Result<()>;
    fn insert(&mut self, table: &str, rows: &RecordBatch) -> Result<()>;
    fn commit(self: Box<Self>) -> Result<()>;
    fn place(&self) -> Result<String>;
}

/// The rows to read. A store may give more.
enum Only<'a> {
    All,
    Keys {
        columns: Vec<String>,
        ids: &'a RowIds,
        rows: &'a [u32],
    },
    /// Those that this SELECT gives, in the store's dialect.
    Selected(&'a str),
}

impl Wanted {
    pub fn inferred(name: String) -> Self {
        Self { name, declared: None }
    }
}

impl Data {
    /// A database is read in one read-only snapshot.
    pub fn open(place: &str) -> Result<Self> {
        Self::open_as(place, false)
    }

    /// Changes are seen by later reads, and by nobody else until [`Self::commit`].
    pub(crate) fn open_for_writing(place: &str) -> Result<Self> {
        Self::open_as(place, true)
    }

    fn open_as(place: &str, writing: bool) -> Result<Self> {
        let is_database = place.starts_with("postgres://") || place.starts_with("postgresql://");
        Ok(Self(if is_database {
            Box::new(Postgres::open(place, writing)?)
        } else {
            Box::new(Files::open(place, writing)?)
        }))
    }

    pub(crate) fn relations(&self) -> Vec<String> {
        self.0.names()
    }

    /// A relation's columns, with no rows.
    pub fn outline(&mut self, relation: &str) -> Result<Option<RecordBatch>> {
        self.own_name(relation).ok().map(|own| self.0.outline(&own)).transpose()
    }

    /// The columns come back under the names asked for, though the data may spell them in another letter case.
    pub fn read(&mut self, relation: &str, columns: &[Wanted]) -> Result<RecordBatch> {
        self.read_some(relation, columns, Only::All)
    }

    /// Has a database send only the rows that a SELECT in its [`Self::dialect`] gives.
    pub(crate) fn read_selected(
        &mut self,
        relation: &str,
        columns: &[Wanted],
        select: Option<&str>,
    ) -> Result<RecordBatch> {
        self.read_some(relation, columns, select.map_or(Only::All, Only::Selected))
    }

    /// None unless a CSV file has been read, and the user has not said how.
    pub(crate) fn other_readings(&self) -> impl Iterator<Item = Self> {
        self.0.other_readings().into_iter().map(Self)
    }

    pub(crate) fn dialect(&self) -> Option<Dialect> {
        self.0.dialect()
    }

    /// Has a database send only the rows with these ids.
    pub(crate) fn read_keyed(
        &mut self,
        relation: &str,
        columns: &[Wanted],
        key: &[String],
        ids: &RowIds,
        rows: &[u32],
    ) -> Result<RecordBatch> {
        let key = self.own_columns(relation, key.iter().map(String::as_str))?;
        self.read_some(relation, columns, Only::Keys { columns: key, ids, rows })
    }

    pub(crate) fn spelling_varies(&mut self, relation: &str, own_column: &str) -> Result<bool> {
        self.0.spelling_varies(&self.own_name(relation)?, own_column)
    }

    pub(crate) fn declared_key(&mut self, relation: &str) -> Result<Option<Vec<String>>> {
        self.own_name(relation).map_or(Ok(None), |own| self.0.declared_key(&own))
    }

    pub(crate) fn generates(&mut self, relation: &str, columns: &[String]) -> Result<bool> {
        let columns = self.own_columns(relation, columns.iter().map(String::as_str))?;
        self.0.generates(&self.own_name(relation)?, &columns)
    }

    pub(crate) fn create(&mut self, relation: &str, outline: &RecordBatch, key: &[String]) -> Result<()> {
        self.0.create(relation, outline, key)
    }

    pub(crate) fn add_counter(&mut self, relation: &str, column: &str) -> Result<()> {
        self.0.add_counter(&self.own_name(relation)?, column)
    }

    pub(crate) fn insert(&mut self, relation: &str, rows: &RecordBatch) -> Result<()> {
        let renamed = table(
            self.own_columns(relation, names_of(rows))?.into_iter().zip(rows.columns().iter().cloned()).collect(),
            rows.num_rows(),
        )?;
        if rows.num_rows() == 0 { Ok(()) } else { self.0.insert(&self.own_name(relation)?, &renamed) }
    }

    pub(crate) fn commit(self) -> Result<()> {
        self.0.commit()
    }

    /// How to open it again, without any password.
    pub(crate) fn place(&self) -> Result<String> {
        self.0.place()
    }

    pub(crate) fn lacks(&self, relation: &str) -> Error {
        Error::invalid(format!("{self} has no relation `{relation}`"))
            .help(did_you_mean(relation, self.0.names().iter().map(String::as_str)))
    }

    fn read_some(&mut self, relation: &str, columns: &[Wanted], only: Only<'_>) -> Result<RecordBatch> {
        let own = self.own_columns(relation, columns.iter().map(|column| column.name.as_str()))?;
        let own: Vec<_> = own
            .into_iter()
            .zip(columns)
            .map(|(name, column)| Wanted { name, declared: column.declared.clone() })
            .collect();
        let rows = self.0.read(&self.own_name(relation)?, &own, only)?;
        table(
            columns.iter().map(|column| column.name.clone()).zip(rows.columns().iter().cloned()).collect(),
            rows.num_rows(),
        )
    }

    pub(crate) fn own_name(&self, relation: &str) -> Result<String> {
        same_name(relation, self.0.names().iter().map(String::as_str))
            .map(str::to_owned)
            .ok_or_else(|| self.lacks(relation))
    }

    pub(crate) fn own_columns<'a>(
        &mut self,
        relation: &str,
        columns: impl Iterator<Item = &'a str>,
    ) -> Result<Vec<String>> {
        let outline = self.0.outline(&self.own_name(relation)?)?;
        let missing = |name| {
            Error::invalid(format!("relation `{relation}`: the column `{name}` is missing"))
                .help(did_you_mean(name, names_of(&outline)))
        };
        columns
            .map(|name| same_name(name, names_of(&outline)).map(str::to_owned).ok_or_else(|| missing(name)))
            .collect()
    }
}

impl fmt::Display for Data {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}`", self.0)
    }
}

/// A relation that holds just the rows to keep, under their own names.
pub(crate) fn read_whole(data: &mut Data, part: &RelationSchema) -> Result<Relation> {
    let columns: Vec<_> = part
        .columns
        .iter()
        .map(|column| Wanted { name: column.name.clone(), declared: Some(column.logical.clone()) })
        .collect();
    Relation::new(&part.name, &part.key, part.conform(&data.read(&part.name, &columns)?)?)
}

/// One CSV or Parquet file of ids, with lower-case column names. CSV stays text.
pub(crate) fn read_file(path: &Path) -> Result<RecordBatch> {
    let file = TableFile::open(
        &path.display().to_string(),
        Source::Memory(crate::files::read(path)?.into()),
        Default::default(),
    )?;
    let rows = file.read(
        &names_of(&file.outline()?)
            .map(|name| Wanted { name: name.to_owned(), declared: Some(Type::Text) })
            .collect::<Vec<_>>(),
    )?;
    table(names_of(&rows).map(str::to_lowercase).zip(rows.columns().iter().cloned()).collect(), rows.num_rows())
}

/// The very name, or else the only one that differs from it just in letter case.
pub(crate) fn same_name<'a>(wanted: &str, names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let alike: Vec<_> = names.filter(|name| name.to_lowercase() == wanted.to_lowercase()).collect();
    alike.iter().find(|name| **name == wanted).or(alike.first().filter(|_| alike.len() == 1)).copied()
}

pub(crate) fn names_of(rows: &RecordBatch) -> impl Iterator<Item = &str> {
    rows.schema_ref().fields().iter().map(|field| field.name().as_str())
}
