//! GROUP BY and DISTINCT. An output row has the contributors of every row in its group.

use std::sync::Arc;

use datafusion_common::{Column, Result, ScalarValue};
use datafusion_expr::expr::AggregateFunction;
use datafusion_expr::utils::grouping_set_to_exprlist;
use datafusion_expr::{Aggregate, Expr, GroupingSet, LogicalPlan, Union, lit};
use datafusion_functions_aggregate::count::count;
use datafusion_functions_aggregate::min_max::min;

use super::traced::{Binding, Traced, project, reference, references};
use super::tracer::Tracer;
use crate::error::refuse;
use crate::lineage::Trigger;
use crate::values::{carry, coerce, sort_key};

impl Tracer {
    pub(super) fn distinct(&mut self, input: &LogicalPlan) -> Result<Traced> {
        let input = self.trace(input)?;
        let keys = references(&input.values);
        self.group(input, keys, Vec::new())
    }

    /// Several grouping sets are a union of plain aggregates, in each of which `grouping()` is a constant.
    pub(super) fn aggregate(&mut self, aggregate: &Aggregate) -> Result<Traced> {
        let (mut input, scope) = self.input(&aggregate.input)?;
        let all_keys = grouping_set_to_exprlist(&aggregate.group_expr)?;
        let sets: Vec<Vec<&Expr>> = match aggregate.group_expr.as_slice() {
            [Expr::GroupingSet(sets)] => expand(sets),
            plain => vec![plain.iter().collect()],
        };
        let calls: Vec<_> = aggregate.aggr_expr.iter().map(|call| call.clone().unalias_nested().data).collect();
        let computed: Vec<_> = calls.iter().filter(|call| as_grouping(call).is_none()).collect();
        if computed.iter().any(|call| call.contains_outer() && !call.any_column_refs()) {
            return refuse(
                "an aggregate in a subquery reads only columns of the outer query",
                "compute it in the outer query",
            );
        }
        let key_columns = self.columns_for(&mut input, &scope, all_keys.iter().copied())?;
        let computed = self.lower_all(&mut input, &scope, computed)?;
        if sets.len() > 1 {
            input.resume_from(input.collect()?)?;
        }

        let mut branches = Vec::new();
        for set in sets {
            let present = all_keys.iter().zip(&key_columns).filter(|(key, _)| set.contains(key));
            let mut branch =
                self.group(input.clone(), present.map(|(_, column)| reference(column)).collect(), computed.clone())?;
            let mut grouped = references(&branch.values).into_iter();
            let mut outputs = Vec::new();
            for (key, column) in all_keys.iter().zip(&key_columns) {
                let absent = lit(ScalarValue::try_from(input.type_of(column)?)?);
                outputs.extend(if set.contains(key) { grouped.next() } else { Some(absent) });
            }
            // DataFusion's hidden grouping id, which nothing reads once `grouping()` is resolved.
            outputs.resize(aggregate.schema.fields().len() - calls.len(), lit(0_u8));
            for call in &calls {
                outputs.extend(match as_grouping(call) {
                    Some(args) => Some(grouping_bits(args, &all_keys, &set)?),
                    None => grouped.next(),
                });
            }
            branch.values = self.compute(&mut branch, outputs)?;
            branches.push(branch);
        }
        self.concatenate(branches)
    }

    /// Groups `input`. The values of the output are the keys, then the aggregates.
    pub(super) fn group(&mut self, input: Traced, keys: Vec<Expr>, calls: Vec<Expr>) -> Result<Traced> {
        self.group_showing(input, keys, calls, None)
    }

    /// Equal keys can differ, as `1 mon` and `30 days` do. A group shows the least among its rows that meet `shown`.
    pub(super) fn group_showing(
        &mut self,
        mut input: Traced,
        keys: Vec<Expr>,
        mut calls: Vec<Expr>,
        shown: Option<Expr>,
    ) -> Result<Traced> {
        let written = self.compute(&mut input, keys)?;
        let compared = written.iter().map(|key| sort_key(reference(key), &input.type_of(key)?));
        let compared = compared.collect::<Result<_>>()?;
        let keys = self.compute(&mut input, compared)?;
        let replaced: Vec<_> = (0..keys.len()).filter(|&at| keys[at] != written[at]).collect();
        calls.extend(replaced.iter().map(|&at| shown.iter().cloned().fold(min(reference(&written[at])), only_where)));
        let mut grouped = self.group_by_columns(input, keys, calls)?;
        for at in replaced.into_iter().rev() {
            grouped.values.swap_remove(at);
        }
        Ok(grouped)
    }

