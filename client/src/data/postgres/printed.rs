//! Intervals and arrays as `\copy` writes them, which is how a share from such a file had them.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::IntervalMonthDayNanoType;
use arrow_array::{ArrayRef, LargeStringArray};
use arrow_buffer::IntervalMonthDayNano;
use por_protocol::data::{Type, conform, texts};

const SECOND: u64 = 1_000_000_000;

pub fn as_copied(values: &ArrayRef) -> Option<ArrayRef> {
    let printed: LargeStringArray = match values.as_list_opt::<i32>() {
        Some(lists) => lists.iter().map(|items| array(&items?)).collect(),
        None => {
            let intervals = conform(values, &Type::Interval).ok()?;
            intervals.as_primitive::<IntervalMonthDayNanoType>().iter().map(|own| own.map(interval)).collect()
        }
    };
    Some(Arc::new(printed))
}

pub fn array(items: &ArrayRef) -> Option<String> {
    let is_special = |own: char| own.is_ascii_whitespace() || "{},\"\\".contains(own);
    let item = |item: Option<&str>| match item {
        None => "NULL".to_owned(),
        Some(own) if own.is_empty() || own.eq_ignore_ascii_case("null") || own.contains(is_special) => {
            format!("\"{}\"", own.replace('\\', "\\\\").replace('"', "\\\""))
        }
        Some(own) => own.to_owned(),
    };
    Some(format!("{{{}}}", texts(items).ok()?.iter().map(item).collect::<Vec<_>>().join(",")))
}

fn interval(IntervalMonthDayNano { months, days, nanoseconds }: IntervalMonthDayNano) -> String {
    let (mut parts, mut plus) = (Vec::new(), "");
    for (count, unit) in [(months / 12, "year"), (months % 12, "mon"), (days, "day")] {
        if count != 0 {
            parts.push(format!(
                "{}{count} {unit}{}",
                if count > 0 { plus } else { "" },
                if count == 1 { "" } else { "s" }
            ));
            plus = if count < 0 { "+" } else { "" };
        }
    }
    if nanoseconds != 0 || parts.is_empty() {
        let (sign, seconds) = (if nanoseconds < 0 { "-" } else { plus }, nanoseconds.unsigned_abs() / SECOND);
        let fraction = format!(".{:09}", nanoseconds.unsigned_abs() % SECOND);
        let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
        parts.push(format!("{sign}{:02}:{:02}:{:02}{fraction}", seconds / 3600, seconds / 60 % 60, seconds % 60));
    }
    parts.join(" ")
}
