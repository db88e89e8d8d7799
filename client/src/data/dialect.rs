//! The kinds of SQL in which a cut can be written.

use std::str::FromStr;

use por_protocol::{Error, Result};

/// The SQL of a sender's own engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// PostgreSQL.
    Postgres,
    /// Spark SQL.
    Spark,
    /// DuckDB.
    Duckdb,
}

impl Dialect {
    pub(crate) fn quoted(self, name: &str) -> Result<String> {
        match self {
            Self::Postgres | Self::Duckdb => Ok(format!("\"{}\"", name.replace('"', "\"\""))),
            Self::Spark if name.contains("${") => {
                Err(Error::invalid(format!("Spark would take `{name}` for a variable")).help("rename the column"))
            }
            Self::Spark => Ok(format!("`{}`", name.replace('`', "``"))),
        }
    }
}

impl FromStr for Dialect {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name {
            "postgres" => Ok(Self::Postgres),
            "spark" => Ok(Self::Spark),
            "duckdb" => Ok(Self::Duckdb),
            _ => Err("use postgres, spark or duckdb"),
        }
    }
}
