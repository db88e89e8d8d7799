//! PostgreSQL's tables and columns, and its types beside ours. Nothing here reads a table's rows.

use std::collections::BTreeMap;

use arrow_schema::TimeUnit::{Microsecond, Nanosecond};
use por_protocol::Result;
use por_protocol::data::Type;
use postgres::Client;

use super::sql::{failed, quoted};
use crate::data::nature::Nature;
use crate::data::source::Described;

pub struct Table {
    pub oid: u32,
    pub schema: String,
    /// With its schema, in quotes.
    pub quoted: String,
}

#[derive(Clone)]
pub struct Column {
    pub about: Described,
    /// Of its base type, or of an array's items.
    pub type_name: String,
    /// Without any length or precision, so that a cast to it cuts nothing.
    pub sql_type: String,
    pub is_array: bool,
    /// The first release read it as text, and its exchanges have it so.
    pub was_text: bool,
    pub has_default: bool,
    pub is_computed: bool,
    pub key_position: Option<i32>,
}

const COLUMNS: &str = "
    WITH RECURSIVE layers (attnum, type, modifier, depth) AS (
        SELECT attnum, atttypid, atttypmod, 0 FROM pg_attribute WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped
        UNION ALL
        SELECT attnum, typbasetype, greatest(modifier, typtypmod), depth + 1
        FROM layers JOIN pg_type ON oid = type AND typtype = 'd')
    SELECT a.attname::text AS name, coalesce(item.typname, base.typname)::text AS type_name,
           coalesce(item.typnamespace, base.typnamespace) = 'pg_catalog'::regnamespace AS is_built_in,
           item.oid IS NOT NULL AS is_array, layers.modifier, layers.depth, format_type(base.oid, -1) AS sql_type,
           a.atthasdef OR a.attidentity <> '' AS has_default, a.attgenerated <> '' AS is_computed,
           (SELECT array_position(conkey, a.attnum) FROM pg_constraint WHERE conrelid = $1 AND contype = 'p') AS key_position,
           (SELECT array_agg(enumlabel::text) FROM pg_enum WHERE enumtypid = coalesce(item.oid, base.oid)) AS labels,
           EXISTS (SELECT FROM pg_collation WHERE oid = a.attcollation AND NOT collisdeterministic) AS is_caseless,
           has_column_privilege($1, a.attnum, 'SELECT') AS is_readable, scale(0::money::numeric) AS money_scale
    FROM layers
    JOIN pg_attribute a ON a.attrelid = $1 AND a.attnum = layers.attnum
    JOIN pg_type base ON base.oid = layers.type AND base.typtype <> 'd'
    LEFT JOIN pg_type item ON item.oid = base.typelem AND base.typcategory = 'A'
    ORDER BY a.attnum";

impl Column {
    pub fn into_released(mut self) -> Self {
        if self.was_text {
            self.about =
                Described { logical: Type::Text, nature: None, is_open: false, compares_alike: false, ..self.about };
        }
        self
    }

    /// An expression of text as this column's type.
    pub fn cast(&self, text: &str) -> String {
        // A plain number must not be read by the server's locale, and an amount as the server printed it must.
        if self.type_name == "money" && !self.is_array {
            return format!("CASE WHEN {text} ~ '^-?[0-9.]+$' THEN {text}::numeric::money ELSE {text}::money END");
        }
        format!("CAST({text} AS {})", self.sql_type)
    }
}

/// Each table and view under `schema.name`, and also under its bare name if the search path leads to it.
pub fn tables(client: &mut Client) -> Result<BTreeMap<String, Table>> {
    let query = "SELECT c.oid, nspname::text, relname::text, pg_table_is_visible(c.oid) \
                 FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace \
                 WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND nspname NOT IN ('pg_catalog', 'information_schema')";
    let mut all = BTreeMap::new();
    for row in client.query(query, &[]).map_err(failed)? {
        let read = || Ok((row.try_get(0)?, row.try_get(1)?, row.try_get(2)?, row.try_get(3)?));
        let (oid, schema, name, is_visible): (u32, String, String, bool) = read().map_err(failed)?;
        // A dot in a table's own name would pass for a schema's.
        for own in
            [format!("{schema}.{name}")].into_iter().chain((is_visible && !name.contains('.')).then(|| name.clone()))
        {
            all.insert(
                own,
                Table { oid, schema: schema.clone(), quoted: format!("{}.{}", quoted(&schema), quoted(&name)) },
            );
        }
    }
    Ok(all)
}

pub fn columns(client: &mut Client, table: &Table) -> Result<Vec<Column>> {
    client.query(COLUMNS, &[&table.oid]).map_err(failed)?.iter().map(column).collect::<Result<_, _>>().map_err(failed)
}

