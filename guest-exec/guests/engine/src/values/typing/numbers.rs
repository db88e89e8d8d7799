//! Where DataFusion's arithmetic would silently give a wrong number.
//!
//! It lets integers wrap round, and it compares a float with a decimal by cutting the float down to one.

use std::sync::Arc;

use arrow::array::{ArrayRef, Datum};
use arrow::compute::kernels::numeric;
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use datafusion_common::tree_node::{Transformed, TreeNode};
use datafusion_common::{DFSchema, Result, ScalarValue, internal_err};
use datafusion_expr::{
    BinaryExpr, ColumnarValue, Expr, ExprSchemable, Operator, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility, cast, lit,
};

/// Functions that bring all their arguments to one type.
const UNIFYING: [&str; 7] = ["coalesce", "nvl", "nvl2", "nullif", "greatest", "least", "make_array"];

/// Makes floats of the decimals that meet a float, as PostgreSQL does. It goes before coercion.
pub(super) fn decimals_to_floats(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let unified = expr.transform_up(|mut expr| {
        match &mut expr {
            Expr::BinaryExpr(binary) if !binary.op.is_logic_operator() => {
                unify([&mut *binary.left, &mut *binary.right], schema);
            }
            Expr::Between(between) => unify([&mut *between.expr, &mut *between.low, &mut *between.high], schema),
            Expr::InList(list) => unify(list.list.iter_mut().chain([&mut *list.expr]), schema),
            Expr::ScalarFunction(call) if UNIFYING.contains(&call.name()) => unify(&mut call.args, schema),
            Expr::Case(case) => {
                let (tests, results): (Vec<_>, Vec<_>) =
                    case.when_then_expr.iter_mut().map(|(test, result)| (&mut **test, &mut **result)).unzip();
                unify(tests.into_iter().chain(case.expr.as_deref_mut()), schema);
                unify(results.into_iter().chain(case.else_expr.as_deref_mut()), schema);
            }
            _ => {}
        }
        Ok(Transformed::yes(expr))
    });
    Ok(unified?.data)
}

fn unify<'e>(peers: impl IntoIterator<Item = &'e mut Expr>, schema: &DFSchema) {
    let typed: Vec<_> = peers.into_iter().filter_map(|peer| Some((peer.get_type(schema).ok()?, peer))).collect();
    if typed.iter().any(|(own, _)| own.is_floating()) {
        for (_, peer) in typed.into_iter().filter(|(own, _)| own.is_decimal()) {
            *peer = cast(std::mem::take(peer), DataType::Float64);
        }
    }
}

/// Makes overflow an error, in constant folding too. It goes after coercion.
pub(super) fn check_overflow(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let is_integer = |expr: &Expr| expr.get_type(schema).is_ok_and(|own| own.is_integer());
    let checked = expr.transform_down(|expr| {
        let (left, op, right) = match expr {
            Expr::BinaryExpr(BinaryExpr {
                left,
                op: op @ (Operator::Plus | Operator::Minus | Operator::Multiply),
                right,
            }) if is_integer(&right) && is_integer(&left) => (*left, op, *right),
            Expr::Negative(value) if is_integer(&value) => {
                (lit(ScalarValue::new_zero(&value.get_type(schema)?)?), Operator::Minus, *value)
            }
            other => return Ok(Transformed::no(other)),
        };
        let function = Checked { op, signature: Signature::any(2, Volatility::Immutable) };
        Ok(Transformed::yes(ScalarUDF::new_from_impl(function).call(vec![left, right])))
    });
    Ok(checked?.data)
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Checked {
    op: Operator,
    signature: Signature,
}

type Kernel = fn(&dyn Datum, &dyn Datum) -> Result<ArrayRef, ArrowError>;

impl Checked {
    fn kernel(&self) -> (&'static str, Kernel) {
        match self.op {
            Operator::Plus => ("checked_add", numeric::add),
            Operator::Minus => ("checked_subtract", numeric::sub),
            _ => ("checked_multiply", numeric::mul),
        }
    }
}

impl ScalarUDFImpl for Checked {
    fn name(&self) -> &str {
        self.kernel().0
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, operands: &[DataType]) -> Result<DataType> {
        Ok(operands[0].clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let operands = call.args.into_iter().map(|operand| operand.into_array(call.number_rows));
        match operands.collect::<Result<Vec<Arc<_>>>>()?.as_slice() {
            [left, right] => Ok(ColumnarValue::Array(self.kernel().1(left, right)?)),
            _ => internal_err!("an operator has two operands"),
        }
    }
}
