//! Batches as a plain iterator, and the way to and from DataFusion's asynchronous operators.

use std::fmt;
use std::sync::{Arc, LazyLock, Mutex};
use std::task::{Context, Poll, Waker};

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::compute::{CastOptions, cast_with_options, concat_batches};
use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion_common::{DFSchema, Result, internal_datafusion_err};
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::ExecutionPlan;
use datafusion_physical_plan::stream::RecordBatchStreamAdapter;
use datafusion_physical_plan::streaming::{PartitionStream, StreamingTableExec};

pub(super) const BATCH_ROWS: usize = 8192;

type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

pub(crate) struct Stream {
    pub schema: SchemaRef,
    batches: Batches,
}

static TASK: LazyLock<Arc<TaskContext>> = LazyLock::new(Arc::default);

impl Stream {
    pub fn new(schema: SchemaRef, batches: impl Iterator<Item = Result<RecordBatch>> + Send + 'static) -> Self {
        Self { schema, batches: Box::new(batches) }
    }

    pub fn chain(streams: Vec<Self>) -> Result<Self> {
        let first = streams.first().ok_or_else(|| internal_datafusion_err!("a union of nothing"))?;
        Ok(Self::new(Arc::clone(&first.schema), streams.into_iter().flatten()))
    }

    pub fn from_operator(operator: &dyn ExecutionPlan) -> Result<Self> {
        let mut stream = operator.execute(0, Arc::clone(&TASK))?;
        // Nothing here waits for input or spawns a task: an operator is only ever pending to be polite.
        let next = move || loop {
            if let Poll::Ready(batch) = stream.as_mut().poll_next(&mut Context::from_waker(Waker::noop())) {
                break batch;
            }
        };
        Ok(Self::new(operator.schema(), std::iter::from_fn(next).fuse()))
    }

    pub fn into_operator(self) -> Result<Arc<dyn ExecutionPlan>> {
        let source = Once { schema: Arc::clone(&self.schema), batches: Mutex::new(Some(self.batches)) };
        Ok(Arc::new(StreamingTableExec::try_new(self.schema, vec![Arc::new(source)], None, [], false, None)?))
    }

    /// Gives the batches the plan's names and types, which an operator's may differ from in detail.
    pub fn conformed_to(self, schema: &DFSchema) -> Self {
        let schema = nullable(schema);
        Self::new(Arc::clone(&schema), self.map(move |batch| conform(&batch?, &schema)))
    }

    pub fn collect_rows(self) -> Result<RecordBatch> {
        let schema = Arc::clone(&self.schema);
        Ok(concat_batches(&schema, &self.collect::<Result<Vec<_>>>()?)?)
    }
}

impl Iterator for Stream {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        self.batches.next()
    }
}

pub(super) fn nullable(schema: &DFSchema) -> SchemaRef {
    let fields = schema.fields().iter().map(|field| Field::new(field.name(), field.data_type().clone(), true));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

pub(super) fn conform(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    let columns = batch.columns().iter().zip(schema.fields()).map(|(column, field)| {
        match column.data_type() == field.data_type() {
            true => Ok(Arc::clone(column)),
            false => cast_with_options(column, field.data_type(), &strict),
        }
    });
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), columns.collect::<Result<_, _>>()?, &options)?)
}

/// A stream that one operator reads once.
struct Once {
    schema: SchemaRef,
    batches: Mutex<Option<Batches>>,
}

impl PartitionStream for Once {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let batches = self.batches.lock().ok().and_then(|mut batches| batches.take());
        let twice = || Box::new(std::iter::once(Err(internal_datafusion_err!("an input was read twice")))) as Batches;
        Box::pin(RecordBatchStreamAdapter::new(
            Arc::clone(&self.schema),
            futures::stream::iter(batches.unwrap_or_else(twice)),
        ))
    }
}

impl fmt::Debug for Once {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Once")
    }
}
