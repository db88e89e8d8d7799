//! Makes an expression of a function on arrays.

use std::any::Any;
use std::fmt;
use std::hash::{Hash, Hasher};

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use datafusion_common::tree_node::TreeNode;
use datafusion_common::{Result, ScalarValue};
use datafusion_expr::{ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility, lit};

type Kernel = Box<dyn Fn(&[ArrayRef]) -> Result<ArrayRef> + Send + Sync>;

/// A call of `kernel`, or its value if the arguments are literals and it has one.
/// The optimiser takes calls with the same `name`, `output` and arguments for the same.
pub(crate) fn apply<const N: usize>(
    name: &str,
    args: [Expr; N],
    output: DataType,
    kernel: impl Fn(&[ArrayRef; N], &DataType) -> Result<ArrayRef> + Send + Sync + 'static,
) -> Expr {
    let to = output.clone();
    let kernel: Kernel = Box::new(move |args| match args.try_into() {
        Ok(args) => kernel(args, &to),
        Err(_) => datafusion_common::internal_err!("a function of the engine's lost an argument"),
    });
    let literals: Option<Vec<_>> = args.iter().map(|arg| arg.as_literal()?.to_array().ok()).collect();
    if let Some(value) = literals.and_then(|args| ScalarValue::try_from_array(&kernel(&args).ok()?, 0).ok()) {
        return lit(value);
    }
    let (name, signature) = (format!("{name} as {output}"), Signature::any(N, Volatility::Immutable));
    ScalarUDF::new_from_impl(Function { name, output, signature, kernel }).call(args.into())
}

/// As [`apply`], for any number of arguments, and never computed ahead.
pub(crate) fn apply_to_all(
    name: &str,
    args: Vec<Expr>,
    output: DataType,
    kernel: impl Fn(&[ArrayRef]) -> Result<ArrayRef> + Send + Sync + 'static,
) -> Expr {
    let signature = Signature::any(args.len(), Volatility::Immutable);
    ScalarUDF::new_from_impl(Function { name: name.to_owned(), output, signature, kernel: Box::new(kernel) }).call(args)
}

/// Whether this is a call that [`apply`] made.
pub(crate) fn is_own(expr: &Expr) -> bool {
    matches!(expr, Expr::ScalarFunction(call) if (call.func.inner().as_ref() as &dyn Any).is::<Function>())
}

/// Whether an expression may fail on a value, such as `infinity`, that another condition is there to keep from it.
pub(crate) fn may_refuse(expr: &Expr) -> bool {
    expr.exists(|part| Ok(is_own(part))).unwrap_or(true)
}

struct Function {
    name: String,
    output: DataType,
    signature: Signature,
    kernel: Kernel,
}

impl ScalarUDFImpl for Function {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.output.clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let args = call.args.into_iter().map(|arg| arg.into_array(call.number_rows));
        (self.kernel)(&args.collect::<Result<Vec<_>>>()?).map(ColumnarValue::Array)
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Function {}

impl Hash for Function {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}
