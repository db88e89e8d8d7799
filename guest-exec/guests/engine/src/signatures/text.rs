//! Text. Positions count characters from 1, and order is that of the bytes.

use datafusion_common::Result;

use super::entry::{Entry, strict, taking_nulls};
use crate::error::refuse;
use crate::values::data::number::Number;
use crate::values::data::value::{Value, give};
use crate::values::forms::number_templates;
use crate::values::forms::patterns::{self, Groups};

const MOST_CHARACTERS: i64 = 1 << 28;

pub(super) const ENTRIES: &[Entry] = &[
    strict("||(text, text) -> text", joined),
    strict("||(text, scalar) -> text", joined),
    strict("||(scalar, text) -> text", joined),
    taking_nulls("concat(printed...) -> text", joined),
    taking_nulls("concat_ws(text, printed...) -> text", |a| {
        give(a[0].present().map(|between| {
            a[1..].iter().filter_map(Value::present).map(Value::text).collect::<Vec<_>>().join(between.text())
        }))
    }),
    taking_nulls("format(text, printed...) -> text", format),
    strict("length char_length character_length(text) -> int", |a| give(a[0].text().chars().count())),
    strict("octet_length(text) -> int", |a| give(a[0].text().len())),
    strict("octet_length(char) -> int", |a| give(a[0].text().len())),
    strict("bit_length(text) -> int", |a| give(8 * a[0].text().len())),
    strict("lower(text) -> text", |a| give(String::from_iter(a[0].text().chars().map(lower)))),
    strict("upper(text) -> text", |a| give(String::from_iter(a[0].text().chars().map(upper)))),
    strict("initcap(text) -> text", |a| {
        let before = [' '].into_iter().chain(a[0].text().chars());
        give(String::from_iter(
            before
                .zip(a[0].text().chars())
                .map(|(before, own)| if before.is_alphanumeric() { lower(own) } else { upper(own) }),
        ))
    }),
    strict("left(text, int) -> text", |a| give(split(a[0].text(), a[1].int()).0)),
    strict("right(text, int) -> text", |a| {
        give(if a[1].int() == 0 { "" } else { split(a[0].text(), a[1].int().saturating_neg()).1 })
    }),
    strict("substr substring(text, int, int?) -> text", |a| {
        give(part(a[0].text(), a[1].int(), a.get(2).map(Value::int))?)
    }),
    strict("substring(text, text) -> text", |a| {
        let found = patterns::regex(a[1].text(), "")?.all(a[0].text(), 0, 1)?;
        Ok(found.first().map_or(Value::Null, |own| groups(a[0].text(), own).items()[0].clone()))
    }),
    strict("strpos position(text, text) -> int", |a| {
        give(a[0].text().find(a[1].text()).map_or(0, |at| a[0].text()[..at].chars().count() + 1))
    }),
    strict("overlay(text, text, int, int?) -> text", |a| {
        let (text, start, count) =
            (a[0].text(), a[2].int(), a.get(3).map_or(a[1].text().chars().count() as i64, Value::int));
        give(
            [
                part(text, 1, Some(start.saturating_sub(1)))?,
                a[1].text(),
                part(text, start.saturating_add(count), None)?,
            ]
            .concat(),
        )
    }),
    strict("btrim(text, text?) -> text", |a| give(a[0].text().trim_matches(among(a)))),
    strict("ltrim(text, text?) -> text", |a| give(a[0].text().trim_start_matches(among(a)))),
    strict("rtrim(text, text?) -> text", |a| give(a[0].text().trim_end_matches(among(a)))),
    strict("lpad(text, int, text?) -> text", |a| padded(a).map(|(text, padding)| (padding + text).into())),
    strict("rpad(text, int, text?) -> text", |a| padded(a).map(|(text, padding)| (text.to_owned() + &padding).into())),
    strict("repeat(text, int) -> text", |a| {
        length(a[1].int().saturating_mul(a[0].text().len() as i64))?;
        give(a[0].text().repeat(a[1].int().clamp(0, MOST_CHARACTERS) as usize))
    }),
    strict("reverse(text) -> text", |a| give(String::from_iter(a[0].text().chars().rev()))),
    strict("replace(text, text, text) -> text", |a| {
        if a[1].text().is_empty() { Ok(a[0].clone()) } else { give(a[0].text().replace(a[1].text(), a[2].text())) }
    }),
    strict("translate(text, text, text) -> text", |a| {
        let other =
            |own| a[1].text().chars().position(|from| from == own).map_or(Some(own), |at| a[2].text().chars().nth(at));
        give(String::from_iter(a[0].text().chars().filter_map(other)))
    }),
    strict("split_part(text, text, int) -> text", |a| {
        let all = fields(a[0].text(), a[1].text());
        match a[2].int() {
            0 => refuse("`split_part` counts from 1", "use 1 for the first part, and -1 for the last"),
            at => give(
                usize::try_from(if at < 0 { at + all.len() as i64 } else { at - 1 })
                    .ok()
                    .and_then(|at| all.get(at))
                    .map_or("", |own| own),
            ),
        }
    }),
    taking_nulls("string_to_array(text, text, text?) -> text[]", to_array),
    taking_nulls("string_to_table(text, text, text?) -> setof text", to_array),
    strict("^@ starts_with(text, text) -> bool", |a| give(a[0].text().starts_with(a[1].text()))),
    strict("ascii(text) -> int", |a| give(a[0].text().chars().next().map_or(0, |own| own as usize))),
    strict("chr(int) -> text", |a| match a[0].int().try_into().ok().and_then(char::from_u32) {
        Some(own) if own != '\0' => give(own.to_string()),
        _ => refuse("`chr` takes the number of a character, from 1", "leave other rows out"),
    }),
    strict("to_hex(int) -> text", |a| match a[0].int() {
        ..0 => refuse("`to_hex` of a negative number depends on its width", "take `abs` first"),
        own => give(format!("{own:x}")),
    }),
    strict("to_char(numeric, text) -> text", |a| give(number_templates::format(a[0].number(), a[1].text())?)),
    strict("to_char(int, text) -> text", |a| give(number_templates::format(&Number::new(a[0].int(), 0), a[1].text())?)),
    strict("like(text, text, text?) -> bool", |a| {
        give(patterns::like(a[1].text(), escape(a), false)?.matches(a[0].text()))
    }),
    strict("like(char, text, text?) -> bool", |a| {
        give(patterns::like(a[1].text(), escape(a), false)?.matches(a[0].text()))
    }),
    strict("ilike(text, text, text?) -> bool", |a| {
        give(patterns::like(a[1].text(), escape(a), true)?.matches(a[0].text()))
    }),
    strict("ilike(char, text, text?) -> bool", |a| {
        give(patterns::like(a[1].text(), escape(a), true)?.matches(a[0].text()))
    }),
    strict("similar(text, text, text?) -> bool", |a| {
        give(patterns::similar(a[1].text(), escape(a))?.matches(a[0].text()))
    }),
    strict("similar(char, text, text?) -> bool", |a| {
        give(patterns::similar(a[1].text(), escape(a))?.matches(a[0].text()))
    }),
    strict("~(text, text) -> bool", |a| matches(a, "")),
    strict("~(char, text) -> bool", |a| matches(a, "")),
    strict("~*(text, text) -> bool", |a| matches(a, "i")),
    strict("~*(char, text) -> bool", |a| matches(a, "i")),
    strict("regexp_like(text, text, text?) -> bool", |a| matches(a, flags(a, 2))),
    strict("regexp_match(text, text, text?) -> text[]", |a| {
        let found = patterns::regex(a[1].text(), flags(a, 2))?.all(a[0].text(), 0, 1)?;
        give(found.first().map(|own| groups(a[0].text(), own)))
    }),
    strict("regexp_count(text, text) -> int", |a| {
        give(patterns::regex(a[1].text(), "")?.all(a[0].text(), 0, usize::MAX)?.len())
    }),
    strict("regexp_substr(text, text) -> text", |a| {
        let found = patterns::regex(a[1].text(), "")?.all(a[0].text(), 0, 1)?;
        give(found.first().and_then(|own| a[0].text().get(own[0].clone()?)))
    }),
    strict("regexp_replace(text, text, text, text?) -> text", replaced),
    strict("regexp_split_to_array(text, text, text?) -> text[]", split_at_matches),
    strict("regexp_split_to_table(text, text, text?) -> setof text", split_at_matches),
];

