//! The functions that a query may call, by name.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use datafusion_expr::planner::ExprPlanner;
use datafusion_expr::{AggregateUDF, HigherOrderUDF, ScalarUDF, Volatility, WindowUDF};

use super::hints::Hints;
use super::planned_sum::planned_sum;
use crate::values::is_finite;

pub(crate) struct Functions {
    pub scalar: BTreeMap<String, Arc<ScalarUDF>>,
    pub higher_order: BTreeMap<String, Arc<HigherOrderUDF>>,
    pub aggregate: BTreeMap<String, Arc<AggregateUDF>>,
    pub window: BTreeMap<String, Arc<WindowUDF>>,
    pub planners: Vec<Arc<dyn ExprPlanner>>,
}

macro_rules! by_name_and_alias {
    ($functions:expr) => {{
        let mut map = BTreeMap::new();
        for function in $functions {
            for name in function.aliases().iter().map(String::as_str).chain([function.name()]) {
                map.insert(name.to_owned(), Arc::clone(&function));
            }
        }
        map
    }};
}

pub(crate) fn functions() -> &'static Functions {
    static FUNCTIONS: LazyLock<Functions> = LazyLock::new(|| {
        let mut scalar = datafusion_functions::all_default_functions();
        scalar.extend(datafusion_functions_nested::all_default_nested_functions());
        scalar.push(Arc::new(is_finite()));
        let mut aggregate = datafusion_functions_aggregate::all_default_aggregate_functions();
        aggregate.push(planned_sum());
        Functions {
            scalar: by_name_and_alias!(scalar),
            higher_order: by_name_and_alias!(datafusion_functions_nested::all_default_higher_order_functions()),
            aggregate: by_name_and_alias!(aggregate),
            window: by_name_and_alias!(datafusion_functions_window::all_default_window_functions()),
            planners: vec![
                Arc::new(Hints),
                Arc::new(datafusion_functions::core::planner::CoreFunctionPlanner::default()),
                Arc::new(datafusion_functions_nested::planner::NestedFunctionPlanner),
                Arc::new(datafusion_functions_nested::planner::FieldAccessPlanner),
                Arc::new(datafusion_functions::datetime::planner::DatetimeFunctionPlanner),
                Arc::new(datafusion_functions::unicode::planner::UnicodeFunctionPlanner),
                Arc::new(datafusion_functions_aggregate::planner::AggregateFunctionPlanner),
                Arc::new(datafusion_functions_window::planner::WindowFunctionPlanner),
            ],
        }
    });
    &FUNCTIONS
}

impl Functions {
    /// The own name and declared volatility of the function that SQL calls `name`.
    pub fn describe(&self, name: &str) -> Option<(&str, Volatility)> {
        (self.scalar.get(name).map(|f| (f.name(), f.signature().volatility)))
            .or_else(|| self.higher_order.get(name).map(|f| (f.name(), f.signature().volatility)))
            .or_else(|| self.aggregate.get(name).map(|f| (f.name(), f.signature().volatility)))
            .or_else(|| self.window.get(name).map(|f| (f.name(), f.signature().volatility)))
    }
}
