//! Arrays of one dimension, which count from 1.

use datafusion_common::Result;

use super::entry::{Entry, strict, taking_nulls};
use crate::values::data::value::{Value, give};

pub(super) const ENTRIES: &[Entry] = &[
    taking_nulls("|| array_cat(any[], any[]) -> any[]", |a| {
        give(a.iter().any(|own| !own.is_null()).then(|| [a[0].items(), a[1].items()].concat()))
    }),
    taking_nulls("|| array_append(any[], any) -> any[]", |a| give([a[0].items(), &a[1..]].concat())),
    taking_nulls("|| array_prepend(any, any[]) -> any[]", |a| give([&a[..1], a[1].items()].concat())),
    strict("@>(any[], any[]) -> bool", |a| give(a[1].items().iter().all(|own| has(&a[0], own)))),
    strict("<@(any[], any[]) -> bool", |a| give(a[0].items().iter().all(|own| has(&a[1], own)))),
    strict("&&(any[], any[]) -> bool", |a| give(a[0].items().iter().any(|own| has(&a[1], own)))),
    strict("cardinality(any[]) -> int", |a| give(a[0].items().len())),
    strict("array_length array_upper(any[], int) -> int", |a| give(length(a))),
    strict("array_lower(any[], int) -> int", |a| give(length(a).map(|_| 1_i64))),
    strict("array_length(any[]) -> int", |a| give(a[0].items().len())).extension(),
    taking_nulls("array_position(any[], any) -> int", |a| give(positions(a).next())),
    taking_nulls("array_positions(any[], any) -> int[]", |a| of_array(a, positions(a).collect())),
    taking_nulls("array_remove(any[], any) -> any[]", |a| {
        of_array(a, a[0].items().iter().filter(|own| own.compare(&a[1]).is_ne()).cloned().collect())
    }),
    taking_nulls("array_replace(any[], any, any) -> any[]", |a| {
        of_array(
            a,
            a[0].items().iter().map(|own| if own.compare(&a[1]).is_eq() { &a[2] } else { own }.clone()).collect(),
        )
    }),
    taking_nulls("array_to_string(printed[], text, text?) -> text", |a| {
        let items = a[0].items().iter().filter_map(|own| own.present().or_else(|| a.get(2)?.present()));
        give(
            a[0].present()
                .and(a[1].present())
                .map(|between| items.map(Value::text).collect::<Vec<_>>().join(between.text())),
        )
    }),
    strict("unnest(any[]) -> setof any", |a| Ok(a[0].clone())),
    taking_nulls("num_nulls(printed...) -> int", |a| give(a.iter().filter(|own| own.is_null()).count())),
    taking_nulls("num_nonnulls(printed...) -> int", |a| give(a.iter().filter(|own| !own.is_null()).count())),
];

fn has(array: &Value, wanted: &Value) -> bool {
    !wanted.is_null() && array.items().iter().any(|own| own.compare(wanted).is_eq())
}

/// An empty array has no dimension.
fn length(a: &[Value]) -> Option<usize> {
    Some(a[0].items().len()).filter(|length| *length > 0 && a[1].int() == 1)
}

fn positions(a: &[Value]) -> impl Iterator<Item = i64> {
    a[0].items().iter().zip(1..).filter(|(own, _)| own.compare(&a[1]).is_eq()).map(|(_, at)| at)
}

fn of_array(a: &[Value], result: Value) -> Result<Value> {
    give(a[0].present().map(|_| result))
}
