//! The relations and parameters that a query may name, and where rows come from.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Debug;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion_common::{Result, ScalarValue};
use datafusion_expr::TableSource;

/// The key that the host adds to a relation that has none. SQL never sees it.
const HIDDEN_KEY: &str = "*";
/// In the metadata of each column of a key.
const KEY_MARK: &str = "por:key";

#[derive(Clone, Debug)]
pub struct Catalog {
    pub relations: Vec<Relation>,
    pub parameters: BTreeMap<String, ScalarValue>,
    /// The parameters that may only be the key of `hmac`.
    pub secrets: BTreeSet<String>,
}

/// Some columns of one of the host's relations.
#[derive(Clone, Debug)]
pub struct Relation {
    /// The host's number for it.
    pub index: usize,
    pub name: String,
    pub rows: u32,
    pub schema: SchemaRef,
    /// The host's number for each column of `schema`.
    pub columns: Vec<u32>,
    /// The columns that tell its rows apart. None if the host does not say.
    pub key: Option<Vec<String>>,
}

/// The host's relations, whose rows are numbered in key order.
pub trait Tables: Debug + Send + Sync {
    fn read(&self, relation: usize, columns: &[u32], rows: Rows<'_>) -> Result<RecordBatch>;
}

pub enum Rows<'a> {
    Range { start: u32, count: u32 },
    Listed(&'a [u32]),
}

/// For each relation that a query reads, by the host's number, the host's numbers of the columns.
pub(crate) type Reads = BTreeMap<usize, BTreeSet<u32>>;

impl Catalog {
    pub(crate) fn relation(&self, index: usize) -> Option<&Relation> {
        self.relations.iter().find(|relation| relation.index == index)
    }

    pub(crate) fn restricted_to(&self, reads: &Reads) -> Result<Self> {
        let mut relations = Vec::new();
        for relation in &self.relations {
            let Some(wanted) = reads.get(&relation.index) else { continue };
            let (positions, columns): (Vec<_>, Vec<_>) =
                relation.columns.iter().copied().enumerate().filter(|(_, column)| wanted.contains(column)).unzip();
            let schema = Arc::new(relation.schema.project(&positions)?);
            relations.push(Relation { schema, columns, ..relation.clone() });
        }
        Ok(Self { relations, parameters: self.parameters.clone(), secrets: self.secrets.clone() })
    }
}

impl Relation {
    pub fn new(index: usize, name: String, rows: u32, schema: &Schema) -> Self {
        let shown = (0..).zip(schema.fields()).filter(|(_, field)| field.name() != HIDDEN_KEY);
        let (columns, fields): (Vec<u32>, Vec<_>) = shown.map(|(at, field)| (at, narrow_field(field))).unzip();
        let key = schema.fields().iter().filter(|field| field.metadata().contains_key(KEY_MARK));
        let key = Some(key.map(|field| field.name().clone()).collect::<Vec<_>>()).filter(|key| !key.is_empty());
        Self { index, name, rows, schema: Arc::new(Schema::new(fields)), columns, key }
    }

    pub(crate) fn field(&self, column: u32) -> Option<&Field> {
        let position = self.columns.iter().position(|&own| own == column)?;
        Some(self.schema.field(position))
    }
}

impl TableSource for Relation {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }
}

/// The host's 64-bit offsets are no use in a 32-bit memory, and DataFusion's literals have narrow ones.
pub(crate) fn narrow(data_type: &DataType) -> DataType {
    match data_type {
        DataType::LargeUtf8 => DataType::Utf8,
        DataType::LargeBinary => DataType::Binary,
        DataType::List(item) => DataType::List(narrow_field(item)),
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(narrow_field).collect()),
        DataType::Map(entries, sorted) => DataType::Map(narrow_field(entries), *sorted),
        other => other.clone(),
    }
}

/// Whether a type, or any that is nested in it, is `wanted`.
pub(crate) fn holds(data_type: &DataType, wanted: &dyn Fn(&DataType) -> bool) -> bool {
    use DataType::{FixedSizeList, LargeList, List, Map, Struct};
    match data_type {
        List(item) | LargeList(item) | FixedSizeList(item, _) | Map(item, _) => holds(item.data_type(), wanted),
        Struct(fields) => fields.iter().any(|field| holds(field.data_type(), wanted)),
        other => wanted(other),
    }
}

fn narrow_field(field: &FieldRef) -> FieldRef {
    Arc::new(Field::new(field.name(), narrow(field.data_type()), field.is_nullable()))
}
