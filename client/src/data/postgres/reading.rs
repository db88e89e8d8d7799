//! PostgreSQL as a source.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::builder::LargeStringBuilder;
use arrow_array::{ArrayRef, LargeStringArray};
use por_protocol::data::{Type, conform, table};
use por_protocol::{Error, Result};
use postgres::fallible_iterator::FallibleIterator;

use super::catalog::{self, Column};
use super::session::Postgres;
use super::sql::{failed, listed, quoted};
use crate::data::dialect::Dialect;
use crate::data::names::same_name;
use crate::data::source::{Described, Rows, Scan, Sink, Source, Store, Wanted};

const ROWS_AT_A_TIME: usize = 50_000;
const MOST_DIGITS: i32 = 76;
/// Stands for an array that no list can be.
const NO_LIST: &str = "an array of several dimensions, or one that does not count from 1";

impl Postgres {
    /// Gives each `numeric` that has no declared scale the largest among its values.
    fn settle(&mut self, table: &str, is_needed: &dyn Fn(&Described) -> bool) -> Result<()> {
        let (mut all, from) = (self.columns(table)?, self.quoted_table(table)?);
        for about in
            all.iter_mut().map(|own| &mut own.about).filter(|own| own.is_open && own.is_readable && is_needed(own))
        {
            let name = quoted(&about.name);
            let query = format!(
                "SELECT coalesce(max(scale({name})), 0), coalesce(length(trunc(max(abs({name})))::text), 0) FROM {from}"
            );
            let (scale, whole): (i32, i32) = self
                .client
                .query_one(&query, &[])
                .and_then(|row| Ok((row.try_get(0)?, row.try_get(1)?)))
                .map_err(failed)?;
            let scale = scale.min(MOST_DIGITS - whole).max(0);
            let precision = if scale > 20 || whole + scale > 38 { MOST_DIGITS } else { 38 };
            (about.logical, about.is_open) = (Type::Decimal { precision: precision as u8, scale: scale as i8 }, false);
        }
        self.columns.insert(table.to_owned(), all);
        Ok(())
    }

    fn fetch(
        &mut self,
        query: &str,
        parameters: &[Vec<&str>],
        width: usize,
        each: &mut dyn FnMut(Vec<LargeStringArray>, usize) -> Result<()>,
    ) -> Result<()> {
        let mut rows = self.client.query_raw(query, parameters).map_err(failed)?;
        loop {
            let (mut cells, mut count): (Vec<_>, _) = ((0..width).map(|_| LargeStringBuilder::new()).collect(), 0);
            while let Some(row) = (count < ROWS_AT_A_TIME).then(|| rows.next()).transpose().map_err(failed)?.flatten() {
                for (at, column) in cells.iter_mut().enumerate() {
                    column.append_option(row.try_get::<_, Option<&str>>(at).map_err(failed)?);
                }
                count += 1;
            }
            each(cells.iter_mut().map(LargeStringBuilder::finish).collect(), count)?;
            if count < ROWS_AT_A_TIME {
                return Ok(());
            }
        }
    }
}

impl Source for Postgres {
    fn names(&mut self) -> Vec<String> {
        let has_bare_name = |name: &str, oid| {
            name.split_once('.').and_then(|(_, bare)| self.tables.get(bare)).is_some_and(|own| own.oid == oid)
        };
        self.tables
            .iter()
            .filter(|(name, table)| !has_bare_name(name, table.oid))
            .map(|(name, _)| name.clone())
            .collect()
    }

    fn own_name(&mut self, relation: &str) -> Option<String> {
        same_name(relation, self.tables.keys().map(String::as_str)).map(str::to_owned)
    }

    fn header(&mut self, table: &str) -> Result<Vec<Described>> {
        Ok(self.columns(table)?.into_iter().map(|column| column.about).collect())
    }

    fn describe(&mut self, table: &str, needed: &dyn Fn(&str) -> bool) -> Result<Vec<Described>> {
        self.settle(table, &|own| needed(&own.name))?;
        self.header(table)
    }

