//! The rules of DataFusion's optimiser that the engine uses.
//!
//! None looks at statistics, so a database and its witness get the same plan.

use std::sync::Arc;

use datafusion_common::Result;
use datafusion_common::tree_node::TreeNode;
use datafusion_expr::LogicalPlan;
use datafusion_optimizer::{self as optimizer, Optimizer, OptimizerContext, OptimizerRule};

use crate::config::config;
use crate::values::may_refuse;

pub(super) fn optimize(plan: LogicalPlan) -> Result<LogicalPlan> {
    let mut rules: Vec<Arc<dyn OptimizerRule + Send + Sync>> = vec![
        Arc::new(optimizer::simplify_expressions::SimplifyExpressions::new()),
        Arc::new(optimizer::extract_equijoin_predicate::ExtractEquijoinPredicate::new()),
        Arc::new(optimizer::eliminate_filter::EliminateFilter::new()),
        Arc::new(optimizer::eliminate_cross_join::EliminateCrossJoin::new()),
        Arc::new(optimizer::eliminate_outer_join::EliminateOuterJoin::new()),
        Arc::new(optimizer::push_down_filter::PushDownFilter::new()),
    ];
    // A common part is computed for every row, ahead of the condition that was to shield it.
    if !plan.exists(|node| Ok(node.expressions().iter().any(may_refuse)))? {
        rules.push(Arc::new(optimizer::common_subexpr_eliminate::CommonSubexprEliminate::new()));
    }
    rules.push(Arc::new(optimizer::optimize_projections::OptimizeProjections::new()));
    let context = OptimizerContext::new_with_config_options(Arc::clone(config())).without_query_execution_start_time();
    Optimizer::with_rules(rules).optimize(plan, &context, |_, _| {})
}
