//! Archives of relations: a ZIP of Parquet files, behind a manifest that declares them.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, LargeBinaryArray, RecordBatch};
use arrow_schema::FieldRef;
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::archive::{self, Members};
use crate::contract::Terms;
use crate::data::{
    Annotation, Column, Database, ParquetFile, Relation, RelationSchema, Type, table, uuid_bytes, write_parquet,
};
use crate::limits::Budget;
use crate::{Digest, Error, Nonce, PartyName, Result, did_you_mean, limits, printable};

/// The name of the member that declares the others.
pub const MANIFEST: &str = "manifest.json";
const MANIFEST_VERSION: u32 = 1;

/// Declares every member of an archive, so that signing its digest signs all the data.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Manifest {
    /// Of the manifest's format: 1.
    pub version: u32,
    /// Must be the contract's.
    pub sender: PartyName,
    /// Must be the contract's.
    pub destination: PartyName,
    /// Random, so that the manifest's digest tells nothing about the data.
    pub salt: Nonce,
    /// In the order of their members.
    pub relations: Vec<Declaration>,
}

/// What a manifest says of one relation.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Declaration {
    /// The member is read as these types, whatever types its Parquet has.
    pub schema: RelationSchema,
    /// Foreign keys, as in the contract.
    #[serde(default)]
    pub references: BTreeMap<String, String>,
    /// Of the member `<name>.parquet`.
    pub length: u64,
    /// Of that member's bytes.
    pub sha256: Digest,
}

impl Manifest {
    /// The members of an archive of `data`, the manifest first.
    pub fn write(data: &Database, terms: &Terms, salt: Nonce) -> Result<Members> {
        let (mut relations, mut members) = (Vec::new(), Vec::new());
        for relation in data.relations() {
            let bytes = write_parquet(relation.rows().schema(), [Ok(relation.rows().clone())], Vec::new())?;
            let declared = terms.witness.get(relation.name()).filter(|declared| declared.key == relation.key());
            let references = declared.map(|declared| declared.references.clone()).unwrap_or_default();
            relations.push(Declaration {
                schema: relation.schema(),
                references,
                length: bytes.len() as u64,
                sha256: Digest::of(&bytes),
            });
            members.push((member_name(relation.name()), Bytes::from(bytes)));
        }
        let (sender, destination) = (terms.sender.clone(), terms.destination.clone());
        let manifest = Self { version: MANIFEST_VERSION, sender, destination, salt, relations };
        members.insert(0, (MANIFEST.to_owned(), serde_json::to_vec_pretty(&manifest).map_err(Error::internal)?.into()));
        Ok(members)
    }

    /// Checks an archive against its manifest, and decodes it.
    pub fn read(mut members: Members, terms: &Terms, budget: &Budget) -> Result<(Self, Database)> {
        let position = members.iter().position(|(name, _)| name == MANIFEST);
        let (_, bytes) = members.remove(position.ok_or_else(|| disagrees("the archive has no `manifest.json`"))?);
        limits::at_most(bytes.len(), limits::MANIFEST_BYTES, "bytes in a manifest")?;
        let manifest: Self = serde_json::from_slice(&bytes)
            .map_err(|error| Error::invalid(format!("the manifest is not valid: {error}")))?;
        if manifest.version != MANIFEST_VERSION {
            return Err(Error::invalid(format!("the manifest is of version {}", manifest.version))
                .help(format!("this release reads version {MANIFEST_VERSION}")));
        }
        if (&manifest.sender, &manifest.destination) != (&terms.sender, &terms.destination) {
            return Err(Error::invalid("the manifest names other parties than the contract"));
        }
        let declared: Vec<_> = manifest.relations.iter().map(|relation| member_name(&relation.schema.name)).collect();
        if let Some((name, _)) = members.iter().find(|(name, _)| !declared.contains(name)) {
            return Err(disagrees(format!("the member `{}` is not declared", printable(name, 100))));
        }
        if !members.iter().map(|(name, _)| name).eq(&declared) {
            return Err(disagrees("a declared member is missing, or out of order"));
        }
        let relations =
            manifest.relations.iter().zip(members).map(|(declaration, (_, bytes))| declaration.read(bytes, budget));
        let data = Database::new(relations.collect::<Result<_>>()?)?;
        Ok((manifest, data))
    }
}

impl Declaration {
    fn read(&self, bytes: Bytes, budget: &Budget) -> Result<Relation> {
        let RelationSchema { name, rows, columns, .. } = &self.schema;
        if bytes.len() as u64 != self.length || Digest::of(&bytes) != self.sha256 {
            return Err(disagrees(format!("`{name}.parquet` has another length or digest")));
        }
        let table = read_member(bytes, &self.schema, budget).map_err(|error| error.within(member_name(name)))?;
        if table.num_rows() as u64 != *rows {
            return Err(disagrees(format!("`{name}` has {} rows, not {rows}", table.num_rows())));
        }
        if !table.schema_ref().fields().iter().map(|field| field.name()).eq(columns.iter().map(|column| &column.name)) {
            return Err(disagrees(format!("`{name}` has other columns")));
        }
        retyped(&self.schema, table, budget)
    }
}

