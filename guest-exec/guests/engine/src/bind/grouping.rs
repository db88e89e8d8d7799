//! GROUP BY. What is computed from the groups may name their keys, and the columns that a table's key among them fixes.

use datafusion_common::Result;
use datafusion_common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion_expr::Expr;
use datafusion_functions_aggregate::grouping::grouping_udaf;
use datafusion_sql::sqlparser::ast::{self, GroupByExpr};

use super::binder::{Binder, unsupported};
use super::comparisons::must_have_order;
use super::names::{only, unqualified};
use super::rel::{Rel, named_in};
use super::scope::{Computed, Field};
use super::select::Late;
use super::typed::{Typed, column};
use crate::error::refuse;

const MOST_SETS: usize = 4096;

/// None without GROUP BY.
type Sets = Option<Vec<Vec<Typed>>>;

impl<'a> Binder<'a> {
    pub fn grouping_sets(&mut self, written: &'a GroupByExpr, outputs: &[Field]) -> Result<Sets> {
        let items = match written {
            GroupByExpr::All(_) => {
                let keys = outputs.iter().filter(|own| !self.is_late(&own.value)).collect::<Vec<_>>();
                return Ok(Some(vec![
                    keys.into_iter().inspect(|own| self.read(own)).map(|own| own.value.clone()).collect(),
                ]));
            }
            GroupByExpr::Expressions(items, _) if items.is_empty() => return Ok(None),
            GroupByExpr::Expressions(items, _) => items,
        };
        let mut all = vec![Vec::new()];
        for item in items {
            let sets = self.sets_of(item, outputs)?;
            if all.len() * sets.len() > MOST_SETS {
                return unsupported(format!("more than {MOST_SETS} grouping sets"));
            }
            all =
                all.iter().flat_map(|own| sets.iter().map(move |more| [own.clone(), more.clone()].concat())).collect();
        }
        Ok(Some(all))
    }

    /// Groups `rel`, if the query does, and has what is computed later name the groups' columns.
    pub fn group(&mut self, rel: Rel, sets: Sets, late: &mut Late) -> Result<Rel> {
        let mut stage = std::mem::take(&mut self.level.aggregates);
        if sets.is_none() && stage.calls.is_empty() && late.having.is_none() && self.level.groupings.is_empty() {
            return Ok(rel);
        }
        let (mut keys, mut ids) = (Vec::<Computed>::new(), Vec::new());
        for set in sets.unwrap_or_else(|| vec![Vec::new()]) {
            let mut own = Vec::new();
            for key in set {
                let known = key
                    .id()
                    .map(str::to_owned)
                    .or_else(|| keys.iter().find(|own| own.expr == key.expr).map(|own| own.id.clone()));
                let id = known.clone().unwrap_or_else(|| self.fresh("key"));
                keys.extend(known.is_none().then(|| Computed::new(id.clone(), key)));
                own.extend((!own.contains(&id)).then_some(id));
            }
            ids.push(own);
        }
        let mut groupings = std::mem::take(&mut self.level.groupings);
        let key_for = |expr: &Expr| keys.iter().find(|key| key.expr == *expr).map(|key| column(&key.id));
        let values =
            late.outputs.iter_mut().map(|own| &mut own.value).chain(late.order.iter_mut().map(|own| &mut own.value));
        let exprs = values
            .chain(&mut late.distinct_on)
            .map(|own| &mut own.expr)
            .chain(&mut late.having)
            .chain(&mut late.qualify);
        let staged = self.level.windows.arguments.iter_mut().chain(&mut self.level.sets.calls).map(|own| &mut own.expr);
        let mut named = Vec::new();
        for expr in exprs.chain(staged).chain(groupings.iter_mut().flat_map(|(_, args)| args)) {
            // A literal within an expression is no key, though one is equal to it.
            let within = |part: Expr| {
                Ok(key_for(&part)
                    .filter(|_| part.as_literal().is_none())
                    .map_or(Transformed::no(part), |key| Transformed::new(key, true, TreeNodeRecursion::Jump)))
            };
            *expr =
                key_for(expr).map_or_else(|| std::mem::take(expr).transform_down(within).map(|own| own.data), Ok)?;
            named.extend(named_in(expr)?);
        }
        for call in &self.level.windows.calls {
            named.extend(named_in(&call.expr)?);
        }
        for field in self.level.fields.clone().iter().filter(|own| named.contains(&own.id())) {
            self.read(field);
            must_be_grouped(field, &mut ids)?;
        }
        let groupings = groupings.into_iter().map(|(id, args)| Computed {
            id,
            expr: grouping_udaf().call(args),
            physical: arrow::datatypes::DataType::Int32,
        });
        stage.calls.extend(groupings);
        Ok(rel.extend([keys, stage.arguments].concat()).aggregate(ids, stage.calls))
    }

