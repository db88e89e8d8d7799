//! Tables in PostgreSQL, within one transaction. Names go in quoted, and values bound.

mod catalog;
mod connect;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::rc::Rc;
use std::sync::Arc;

use arrow_array::builder::LargeStringBuilder;
use arrow_array::{ArrayRef, RecordBatch, new_empty_array};
use por_protocol::data::{Type, conform, table, texts};
use por_protocol::{Error, Kind, Result};
use postgres::Client;
use postgres::fallible_iterator::FallibleIterator;
use serde_json::Value;

use super::{Only, Tables, Wanted, names_of};
use crate::data::Dialect;
use catalog::{Column, sql_type};

const ROWS_AT_A_TIME: usize = 50_000;

/// So that text means the same whatever the server's or the user's settings.
const SETTINGS: &str = "SET TimeZone = 'UTC'; SET DateStyle = 'ISO, YMD'; SET IntervalStyle = 'iso_8601'; \
                        SET extra_float_digits = 3; SET bytea_output = 'hex'";

pub(super) struct Postgres {
    client: Client,
    /// Without its password.
    url: String,
    writing: bool,
    names: Vec<String>,
    columns: BTreeMap<String, Rc<[Column]>>,
}

impl Postgres {
    pub fn open(url: &str, writing: bool) -> Result<Self> {
        let (mut client, url) = connect::connect(url)?;
        let begin = if writing { "BEGIN" } else { "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY" };
        client.batch_execute(&format!("{SETTINGS}; {begin}")).map_err(failed)?;
        if writing {
            // Two receives at once would both find a row missing, and both insert it.
            client.batch_execute("SELECT pg_advisory_xact_lock(hashtext('por receive'))").map_err(failed)?;
        }
        Ok(Self { names: catalog::tables(&mut client)?, client, url, writing, columns: BTreeMap::new() })
    }

    fn columns(&mut self, table: &str) -> Result<Rc<[Column]>> {
        if !self.columns.contains_key(table) {
            self.columns.insert(table.to_owned(), catalog::columns(&mut self.client, table)?.into());
        }
        Ok(self.columns.get(table).cloned().unwrap_or_default())
    }

    fn alter(&mut self, table: &str, statement: &str) -> Result<()> {
        self.columns.remove(table);
        self.client.batch_execute(statement).map_err(failed)
    }

    fn append(&mut self, query: &str, parameters: &[Vec<&str>], cells: &mut [LargeStringBuilder]) -> Result<usize> {
        let (mut rows, mut count) = (self.client.query_raw(query, parameters).map_err(failed)?, 0);
        while let Some(row) = rows.next().map_err(failed)? {
            cells
                .iter_mut()
                .enumerate()
                .try_for_each(|(at, column)| row.try_get::<_, Option<&str>>(at).map(|cell| column.append_option(cell)))
                .map_err(failed)?;
            count += 1;
        }
        Ok(count)
    }
}

impl Tables for Postgres {
    fn names(&self) -> Vec<String> {
        self.names.clone()
    }

    fn outline(&mut self, name: &str) -> Result<RecordBatch> {
        let columns = self.columns(name)?;
        table(
            columns.iter().map(|column| (column.name.clone(), new_empty_array(&column.logical.physical()))).collect(),
            0,
        )
    }

    fn read(&mut self, name: &str, wanted: &[Wanted], only: Only<'_>) -> Result<RecordBatch> {
        let all = self.columns(name)?;
        let find = |name: &str| {
            all.iter().find(|column| column.name == name).ok_or_else(|| Error::internal("a column went away"))
        };
        let columns = wanted.iter().map(|wanted| find(&wanted.name)).collect::<Result<Vec<_>>>()?;
        let source = if let Only::Selected(rows) = only { format!("({rows}) AS cut") } else { quoted(name) };
        let select = format!("SELECT {} FROM {source}", listed(columns.iter().map(|column| column.as_text())));
        let mut cells: Vec<_> = columns.iter().map(|_| LargeStringBuilder::new()).collect();
        let mut count = 0;
        match only {
            Only::All | Only::Selected(_) => count = self.append(&select, &[], &mut cells)?,
            Only::Keys { columns: key, ids, rows } => {
                let key = key.iter().map(|name| find(name)).collect::<Result<Vec<_>>>()?;
                let numbered = |each: &dyn Fn(usize, &Column) -> String| {
                    listed((1..).zip(&key).map(|(number, column)| each(number, column)))
                };
                let query = format!(
                    "{select} WHERE ({}) IN (SELECT {} FROM unnest({}) AS wanted ({}))",
                    numbered(&|_, column| quoted(&column.name)),
                    numbered(&|number, column| format!("CAST(wanted.part{number} AS {})", column.sql_type)),
                    numbered(&|number, _| format!("${number}::text[]")),
                    numbered(&|number, _| format!("part{number}")),
                );
                let distinct: Vec<_> = rows
                    .iter()
                    .map(|&row| ids.key(row as usize).collect::<Vec<_>>())
                    .collect::<BTreeSet<_>>()
                    .into_iter()
                    .collect();
                for chunk in distinct.chunks(ROWS_AT_A_TIME) {
                    let parts: Vec<_> =
                        (0..key.len()).map(|at| chunk.iter().filter_map(|id| id.get(at).copied()).collect()).collect();
                    count += self.append(&query, &parts, &mut cells)?;
                }
            }
        }
        let typed = columns.iter().zip(wanted).zip(cells).map(|((column, wanted), mut cells)| {
            let cells: ArrayRef = Arc::new(cells.finish());
            let values = match conform(&cells, &column.logical) {
                // A value such as `infinity` may be in a row that the caller does not want.
                Err(_) if wanted.declared.is_some() => cells,
                typed => typed.map_err(|misfit| {
                    misfit.in_column(&column.name, &column.logical).within(format!("table `{name}`"))
                })?,
            };
            Ok((column.name.clone(), values))
        });
        table(typed.collect::<Result<_>>()?, count)
    }

