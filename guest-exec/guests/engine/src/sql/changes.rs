//! How a query's meaning and result types may differ from those that the first release gave it.

use arrow::datatypes::DataType;

use super::parse::Parsed;
use super::released;
use crate::bind::bind;
use crate::catalog::Catalog;
use crate::error::SqlError;
use crate::values::data::number::USUAL_RESULT;
use crate::values::data::ty::{OPEN_NUMBER, Ty};

#[derive(Default)]
pub struct Changes {
    /// Everything that it uses and that is not known to mean the same.
    pub meanings: Vec<String>,
    /// A result column, its type then, and its type now.
    pub types: Vec<(String, String, String)>,
}

/// A query that only the first release's planner takes has none.
pub fn changes(sql: &str, catalog: &Catalog) -> Result<Changes, SqlError> {
    let (planned, parsed) = (super::plan(sql, catalog)?, Parsed::new(sql)?);
    let bound = parsed
        .query
        .as_deref()
        .filter(|_| parsed.accident.is_none())
        .and_then(|query| bind(query, &planned.catalog).ok());
    let Some(bound) = bound else { return Ok(Changes::default()) };
    let mut meanings = Vec::from_iter(bound.found.changes);
    if !Parsed::as_released(sql).is_ok_and(|own| own.query == parsed.query) {
        meanings.push("the precedence or the meaning of an operator".to_owned());
    }
    let Some(before) = released::quick_plan(sql, &planned.catalog) else {
        return Ok(Changes { meanings, types: Vec::new() });
    };
    let before = before.schema().fields();
    if !before
        .iter()
        .map(|own| own.name())
        .zip(&bound.names)
        .all(|(then, (now, is_unnamed))| *is_unnamed || then.eq_ignore_ascii_case(now))
    {
        meanings.push("the order of the result's columns".to_owned());
    }
    let columns = planned.outputs.into_iter().zip(before).zip(&bound.types);
    let types = columns.map(|((output, then), now)| (output.name, spelled(then.data_type()), spelled(now)));
    Ok(Changes { meanings, types: types.filter(|(_, then, now)| then != now).collect() })
}

fn spelled(of: &DataType) -> String {
    match of {
        &OPEN_NUMBER => spelled(&USUAL_RESULT),
        DataType::Decimal128(precision, scale) | DataType::Decimal256(precision, scale) => {
            format!("decimal({precision},{scale})")
        }
        DataType::Timestamp(unit, _) | DataType::Time64(unit) => format!("{}({unit})", Ty::of(of)).replace('µ', "u"),
        DataType::Duration(_) => "duration".to_owned(),
        DataType::Null => "text".to_owned(),
        _ => Ty::of(of).to_string(),
    }
}
