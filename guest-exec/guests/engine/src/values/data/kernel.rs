//! A function on arrays, as a node of a bound expression.

use std::any::Any;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::DataType;
use datafusion_common::{Result, ScalarValue, internal_err};
use datafusion_expr::{ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility, lit};

use super::value::{self, Value};

/// Its later arguments are only computed for the rows that need them.
pub(crate) const COALESCE: &str = "coalesce";

/// An argument that is the same in every row has just one, and so has the result if all are.
pub(crate) type Run = Arc<dyn Fn(&[ArrayRef], usize) -> Result<ArrayRef> + Send + Sync>;

pub(crate) struct Kernel {
    /// What analyses know it by.
    name: String,
    /// Tells it from any other of that name and output.
    pub detail: String,
    pub output: DataType,
    /// It never fails, so nothing need shield it.
    pub is_total: bool,
    pub run: Run,
    signature: Signature,
}

impl Kernel {
    pub fn new(
        name: &str,
        detail: impl ToString,
        output: DataType,
        run: impl Fn(&[ArrayRef], usize) -> Result<ArrayRef> + Send + Sync + 'static,
    ) -> Self {
        let signature = Signature::variadic_any(Volatility::Immutable);
        Self {
            name: name.to_owned(),
            detail: detail.to_string(),
            output,
            is_total: false,
            run: Arc::new(run),
            signature,
        }
    }

    /// From a function of one row's values. If it is `strict`, a NULL among them gives NULL.
    pub fn by_row(
        name: &str,
        detail: impl ToString,
        output: DataType,
        strict: bool,
        each: impl Fn(&[Value]) -> Result<Value> + Send + Sync + 'static,
    ) -> Self {
        let to = output.clone();
        Self::new(name, detail, output, move |arrays, rows| {
            let mut columns = arrays.iter().map(|own| Ok(value::read(own)?.into_iter())).collect::<Result<Vec<_>>>()?;
            let (mut row, mut results) = (vec![Value::Null; arrays.len()], Vec::with_capacity(rows));
            for _ in 0..rows {
                // A constant stays in its place.
                row.iter_mut()
                    .zip(&mut columns)
                    .for_each(|(cell, column)| column.next().into_iter().for_each(|own| *cell = own));
                results.push(if strict && row.iter().any(Value::is_null) { Value::Null } else { each(&row)? });
            }
            value::write(&results, &to)
        })
    }

    pub fn total(self) -> Self {
        Self { is_total: true, ..self }
    }

    /// Its value, if the arguments are literals and it has one. An error waits for a row that comes to it.
    pub fn call(self, args: Vec<Expr>) -> Expr {
        let literals: Option<Vec<_>> = args.iter().map(|arg| arg.as_literal()?.to_array().ok()).collect();
        match literals.and_then(|own| ScalarValue::try_from_array(&(self.run)(&own, 1).ok()?, 0).ok()) {
            Some(value) if value.data_type() == self.output => lit(value),
            _ => ScalarUDF::new_from_impl(self).call(args),
        }
    }

    pub fn of(expr: &Expr) -> Option<&Self> {
        let Expr::ScalarFunction(call) = expr else { return None };
        (call.func.inner().as_ref() as &dyn Any).downcast_ref()
    }
}

/// With a row for each, where it is a constant.
pub(crate) fn spread(array: &ArrayRef, rows: usize) -> Result<ArrayRef> {
    if array.len() == rows {
        return Ok(Arc::clone(array));
    }
    Ok(arrow::compute::take(array, &arrow::array::UInt32Array::from_value(0, rows), None)?)
}

impl ScalarUDFImpl for Kernel {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.output.clone())
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        internal_err!("`{}` ran outside a program", self.name)
    }
}

impl fmt::Debug for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} as {}", self.name, self.detail, self.output)
    }
}

impl PartialEq for Kernel {
    fn eq(&self, other: &Self) -> bool {
        (&self.name, &self.detail, &self.output) == (&other.name, &other.detail, &other.output)
    }
}

impl Eq for Kernel {}

impl Hash for Kernel {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}