    fn scan(&mut self, name: &str, scan: &Scan<'_>, sink: Sink<'_>) -> Result<()> {
        self.settle(name, &|own| {
            scan.columns.iter().any(|wanted| wanted.name == own.name && wanted.declared.is_none())
        })?;
        let columns = self.chosen(name, scan.columns.iter().map(|wanted| wanted.name.as_str()))?;
        let is_strict = |wanted: &Wanted| scan.is_strict || wanted.declared.is_none();
        let from =
            if let Rows::Selected(rows) = scan.rows { format!("({rows}) AS cut") } else { self.quoted_table(name)? };
        let selected =
            columns.iter().zip(scan.columns).map(|(column, wanted)| selected(column, wanted, is_strict(wanted)));
        let select = format!("SELECT {} FROM {from}", listed(selected));
        let mut give = |cells: Vec<LargeStringArray>, count| {
            let typed = columns.iter().zip(scan.columns).zip(cells).map(|((column, wanted), cells)| {
                let values = typed(column, wanted, cells, is_strict(wanted))
                    .map_err(|error| error.within(format!("table `{name}`")));
                Ok((wanted.name.clone(), values?))
            });
            sink(table(typed.collect::<Result<_>>()?, count)?)
        };
        let Rows::Keys { columns: key, keys } = scan.rows else {
            return self.fetch(&select, &[], columns.len(), &mut give);
        };

        let key = self.chosen(name, key.iter().map(String::as_str))?;
        let numbered = |each: &dyn Fn(usize, &Column) -> String| {
            listed((1..).zip(&key).map(|(number, column)| each(number, column)))
        };
        let query = format!(
            "{select} WHERE ({}) IN (SELECT {} FROM unnest({}) AS wanted ({}))",
            numbered(&|_, column| quoted(&column.about.name)),
            numbered(&|number, column| column.cast(&format!("wanted.part{number}"))),
            numbered(&|number, _| format!("${number}::text[]")),
            numbered(&|number, _| format!("part{number}")),
        );
        keys.chunks(ROWS_AT_A_TIME).try_for_each(|chunk| {
            let parts: Vec<_> =
                (0..key.len()).map(|at| chunk.iter().filter_map(|id| Some(id.get(at)?.as_str())).collect()).collect();
            self.fetch(&query, &parts, columns.len(), &mut give)
        })
    }

    fn read_as_released(&mut self, is_as_released: bool) {
        if std::mem::replace(&mut self.is_as_released, is_as_released) != is_as_released {
            self.columns.clear();
        }
    }

    fn dialect(&self) -> Option<Dialect> {
        Some(Dialect::Postgres)
    }

    fn is_database(&self) -> bool {
        true
    }

    fn schema_of(&self, table: &str) -> Option<String> {
        self.tables.get(table).map(|table| table.schema.clone())
    }

    fn time_zone(&self) -> Option<String> {
        Some(self.zone.clone())
    }

    fn declared_key(&mut self, table: &str) -> Result<Option<Vec<String>>> {
        let parts: BTreeMap<_, _> =
            self.columns(table)?.into_iter().filter_map(|own| Some((own.key_position?, own.about.name))).collect();
        Ok((!parts.is_empty()).then(|| parts.into_values().collect()))
    }

    fn declared_references(&mut self, table: &str) -> Result<Vec<(Vec<String>, String)>> {
        let all = self.tables.get(table).map(|table| catalog::references(&mut self.client, table)).transpose()?;
        let name = |oid| {
            self.tables.iter().filter(|(_, own)| own.oid == oid).map(|(name, _)| name.clone()).min_by_key(String::len)
        };
        Ok(all.into_iter().flatten().filter_map(|(columns, oid)| Some((columns, name(oid)?))).collect())
    }

    fn store(&mut self) -> Result<&mut dyn Store> {
        Ok(self)
    }

    fn place(&self) -> Result<String> {
        Ok(self.url.clone())
    }
}

fn is_read_as_text(column: &Column, wanted: &Wanted) -> bool {
    column.about.is_open
        || (column.was_text && *wanted.declared.as_ref().unwrap_or(&column.about.logical) == Type::Text)
}

/// An expression for its values as text that reads back exactly.
fn selected(column: &Column, wanted: &Wanted, is_strict: bool) -> String {
    let name = quoted(&column.about.name);
    let list = format!("to_json({name}::text[])::text");
    match column.type_name.as_str() {
        _ if is_read_as_text(column, wanted) => format!("{name}::text"),
        _ if column.is_array && is_strict => {
            format!("CASE WHEN array_ndims({name}) > 1 OR array_lower({name}, 1) <> 1 THEN '{NO_LIST}' ELSE {list} END")
        }
        _ if column.is_array => list,
        // With its padding, as an export has it.
        "bpchar" => format!("textin(bpcharout({name}))"),
        "money" => format!("{name}::numeric::text"),
        _ => format!("{name}::text"),
    }
}

fn typed(column: &Column, wanted: &Wanted, cells: LargeStringArray, is_strict: bool) -> Result<ArrayRef> {
    let (Described { name, logical, .. }, texts) = (&column.about, Arc::new(cells.clone()) as ArrayRef);
    if is_read_as_text(column, wanted) {
        return Ok(texts);
    }
    let misfit = match conform(&texts, logical) {
        Err(misfit) if is_strict => misfit,
        // It may be in a row that the caller does not want.
        typed => return Ok(typed.unwrap_or(texts)),
    };
    // The kind of value is named, and never one that could be somebody's.
    let what = match misfit.row.and_then(|row| cells.iter().nth(row)?).unwrap_or_default() {
        word @ ("NaN" | "Infinity" | "-Infinity" | "24:00:00") => format!("`{word}`"),
        NO_LIST => NO_LIST.to_owned(),
        cell if cell.ends_with(" BC") => "a date before the year 1".to_owned(),
        _ if logical.physical().is_numeric() => {
            format!("a number of more than {MOST_DIGITS} digits, with the longest fraction among them")
        }
        _ if column.is_array => "an array with an item".to_owned(),
        _ => "a value so far off".to_owned(),
    };
    Err(Error::invalid(format!("the column `{name}` holds {what}, which `{logical}` cannot hold"))
        .help("leave those rows out of the query, or share from a view that casts the column to text"))
}
