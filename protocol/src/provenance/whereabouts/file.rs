//! Files of row ids, such as a mapping: the part, `_row`, `relation` and `key`.

use std::sync::Arc;

use arrow_array::builder::{LargeStringBuilder, ListBuilder};
use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef, Int64Array, LargeStringArray, RecordBatch};
use arrow_schema::DataType;

use super::{RowIds, Whereabouts};
use crate::api::Side;
use crate::data::{ROW_ID, RelationSchema, Type, column, conform, key_texts, table, write_parquet};
use crate::{Error, Result, did_you_mean, printable};

const ROWS_AT_A_TIME: usize = 65_536;
const MAX_RELATIONS: u64 = 1000;

fn part_column(side: Side) -> &'static str {
    match side {
        Side::Sender => "witness",
        Side::Destination => "result",
    }
}

/// As Parquet.
pub fn write_file(side: Side, parts: &[RelationSchema], whereabouts: &Whereabouts) -> Result<Vec<u8>> {
    let batch = |name: &str, ids: &RowIds, rows: std::ops::Range<usize>| {
        let columns: [(&str, ArrayRef); 4] = [
            (part_column(side), Arc::new(LargeStringArray::from_iter_values(rows.clone().map(|_| name)))),
            (ROW_ID, Arc::new(Int64Array::from_iter_values(rows.clone().map(|row| row as i64 + 1)))),
            ("relation", Arc::new(LargeStringArray::from_iter_values(rows.clone().map(|row| ids.relation(row))))),
            ("key", key_list(rows.clone().map(|row| ids.key(row)))),
        ];
        table(columns.map(|(name, values)| (name.to_owned(), values)).into(), rows.len())
    };
    let batches = parts.iter().zip(&whereabouts.0).flat_map(|(part, ids)| {
        (0..ids.len())
            .step_by(ROWS_AT_A_TIME)
            .map(move |start| batch(&part.name, ids, start..ids.len().min(start + ROWS_AT_A_TIME)))
    });
    write_parquet(batch("", &RowIds::default(), 0..0)?.schema(), batches, Vec::new())
}

/// A column of keys, each a list of text.
pub fn key_list<'a>(keys: impl Iterator<Item = impl Iterator<Item = &'a str>>) -> ArrayRef {
    let mut lists = ListBuilder::new(LargeStringBuilder::new());
    keys.for_each(|key| lists.append_value(key.map(Some)));
    Arc::new(lists.finish())
}

/// Reads row ids that must cover every row of every part exactly once.
pub fn read_table(side: Side, parts: &[RelationSchema], rows: &RecordBatch) -> Result<Whereabouts> {
    let typed = |name: &str, to: Type| conform(column(rows, name)?, &to).map_err(|misfit| misfit.in_column(name, &to));
    let (names, numbers, relations) =
        (typed(part_column(side), Type::Text)?, typed(ROW_ID, Type::Int)?, typed("relation", Type::Text)?);
    let keys = keys_as_lists(column(rows, "key")?)?;
    let (relations, keys) = (relations.as_string::<i64>(), keys.as_list::<i32>());
    let key_parts = keys.values().as_string::<i64>();
    let refuse = |message: String| Error::invalid(message).help("map every `_row` of every result exactly once");

    let mut lines: Vec<Vec<Option<u32>>> = parts.iter().map(|part| vec![None; part.rows as usize]).collect();
    for ((name, number), line) in names.as_string::<i64>().iter().zip(numbers.as_primitive::<Int64Type>()).zip(0..) {
        let (name, number) =
            name.zip(number).ok_or_else(|| refuse(format!("row {} of the mapping is incomplete", line + 1)))?;
        let Some((_, lines)) = parts.iter().zip(&mut lines).find(|(part, _)| part.name == name) else {
            let known = parts.iter().map(|part| part.name.as_str());
            return Err(Error::invalid(format!("the mapping invents a result `{}`", printable(name, 100)))
                .help(did_you_mean(name, known)));
        };
        match usize::try_from(number)
            .ok()
            .and_then(|number| lines.get_mut(number.checked_sub(1)?))
            .map(|slot| slot.replace(line))
        {
            None => return Err(refuse(format!("the mapping invents `_row` {number} of `{name}`"))),
            Some(Some(_)) => return Err(refuse(format!("the mapping repeats `_row` {number} of `{name}`"))),
            Some(None) => {}
        }
    }

    let mut whereabouts = Whereabouts::default();
    for (part, lines) in parts.iter().zip(lines) {
        let mut ids = RowIds::default();
        for (line, number) in lines.into_iter().zip(1..) {
            let line =
                line.ok_or_else(|| refuse(format!("the mapping misses `_row` {number} of `{}`", part.name)))? as usize;
            let key = keys.offsets().get(line).map_or(0, |&start| start as usize);
            let key = key..key + keys.value_length(line) as usize;
            if relations.is_null(line)
                || keys.is_null(line)
                || key.is_empty()
                || key.clone().any(|at| key_parts.is_null(at))
            {
                return Err(refuse(format!(
                    "the mapping gives `_row` {number} of `{}` no relation or no key",
                    part.name
                )));
            }
            ids.push(relations.value(line), key.map(|at| key_parts.value(at)));
            crate::limits::at_most(ids.relations().len(), MAX_RELATIONS, "relations in a mapping")?;
        }
        whereabouts.0.push(ids);
    }
    Ok(whereabouts)
}

/// Reads plain CSV in UTF-8, every column as text.
pub fn read_csv(bytes: &[u8]) -> Result<RecordBatch> {
    let unreadable = |error: csv::Error| {
        Error::invalid(format!("the mapping is not readable: {error}")).help("send CSV in UTF-8, or Parquet")
    };
    let mut reader = csv::Reader::from_reader(bytes);
    let mut columns: Vec<_> = reader
        .headers()
        .map_err(unreadable)?
        .iter()
        .map(|name| (name.trim().to_owned(), LargeStringBuilder::new()))
        .collect();
    let mut rows = 0;
    for record in reader.records() {
        let record = record.map_err(unreadable)?;
        columns
            .iter_mut()
            .zip(&record)
            .for_each(|((_, column), text)| column.append_option(Some(text).filter(|text| !text.is_empty())));
        rows += 1;
    }
    table(columns.into_iter().map(|(name, mut column)| (name, Arc::new(column.finish()) as ArrayRef)).collect(), rows)
}

/// Each key's parts, or none if it holds NULL. A key may be a list, a single value, or text that holds a JSON list of strings.
pub fn keys_of(keys: &ArrayRef) -> Result<Vec<Vec<String>>> {
    let parts = |list: ArrayRef| list.as_string::<i64>().iter().map(|part| part.map(str::to_owned)).collect();
    Ok(keys_as_lists(keys)?.as_list::<i32>().iter().map(|list| list.and_then(parts).unwrap_or_default()).collect())
}

fn keys_as_lists(keys: &ArrayRef) -> Result<ArrayRef> {
    let list = Type::List(Box::new(Type::Text));
    if let DataType::List(_) = keys.data_type() {
        return conform(keys, &list).map_err(|misfit| misfit.in_column("key", &list));
    }
    let parts = |text: &str| {
        serde_json::from_str(text).ok().filter(|_| text.starts_with('[')).unwrap_or_else(|| vec![text.to_owned()])
    };
    let keys: Vec<Vec<String>> = key_texts(keys)?.iter().map(|text| text.map(parts).unwrap_or_default()).collect();
    Ok(key_list(keys.iter().map(|key| key.iter().map(String::as_str))))
}
