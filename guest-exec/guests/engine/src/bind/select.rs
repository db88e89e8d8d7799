//! One SELECT, whose clauses run in this order: FROM, WHERE, GROUP BY, HAVING, windows, QUALIFY, the list, DISTINCT, ORDER BY.

use std::sync::Arc;

use datafusion_common::Result;
use datafusion_expr::{Distinct, DistinctOn, Expr, LogicalPlan, SortExpr};
use datafusion_sql::sqlparser::ast::{
    self, ExcludeSelectItem, Ident, OrderBy, OrderByKind, OrderByOptions, OrderBySort, Select, SelectItem,
    SelectItemQualifiedWildcardKind, WildcardAdditionalOptions,
};

use super::binder::{Binder, unsupported};
use super::comparisons::must_have_order;
use super::names::{fold, matching, only, parts};
use super::query::Table;
use super::rel::{Rel, schema};
use super::scope::{Computed, Field, Level, Role};
use super::typed::{Typed, column};
use crate::error::refuse;
use crate::values::data::ty::Ty;

#[derive(Clone)]
pub(super) struct SortKey {
    pub value: Typed,
    pub is_ascending: bool,
    pub nulls_first: bool,
}

/// What is computed from the groups, or from the rows if there are none.
#[derive(Default)]
pub(super) struct Late {
    pub outputs: Vec<Field>,
    pub having: Option<Expr>,
    pub qualify: Option<Expr>,
    pub order: Vec<SortKey>,
    pub distinct_on: Vec<Typed>,
}

impl<'a> Binder<'a> {
    pub fn select(&mut self, select: &'a Select, order: Option<&'a OrderBy>) -> Result<Table> {
        if select.top.is_some()
            || !select.lateral_views.is_empty()
            || !select.cluster_by.is_empty()
            || !select.sort_by.is_empty()
        {
            return unsupported("TOP, LATERAL VIEW, CLUSTER BY or SORT BY");
        }
        let Table { rel, fields } = self.from(&select.from)?;
        let ((rel, late), level) =
            self.within(Level { named_windows: &select.named_window, ..Level::over(fields) }, |binder| {
                let rel = rel.filter(select.selection.as_ref().map(|own| binder.condition(own, "WHERE")).transpose()?);
                let mut late = Late {
                    outputs: binder.allowing([true; 3], |binder| binder.outputs(&select.projection))?,
                    ..Late::default()
                };
                let sets = binder.grouping_sets(&select.group_by, &late.outputs)?;
                binder.level.outputs.clone_from(&late.outputs);
                binder.level.allow([true, false, false]);
                late.having = select.having.as_ref().map(|own| binder.condition(own, "HAVING")).transpose()?;
                binder.level.allow([true, true, false]);
                late.qualify = select.qualify.as_ref().map(|own| binder.condition(own, "QUALIFY")).transpose()?;
                binder.level.allow([true; 3]);
                late.order = order.map(|own| binder.order(own)).transpose()?.unwrap_or_default();
                if let Some(ast::Distinct::On(keys)) = &select.distinct {
                    late.distinct_on = keys.iter().map(|own| binder.output_or_expr(own)).collect::<Result<_>>()?;
                }
                Ok((binder.group(rel, sets, &mut late)?, late))
            })?;
        let rel = rel.filter(late.having.clone()).extend(level.windows.arguments).window(level.windows.calls);
        let rel = rel.filter(late.qualify.clone()).unnest(level.sets.calls);
        self.finish(rel, late, select.distinct == Some(ast::Distinct::Distinct))
    }

    /// An ORDER BY after anything but a plain SELECT.
    pub fn ordered(&mut self, Table { rel, fields }: Table, order: &'a OrderBy) -> Result<Table> {
        let outputs: Vec<_> = fields.into_iter().map(Field::settled).collect();
        let level = Level { outputs: outputs.clone(), ..Level::over(outputs.clone()) };
        let (order, _) = self.within(level, |binder| binder.order(order))?;
        self.finish(rel, Late { outputs, order, ..Late::default() }, false)
    }

