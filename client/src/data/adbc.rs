//! Any database that has an ADBC driver, as `adbc:DRIVER?OPTION=VALUE&…`. It is only read.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use adbc_core::options::{AdbcVersion, ObjectDepth, OptionConnection, OptionDatabase, OptionValue};
use adbc_core::{Connection, Database, Driver, LOAD_FLAG_DEFAULT, Optionable, Statement};
use adbc_driver_manager::{ManagedConnection, ManagedDriver};
use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef, RecordBatch, StructArray};
use arrow_schema::{DataType, Field};
use por_protocol::data::{Type, conform, table, texts};
use por_protocol::{Error, Kind, Result, printable};

use super::dialect::Dialect;
use super::nature::Nature;
use super::source::{Described, Rows, Scan, Sink, Source};

/// Options whose values are neither shown nor stored. An address can hold a password too.
const SECRET: [&str; 7] = ["password", "secret", "token", "key", "credential", "auth", "uri"];
const WITH_BACKTICKS: [&str; 4] = ["mysql", "mariadb", "bigquery", "databricks"];

pub struct Adbc {
    connection: ManagedConnection,
    /// Without its secrets.
    shown: String,
    secrets: Vec<String>,
    dialect: Option<Dialect>,
    quoting: Dialect,
    names: Vec<String>,
    columns: BTreeMap<String, Vec<Described>>,
}

impl Adbc {
    /// `url` is without its scheme. A value `env:NAME` is that variable's.
    pub fn open(url: &str) -> Result<Self> {
        let (driver, written) = url.split_once('?').unwrap_or((url, ""));
        let (mut options, mut shown, mut secrets) = (BTreeMap::new(), Vec::new(), Vec::new());
        for (pair, (name, value)) in written.split('&').filter_map(|pair| Some((pair, pair.split_once('=')?))) {
            let is_secret = SECRET.iter().any(|word| name.to_lowercase().contains(word))
                && (name != "uri" || value.contains(['@', '%', '=']));
            let own = match value.strip_prefix("env:") {
                Some(variable) => std::env::var(variable)
                    .map_err(|_| Kind::Usage.because(format!("the variable `{variable}` is not set")).help("set it"))?,
                None => percent_encoding::percent_decode_str(value).decode_utf8_lossy().into_owned(),
            };
            shown.extend((!is_secret || value.starts_with("env:")).then_some(pair));
            secrets.extend(((is_secret || value.starts_with("env:")) && !own.is_empty()).then(|| own.clone()));
            options.insert(name.to_owned(), own);
        }
        let file = driver.rsplit('/').next().unwrap_or_default().to_lowercase();
        let dialect = file.contains("duckdb").then_some(Dialect::Duckdb);
        let entry = options.remove("entrypoint").or(dialect.map(|_| "duckdb_adbc_init".to_owned()));
        if dialect.is_some() && options.contains_key("path") {
            options.entry("access_mode".to_owned()).or_insert_with(|| "read_only".to_owned());
        }
        super::python_library::load_for(&file)?;
        let load = |version| {
            ManagedDriver::load_from_name(driver, entry.as_deref().map(str::as_bytes), version, LOAD_FLAG_DEFAULT, None)
        };
        let mut loaded = load(AdbcVersion::V110).or_else(|_| load(AdbcVersion::V100)).map_err(|error| {
            Error::invalid(format!("the ADBC driver `{driver}` cannot be loaded: {}", printable(&error.message, 300)))
                .help(
                    "give the path of its library, or the name of its manifest, and if need be `?entrypoint=FUNCTION`",
                )
        })?;
        let options =
            options.into_iter().map(|(name, value)| (OptionDatabase::from(name.as_str()), OptionValue::String(value)));
        let connection = loaded.new_database_with_opts(options).and_then(|database| database.new_connection());
        let mut connection = connection.map_err(|error| refusal(&error.message, &secrets))?;
        // One snapshot, where the database has transactions.
        _ = connection.set_option(OptionConnection::AutoCommit, "false".into());
        let quoting =
            if WITH_BACKTICKS.iter().any(|name| file.contains(name)) { Dialect::Spark } else { Dialect::Postgres };
        let shown = format!("adbc:{driver}{}{}", if shown.is_empty() { "" } else { "?" }, shown.join("&"));
        let mut own =
            Self { connection, shown, secrets, dialect, quoting, names: Vec::new(), columns: BTreeMap::new() };
        own.names = own.list()?;
        Ok(own)
    }