fn joined(a: &[Value]) -> Result<Value> {
    give(String::from_iter(a.iter().map(Value::text)))
}

/// One character for one, so `ß` has no capital.
fn upper(own: char) -> char {
    own.to_uppercase().next().filter(|_| own.to_uppercase().len() == 1).unwrap_or(own)
}

fn lower(own: char) -> char {
    own.to_lowercase().next().unwrap_or(own)
}

/// After so many characters, or before so many from the end.
fn split(text: &str, count: i64) -> (&str, &str) {
    let count = if count < 0 { count.saturating_add(text.chars().count() as i64).max(0) } else { count };
    text.split_at(text.char_indices().nth(count.min(MOST_CHARACTERS) as usize).map_or(text.len(), |(at, _)| at))
}

fn part(text: &str, start: i64, count: Option<i64>) -> Result<&str> {
    let rest = split(text, start.max(1) - 1).1;
    match count {
        None => Ok(rest),
        Some(..0) => refuse("a substring cannot have a negative length", "use `greatest(length, 0)`"),
        Some(count) => Ok(split(rest, count.saturating_add(start.min(1).saturating_sub(1)).max(0)).0),
    }
}

fn among(a: &[Value]) -> impl Fn(char) -> bool {
    move |own| a.get(1).map_or(" ", Value::text).contains(own)
}

