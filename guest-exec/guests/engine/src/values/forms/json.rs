//! JSON as text. A `jsonb` is in the one spelling that PostgreSQL prints, and no number passes through a float.

use std::collections::BTreeMap;

use datafusion_common::Result;
use serde_json::value::RawValue;

use crate::error::refuse;
use crate::values::data::number::Number;

const MOST_DEPTH: usize = 128;

pub(crate) fn parse(text: &str) -> Result<&RawValue> {
    serde_json::from_str(text)
        .or_else(|_| refuse("a value is not valid JSON", "leave those rows out, or mend them at the source"))
}

pub(crate) fn as_jsonb(text: &str) -> Result<String> {
    spelled(parse(text)?, 0)
        .map_or_else(|| refuse("a JSON value cannot be a `jsonb`", "it may hold no \\u0000, and nest 128 deep"), Ok)
}

/// In the order of `jsonb`. Of two with one name, the last counts.
pub(crate) fn members(value: &RawValue) -> Option<Vec<(String, &RawValue)>> {
    let mut all = Vec::from_iter(serde_json::from_str::<BTreeMap<String, &RawValue>>(value.get()).ok()?);
    all.sort_by_key(|(name, _)| name.len());
    Some(all)
}

pub(crate) fn items(value: &RawValue) -> Option<Vec<&RawValue>> {
    serde_json::from_str(value.get()).ok()
}

pub(crate) fn member<'a>(value: &'a RawValue, name: &str) -> Option<&'a RawValue> {
    members(value)?.into_iter().find(|(own, _)| own == name).map(|(_, own)| own)
}

/// A negative position counts from the end.
pub(crate) fn item(value: &RawValue, at: i64) -> Option<&RawValue> {
    let all = items(value)?;
    all.get(usize::try_from(if at < 0 { at + all.len() as i64 } else { at }).ok()?).copied()
}

pub(crate) fn step<'a>(value: &'a RawValue, name: &str) -> Option<&'a RawValue> {
    member(value, name).or_else(|| item(value, name.trim_ascii_start().parse().ok()?))
}

/// A string without its quotes, and JSON's null as none.
pub(crate) fn unquoted(value: &RawValue) -> Option<String> {
    serde_json::from_str(value.get()).unwrap_or_else(|_| Some(value.get().to_owned()))
}

pub(crate) fn kind(value: &RawValue) -> &'static str {
    match value.get().bytes().next() {
        Some(b'{') => "object",
        Some(b'[') => "array",
        Some(b'"') => "string",
        Some(b't' | b'f') => "boolean",
        Some(b'n') => "null",
        _ => "number",
    }
}

pub(crate) fn has(value: &RawValue, name: &str) -> bool {
    let is_name = |own: &RawValue| kind(own) == "string" && unquoted(own).is_some_and(|own| own == name);
    member(value, name).is_some() || is_name(value) || items(value).into_iter().flatten().any(is_name)
}

/// Only at the top does an array contain a bare value.
pub(crate) fn contains(whole: &RawValue, part: &RawValue, is_top: bool) -> bool {
    let has_item = |part| items(whole).into_iter().flatten().any(|own| contains(own, part, false));
    match (kind(whole), kind(part)) {
        ("object", "object") => members(part)
            .into_iter()
            .flatten()
            .all(|(name, part)| member(whole, &name).is_some_and(|own| contains(own, part, false))),
        ("array", "array") => items(part).into_iter().flatten().all(has_item),
        ("array", other) if is_top && other != "object" => has_item(part),
        ("number", "number") => {
            Number::parse(whole.get()).zip(Number::parse(part.get())).is_some_and(|(a, b)| a.compare(&b).is_eq())
        }
        _ => whole.get() == part.get(),
    }
}

fn spelled(value: &RawValue, depth: usize) -> Option<String> {
    let quoted = |text: String| (!text.contains('\0')).then(|| serde_json::Value::String(text).to_string());
    Some(match kind(value) {
        _ if depth > MOST_DEPTH => return None,
        "object" => {
            let all = members(value)?
                .into_iter()
                .map(|(name, own)| Some(format!("{}: {}", quoted(name)?, spelled(own, depth + 1)?)));
            format!("{{{}}}", all.collect::<Option<Vec<_>>>()?.join(", "))
        }
        "array" => {
            let all = items(value)?.into_iter().map(|own| spelled(own, depth + 1));
            format!("[{}]", all.collect::<Option<Vec<_>>>()?.join(", "))
        }
        "string" => quoted(serde_json::from_str(value.get()).ok()?)?,
        "number" => Number::parse(value.get())?.to_string(),
        _ => value.get().to_owned(),
    })
}