    /// Each table by its bare name, which the database resolves, and with its schema.
    fn list(&self) -> Result<Vec<String>> {
        let objects = self.connection.get_objects(ObjectDepth::Tables, None, None, None, None, None);
        let mut names = BTreeSet::new();
        for catalogs in objects.map_err(|error| self.failed(&error.message))? {
            let catalogs = StructArray::from(catalogs.map_err(|error| self.failed(&error))?);
            for schemas in (0..catalogs.len()).filter_map(|row| items(&catalogs, "catalog_db_schemas", row)) {
                for (row, schema) in text_field(&schemas, "db_schema_name")?.into_iter().enumerate() {
                    for table in items(&schemas, "db_schema_tables", row)
                        .map_or(Ok(Vec::new()), |own| text_field(&own, "table_name"))?
                    {
                        names.extend(
                            (!schema.is_empty()).then(|| format!("{schema}.{table}")).into_iter().chain([table]),
                        );
                    }
                }
            }
        }
        Ok(names.into_iter().collect())
    }

    fn run(&mut self, query: &str, sink: Sink<'_>) -> Result<Vec<Field>> {
        let mut statement = self.connection.new_statement().map_err(|error| self.failed(&error.message))?;
        let batches = statement
            .set_sql_query(query)
            .and_then(|()| statement.execute())
            .map_err(|error| self.failed(&error.message))?;
        let fields = batches.schema().fields().iter().map(|field| field.as_ref().clone()).collect();
        for batch in batches {
            sink(batch.map_err(|error| self.failed(&error))?)?;
        }
        Ok(fields)
    }

    /// DuckDB sends its UUIDs, JSON and other types as plain text or numbers.
    fn own_types(&mut self, from: &str) -> Result<Vec<String>> {
        let mut types = Vec::new();
        self.run(&format!("DESCRIBE SELECT * FROM {from}"), &mut |rows| {
            types.extend(text_field(&rows.into(), "column_type")?);
            Ok(())
        })?;
        Ok(types)
    }

    /// Nothing but a comparison shows a column's collation. A database that refuses it shows nothing.
    fn ignores_case(&mut self, from: &str, column: &str) -> Result<bool> {
        let (column, mut found) = (self.quoting.quoted(column)?, 0);
        let one = format!("SELECT {column} AS own FROM {from} WHERE 1 = 0 UNION ALL SELECT 'a'");
        _ = self.run(&format!("SELECT own FROM ({one}) probe WHERE own = 'A'"), &mut |rows| {
            found += rows.num_rows();
            Ok(())
        });
        Ok(found > 0)
    }

    fn failed(&self, cause: &impl ToString) -> Error {
        refusal(&cause.to_string(), &self.secrets)
    }
}

impl Source for Adbc {
    fn names(&mut self) -> Vec<String> {
        self.names.clone()
    }

    fn header(&mut self, name: &str) -> Result<Vec<Described>> {
        if let Some(known) = self.columns.get(name) {
            return Ok(known.clone());
        }
        let (from, (schema, bare)) = (
            self.quoted(name, self.quoting)?,
            name.split_once('.').map_or((None, name), |(schema, bare)| (Some(schema), bare)),
        );
        // SQLite's driver takes its types from the rows, so a query of none would not show them.
        let fields = match self.dialect.is_none().then(|| self.connection.get_table_schema(None, schema, bare)) {
            Some(Ok(own)) => own.fields().iter().map(|field| field.as_ref().clone()).collect(),
            _ => self.run(&format!("SELECT * FROM {from} WHERE 1 = 0"), &mut |_| Ok(()))?,
        };
        let types = if self.dialect.is_some() { self.own_types(&from)? } else { Vec::new() };
        let mut columns: Vec<_> = fields.iter().enumerate().map(|(at, field)| describe(field, types.get(at))).collect();
        for column in columns.iter_mut().filter(|own| own.logical == Type::Text && own.nature.is_none()) {
            column.nature = self.ignores_case(&from, &column.name)?.then_some(Nature::Caseless);
        }
        self.columns.insert(name.to_owned(), columns.clone());
        Ok(columns)
    }

