//! The one interface behind every kind of DATA. A source yields batches of the wanted columns; some can also store.

use super::sieve::Sifting;
use std::fmt;

use arrow_array::RecordBatch;
use por_protocol::data::Type;
use por_protocol::{Error, Result};

use super::dialect::Dialect;
use super::names::same_name;
use super::nature::Nature;
use super::spelled::Spelled;

/// A column to read.
#[derive(Clone, PartialEq)]
pub struct Wanted {
    /// In any letter case, if only one column fits.
    pub name: String,
    /// The type that the caller will convert it to. A source without types then leaves it as text, rather than guess.
    pub declared: Option<Type>,
}

/// A column as a source has it.
#[derive(Clone)]
pub struct Described {
    pub name: String,
    pub logical: Type,
    pub nature: Option<Nature>,
    /// It takes values of other types too, as a CSV file does.
    pub is_open: bool,
    /// The source's own SQL compares it as the engine does, so that a cut may filter on it.
    pub compares_alike: bool,
    pub is_readable: bool,
}

pub struct Scan<'a> {
    pub columns: &'a [Wanted],
    pub rows: Rows<'a>,
    /// Every cell must be spelled in one way, and fit. An audit is not, since rows that it does not need may hold anything.
    pub is_strict: bool,
}

/// The rows to read. A source may give more.
#[derive(Clone, Copy)]
pub enum Rows<'a> {
    All,
    /// All, for a caller that keeps them all, so that one large batch is best.
    Whole,
    Keys {
        columns: &'a [String],
        keys: &'a [Vec<String>],
    },
    /// Those that pass, of a source that runs no SQL. Such a source takes no notice of `Keys`.
    Sifted(&'a Sifting<'a>),
    /// Those that this SELECT gives, in the source's dialect.
    Selected(&'a str),
}

/// Takes each batch, whose columns are those wanted, in that order, and spelled as the source has them.
pub type Sink<'a> = &'a mut dyn FnMut(RecordBatch) -> Result<()>;

/// A place that holds tables. Its methods get names spelled as it spells them.
pub trait Source: fmt::Display {
    fn names(&mut self) -> Vec<String>;

    /// The columns, as far as they are known without reading a row.
    fn header(&mut self, table: &str) -> Result<Vec<Described>>;

    fn scan(&mut self, table: &str, scan: &Scan<'_>, sink: Sink<'_>) -> Result<()>;

    /// How to open it again, without any password.
    fn place(&self) -> Result<String>;

    fn own_name(&mut self, relation: &str) -> Option<String> {
        same_name(relation, self.names().iter().map(String::as_str)).map(str::to_owned)
    }

    /// What it holds beside its tables, for a message about one that it lacks.
    fn strays(&self) -> Vec<String> {
        Vec::new()
    }

    /// The columns with their types. A database reads rows only for those that are `needed`.
    fn describe(&mut self, table: &str, _needed: &dyn Fn(&str) -> bool) -> Result<Vec<Described>> {
        self.header(table)
    }

    /// Roughly, in bytes, if that is known.
    fn size(&mut self, _table: &str) -> u64 {
        0
    }

    /// Has it read a text file as a contract says, where the user has not said.
    fn declare(&mut self, _table: &str, _spelled: &Spelled) {}

    /// Has it give columns the types that the first release gave them, or no longer.
    fn read_as_released(&mut self, _is_as_released: bool) {}

    /// What is declared of a text file's spelling, and what its cells prove.
    fn spelled(&mut self, _table: &str) -> Result<Spelled> {
        Ok(Spelled::default())
    }

    /// The SQL that it runs, if that is known.
    fn dialect(&self) -> Option<Dialect> {
        None
    }

    /// Whether it is a server's, where reading a table that nobody named would be a trespass.
    fn is_database(&self) -> bool {
        false
    }

    /// A table's name in its SQL.
    fn quoted(&self, table: &str, dialect: Dialect) -> Result<String> {
        Ok(table.splitn(2, '.').map(|part| dialect.quoted(part)).collect::<Result<Vec<_>>>()?.join("."))
    }

    fn schema_of(&self, _table: &str) -> Option<String> {
        None
    }

    /// The same tables under each way to read what their files leave open.
    fn other_readings(&self) -> Vec<Box<dyn Source>> {
        Vec::new()
    }

    /// The zone in which its own users see times.
    fn time_zone(&self) -> Option<String> {
        None
    }

    fn declared_key(&mut self, _table: &str) -> Result<Option<Vec<String>>> {
        Ok(None)
    }

    /// Its foreign keys that lead to a primary key: their columns, and that table.
    fn declared_references(&mut self, _table: &str) -> Result<Vec<(Vec<String>, String)>> {
        Ok(Vec::new())
    }

    fn store(&mut self) -> Result<&mut dyn Store> {
        Err(Error::invalid(format!("`por` does not write to `{self}`")).help(LOAD_IT_YOURSELF))
    }
}

pub const LOAD_IT_YOURSELF: &str = "receive with `--out`, load the rows with your own tools, and run `por finalize`";

/// Changes are seen by later scans, and by nobody else until they are committed. No value that is there ever changes.
pub trait Store {
    /// Makes a table that is marked as `por`'s own.
    fn create(&mut self, table: &str, outline: &RecordBatch, key: &[String]) -> Result<()>;

    fn is_own(&mut self, table: &str) -> Result<bool>;

    /// Gives a column of one of `por`'s own tables a type that holds all its values.
    fn retype(&mut self, table: &str, column: &str, to: &Type) -> Result<()>;

    /// Adds a column that numbers the rows from `first` on.
    fn add_counter(&mut self, table: &str, column: &str, first: i64) -> Result<()>;

    /// Returns the `key` of each new row, in order, if it has filled that in by itself.
    fn insert(&mut self, table: &str, rows: &RecordBatch, key: &[String]) -> Result<Vec<Vec<String>>>;

    fn commit(&mut self) -> Result<()>;

    /// Whether it fills these columns by itself.
    fn generates(&mut self, _table: &str, _columns: &[String]) -> Result<bool> {
        Ok(false)
    }

    /// Has it never generate a number up to `last` in a column.
    fn skip_to(&mut self, _table: &str, _column: &str, _last: i64) -> Result<()> {
        Ok(())
    }

    /// The largest number in a column of integers, if it can tell without a scan.
    fn largest(&mut self, _table: &str, _column: &str) -> Result<Option<i64>> {
        Ok(None)
    }
}

impl Wanted {
    /// With the type that the source gives it, or that its values suggest.
    pub fn inferred(name: String) -> Self {
        Self { name, declared: None }
    }

    pub(crate) fn typed(name: &str, declared: &Type) -> Self {
        Self { name: name.to_owned(), declared: Some(declared.clone()) }
    }
}

impl Described {
    pub fn new(name: &str, logical: Type) -> Self {
        Self { name: name.to_owned(), logical, nature: None, is_open: false, compares_alike: true, is_readable: true }
    }

    /// Whether the first release may have given it another type or spelling.
    pub fn may_have_changed(&self) -> bool {
        let is_plain = matches!(self.nature, None | Some(Nature::Doubtful(_) | Nature::Either(_)));
        !is_plain || !self.is_open || self.logical == Type::Bool
    }

    /// Of a source whose cells have no fixed type.
    pub fn open(name: &str) -> Self {
        Self { is_open: true, ..Self::new(name, Type::Text) }
    }
}
