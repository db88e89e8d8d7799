//! An aggregate that is written a row at a time, for groups and for frames.

use std::any::Any;
use std::collections::VecDeque;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use datafusion_common::{Result, ScalarValue, internal_err};
use datafusion_expr::function::AccumulatorArgs;
use datafusion_expr::{Accumulator, AggregateUDF, AggregateUDFImpl, Signature, Volatility};

use super::value::{self, Value};

/// Its state starts empty.
#[derive(Clone, Copy)]
pub(crate) struct Fold {
    pub step: fn(&mut Vec<Value>, &[Value]) -> Result<()>,
    pub finish: fn(&[Value]) -> Result<Value>,
}

/// The types of its arguments tell two of one name apart.
#[derive(Clone)]
pub(crate) struct Folded {
    name: String,
    arity: usize,
    output: DataType,
    fold: Fold,
    signature: Signature,
}

struct Running {
    of: Folded,
    state: Vec<Value>,
    /// The rows of a frame whose start moves. When one leaves, the rest are folded anew, so that it leaves no trace.
    frame: Option<VecDeque<Vec<Value>>>,
    is_stale: bool,
}

impl Folded {
    pub fn udf(name: &str, arity: usize, output: DataType, fold: Fold) -> Arc<AggregateUDF> {
        let signature = Signature::variadic_any(Volatility::Immutable);
        Arc::new(AggregateUDF::new_from_impl(Self { name: name.to_owned(), arity, output, fold, signature }))
    }

    pub fn is(function: &AggregateUDF) -> bool {
        (function.inner().as_ref() as &dyn Any).is::<Self>()
    }

    fn start(&self, frame: Option<VecDeque<Vec<Value>>>) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Running { of: self.clone(), state: Vec::new(), frame, is_stale: false }))
    }
}

impl AggregateUDFImpl for Folded {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.output.clone())
    }

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.start(None)
    }

    fn create_sliding_accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.start(Some(VecDeque::new()))
    }

    /// For an empty frame, and a correlated subquery that finds no row.
    fn default_value(&self, _: &DataType) -> Result<ScalarValue> {
        self.start(None)?.evaluate()
    }
}

impl Accumulator for Running {
    /// The keys of an ORDER BY follow the arguments.
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        let arguments = columns.iter().take(self.of.arity).map(|own| Ok(value::read(own)?.into_iter()));
        let mut arguments = arguments.collect::<Result<Vec<_>>>()?;
        for _ in 0..columns.first().map_or(0, |own| own.len()) {
            let row: Vec<_> = arguments.iter_mut().filter_map(Iterator::next).collect();
            match &mut self.frame {
                Some(frame) => (frame.push_back(row), self.is_stale = true).0,
                None => (self.of.fold.step)(&mut self.state, &row)?,
            }
        }
        Ok(())
    }

    fn retract_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        self.frame.iter_mut().for_each(|frame| _ = frame.drain(..columns.first().map_or(0, |own| own.len())));
        self.is_stale = true;
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        self.frame.is_some()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        if std::mem::take(&mut self.is_stale) {
            self.state.clear();
            self.frame.iter().flatten().try_for_each(|row| (self.of.fold.step)(&mut self.state, row))?;
        }
        ScalarValue::try_from_array(&value::write(&[(self.of.fold.finish)(&self.state)?], &self.of.output)?, 0)
    }

    fn size(&self) -> usize {
        0
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        internal_err!("an aggregate runs in one stage here")
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        self.state().map(drop)
    }
}

impl fmt::Debug for Running {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.of.fmt(f)
    }
}

impl fmt::Debug for Folded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl PartialEq for Folded {
    fn eq(&self, other: &Self) -> bool {
        (&self.name, &self.output) == (&other.name, &other.output)
    }
}

impl Eq for Folded {}

impl Hash for Folded {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}