fn retyped(schema: &RelationSchema, rows: RecordBatch, budget: &Budget) -> Result<Relation> {
    // A column of NULLs takes no room until it is given a type.
    let changing =
        rows.columns().iter().zip(&schema.columns).filter(|(own, to)| *own.data_type() != to.logical.physical());
    budget.spend(changing.map(|(own, to)| own.len().saturating_mul(to.logical.least_width())).sum())?;
    let declared = schema.conform(&rows)?;
    drop(rows);
    Relation::new(&schema.name, &schema.key, declared)
}

/// A manifest may declare a UUID as its 16 bytes.
fn read_member(bytes: Bytes, schema: &RelationSchema, budget: &Budget) -> Result<RecordBatch> {
    let file = ParquetFile::open(bytes)?;
    let rows = file.read_within(|_| true, budget)?;
    let column = |(field, values): (&FieldRef, &ArrayRef)| {
        let is_bytes = schema.column(field.name()).is_some_and(|own| own.logical == Type::Bytes);
        let uuids = values
            .as_string_opt::<i64>()
            .filter(|_| is_bytes && file.annotation(field.name()) == Some(Annotation::Uuid));
        let bytes = uuids
            .map(|uuids| Arc::new(uuids.iter().map(|own| uuid_bytes(own?)).collect::<LargeBinaryArray>()) as ArrayRef);
        (field.name().clone(), bytes.unwrap_or_else(|| Arc::clone(values)))
    };
    table(rows.schema_ref().fields().iter().zip(rows.columns()).map(column).collect(), rows.num_rows())
}

/// Reads what a sender sent, and checks it against the digest in its request and the contract's keys.
///
/// That is an archive with a manifest, a ZIP of Parquet files without one, or a single such file.
pub fn read_witness(bytes: Bytes, terms: &Terms, signed: &Digest, budget: &Budget) -> Result<Database> {
    let members = match (archive::is_zip(&bytes), terms.witness.keys().collect::<Vec<_>>().as_slice()) {
        (true, _) => archive::unpack_within(&bytes, budget)?,
        (false, [only]) => vec![(member_name(only), bytes.clone())],
        (false, _) => {
            return Err(Error::invalid("the body is not a ZIP file")
                .help("a single Parquet file only serves a contract with one relation"));
        }
    };
    let manifest = members.iter().find(|(name, _)| name == MANIFEST).map(|(_, manifest)| manifest);
    if Digest::of(manifest.unwrap_or(&bytes)) != *signed {
        return Err(Error::invalid("the request was signed for other data")
            .help("set `manifest` to the SHA-256 of `manifest.json`, or of the body if it has none"));
    }
    let declared = |name: &str| {
        let known = || did_you_mean(name, terms.witness.keys().map(String::as_str));
        terms.witness.get(name).ok_or_else(|| {
            Error::invalid(format!("the contract declares no relation `{}`", printable(name, 100))).help(known())
        })
    };
    if manifest.is_none() {
        let read = |(member, bytes): (String, Bytes)| {
            let name = member.strip_suffix(".parquet").unwrap_or(&member);
            let (own, file) = (declared(name)?, ParquetFile::open(bytes));
            let rows =
                file.and_then(|file| file.read_within(|_| true, budget)).map_err(|error| error.within(&member))?;
            let typed = |field: &FieldRef| {
                let logical = own.types.get(field.name()).cloned().or(Type::of(field.data_type()));
                Column { name: field.name().clone(), logical: logical.unwrap_or(Type::Null) }
            };
            let columns = rows.schema_ref().fields().iter().map(typed).collect();
            let schema =
                RelationSchema { name: name.to_owned(), columns, key: own.key.clone(), rows: rows.num_rows() as u64 };
            retyped(&schema, rows, budget)
        };
        return Database::new(members.into_iter().map(read).collect::<Result<_>>()?);
    }
    drop(bytes);
    let (manifest, witness) = Manifest::read(members, terms, budget)?;
    for Declaration { schema, references, .. } in &manifest.relations {
        if declared(&schema.name).map(|own| own.key != schema.key || own.references != *references)? {
            return Err(Error::invalid(format!(
                "the manifest gives `{}` another key or other references than the contract",
                schema.name
            )));
        }
        let types = &declared(&schema.name)?.types;
        if let Some(other) =
            schema.columns.iter().find(|own| types.get(&own.name).is_some_and(|agreed| *agreed != own.logical))
        {
            return Err(Error::invalid(format!(
                "the manifest gives `{}.{}` another type than the contract",
                schema.name, other.name
            )));
        }
    }
    Ok(witness)
}

/// `<relation>.parquet`, in an archive and in a folder alike.
pub fn member_name(relation: &str) -> String {
    format!("{relation}.parquet")
}

fn disagrees(how: impl std::fmt::Display) -> Error {
    Error::invalid(format!("the manifest disagrees with its archive: {how}")).help("build the archive again")
}