fn length(count: i64) -> Result<usize> {
    if count > MOST_CHARACTERS {
        refuse("the text would be too long", "use a smaller count")
    } else {
        Ok(count.max(0) as usize)
    }
}

fn padded(a: &[Value]) -> Result<(&str, String)> {
    let (width, text) = (length(a[1].int())?, split(a[0].text(), a[1].int().max(0)).0);
    Ok((text, a.get(2).map_or(" ", Value::text).chars().cycle().take(width - text.chars().count()).collect()))
}

fn fields<'a>(text: &'a str, between: &str) -> Vec<&'a str> {
    if between.is_empty() { vec![text] } else { text.split(between).collect() }
}

fn to_array(a: &[Value]) -> Result<Value> {
    let all = match (a[0].present().map(Value::text), a[1].present()) {
        (None, _) => return Ok(Value::Null),
        (Some(""), _) => Vec::new(),
        (Some(text), None) => text.split_inclusive(|_| true).collect(),
        (Some(text), Some(between)) => fields(text, between.text()),
    };
    let null = a.get(2).and_then(Value::present).map(Value::text);
    Ok(all.into_iter().map(|own| Some(own).filter(|_| Some(own) != null)).collect())
}

fn format(a: &[Value]) -> Result<Value> {
    let (mut values, mut out) = (a[1..].iter(), Vec::new());
    for section in a[0].text().split("%%") {
        let mut pieces = section.split('%');
        let first = pieces.next().map(str::to_owned);
        let filled =
            pieces.map(|own| own.strip_prefix('s').and_then(|rest| Some(values.next()?.text().to_owned() + rest)));
        match [first].into_iter().chain(filled).collect::<Option<String>>() {
            Some(own) => out.push(own),
            None => {
                return refuse(
                    "`format` takes only `%s` and `%%`, with a value for each `%s`",
                    "use `lpad` or `to_char` for the rest",
                );
            }
        }
    }
    give(a[0].present().map(|_| out.join("%")))
}

fn escape(a: &[Value]) -> &str {
    a.get(2).map_or("\\", Value::text)
}

fn flags(a: &[Value], at: usize) -> &str {
    a.get(at).map_or("", Value::text)
}

fn matches(a: &[Value], flags: &str) -> Result<Value> {
    give(patterns::regex(a[1].text(), flags)?.matches(a[0].text()))
}

/// Those in parentheses, or else the whole match.
fn groups(text: &str, found: &Groups) -> Value {
    found.iter().skip(usize::from(found.len() > 1)).map(|own| text.get(own.clone()?)).collect()
}

fn replaced(a: &[Value]) -> Result<Value> {
    let (text, most) = (a[0].text(), if flags(a, 3).contains('g') { usize::MAX } else { 1 });
    let (mut out, mut end) = (String::new(), 0);
    for found in patterns::regex(a[1].text(), &flags(a, 3).replace('g', ""))?.all(text, 0, most)? {
        let (whole, mut rest) = (found[0].clone().unwrap_or_default(), a[2].text().chars().peekable());
        out += &text[std::mem::replace(&mut end, whole.end)..whole.start];
        while let Some(own) = rest.next() {
            match rest.next_if(|next| own == '\\' && "123456789&\\".contains(*next)) {
                None | Some('\\') => out.push(own),
                Some(group) => {
                    out += found
                        .get(group.to_digit(10).unwrap_or(0) as usize)
                        .cloned()
                        .flatten()
                        .map_or("", |own| &text[own])
                }
            }
        }
    }
    give(out + &text[end..])
}

/// An empty match at either end, or just after another match, parts nothing.
fn split_at_matches(a: &[Value]) -> Result<Value> {
    let (text, mut all, mut end) = (a[0].text(), Vec::new(), 0);
    for found in patterns::regex(a[1].text(), flags(a, 2))?.all(text, 0, usize::MAX)? {
        let whole = found[0].clone().unwrap_or_default();
        if whole.start < text.len() && whole.end > end {
            all.push(&text[std::mem::replace(&mut end, whole.end)..whole.start]);
        }
    }
    Ok(all.into_iter().chain([&text[end..]]).collect())
}
