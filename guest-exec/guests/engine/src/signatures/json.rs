//! Reading JSON. A source's JSON is text here, so text is taken for `jsonb`.

use datafusion_common::Result;
use serde_json::value::RawValue;

use super::entry::{Entry, strict};
use crate::error::refuse;
use crate::values::data::value::{Value, give};
use crate::values::forms::json::{self, parse};

pub(super) const ENTRIES: &[Entry] = &[
    strict("->(jsonb, text) -> jsonb", |a| whole(member(a))),
    strict("->(jsonb, int) -> jsonb", |a| whole(item(a, true))),
    strict("->>(jsonb, text) -> text", |a| bare(member(a))),
    strict("->>(jsonb, int) -> text", |a| bare(item(a, true))),
    strict("#>(jsonb, text[]) -> jsonb", |a| whole(follow(a, a[1].items()))),
    strict("#>>(jsonb, text[]) -> text", |a| bare(follow(a, a[1].items()))),
    strict("jsonb_extract_path(jsonb, text...) -> jsonb", |a| whole(follow(a, &a[1..]))),
    strict("jsonb_extract_path_text(jsonb, text...) -> text", |a| bare(follow(a, &a[1..]))),
    strict("->(json, text) -> json", |a| whole(member(a))),
    strict("->(json, int) -> json", |a| whole(item(a, false))),
    strict("->>(json, text) -> text", |a| bare(member(a))),
    strict("->>(json, int) -> text", |a| bare(item(a, false))),
    strict("#>(json, text[]) -> json", |a| whole(follow(a, a[1].items()))),
    strict("#>>(json, text[]) -> text", |a| bare(follow(a, a[1].items()))),
    strict("json_extract_path(json, text...) -> json", |a| whole(follow(a, &a[1..]))),
    strict("json_extract_path_text(json, text...) -> text", |a| bare(follow(a, &a[1..]))),
    strict("?(jsonb, text) -> bool", |a| give(json::has(parse(a[0].text())?, a[1].text()))),
    strict("@>(jsonb, jsonb) -> bool", |a| give(json::contains(parse(a[0].text())?, parse(a[1].text())?, true))),
    strict("<@(jsonb, jsonb) -> bool", |a| give(json::contains(parse(a[1].text())?, parse(a[0].text())?, true))),
    strict("jsonb_typeof(jsonb) -> text", |a| give(json::kind(parse(a[0].text())?))),
    strict("json_typeof(json) -> text", |a| give(json::kind(parse(a[0].text())?))),
    strict("jsonb_array_length(jsonb) -> int", |a| give(items(a)?.len())),
    strict("json_array_length(json) -> int", |a| give(items(a)?.len())),
    strict("jsonb_array_elements(jsonb) -> setof jsonb", |a| Ok(items(a)?.into_iter().map(RawValue::get).collect())),
    strict("json_array_elements(json) -> setof json", |a| Ok(items(a)?.into_iter().map(RawValue::get).collect())),
    strict("jsonb_array_elements_text(jsonb) -> setof text", |a| {
        Ok(items(a)?.into_iter().map(json::unquoted).collect())
    }),
    strict("json_array_elements_text(json) -> setof text", |a| Ok(items(a)?.into_iter().map(json::unquoted).collect())),
    strict("jsonb_object_keys(jsonb) -> setof text", |a| match json::members(parse(a[0].text())?) {
        Some(all) => Ok(all.into_iter().map(|(name, _)| name).collect()),
        None => is_no("object"),
    }),
];

type Found<'a> = Result<Option<&'a RawValue>>;

fn whole(found: Found<'_>) -> Result<Value> {
    give(found?.map(RawValue::get))
}

fn bare(found: Found<'_>) -> Result<Value> {
    give(found?.and_then(json::unquoted))
}

fn member(a: &[Value]) -> Found<'_> {
    Ok(json::member(parse(a[0].text())?, a[1].text()))
}

/// To `jsonb`, a bare value is an array of one.
fn item(a: &[Value], is_jsonb: bool) -> Found<'_> {
    let value = parse(a[0].text())?;
    let is_itself = is_jsonb && !["array", "object"].contains(&json::kind(value)) && [0, -1].contains(&a[1].int());
    Ok(json::item(value, a[1].int()).or(is_itself.then_some(value)))
}

fn follow<'a>(a: &'a [Value], path: &[Value]) -> Found<'a> {
    Ok(path.iter().try_fold(parse(a[0].text())?, |value, step| json::step(value, step.present()?.text())))
}

fn items(a: &[Value]) -> Result<Vec<&RawValue>> {
    json::items(parse(a[0].text())?).map_or_else(|| is_no("array"), Ok)
}

fn is_no<T>(kind: &str) -> Result<T> {
    refuse(format!("a JSON value is no {kind}"), format!("keep the rows where `jsonb_typeof` is '{kind}'"))
}