    fn dialect(&self) -> Option<Dialect> {
        Some(Dialect::Postgres)
    }

    fn spelling_varies(&mut self, table: &str, name: &str) -> Result<bool> {
        Ok(self.columns(table)?.iter().any(|column| column.name == name && !column.has_one_spelling))
    }

    fn declared_key(&mut self, table: &str) -> Result<Option<Vec<String>>> {
        let columns = self.columns(table)?;
        let parts: BTreeMap<_, _> =
            columns.iter().filter_map(|column| Some((column.key_position?, column.name.clone()))).collect();
        Ok((!parts.is_empty()).then(|| parts.into_values().collect()))
    }

    fn generates(&mut self, table: &str, names: &[String]) -> Result<bool> {
        Ok(self.columns(table)?.iter().filter(|column| names.contains(&column.name)).all(|column| column.has_default))
    }

    fn create(&mut self, table: &str, outline: &RecordBatch, key: &[String]) -> Result<()> {
        let fields = outline.schema_ref().fields().iter();
        let columns = fields.map(|field| {
            format!("{} {}", quoted(field.name()), sql_type(&Type::of(field.data_type()).unwrap_or(Type::Text)))
        });
        self.alter(
            table,
            &format!(
                "CREATE TABLE {} ({}, PRIMARY KEY ({}))",
                quoted(table),
                listed(columns),
                listed(key.iter().map(|part| quoted(part)))
            ),
        )?;
        self.names = catalog::tables(&mut self.client)?;
        Ok(())
    }

    fn add_counter(&mut self, table: &str, column: &str) -> Result<()> {
        self.alter(
            table,
            &format!(
                "ALTER TABLE {} ADD {} bigint GENERATED BY DEFAULT AS IDENTITY UNIQUE",
                quoted(table),
                quoted(column)
            ),
        )
    }

    fn insert(&mut self, table: &str, rows: &RecordBatch) -> Result<()> {
        let (names, target) = (listed(names_of(rows).map(quoted)), quoted(table));
        let statement = format!(
            "INSERT INTO {target} ({names}) SELECT {names} FROM json_populate_recordset(NULL::{target}, $1::text::json)"
        );
        for start in (0..rows.num_rows()).step_by(ROWS_AT_A_TIME) {
            let chunk = rows.slice(start, ROWS_AT_A_TIME.min(rows.num_rows() - start));
            let mut objects = vec![serde_json::Map::new(); chunk.num_rows()];
            for (name, values) in names_of(&chunk).zip(chunk.columns()) {
                let json = |text: &str| {
                    if values.data_type().is_nested() { text.parse().unwrap_or_default() } else { Value::from(text) }
                };
                objects
                    .iter_mut()
                    .zip(&texts(values)?)
                    .for_each(|(object, text)| _ = object.insert(name.to_owned(), text.map_or(Value::Null, json)));
            }
            self.client
                .execute(&statement, &[&serde_json::to_string(&objects).map_err(Error::internal)?])
                .map_err(failed)?;
        }
        Ok(())
    }

    fn commit(mut self: Box<Self>) -> Result<()> {
        if self.writing {
            self.client.batch_execute("COMMIT").map_err(failed)?;
        }
        Ok(())
    }

    fn place(&self) -> Result<String> {
        Ok(self.url.clone())
    }
}

impl fmt::Display for Postgres {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.url)
    }
}

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn listed(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(", ")
}

fn failed(error: postgres::Error) -> Error {
    if let Some(refusal) = error.as_db_error() {
        return Error::invalid(format!("PostgreSQL refused: {}", refusal.message())).help("nothing was changed");
    }
    let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    Kind::Unavailable
        .because(format!(
            "PostgreSQL cannot be reached: {}",
            causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
        ))
        .help("check the URL, its `sslmode` and its `sslrootcert`")
}