/// The foreign keys that lead to a primary key, with their columns in its order, and that key's table.
pub fn references(client: &mut Client, table: &Table) -> Result<Vec<(Vec<String>, u32)>> {
    let query = "
        SELECT ARRAY(SELECT attname::text FROM unnest(f.conkey, f.confkey) AS pair (own, theirs)
                     JOIN pg_attribute ON attrelid = f.conrelid AND attnum = own ORDER BY array_position(p.conkey, theirs)),
               f.confrelid
        FROM pg_constraint f JOIN pg_constraint p ON p.conrelid = f.confrelid AND p.contype = 'p'
        WHERE f.conrelid = $1 AND f.contype = 'f' AND f.conparentid = 0 AND p.conkey @> f.confkey AND f.confkey @> p.conkey";
    let rows = client.query(query, &[&table.oid]).map_err(failed)?;
    rows.iter().map(|row| Ok((row.try_get(0)?, row.try_get(1)?))).collect::<Result<_, _>>().map_err(failed)
}

fn column(row: &postgres::Row) -> Result<Column, postgres::Error> {
    let (type_name, is_array): (String, bool) = (row.try_get("type_name")?, row.try_get("is_array")?);
    let built_in = if row.try_get("is_built_in")? { type_name.as_str() } else { "" };
    let (mut is_open, depth) = (false, row.try_get::<_, i32>("depth")?);
    let item = match (built_in, row.try_get::<_, i32>("modifier")? - 4) {
        ("numeric", modifier @ 0..) if modifier >> 16 <= 76 && modifier & 0xFFFF <= modifier >> 16 => {
            Type::Decimal { precision: (modifier >> 16) as u8, scale: (modifier & 0xFFFF) as i8 }
        }
        // With no declared scale, the values say what it is.
        ("numeric", _) if !is_array => {
            is_open = true;
            Type::Decimal { precision: 38, scale: 0 }
        }
        ("money", _) if !is_array => {
            Type::Decimal { precision: 19, scale: row.try_get::<_, i32>("money_scale")? as i8 }
        }
        ("interval", _) if is_array => Type::Text,
        (other, _) => logical(other),
    };
    let is_text = item == Type::Text;
    let logical = if is_array { Type::List(Box::new(item)) } else { item };
    let nature = match (built_in, row.try_get("labels")?) {
        _ if !is_text => None,
        _ if type_name == "citext" || row.try_get("is_caseless")? => Some(Nature::Caseless),
        (_, Some(labels)) => Some(Nature::Enum(labels)),
        ("text" | "varchar" | "name", _) => None,
        ("uuid", _) => Some(Nature::Uuid),
        // Items keep the spelling that the server gives them.
        _ if is_array => Some(Nature::Foreign(format!("{type_name}[]"))),
        ("json" | "jsonb", _) => Some(Nature::Json),
        ("bpchar", _) => Some(Nature::Padded),
        ("inet", _) => Some(Nature::Address),
        _ => Some(Nature::Foreign(type_name.clone())),
    };
    let is_renewed = matches!(built_in, "money" | "interval");
    let compares_alike = !is_renewed && !matches!(nature, Some(Nature::Json | Nature::Address | Nature::Foreign(_)));
    Ok(Column {
        about: Described {
            name: row.try_get("name")?,
            logical,
            nature,
            is_open,
            compares_alike,
            is_readable: row.try_get("is_readable")?,
        },
        sql_type: row.try_get("sql_type")?,
        was_text: (is_renewed && !is_array) || depth > 1,
        has_default: row.try_get("has_default")?,
        is_computed: row.try_get("is_computed")?,
        key_position: row.try_get("key_position")?,
        type_name,
        is_array,
    })
}

/// Any other type, such as `uuid` or `jsonb`, is its text.
fn logical(name: &str) -> Type {
    match name {
        "bool" => Type::Bool,
        "int2" | "int4" | "int8" => Type::Int,
        "float4" => Type::Float32,
        "float8" => Type::Float,
        "bytea" => Type::Bytes,
        "interval" => Type::Interval,
        "date" => Type::Date,
        "time" => Type::Time(Microsecond),
        "timestamp" => Type::Timestamp(Microsecond),
        "timestamptz" => Type::TimestampTz(Microsecond),
        _ => Type::Text,
    }
}

/// For a new table. PostgreSQL has no nanoseconds, so such times are stored as text.
pub fn sql_type(logical: &Type) -> String {
    let name = match logical {
        Type::Decimal { precision, scale } => return format!("numeric({precision}, {scale})"),
        Type::Time(Nanosecond) | Type::Timestamp(Nanosecond) | Type::TimestampTz(Nanosecond) => "text",
        Type::Null | Type::Text | Type::Months | Type::DayTime => "text",
        Type::Interval => "interval",
        Type::Bool => "boolean",
        Type::Int | Type::Duration(_) => "bigint",
        Type::Float32 => "real",
        Type::Float => "double precision",
        Type::Bytes => "bytea",
        Type::Date => "date",
        Type::Time(_) => "time",
        Type::Timestamp(_) => "timestamp",
        Type::TimestampTz(_) => "timestamptz",
        Type::List(_) | Type::Map(..) | Type::Struct(_) => "jsonb",
    };
    name.to_owned()
}
