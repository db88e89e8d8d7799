//! UNION, INTERSECT, EXCEPT and VALUES, whose columns each come to one type.

use std::sync::Arc;

use datafusion_common::Result;
use datafusion_expr::{Distinct, LogicalPlan, LogicalPlanBuilder, Union, Values};
use datafusion_sql::sqlparser::ast::{self, SetOperator, SetQuantifier};

use super::binder::{Binder, unsupported};
use super::comparisons::must_have_order;
use super::query::Table;
use super::rel::{Rel, schema};
use super::scope::{Computed, Field, Level};
use super::typed::Typed;
use crate::error::refuse;
use crate::values::data::ty::Ty;

impl<'a> Binder<'a> {
    pub fn set_operation(
        &mut self,
        mut sides: [Table; 2],
        op: SetOperator,
        quantifier: SetQuantifier,
    ) -> Result<Table> {
        use SetQuantifier::{All, AllByName, ByName, DistinctByName};
        let is_all = matches!(quantifier, All | AllByName);
        if matches!(quantifier, ByName | AllByName | DistinctByName) {
            align(&mut sides, op)?;
        }
        let [left, right] = sides;
        if left.fields.len() != right.fields.len() {
            let message = format!("the sides of {op} have {} and {} columns", left.fields.len(), right.fields.len());
            return refuse(message, "select as many on each");
        }
        let (mut fields, mut columns) = (Vec::new(), [Vec::new(), Vec::new()]);
        for (own, theirs) in left.fields.iter().zip(&right.fields) {
            [own, theirs].into_iter().for_each(|field| self.read(field));
            let values = self.unite(vec![own.unsettled(), theirs.unsettled()], &op.to_string())?;
            let id = self.fresh(&own.name);
            if !is_all || op != SetOperator::Union {
                must_have_order(&values[0].ty)?;
            }
            fields.push(Field { is_unnamed: own.is_unnamed, ..Field::new(&own.name, values[0].in_column(&id)) });
            for ((side, value), id) in columns.iter_mut().zip(values).zip([id, self.fresh("")]) {
                side.push(Computed::new(id, value));
            }
        }
        let rel = Rel::new(move |needed| {
            let is_wanted =
                |(at, own): (usize, &Computed)| at == 0 || !is_all || op != SetOperator::Union || needed.has(&own.id);
            let wanted: Vec<_> = columns[0].iter().enumerate().map(is_wanted).collect();
            let [own, theirs] = columns.map(|all| {
                all.into_iter().zip(&wanted).filter(|(_, is_wanted)| **is_wanted).map(|(own, _)| own).collect()
            });
            let (left, right) = (left.rel.exactly(own).build(needed)?, right.rel.exactly(theirs).build(needed)?);
            match op {
                SetOperator::Intersect => LogicalPlanBuilder::intersect(left, right, is_all),
                SetOperator::Except | SetOperator::Minus => LogicalPlanBuilder::except(left, right, is_all),
                SetOperator::Union => {
                    let all = LogicalPlan::Union(Union {
                        schema: Arc::clone(left.schema()),
                        inputs: vec![left.into(), right.into()],
                    });
                    Ok(if is_all { all } else { LogicalPlan::Distinct(Distinct::All(all.into())) })
                }
            }
        });
        Ok(Table { rel, fields })
    }

    pub fn values(&mut self, values: &'a ast::Values) -> Result<Table> {
        let width = values.rows.first().map_or(0, |row| row.content.len());
        if width == 0 || values.rows.iter().any(|row| row.content.len() != width) {
            return refuse("the rows of VALUES differ in length", "give each as many values");
        }
        let (mut fields, mut rows) = (Vec::new(), vec![Vec::new(); values.rows.len()]);
        for at in 0..width {
            let (cells, _) =
                self.within(Level::default(), |binder| binder.all(values.rows.iter().map(|row| &row.content[at])))?;
            let (cells, name) = (self.unite(cells, "VALUES")?, format!("column{}", at + 1));
            fields.push(Field::new(&name, cells[0].in_column(&self.fresh(&name))));
            rows.iter_mut().zip(cells).for_each(|(row, cell)| row.push(cell.expr));
        }
        let schema = schema(fields.iter().map(|own| (own.id(), own.value.ty.physical())))?;
        let rel = Rel::new(move |needed| {
            needed.add_named_in(rows.iter().flatten())?;
            Ok(LogicalPlan::Values(Values { schema, values: rows }))
        });
        Ok(Table { rel, fields })
    }
}

/// Gives both sides the same names in the same order. A column that one lacks is NULL there.
fn align(sides: &mut [Table; 2], op: SetOperator) -> Result<()> {
    let mut names = Vec::new();
    for side in sides.iter() {
        let own: Vec<_> = side.fields.iter().map(|own| own.name.clone()).collect();
        if op != SetOperator::Union || own.iter().enumerate().any(|(at, name)| own[..at].contains(name)) {
            return unsupported("BY NAME with a repeated name, or outside UNION,");
        }
        names.extend(own.into_iter().filter(|name| !names.contains(name)).collect::<Vec<_>>());
    }
    for side in sides {
        let field = |name: &String| {
            side.fields
                .iter()
                .find(|own| own.name == *name)
                .cloned()
                .map_or_else(|| Ok(Field::new(name, Typed::null(Ty::Untyped)?)), Ok)
        };
        side.fields = names.iter().map(field).collect::<Result<_>>()?;
    }
    Ok(())
}
