//! One transaction, and what it has learnt of the catalog.

use std::collections::BTreeMap;
use std::fmt;

use por_protocol::{Error, Result};
use postgres::Client;

use super::catalog::{self, Column, Table};
use super::connect::connect;
use super::sql::failed;

/// So that text means the same whatever the server's or the user's settings.
const SETTINGS: &str = "SET TimeZone = 'UTC'; SET DateStyle = 'ISO, YMD'; SET IntervalStyle = 'iso_8601'; \
                        SET extra_float_digits = 3; SET bytea_output = 'hex'";

pub struct Postgres {
    pub(super) client: Client,
    /// Without its password.
    pub(super) url: String,
    /// The one that the session started in.
    pub(super) zone: String,
    pub(super) tables: BTreeMap<String, Table>,
    pub(super) columns: BTreeMap<String, Vec<Column>>,
    pub(super) is_as_released: bool,
}

impl Postgres {
    pub fn open(url: &str, writing: bool) -> Result<Self> {
        let (mut client, url) = connect(url)?;
        let zone = client.query_one("SHOW TimeZone", &[]).and_then(|row| row.try_get(0)).map_err(failed)?;
        let begin = if writing { "BEGIN" } else { "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY" };
        client.batch_execute(&format!("{SETTINGS}; {begin}")).map_err(failed)?;
        if writing {
            // Two receives at once would both find a row missing, and both insert it.
            client.batch_execute("SELECT pg_advisory_xact_lock(hashtext('por receive'))").map_err(failed)?;
        }
        Ok(Self {
            tables: catalog::tables(&mut client)?,
            client,
            url,
            zone,
            columns: BTreeMap::new(),
            is_as_released: false,
        })
    }

    pub(super) fn quoted_table(&self, name: &str) -> Result<String> {
        self.tables.get(name).map(|table| table.quoted.clone()).ok_or_else(|| Error::internal("a table went away"))
    }

    pub(super) fn columns(&mut self, name: &str) -> Result<Vec<Column>> {
        if let Some(table) = self.tables.get(name).filter(|_| !self.columns.contains_key(name)) {
            let all = catalog::columns(&mut self.client, table)?.into_iter();
            self.columns.insert(
                name.to_owned(),
                all.map(|own| if self.is_as_released { own.into_released() } else { own }).collect(),
            );
        }
        Ok(self.columns.get(name).cloned().unwrap_or_default())
    }

    pub(super) fn chosen<'a>(&mut self, table: &str, names: impl Iterator<Item = &'a str>) -> Result<Vec<Column>> {
        let all = self.columns(table)?;
        names
            .map(|name| {
                all.iter()
                    .find(|own| own.about.name == name)
                    .cloned()
                    .ok_or_else(|| Error::internal("a column went away"))
            })
            .collect()
    }
}

impl fmt::Display for Postgres {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.url)
    }
}