    fn scan(&mut self, name: &str, scan: &Scan<'_>, sink: Sink<'_>) -> Result<()> {
        let all = self.header(name)?;
        let columns: Vec<_> =
            scan.columns.iter().filter_map(|wanted| all.iter().find(|own| own.name == wanted.name)).collect();
        // Arrow would get a time without its zone.
        let selected = |own: &&Described| {
            let is_cast = self.dialect.is_some() && matches!(own.nature, Some(Nature::Foreign(_)));
            self.quoting.quoted(&own.name).map(|name| if is_cast { format!("CAST({name} AS VARCHAR)") } else { name })
        };
        let selected = columns.iter().map(selected).collect::<Result<Vec<_>>>()?.join(", ");
        let from = if let Rows::Selected(rows) = scan.rows {
            format!("({rows}) AS cut")
        } else {
            self.quoted(name, self.quoting)?
        };
        let is_sqlite = self.shown.split('?').next().is_some_and(|driver| driver.contains("sqlite"));
        let mut give = |rows: RecordBatch| {
            let typed = |(own, values): (&&Described, &ArrayRef)| {
                if is_sqlite && may_be_rounded(values) {
                    return Err(Error::invalid(format!(
                        "the driver may have rounded whole numbers in `{name}.{}`",
                        own.name
                    ))
                    .help("give the path of the SQLite file in place of `adbc:`"));
                }
                let values = conform(values, &own.logical).map_err(|misfit| misfit.in_column(&own.name, &own.logical));
                Ok((own.name.clone(), values.map_err(|error| error.within(format!("table `{name}`")))?))
            };
            sink(table(columns.iter().zip(rows.columns()).map(typed).collect::<Result<_>>()?, rows.num_rows())?)
        };
        self.run(&format!("SELECT {} FROM {from}", if columns.is_empty() { "1" } else { &selected }), &mut give)
            .map(drop)
    }

    fn dialect(&self) -> Option<Dialect> {
        self.dialect
    }

    fn is_database(&self) -> bool {
        true
    }

    fn place(&self) -> Result<String> {
        Ok(self.shown.clone())
    }
}

impl fmt::Display for Adbc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.shown)
    }
}

fn describe(field: &Field, own_type: Option<&String>) -> Described {
    let (logical, notes) = (Type::of(field.data_type()), field.metadata());
    let extension = notes.get("ADBC:postgresql:typname").or(notes.get("ARROW:extension:name"));
    let name = own_type.or(extension).map(|name| name.trim_start_matches("arrow.").to_lowercase());
    let foreign = || Some(Nature::Foreign(name.clone().unwrap_or_else(|| field.data_type().to_string())));
    let (logical, nature) = match (name.as_deref(), logical) {
        (Some("time with time zone" | "bit" | "bignum" | "uhugeint"), _) if own_type.is_some() => {
            (Type::Text, foreign())
        }
        (_, None) => (Type::Text, foreign()),
        (_, Some(Type::Text)) if matches!(field.data_type(), DataType::Dictionary(..)) => {
            (Type::Text, Some(Nature::Enum(Vec::new())))
        }
        (None | Some("varchar" | "text"), Some(own)) => (own, None),
        (Some("uuid"), Some(Type::Text)) => (Type::Text, Some(Nature::Uuid)),
        (Some("json" | "jsonb"), Some(Type::Text)) => (Type::Text, Some(Nature::Json)),
        (_, Some(Type::Text)) => (Type::Text, foreign()),
        (_, Some(own)) => (own, None),
    };
    let compares_alike = logical != Type::Interval && !matches!(nature, Some(Nature::Json | Nature::Foreign(_)));
    Described { nature, compares_alike, ..Described::new(field.name(), logical) }
}

/// SQLite's driver makes floats of a column that has both integers and fractions.
fn may_be_rounded(values: &ArrayRef) -> bool {
    let is_rounded = |own: f64| (2_f64.powi(53)..=2_f64.powi(63)).contains(&own.abs());
    values.as_primitive_opt::<Float64Type>().is_some_and(|own| own.iter().flatten().any(is_rounded))
}

/// The list of structs in one row of a field.
fn items(of: &StructArray, field: &str, row: usize) -> Option<StructArray> {
    let lists = of.column_by_name(field)?.as_list_opt::<i32>().filter(|lists| lists.is_valid(row))?;
    lists.value(row).as_struct_opt().cloned()
}

fn text_field(of: &StructArray, field: &str) -> Result<Vec<String>> {
    let values =
        of.column_by_name(field).ok_or_else(|| Error::invalid(format!("the driver's answer lacks `{field}`")))?;
    Ok(texts(values)?.iter().map(|text| text.unwrap_or_default().to_owned()).collect())
}

fn refusal(cause: &str, secrets: &[String]) -> Error {
    let cause = secrets.iter().fold(cause.to_owned(), |cause, secret| cause.replace(secret, "…"));
    Error::invalid(format!("the database refused: {}", printable(&cause, 400)))
        .help("check the options after `?`, which are the driver's own")
}
