//! Nested values as JSON text, for places that have no nested types.
//!
//! A map is a list of `[key, value]` pairs. A leaf that JSON cannot hold exactly is a string.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, LargeStringArray, ListArray, MapArray, StructArray};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::DataType;
use serde_json::Value;

use super::conform::{Misfit, WHOLE_COLUMN};
use super::{Type, conform, postgres_array};
use crate::Result;

const EXACT_DIGITS: usize = 15;

pub(super) fn texts(array: &ArrayRef) -> Result<LargeStringArray> {
    Ok(values(array)?.into_iter().map(|value| (!value.is_null()).then(|| value.to_string())).collect())
}

pub(super) fn parse(texts: &LargeStringArray, to: &Type) -> Result<ArrayRef, Misfit> {
    let value = |(row, text): (usize, Option<&str>)| {
        let text = text.unwrap_or("null");
        let array = matches!(to, Type::List(_)).then(|| postgres_array::items(text)).flatten();
        array
            .map_or_else(|| serde_json::from_str(text), |items| Ok(items.into()))
            .map_err(|_| Misfit { row: Some(row) })
    };
    build(texts.iter().enumerate().map(value).collect::<Result<_, _>>()?, to).map_err(|_| WHOLE_COLUMN)
}

fn values(array: &ArrayRef) -> Result<Vec<Value>> {
    let lists = |offsets: &[i32], items: Vec<Value>| -> Vec<Value> {
        let bounds = offsets.iter().zip(offsets.iter().skip(1));
        bounds.map(|(&start, &end)| items.get(start as usize..end as usize).unwrap_or_default().into()).collect()
    };
    let all: Vec<Value> = match array.data_type() {
        DataType::List(_) => lists(array.as_list::<i32>().offsets(), values(array.as_list::<i32>().values())?),
        DataType::Map(..) => {
            let map = array.as_map();
            let pairs =
                values(map.keys())?.into_iter().zip(values(map.values())?).map(|(key, value)| vec![key, value].into());
            lists(map.offsets(), pairs.collect())
        }
        DataType::Struct(fields) => {
            let mut objects = vec![serde_json::Map::new(); array.len()];
            for (field, column) in fields.iter().zip(array.as_struct().columns()) {
                objects
                    .iter_mut()
                    .zip(values(column)?)
                    .for_each(|(object, value)| _ = object.insert(field.name().clone(), value));
            }
            objects.into_iter().map(Value::Object).collect()
        }
        DataType::Boolean | DataType::Int64 => super::texts(array)?
            .iter()
            .map(|text| text.and_then(|text| text.parse().ok()).unwrap_or_default())
            .collect(),
        _ => super::texts(array)?.iter().map(Value::from).collect(),
    };
    Ok(all.into_iter().enumerate().map(|(row, value)| if array.is_null(row) { Value::Null } else { value }).collect())
}

fn build(mut values: Vec<Value>, to: &Type) -> Result<ArrayRef, Misfit> {
    let nulls = Some(values.iter().map(|value| !value.is_null()).collect::<NullBuffer>());
    match to {
        Type::List(item) => {
            let (offsets, items) = flatten(values)?;
            Ok(Arc::new(ListArray::try_new(item.field("item"), offsets, build(items, item)?, nulls)?))
        }
        Type::Map(key, value) => {
            let (offsets, pairs) = flatten(values)?;
            let part = |at: usize| {
                pairs.iter().map(|pair| pair.get(at).cloned().ok_or(WHOLE_COLUMN)).collect::<Result<_, _>>()
            };
            let (field, pair) = Type::map_entries(key, value);
            let entries = StructArray::try_new(pair, vec![build(part(0)?, key)?, build(part(1)?, value)?], None)?;
            Ok(Arc::new(MapArray::try_new(field, offsets, entries, nulls, false)?))
        }
        Type::Struct(fields) => {
            let mut columns = Vec::new();
            for (name, own) in fields {
                let field = |value: &mut Value| {
                    if value.is_null() { Some(Value::Null) } else { value.get_mut(name).map(Value::take) }
                };
                columns.push(build(values.iter_mut().map(field).collect::<Option<_>>().ok_or(WHOLE_COLUMN)?, own)?);
            }
            Ok(Arc::new(StructArray::try_new(Type::struct_fields(fields), columns, nulls)?))
        }
        // A bare fraction has been through a float, which is exact only so far.
        Type::Decimal { .. } if values.iter().any(|value| value.is_f64() && value.to_string().len() > EXACT_DIGITS) => {
            Err(WHOLE_COLUMN)
        }
        leaf => {
            let texts = values.into_iter().map(|value| match value {
                Value::Null => None,
                Value::String(text) => Some(text),
                other => Some(other.to_string()),
            });
            conform(&(Arc::new(texts.collect::<LargeStringArray>()) as ArrayRef), leaf)
        }
    }
}

fn flatten(lists: Vec<Value>) -> Result<(OffsetBuffer<i32>, Vec<Value>), Misfit> {
    let items = |list| match list {
        Value::Null => Ok(Vec::new()),
        Value::Array(items) => Ok(items),
        _ => Err(WHOLE_COLUMN),
    };
    let lists = lists.into_iter().map(items).collect::<Result<Vec<_>, _>>()?;
    Ok((OffsetBuffer::from_lengths(lists.iter().map(Vec::len)), lists.concat()))
}
