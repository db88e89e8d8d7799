//! A table of an SQLite file, which is opened for reading only.

use por_protocol::{Error, Result};
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags};

use super::loose::{Cell, Loose, Sort};
use crate::data::blob::Blob;
use crate::data::dialect::Dialect;
use crate::data::nature::Nature;
use crate::data::source::Described;
use crate::data::spelled::Spelled;

pub fn tables(blob: &Blob) -> Result<Vec<String>> {
    let query =
        "SELECT name FROM sqlite_schema WHERE type IN ('table', 'view') AND name NOT GLOB 'sqlite_*' ORDER BY 1";
    let names = connect(blob)?.prepare(query).and_then(|mut all| all.query_map([], |row| row.get(0))?.collect());
    names.map_err(|error| blob.within(failed(error)))
}

pub fn open(blob: &Blob, table: &str, spelled: &Spelled) -> Result<Loose> {
    let (connection, own) = (connect(blob)?, Dialect::Postgres.quoted(table)?);
    let about = connection
        .prepare("SELECT name, upper(type), pk FROM pragma_table_xinfo(?1) WHERE hidden <> 1")
        .and_then(|mut all| {
            all.query_map([table], |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?)))?
                .collect::<Result<Vec<(String, String, u32)>, _>>()
        });
    let about = about.map_err(|error| blob.within(failed(error)))?;
    let names = about.iter().map(|(name, ..)| Dialect::Postgres.quoted(name)).collect::<Result<Vec<_>>>()?;
    let describe = |((name, ..), quoted): (&(String, String, u32), &String)| {
        // Nothing but a comparison shows a column's collation.
        let probe = format!("SELECT own = 'A' FROM (SELECT {quoted} AS own FROM {own} WHERE 0 UNION ALL SELECT 'a')");
        let is_caseless = connection.query_row(&probe, [], |row| row.get(0)).unwrap_or(true);
        Described { nature: is_caseless.then_some(Nature::Caseless), ..Described::open(name) }
    };
    let columns = about.iter().zip(&names).map(describe).collect();
    let mut key: Vec<_> =
        about.iter().filter(|(.., place)| *place > 0).map(|(name, _, place)| (*place, name.clone())).collect();
    key.sort();

    let select = format!("SELECT {} FROM {own}", names.join(", "));
    let mut table = Loose::new(blob.name.clone(), columns, &spelled.nulls, move |each| {
        let mut statement = connection.prepare(&select).map_err(failed)?;
        let (mut rows, mut numbers) = (statement.query([]).map_err(failed)?, 1..);
        while let Some(row) = rows.next().map_err(failed)? {
            let cells = about
                .iter()
                .enumerate()
                .map(|(at, (_, declared, _))| Ok(cell(row.get_ref(at).map_err(failed)?, declared)));
            each(numbers.next().unwrap_or_default(), cells.collect::<Result<_>>()?)?;
        }
        Ok(())
    })?;
    table.key = (!key.is_empty()).then(|| key.into_iter().map(|(_, name)| name).collect());
    Ok(table)
}

/// Within one transaction, so that every pass sees the same rows.
fn connect(blob: &Blob) -> Result<Connection> {
    let path = blob
        .path()
        .ok_or_else(|| blob.within(Error::invalid("SQLite only reads a file on this machine").help("copy it here")))?;
    let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY);
    let begun = connection.and_then(|own| own.execute_batch("PRAGMA trusted_schema = OFF; BEGIN").map(|()| own));
    begun.map_err(|error| blob.within(failed(error)))
}

fn cell(value: ValueRef<'_>, declared: &str) -> Cell {
    let is_exact = declared.starts_with("DEC") || declared.starts_with("NUMERIC");
    Some(match value {
        ValueRef::Null => return None,
        ValueRef::Integer(flag @ (0 | 1)) if declared.starts_with("BOOL") => (Sort::Bool, (flag == 1).to_string()),
        ValueRef::Integer(number) => (Sort::Exact, number.to_string()),
        ValueRef::Real(number) => {
            (if is_exact && number.is_finite() { Sort::Exact } else { Sort::Float }, number.to_string())
        }
        ValueRef::Text(bytes) => match str::from_utf8(bytes) {
            Ok(text) => (if declared.starts_with("JSON") { Sort::Json } else { Sort::Text }, text.to_owned()),
            Err(_) => (Sort::Fault, "text that is not UTF-8".to_owned()),
        },
        ValueRef::Blob(bytes) => (Sort::Bytes, format!("\\x{}", por_protocol::HexBytes(bytes.to_vec()))),
    })
}

fn failed(error: rusqlite::Error) -> Error {
    Error::invalid(format!("SQLite refused: {error}"))
        .help("check that it is a whole SQLite database, and not encrypted")
}
