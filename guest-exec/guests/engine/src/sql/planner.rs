//! Hands a parsed query to DataFusion's SQL planner.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::datatypes::{DataType, SchemaRef};
use datafusion_common::config::ConfigOptions;
use datafusion_common::{Result, TableReference, not_impl_err};
use datafusion_expr::planner::{ContextProvider, ExprPlanner};
use datafusion_expr::{
    AggregateUDF, Expr, HigherOrderUDF, LogicalPlan, LogicalPlanBuilder, ScalarUDF, TableSource, WindowUDF,
};
use datafusion_sql::planner::{ParserOptions, SqlToRel};
use datafusion_sql::sqlparser::ast::{Query, Statement};

use super::functions::functions;
use super::parse::Parsed;
use super::spelling::Spellings;
use super::{names, schemas, syntax};
use crate::catalog::{Catalog, narrow};
use crate::config::config;
use crate::error::{SqlError, Unresolved};

pub(super) fn plan(parsed: &Parsed, catalog: &Catalog) -> Result<LogicalPlan, SqlError> {
    let query = parsed.query.as_deref().ok_or_else(|| SqlError::new("this is not a query", "write a SELECT"))?;
    let spellings = Spellings::new(parsed, catalog);
    // These come second, since they would change the names of result columns in a query that plans without them.
    let planned = plan_spelled(query, &spellings, catalog).or_else(|error| {
        match (syntax::with_hinted_operators(query), spellings.in_any_encoding(parsed, catalog)) {
            (None, None) => Err(error),
            (hinted, encodings) => {
                plan_spelled(hinted.as_ref().unwrap_or(query), &encodings.unwrap_or(spellings), catalog)
            }
        }
    });
    planned.map_err(|error| match (&error.unresolved, error.span.and_then(|at| schemas::written_at(query, at))) {
        // A missing relation may have been given the spelling of some column.
        (Some(Unresolved::Relation(_)), Some(written)) => error.for_lack_of(Unresolved::Relation(written)),
        _ => error,
    })
}

fn plan_spelled(query: &Query, spellings: &Spellings, catalog: &Catalog) -> Result<LogicalPlan, SqlError> {
    let mut query = Box::new(query.clone());
    syntax::mend(&mut query)?;
    names::resolve(&mut query, spellings, catalog)?;
    schemas::resolve(&mut query, catalog)?;
    let planner = SqlToRel::new_with_options(catalog, ParserOptions::from(&config().sql_parser));
    Ok(planner.sql_statement_to_plan(Statement::Query(query))?)
}

impl ContextProvider for Catalog {
    fn get_table_source(&self, name: TableReference) -> Result<Arc<dyn TableSource>> {
        match schemas::find(self, &name) {
            Some(relation) => Ok(Arc::new(relation.clone())),
            None => {
                let known: Vec<_> = self.relations.iter().map(|relation| format!("`{}`", relation.name)).collect();
                let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
                let key =
                    if name.schema() == Some(schemas::PUBLIC) { name.table().to_owned() } else { name.to_string() };
                let table = if key.contains('.') { format!("\"{key}\"") } else { key.clone() };
                let help = format!(
                    "declare its key, with `--key {key}=COLUMN` or under [witness.{table}], and check that the data has it; known so far: {known}"
                );
                let error = SqlError::new(format!("there is no relation `{name}`"), help);
                Err(error.for_lack_of(Unresolved::Relation(name.to_string())).into())
            }
        }
    }

    fn get_table_function_source(&self, name: &str, args: Vec<Expr>) -> Result<Arc<dyn TableSource>> {
        let name = name.to_lowercase();
        let series = functions().scalar.get(&name).filter(|_| name == "generate_series" || name == "range");
        let Some(series) = series else { return not_impl_err!("the table function `{name}` is not supported") };
        let list = LogicalPlanBuilder::empty(true).project([series.call(args).alias("value")])?;
        Ok(Arc::new(View(list.unnest_column("value")?.build()?)))
    }

    fn get_expr_planners(&self) -> &[Arc<dyn ExprPlanner>] {
        &functions().planners
    }

    fn get_function_meta(&self, name: &str) -> Option<Arc<ScalarUDF>> {
        functions().scalar.get(name).cloned()
    }

    fn get_higher_order_meta(&self, name: &str) -> Option<Arc<HigherOrderUDF>> {
        functions().higher_order.get(name).cloned()
    }

    fn get_aggregate_meta(&self, name: &str) -> Option<Arc<AggregateUDF>> {
        functions().aggregate.get(name).cloned()
    }

    fn get_window_meta(&self, name: &str) -> Option<Arc<WindowUDF>> {
        functions().window.get(name).cloned()
    }

    fn get_variable_type(&self, names: &[String]) -> Option<DataType> {
        let [name] = names else { return None };
        Some(narrow(&self.parameters.get(name.strip_prefix('@')?)?.data_type()))
    }

    fn options(&self) -> &ConfigOptions {
        config()
    }

    fn udf_names(&self) -> Vec<String> {
        functions().scalar.keys().cloned().collect()
    }

    fn higher_order_function_names(&self) -> Vec<String> {
        functions().higher_order.keys().cloned().collect()
    }

    fn udaf_names(&self) -> Vec<String> {
        functions().aggregate.keys().cloned().collect()
    }

    fn udwf_names(&self) -> Vec<String> {
        functions().window.keys().cloned().collect()
    }
}

/// A plan that the SQL planner inlines where a table would stand.
struct View(LogicalPlan);

impl TableSource for View {
    fn schema(&self) -> SchemaRef {
        Arc::clone(self.0.schema().inner())
    }

    fn get_logical_plan(&self) -> Option<Cow<'_, LogicalPlan>> {
        Some(Cow::Borrowed(&self.0))
    }
}
