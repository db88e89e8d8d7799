//! PostgreSQL's `isfinite`, which DataFusion lacks.

use std::sync::Arc;

use arrow::array::{Array, BooleanArray};
use arrow::datatypes::DataType;
use datafusion_common::Result;
use datafusion_common::utils::take_function_args;
use datafusion_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility};

use super::moment;
use crate::error::refuse;

pub(crate) fn is_finite() -> ScalarUDF {
    ScalarUDF::new_from_impl(IsFinite(Signature::any(1, Volatility::Immutable)))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct IsFinite(Signature);

impl ScalarUDFImpl for IsFinite {
    fn name(&self) -> &str {
        "isfinite"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        match types.iter().all(|own| own.is_temporal() || own.is_null() || moment::is_wide(own)) {
            true => Ok(DataType::Boolean),
            false => refuse("`isfinite` takes a date, a timestamp or an interval", "cast its argument to one"),
        }
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let [values] = take_function_args(self.name(), call.args)?;
        let values = values.into_array(call.number_rows)?;
        let finite = match moment::is_moment(values.data_type()) {
            true => moment::read(&values)?.into_iter().map(|own| Some(!moment::is_infinite(own?))).collect(),
            false => BooleanArray::new(vec![true; values.len()].into(), values.logical_nulls()),
        };
        Ok(ColumnarValue::Array(Arc::new(finite)))
    }
}
