//! Where rows enter a plan: from the host, or from what a rule has already computed.

use std::any::Any;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, UInt32Array};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion_common::{Result, internal_err};
use datafusion_expr::{EmptyRelation, TableScan, TableSource};

use super::stream::{BATCH_ROWS, Stream, conform, nullable};
use crate::catalog::{Relation, Rows, Tables};

/// A relation of the host's, with each row's ordinal as a last column.
#[derive(Clone)]
pub(crate) struct Scanned {
    relation: Relation,
    tables: Arc<dyn Tables>,
    subset: Option<Arc<[u32]>>,
    schema: SchemaRef,
}

pub(crate) struct Stored(RecordBatch);

impl Scanned {
    pub fn new(relation: Relation, tables: Arc<dyn Tables>, subset: Option<Arc<[u32]>>) -> Self {
        let types = relation.schema.fields().iter().map(|field| field.data_type());
        let schema = by_position(types.chain([&DataType::UInt32]));
        Self { relation, tables, subset, schema }
    }

    fn batch(&self, projection: &[usize], schema: &SchemaRef, start: usize, count: usize) -> Result<RecordBatch> {
        let listed = self.subset.as_ref().map(|subset| &subset[start..start + count]);
        let (start, count) = (start as u32, count as u32);
        let columns: Vec<_> = projection.iter().filter_map(|&at| self.relation.columns.get(at).copied()).collect();
        let mut arrays = Vec::new();
        if !columns.is_empty() {
            let rows = listed.map_or(Rows::Range { start, count }, Rows::Listed);
            arrays.extend_from_slice(self.tables.read(self.relation.index, &columns, rows)?.columns());
        }
        if let Some(at) = projection.iter().position(|&at| at == self.relation.columns.len()) {
            let ordinals: Vec<u32> = listed.map_or_else(|| (start..start + count).collect(), <[u32]>::to_vec);
            arrays.insert(at, Arc::new(UInt32Array::from(ordinals)));
        }
        conform(&anonymous(arrays, count as usize)?, schema)
    }
}

impl Stored {
    pub fn new(rows: &RecordBatch) -> Result<Self> {
        anonymous(rows.columns().to_vec(), rows.num_rows()).map(Self)
    }

    pub fn width(&self) -> usize {
        self.0.num_columns()
    }
}

impl TableSource for Scanned {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }
}

impl TableSource for Stored {
    fn schema(&self) -> SchemaRef {
        self.0.schema()
    }
}

pub(super) fn scan(scan: &TableScan) -> Result<Stream> {
    let whole = scan.source.schema();
    let projection = scan.projection.clone().unwrap_or_else(|| (0..whole.fields().len()).collect());
    let schema = Arc::new(whole.project(&projection)?);
    let source: &dyn Any = scan.source.as_ref();
    if let Some(Stored(rows)) = source.downcast_ref() {
        let rows = rows.project(&projection)?;
        return Ok(Stream::new(schema, runs(rows.num_rows()).map(move |(start, count)| Ok(rows.slice(start, count)))));
    }
    let Some(scanned) = source.downcast_ref::<Scanned>().cloned() else { return internal_err!("an unknown source") };
    let rows = scanned.subset.as_ref().map_or(scanned.relation.rows as usize, |subset| subset.len());
    let batches = runs(rows).map({
        let schema = Arc::clone(&schema);
        move |(start, count)| scanned.batch(&projection, &schema, start, count)
    });
    Ok(Stream::new(schema, batches))
}

pub(super) fn empty(empty: &EmptyRelation) -> Result<Stream> {
    let schema = nullable(&empty.schema);
    let nulls = schema.fields().iter().map(|field| arrow::array::new_null_array(field.data_type(), 1)).collect();
    let row = conform(&anonymous(nulls, 1)?, &schema);
    Ok(Stream::new(schema, empty.produce_one_row.then_some(row).into_iter()))
}

fn runs(rows: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..rows).step_by(BATCH_ROWS).map(move |start| (start, BATCH_ROWS.min(rows - start)))
}

fn by_position<'t>(types: impl Iterator<Item = &'t DataType>) -> SchemaRef {
    let fields = types.enumerate().map(|(at, data_type)| Field::new(at.to_string(), data_type.clone(), true));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

fn anonymous(columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let schema = by_position(columns.iter().map(|column| column.data_type()));
    Ok(RecordBatch::try_new_with_options(schema, columns, &RecordBatchOptions::new().with_row_count(Some(rows)))?)
}
