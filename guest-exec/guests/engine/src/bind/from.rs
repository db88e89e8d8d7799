//! The relations of a FROM clause.

use std::rc::Rc;
use std::sync::Arc;

use datafusion_common::{Result, TableReference};
use datafusion_expr::{Expr, JoinType, LogicalPlanBuilder, lit};
use datafusion_sql::sqlparser::ast::{self, FunctionArg, Ident, ObjectName, TableAlias, TableFactor, TableWithJoins};

use super::binder::{Binder, unsupported};
use super::calls::plain_arguments;
use super::names::{fold, matching, parts, written};
use super::query::Table;
use super::rel::Rel;
use super::scope::{Computed, Field, Level, Role};
use super::typed::Typed;
use crate::catalog::Relation;
use crate::error::{SqlError, Unresolved, refuse};

const PUBLIC: &str = "public";

impl<'a> Binder<'a> {
    pub fn from(&mut self, from: &'a [TableWithJoins]) -> Result<Table> {
        let mut all: Option<Table> = None;
        for item in from {
            let table = self.joined(item, all.as_ref().map_or(&[], |own| &own.fields))?;
            all = Some(match all {
                Some(left) => self.combine(left, table, JoinType::Inner, None)?,
                None => table,
            });
        }
        Ok(all.unwrap_or_else(|| Table { rel: Rel::one_row(), fields: Vec::new() }))
    }

    /// `before` are the columns that LATERAL, or a function, may name.
    pub fn factor(&mut self, factor: &'a TableFactor, before: &[Field]) -> Result<Table> {
        match factor {
            TableFactor::Table { name, alias, args: None, .. } => {
                self.at(name, |binder| binder.named(&parts(name)?, alias.as_ref()))
            }
            TableFactor::Table { name, alias, args: Some(ast::TableFunctionArgs { args, .. }), .. }
            | TableFactor::Function { name, args, alias, with_ordinality: false, .. } => {
                self.at(name, |binder| binder.function(name, args, alias.as_ref(), before))
            }
            TableFactor::UNNEST { alias, array_exprs, with_offset: false, with_ordinality: false, .. } => {
                self.rows_of("unnest", array_exprs.iter().map(|own| vec![own]).collect(), alias.as_ref(), before)
            }
            TableFactor::Derived { lateral, subquery, alias, .. } => {
                let visible = if *lateral { before.to_vec() } else { Vec::new() };
                let (table, _) = self.within(Level::over(visible), |binder| binder.query(subquery))?;
                self.aliased(table, alias.as_ref(), Vec::new())
            }
            TableFactor::NestedJoin { table_with_joins, alias: None } => self.joined(table_with_joins, before),
            TableFactor::NestedJoin { table_with_joins, alias } => {
                let mut table = self.joined(table_with_joins, before)?;
                table.fields.retain(|own| own.role == Role::Shown);
                self.aliased(table, alias.as_ref(), Vec::new())
            }
            other => self.at(other, |_| unsupported("this kind of relation")),
        }
    }

    /// Under the alias, or else under `name`.
    pub fn aliased(
        &mut self,
        Table { rel, fields }: Table,
        alias: Option<&TableAlias>,
        name: Vec<String>,
    ) -> Result<Table> {
        let mut fields: Vec<_> =
            fields.into_iter().filter(|own| own.role != Role::Presence).map(Field::settled).collect();
        let names = alias.map_or(&[][..], |own| &own.columns);
        if names.len() > fields.iter().filter(|own| own.role == Role::Shown).count() {
            return refuse("an alias names more columns than its relation has", "remove some");
        }
        for (field, new) in fields.iter_mut().zip(names) {
            self.read(field);
            (field.name, field.is_unnamed) = (fold(&new.name), false);
        }
        let present = Computed::new(self.fresh("~"), Typed::truth(lit(true)));
        fields.push(Field { role: Role::Presence, ..Field::new("", Typed::truth(super::typed::column(&present.id))) });
        let name = alias.map_or(name, |own| vec![fold(&own.name)]);
        fields.iter_mut().for_each(|own| own.relation.clone_from(&name));
        Ok(Table { rel: rel.extend(vec![present]), fields })
    }

