//! Gets a destination's table ready for a result: makes it or its key where they are lacking, and widens what `por` made.

use arrow_array::{Array, ArrayRef, RecordBatch, new_empty_array};
use por_protocol::data::{ROW_ID, Relation, Type, conform, table};
use por_protocol::{Error, Result, did_you_mean};

use crate::data::{Data, Rows, Scan, Wanted, names_of, same_name, wider};

pub const ADDED_KEY: &str = "_id";

/// Returns the result's columns that the table has a place for. A counter that is added starts at `first`.
pub fn prepare(
    data: &mut Data,
    (result, kept): (&Relation, &Relation),
    key: &[String],
    first: i64,
) -> Result<RecordBatch> {
    let name = result.name();
    let values = names_of(result.rows()).map(str::to_owned).zip(result.rows().columns().iter().cloned());
    let mut values: Vec<_> = values.filter(|(name, _)| name != ROW_ID).collect();
    if !data.has(name) {
        let added = key.iter().filter(|part| same_name(part, values.iter().map(|(name, _)| name.as_str())).is_none());
        let added = added.map(|part| (part.clone(), new_empty_array(&Type::Int.physical())));
        let outline =
            table(added.chain(values.iter().map(|(name, column)| (name.clone(), column.slice(0, 0)))).collect(), 0)?;
        let own = data.name_here(name);
        data.store()?.create(&own, &outline, key)?;
        return table(values, result.row_count());
    }
    let (own, header) = (data.own_name(name)?, data.header(name)?);
    let names = || header.iter().map(|column| column.name.as_str());
    let needed = names_of(kept.rows()).filter(|column| *column != ROW_ID).chain(key.iter().map(String::as_str));
    for lacking in needed.filter(|column| same_name(column, names()).is_none()) {
        if lacking != ADDED_KEY || kept.column(lacking).is_ok() {
            return Err(Error::invalid(format!("the table has no column `{lacking}`"))
                .help(format!("add it; {}", did_you_mean(lacking, names()))));
        }
        data.store()?.add_counter(&own, ADDED_KEY, first)?;
    }
    values.retain(|(column, _)| same_name(column, names()).is_some());
    if data.store()?.is_own(&own)? {
        values.iter().try_for_each(|(column, values)| widen(data, (name, key), column, values))?;
    }
    table(values, result.row_count())
}

/// Gives a column the narrowest type that holds both its own values and these exactly. Text holds any.
fn widen(data: &mut Data, (relation, key): (&str, &[String]), column: &str, values: &ArrayRef) -> Result<()> {
    let Some(now) = data.columns(relation, [column].into_iter())?.pop() else { return Ok(()) };
    let theirs = Type::of(values.data_type()).unwrap_or(Type::Null);
    if now.is_open || now.nature.is_some() || now.logical == theirs || values.logical_null_count() == values.len() {
        return Ok(());
    }
    // Text that looks like a number this month is still text.
    let is_alike = wider(&now.logical, &theirs).is_some();
    if is_alike && holds(&now.logical, values) {
        return Ok(());
    }
    let (mut is_empty, mut wide) = (true, wider(&now.logical, &theirs).filter(|wide| holds(wide, values)));
    data.scan(
        relation,
        &Scan { columns: &[Wanted::inferred(now.name.clone())], rows: Rows::All, is_strict: true },
        &mut |rows| {
            is_empty &= rows.column(0).logical_null_count() == rows.num_rows();
            wide = wide.take().filter(|wide| holds(wide, rows.column(0)));
            Ok(())
        },
    )?;
    let (own, to) = (data.own_name(relation)?, if is_empty { theirs } else { wide.unwrap_or(Type::Text) });
    // A whole number that was stored as 10.0 cannot be told from one that was sent so.
    let has_fraction = matches!(now.logical, Type::Decimal { scale: 1.., .. } | Type::Float | Type::Float32);
    if to == Type::Text && has_fraction && !is_empty && same_name(column, key.iter().map(String::as_str)).is_some() {
        return Err(Error::invalid(format!(
            "the key `{column}` holds fractions, and as text its old rows would not be found"
        ))
        .help("receive into another table, and declare the column as `text` in the next contract"));
    }
    if to == now.logical { Ok(()) } else { data.store()?.retype(&own, &now.name, &to) }
}

fn holds(to: &Type, values: &ArrayRef) -> bool {
    let back = |stored: ArrayRef| conform(&stored, &Type::of(values.data_type())?).ok();
    conform(values, to).ok().and_then(back).is_some_and(|back| *back == **values)
}