    fn sets_of(&mut self, item: &'a ast::Expr, outputs: &[Field]) -> Result<Vec<Vec<Typed>>> {
        let mut lists =
            |lists: &'a [Vec<ast::Expr>]| lists.iter().map(|list| self.keys(list, outputs)).collect::<Result<Vec<_>>>();
        Ok(match item {
            ast::Expr::GroupingSets(sets) => lists(sets)?,
            ast::Expr::Rollup(parts) => {
                lists(parts).map(|parts| (0..=parts.len()).rev().map(|length| parts[..length].concat()).collect())?
            }
            ast::Expr::Cube(parts) if parts.len() > 12 => return unsupported("a CUBE of more than 12"),
            ast::Expr::Cube(parts) => lists(parts)?.into_iter().fold(vec![Vec::new()], |sets, part| {
                sets.into_iter().flat_map(|set| [[set.clone(), part.clone()].concat(), set]).collect()
            }),
            ast::Expr::Tuple(list) => vec![self.keys(list, outputs)?],
            one => vec![self.keys(std::slice::from_ref(one), outputs)?],
        })
    }

    /// A bare name is a column of FROM if there is one, and else one of the result.
    fn keys(&mut self, list: &'a [ast::Expr], outputs: &[Field]) -> Result<Vec<Typed>> {
        let key = |binder: &mut Self, written: &'a ast::Expr| {
            let is_input = matches!(written, ast::Expr::Identifier(name) if only(name, unqualified(&binder.level.fields))?.is_some());
            let output = if is_input { None } else { binder.output_named(written, outputs)? };
            let key = output.map_or_else(|| binder.expr(written), Ok)?;
            if binder.is_late(&key) {
                return refuse(
                    "GROUP BY takes no aggregate, window or set of rows",
                    "compute it in a subquery, and group by its column",
                );
            }
            must_have_order(&key.ty).map(|()| key)
        };
        list.iter().map(|written| self.at(written, |binder| key(binder, written))).collect()
    }

    fn is_late(&self, value: &Typed) -> bool {
        let (level, named) = (&self.level, value.expr.column_refs());
        let calls = [&level.aggregates, &level.windows, &level.sets]
            .into_iter()
            .flat_map(|stage| &stage.calls)
            .map(|own| &own.id);
        calls.chain(level.groupings.iter().map(|(id, _)| id)).any(|id| named.iter().any(|own| own.name == *id))
    }
}

/// A draft does not know the keys yet, and so takes the query's word.
fn must_be_grouped(field: &Field, sets: &mut [Vec<String>]) -> Result<()> {
    let id = field.id();
    if sets.iter().any(|set| set.contains(&id)) {
        return Ok(());
    }
    if !field
        .key
        .as_ref()
        .is_some_and(|key| sets.iter().all(|set| !set.is_empty() && key.iter().all(|part| set.contains(part))))
    {
        return refuse(
            format!("the column `{}` is neither in GROUP BY nor in an aggregate", field.name),
            "add it, or its table's key, to GROUP BY",
        );
    }
    sets.iter_mut().for_each(|set| set.push(id.clone()));
    Ok(())
}