    fn named(&mut self, path: &[Ident], alias: Option<&TableAlias>) -> Result<Table> {
        let cte = match path {
            [name] => matching(name, 0..self.ctes.len(), |at| fold(&self.ctes[at].0.alias.name)).pop(),
            _ => None,
        };
        if let Some(at) = cte {
            let name = vec![fold(&self.ctes[at].0.alias.name)];
            return self.cte(at).and_then(|table| self.aliased(table, alias, name));
        }
        let relation = self.relation(path)?;
        let mut name: Vec<_> = relation.name.splitn(2, '.').map(str::to_owned).collect();
        if name.len() == 1 {
            name.insert(0, if let [schema, _] = path { fold(schema) } else { PUBLIC.to_owned() });
        }
        self.found.reads.entry(relation.index).or_default();
        let label = alias.map_or_else(|| relation.name.clone(), |own| fold(&own.name));
        let (number, scan) = (
            self.fresh(""),
            LogicalPlanBuilder::scan(TableReference::bare("source"), Arc::new(relation.clone()), None)?.build()?,
        );
        let id = |column: &str| format!("{label}.{column}{number}");
        let key: Option<Rc<[String]>> = relation.key.as_ref().map(|key| key.iter().map(|part| id(part)).collect());
        let (mut fields, mut columns) = (Vec::new(), Vec::new());
        for ((own, field), &source) in
            scan.schema().columns().into_iter().zip(relation.schema.fields()).zip(&relation.columns)
        {
            let value = Typed::of_physical(Expr::Column(own), field.data_type());
            let own = Field::new(field.name(), value.in_column(&id(field.name())));
            fields.push(Field {
                source: Some((relation.index, source)),
                key: Some(key.clone().unwrap_or_default()),
                ..own
            });
            columns.push(Computed::new(id(field.name()), value));
        }
        self.aliased(Table { rel: Rel::new(|_| Ok(scan)).project(columns), fields }, alias, name)
    }

    /// `sales.region` is the relation of that name, or else `region`, unless the query also has it in another schema.
    fn relation(&mut self, path: &[Ident]) -> Result<&'a Relation> {
        let catalog = self.catalog;
        let find = |parts: &[Ident]| {
            let quote_style = parts.iter().all(|own| own.quote_style.is_some()).then_some('"');
            let name = Ident { quote_style, ..Ident::new(written(parts)) };
            matching(&name, catalog.relations.iter(), |own| own.name.clone()).pop()
        };
        if let Some(found) = find(path).filter(|_| path.len() <= 2) {
            return Ok(found);
        }
        if let [schema, name] = path
            && let Some(found) = find(std::slice::from_ref(name))
            && *self.schemas.entry(found.index).or_insert_with(|| fold(schema)) == fold(schema)
        {
            return Ok(found);
        }
        let (name, known) =
            (written(path), catalog.relations.iter().map(|own| format!("`{}`", own.name)).collect::<Vec<_>>());
        let key = name.strip_prefix("public.").unwrap_or(&name);
        let table = if key.contains('.') { format!("\"{key}\"") } else { key.to_owned() };
        let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
        let help = format!(
            "declare its key, with `--key {key}=COLUMN` or under [witness.{table}], and check that the data has it; known so far: {known}"
        );
        Err(SqlError::new(format!("there is no relation `{name}`"), help)
            .for_lack_of(Unresolved::Relation(name))
            .into())
    }

    fn function(
        &mut self,
        name: &ObjectName,
        args: &'a [FunctionArg],
        alias: Option<&TableAlias>,
        before: &[Field],
    ) -> Result<Table> {
        let (name, args) = (written(&parts(name)?), plain_arguments(args)?);
        let calls = if name == "unnest" { args.into_iter().map(|own| vec![own]).collect() } else { vec![args] };
        self.rows_of(&name, calls, alias, before)
    }

    /// Its one column goes by the alias, by the function's name, and by `value`.
    fn rows_of(
        &mut self,
        name: &str,
        calls: Vec<Vec<&'a ast::Expr>>,
        alias: Option<&TableAlias>,
        before: &[Field],
    ) -> Result<Table> {
        let each = |binder: &mut Self, args: Vec<&'a ast::Expr>| {
            let args = binder.all(args)?;
            let own = binder.allowing([false, false, true], |binder| binder.call(name, args))?;
            if name == "range" {
                binder.allowing([false, false, true], |binder| binder.call("unnest", vec![own]))
            } else {
                Ok(own)
            }
        };
        let ((values, level), _) = self.within(Level::over(before.to_vec()), |binder| {
            binder.within(Level::default(), |binder| {
                calls.into_iter().map(|args| each(binder, args)).collect::<Result<Vec<_>>>()
            })
        })?;
        if level.sets.calls.is_empty() {
            return refuse(format!("`{name}` gives no rows"), "call it in the SELECT list");
        }
        let mut names = Vec::from_iter(alias.filter(|_| !name.starts_with("json")).map(|own| fold(&own.name)));
        names.extend(if name == "unnest" { [name, "value"] } else { ["value", name] }.map(str::to_owned));
        names.extend(alias.map(|own| fold(&own.name)));
        let mut fields: Vec<_> = values.iter().map(|own| Field::new(&names[0], own.clone())).collect();
        let is_renamed = alias.is_some_and(|own| !own.columns.is_empty()) || values.len() > 1;
        fields.extend(
            names[1..]
                .iter()
                .filter(|_| !is_renamed)
                .map(|own| Field { role: Role::Synonym, ..Field::new(own, values[0].clone()) }),
        );
        self.aliased(Table { rel: Rel::one_row().unnest(level.sets.calls), fields }, alias, vec![name.to_owned()])
    }
}