    fn finish(&mut self, rel: Rel, late: Late, is_distinct: bool) -> Result<Table> {
        let (mut fields, mut columns) = (Vec::new(), Vec::new());
        for output in late.outputs {
            let (id, quoted) =
                (self.fresh(&output.name), (output.value.ty == Ty::Quoted).then(|| output.value.expr.clone()));
            if is_distinct {
                self.read(&output);
                must_have_order(&output.value.ty)?;
            }
            let field = Field::new(&output.name, output.value.in_column(&id));
            fields.push(Field { source: output.source, is_unnamed: output.is_unnamed, quoted, ..field });
            columns.push(Computed::new(id, output.value));
        }
        let shown: Vec<_> = fields.iter().map(|own| Computed::new(own.id(), own.value.clone())).collect();
        let mut column_for = |value: Typed| {
            let id = columns.iter().find(|own| own.expr == value.expr).map(|own| own.id.clone()).unwrap_or_else(|| {
                columns.push(Computed::new(self.fresh("~"), value));
                columns[columns.len() - 1].id.clone()
            });
            column(&id)
        };
        let order: Vec<_> = late
            .order
            .into_iter()
            .map(|own| SortExpr::new(column_for(own.value), own.is_ascending, own.nulls_first))
            .collect();
        let on: Vec<_> = late.distinct_on.into_iter().map(column_for).collect();
        if is_distinct && columns.len() > shown.len() {
            return refuse("with DISTINCT, ORDER BY takes only what is selected", "select it too, or use GROUP BY");
        }
        let leading = order.iter().take_while(|own| on.contains(&own.expr)).count();
        if leading < order.len() && on.iter().any(|key| order[..leading].iter().all(|own| own.expr != *key)) {
            return refuse("ORDER BY must start with the expressions of DISTINCT ON", "put them first");
        }
        let rel = match (is_distinct, on.is_empty()) {
            (true, _) => rel.exactly(columns).under(|input| LogicalPlan::Distinct(Distinct::All(input))).sort(order),
            (false, true) if order.is_empty() => rel.project(columns),
            (false, true) => rel.project(columns).sort(order).project(shown),
            (false, false) => first_of_each(rel.project(columns), on, order, shown),
        };
        Ok(Table { rel, fields })
    }

    fn outputs(&mut self, items: &'a [SelectItem]) -> Result<Vec<Field>> {
        let mut outputs = Vec::new();
        for item in items {
            match item {
                SelectItem::UnnamedExpr(expr) => outputs.push(self.output(expr)?),
                SelectItem::ExprWithAlias { expr, alias } if alias.quote_style != Some('\'') => {
                    outputs.push(Field::new(&fold(alias), self.expr(expr)?))
                }
                SelectItem::Wildcard(_) if self.level.fields.is_empty() => {
                    return refuse("`*` has no relation", "add a FROM clause");
                }
                SelectItem::Wildcard(options) => {
                    let all = self.level.fields.iter().filter(|own| own.role == Role::Shown).cloned().collect();
                    outputs.extend(self.wildcard(all, options)?);
                }
                SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(name), options) => {
                    let mut all = self.at(name, |binder| binder.all_of(&parts(name)?))?;
                    all.retain(|own| matches!(own.role, Role::Shown | Role::Merged));
                    outputs.extend(self.wildcard(all, options)?);
                }
                other => return self.at(other, |_| unsupported("this kind of column")),
            }
        }
        Ok(outputs)
    }

    /// A column keeps its name, and anything else gets PostgreSQL's for it.
    fn output(&mut self, expr: &'a ast::Expr) -> Result<Field> {
        let path = match expr {
            ast::Expr::Nested(inner) => return self.output(inner),
            ast::Expr::Identifier(name) => std::slice::from_ref(name),
            ast::Expr::CompoundIdentifier(path) => path,
            _ => &[],
        };
        let value = self.expr(expr)?;
        match path {
            [_, ..] if let (field, []) = self.resolve(path)? => Ok(field),
            _ => Ok(Field { is_unnamed: true, ..Field::new(&made_up_name(expr), value) }),
        }
    }

    fn wildcard(&mut self, mut all: Vec<Field>, options: &'a WildcardAdditionalOptions) -> Result<Vec<Field>> {
        if options.opt_rename.is_some() || options.opt_alias.is_some() {
            return unsupported("RENAME or an alias after `*`");
        }
        let mut left_out: Vec<Ident> = options
            .opt_except
            .iter()
            .flat_map(|own| [&own.first_element].into_iter().chain(&own.additional_elements))
            .cloned()
            .collect();
        match &options.opt_exclude {
            Some(ExcludeSelectItem::Single(name)) => left_out.extend(parts(name)?),
            Some(ExcludeSelectItem::Multiple(names)) => {
                left_out.extend(names.iter().map(parts).collect::<Result<Vec<_>>>()?.concat())
            }
            None => {}
        }
        let replaced =
            options.opt_replace.iter().flat_map(|own| &own.items).map(|own| (&own.column_name, Some(&own.expr)));
        for (name, new) in left_out.iter().map(|name| (name, None)).chain(replaced) {
            let found = matching(name, 0..all.len(), |at| all[at].name.clone());
            if found.is_empty() {
                return refuse(format!("there is no column `{}`", name.value), "name one of those that `*` stands for");
            }
            for at in found.into_iter().rev() {
                let old = all.remove(at);
                self.read(&old);
                all.splice(at..at, new.map(|new| self.expr(new)).transpose()?.map(|new| Field::new(&old.name, new)));
            }
        }
        Ok(all)
    }

    fn order(&mut self, order: &'a OrderBy) -> Result<Vec<SortKey>> {
        match &order.kind {
            OrderByKind::Expressions(keys) => {
                keys.iter().map(|own| SortKey::new(self.output_or_expr(&own.expr)?, &own.options)).collect()
            }
            OrderByKind::All(_) => unsupported("ORDER BY ALL"),
        }
    }

    /// Only a bare name or a number means a column of the result.
    fn output_or_expr(&mut self, written: &'a ast::Expr) -> Result<Typed> {
        let outputs = self.level.outputs.clone();
        let value = match self.at(written, |binder| binder.output_named(written, &outputs))? {
            Some(output) => output,
            None => self.expr(written)?,
        };
        self.at(written, |_| must_have_order(&value.ty)).map(|()| value)
    }

    pub fn output_named(&mut self, written: &ast::Expr, outputs: &[Field]) -> Result<Option<Typed>> {
        let found = match written {
            ast::Expr::Nested(inner) => return self.output_named(inner, outputs),
            ast::Expr::Identifier(name) => only(name, outputs.iter())?,
            ast::Expr::Value(own) if !matches!(own.value, ast::Value::Placeholder(_)) => {
                let at = own
                    .to_string()
                    .parse::<usize>()
                    .ok()
                    .and_then(|number| number.checked_sub(1))
                    .filter(|at| *at < outputs.len());
                let Some(at) = at else {
                    return refuse(
                        format!("`{own}` is the position of no column"),
                        "count the selected columns from 1",
                    );
                };
                outputs[..at].iter().for_each(|own| self.read(own));
                outputs.get(at)
            }
            _ => None,
        };
        Ok(found.inspect(|own| self.read(own)).map(|own| own.value.clone()))
    }
}

