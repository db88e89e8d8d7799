//! Turns an expression into one that DataFusion can evaluate.

use std::sync::{Arc, LazyLock};

use datafusion_common::{DFSchema, Result};
use datafusion_expr::Expr;
use datafusion_expr::execution_props::ExecutionProps;
use datafusion_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion_physical_expr::{PhysicalExpr, create_physical_expr};

pub(super) static PROPS: LazyLock<ExecutionProps> = LazyLock::new(ExecutionProps::new);

pub(super) fn physical(expr: &Expr, schema: &DFSchema) -> Result<Arc<dyn PhysicalExpr>> {
    create_physical_expr(expr, schema, &PROPS, &PhysicalPlanningContext::default())
}
