//! `sum` as the planner sees it. DataFusion's own refuses a column of no type, which is given one only before it runs.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion_common::{Result, internal_err};
use datafusion_expr::function::AccumulatorArgs;
use datafusion_expr::{Accumulator, AggregateUDF, AggregateUDFImpl, Signature};
use datafusion_functions_aggregate::sum::sum_udaf;

pub(super) fn planned_sum() -> Arc<AggregateUDF> {
    Arc::new(AggregateUDF::new_from_impl(PlannedSum(sum_udaf())))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct PlannedSum(Arc<AggregateUDF>);

impl AggregateUDFImpl for PlannedSum {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        if types == [DataType::Null] { Ok(DataType::Int64) } else { self.0.return_type(types) }
    }

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        internal_err!("a sum ran before it was typed")
    }
}