impl SortKey {
    pub fn new(value: Typed, options: &OrderByOptions) -> Result<Self> {
        if let Some(OrderBySort::Using(_)) = options.sort {
            return unsupported("ORDER BY … USING");
        }
        let is_ascending = options.sort != Some(OrderBySort::Desc);
        must_have_order(&value.ty).map(|()| Self {
            value,
            is_ascending,
            nulls_first: options.nulls_first.unwrap_or(!is_ascending),
        })
    }
}

fn first_of_each(input: Rel, on_expr: Vec<Expr>, order: Vec<SortExpr>, mut shown: Vec<Computed>) -> Rel {
    Rel::new(move |needed| {
        shown.retain(|own| needed.has(&own.id));
        needed.add_named_in(on_expr.iter().chain(order.iter().map(|own| &own.expr)))?;
        let (schema, select_expr) = (
            schema(shown.iter().map(|own| (own.id.clone(), own.physical.clone())))?,
            shown.into_iter().map(|own| own.expr).collect(),
        );
        let (input, sort_expr) = (Arc::new(input.build(needed)?), (!order.is_empty()).then_some(order));
        Ok(LogicalPlan::Distinct(Distinct::On(DistinctOn { on_expr, select_expr, sort_expr, input, schema })))
    })
}

fn made_up_name(expr: &ast::Expr) -> String {
    match expr {
        ast::Expr::Identifier(name) => fold(name),
        ast::Expr::CompoundIdentifier(path) => path.last().map(fold).unwrap_or_default(),
        ast::Expr::Function(call) => call.name.0.last().and_then(|own| own.as_ident()).map(fold).unwrap_or_default(),
        ast::Expr::Nested(inner) | ast::Expr::Cast { expr: inner, .. } => made_up_name(inner),
        ast::Expr::Extract { .. } => "extract".to_owned(),
        ast::Expr::Case { .. } => "case".to_owned(),
        _ => "?column?".to_owned(),
    }
}