    fn group_by_columns(&mut self, mut input: Traced, keys: Vec<Column>, mut calls: Vec<Expr>) -> Result<Traced> {
        let trigger = match (keys.is_empty(), calls.is_empty()) {
            (true, _) => Trigger::OuterRow,
            // Without an aggregate, part of a group gives the same row as all of it.
            (false, true) => Trigger::Never,
            (false, false) => Trigger::AnyMember,
        };
        if keys.is_empty() && input.binding.is_some() {
            let real = self.add_row_for_each_outer_row(&mut input)?;
            calls = calls.into_iter().map(|call| only_where(call, reference(&real))).collect();
        }

        let mut outputs = references(&keys);
        for call in &mut calls {
            let (name, schema) = (self.fresh(), input.plan.schema());
            let mut coerced = coerce(std::mem::take(call), schema)?;
            outputs.push(match &mut coerced {
                Expr::AggregateFunction(call) => {
                    carry(&call.func, &mut call.params.args, schema)?.restore(reference(&name))
                }
                _ => reference(&name),
            });
            *call = coerced.alias(name.name);
        }
        let (site, members) = self.new_site(&input, trigger);
        let lineage = (!members.is_empty()).then(|| self.groups_of(&site));
        calls.push(match &lineage {
            Some(group) => site.into_aggregate().call(references(&members)).alias(&group.column.name),
            None => count(lit(1)).alias(self.fresh().name),
        });

        let mut group_by = keys;
        group_by.extend(input.binding_id());
        group_by.sort();
        group_by.dedup();
        let plan = LogicalPlan::Aggregate(Aggregate::try_new(Arc::new(input.plan), references(&group_by), calls)?);
        let mut grouped = Traced {
            plan,
            values: Vec::new(),
            lineage: lineage.into_iter().collect(),
            binding: input.binding.map(|binding| Binding { values: None, ..binding }),
            order: Vec::new(),
            sufficiency: if trigger == Trigger::Never { input.sufficiency } else { input.sufficiency.grouped() },
        };
        // The optimiser would push a constant filter below it, and so turn no row into a row of zeros.
        if group_by.is_empty() {
            grouped.resume_from(grouped.collect()?)?;
        }
        grouped.values = self.compute(&mut grouped, outputs)?;
        Ok(grouped)
    }

    /// An aggregate without keys gives a row even for an outer row that nothing matches, so each gets
    /// a stand-in. Returns a column that is true for the real rows.
    fn add_row_for_each_outer_row(&mut self, input: &mut Traced) -> Result<Column> {
        let real = self.compute_one(input, lit(true))?;
        let (domain, binding) = self.domain_rows()?;
        let mut stand_in = Vec::new();
        for column in input.plan.schema().columns() {
            let value = match input.binding_id() == Some(column.clone()) {
                true => reference(&binding.id.column),
                false => lit(ScalarValue::try_from(input.type_of(&column)?)?),
            };
            stand_in.push(value.alias(column.name));
        }
        let inputs = vec![Arc::new(std::mem::take(&mut input.plan)), Arc::new(project(domain, stand_in)?)];
        input.plan = LogicalPlan::Union(Union::try_new(inputs)?);
        Ok(real)
    }
}

fn expand(set: &GroupingSet) -> Vec<Vec<&Expr>> {
    match set {
        GroupingSet::Rollup(keys) => (0..=keys.len()).map(|length| keys[..length].iter().collect()).collect(),
        GroupingSet::Cube(keys) => keys.iter().fold(vec![Vec::new()], |sets, key| {
            sets.into_iter().flat_map(|set| [[set.clone(), vec![key]].concat(), set]).collect()
        }),
        GroupingSet::GroupingSets(sets) => sets.iter().map(|set| set.iter().collect()).collect(),
    }
}

fn as_grouping(call: &Expr) -> Option<&[Expr]> {
    match call {
        Expr::AggregateFunction(call) if call.func.name() == "grouping" => Some(&call.params.args),
        _ => None,
    }
}

/// A bit for each argument, set where this grouping set leaves it out.
fn grouping_bits(args: &[Expr], all_keys: &[&Expr], set: &[&Expr]) -> Result<Expr> {
    if args.len() > 31 || !args.iter().all(|arg| all_keys.contains(&arg)) {
        return refuse("`grouping` takes up to 31 expressions of the GROUP BY clause", "pass only those");
    }
    Ok(lit(args.iter().fold(0_i32, |bits, arg| bits << 1 | i32::from(!set.contains(&arg)))))
}

fn only_where(call: Expr, condition: Expr) -> Expr {
    let Expr::AggregateFunction(AggregateFunction { func, mut params }) = call else { return call };
    params.filter = Some(Box::new(params.filter.into_iter().fold(condition, |all, own| all.and(*own))));
    Expr::AggregateFunction(AggregateFunction { func, params })
}
