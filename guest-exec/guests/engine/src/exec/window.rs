//! Evaluates a window function over rows that are already in a total order.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, new_empty_array};
use arrow::compute::concat;
use datafusion_common::{DFSchema, Result};
use datafusion_expr::expr::{NullTreatment, WindowFunction};
use datafusion_physical_expr::PhysicalSortExpr;
use datafusion_physical_plan::windows::create_window_expr;

use super::physical::physical;
use super::sort::Sorted;

pub(crate) fn window(call: &WindowFunction, input: &Sorted) -> Result<ArrayRef> {
    let params = &call.params;
    let schema = DFSchema::try_from(input.rows.schema())?;
    let args = params.args.iter().map(|arg| physical(arg, &schema)).collect::<Result<Vec<_>>>()?;
    let order = params.order_by.iter().map(|sort| {
        let options = arrow::compute::SortOptions { descending: !sort.asc, nulls_first: sort.nulls_first };
        Ok(PhysicalSortExpr::new(physical(&sort.expr, &schema)?, options))
    });
    let function = create_window_expr(
        &call.fun,
        call.fun.name().to_owned(),
        &args,
        &[],
        &order.collect::<Result<Vec<_>>>()?,
        Arc::new(params.window_frame.clone()),
        input.rows.schema(),
        params.null_treatment == Some(NullTreatment::IgnoreNulls),
        params.distinct,
        params.filter.as_deref().map(|filter| physical(filter, &schema)).transpose()?,
    )?;
    let values = input.partitions.iter().map(|rows| function.evaluate(&input.rows.slice(rows.start, rows.len())));
    let values = values.collect::<Result<Vec<_>>>()?;
    match values.is_empty() {
        true => Ok(new_empty_array(function.field()?.data_type())),
        false => Ok(concat(&values.iter().map(AsRef::as_ref).collect::<Vec<&dyn Array>>())?),
    }
}
