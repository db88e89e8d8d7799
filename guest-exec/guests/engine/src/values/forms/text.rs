//! Each type's text, as PostgreSQL prints and reads it.

use chrono::Datelike;
use datafusion_common::Result;

use super::calendar::{self, HOUR, MINUTE};
use super::{date_input, json, spans};
use crate::error::refuse;
use crate::values::data::number::Number;
use crate::values::data::ty::Ty;
use crate::values::data::value::Value;
use crate::values::kernels::interval_text;
use crate::values::kernels::moment::{self, DAY, SECOND};

const SPACE: [char; 6] = [' ', '\t', '\n', '\r', '\x0b', '\x0c'];

/// What psql shows, and `concat` takes. A cast differs for `bool` and `char`.
pub(crate) fn print(value: &Value, of: &Ty) -> Result<String> {
    Ok(match (value, of) {
        (Value::Null, _) => String::new(),
        (Value::Bool(flag), _) => if *flag { "t" } else { "f" }.to_owned(),
        (Value::Int(own), _) => own.to_string(),
        (Value::Number(own), _) => own.to_string(),
        (Value::Float(own), Ty::Real) => float(*own, &format!("{:e}", *own as f32), 6),
        (Value::Float(own), _) => float(*own, &format!("{own:e}"), 15),
        (Value::Text(own), _) => own.clone(),
        (Value::Bytes(own), _) => format!("\\x{}", hex::encode(own)),
        (Value::Span(own), _) => interval_text::spell(*own),
        (Value::Moment(own), Ty::Time(_)) => clock(*own),
        (Value::Moment(own), _) if moment::is_infinite(*own) => {
            if *own > 0 { "infinity" } else { "-infinity" }.to_owned()
        }
        (Value::Moment(own), _) => {
            let (date, time) = calendar::split(*own)?;
            let date = format!("{:04}-{:02}-{:02}", date.year(), date.month(), date.day());
            match of {
                Ty::Date => date,
                Ty::Timestamp(_) => format!("{date} {}", clock(time)),
                _ => format!("{date} {}+00", clock(time)),
            }
        }
        (Value::List(items), _) => {
            let of = if let Ty::Array(item) = of { item } else { of };
            let items =
                items.iter().map(|own| if own.is_null() { Ok("NULL".to_owned()) } else { print(own, of).map(as_item) });
            format!("{{{}}}", items.collect::<Result<Vec<_>>>()?.join(","))
        }
    })
}

pub(crate) fn parse(text: &str, to: &Ty) -> Result<Value> {
    let bare = text.trim_matches(SPACE);
    let parsed = match to {
        Ty::Quoted | Ty::Text | Ty::Char => Some(text.into()),
        Ty::Bool => truth(&bare.to_ascii_lowercase()).map(Value::from),
        Ty::Int | Ty::BigInt => bare.parse::<i64>().ok().map(Value::from),
        Ty::Numeric(_) => Number::parse(bare).map(Value::from),
        Ty::Real => bare.parse::<f32>().ok().map(f64::from).filter(|own| is_in_range(*own, bare)).map(Value::from),
        Ty::Float => bare.parse().ok().filter(|own| is_in_range(*own, bare)).map(Value::Float),
        Ty::Uuid => uuid(text).map(Value::from),
        Ty::Json => json::parse(text).map(|_| Some(text.into()))?,
        Ty::Jsonb => Some(json::as_jsonb(text)?.into()),
        Ty::Bytes => bytes(text).map(Value::from),
        Ty::Interval => Some(spans::parse(text)?.into()),
        Ty::Date => date_input::read(text).and_then(|own| own.date).map(Value::from),
        Ty::Time(_) => date_input::read(text).and_then(|own| own.time).filter(|own| *own < DAY).map(Value::from),
        Ty::Timestamp(_) | Ty::TimestampTz(_) => date_input::read(text).and_then(|own| {
            let offset = if matches!(to, Ty::Timestamp(_)) { 0 } else { own.offset };
            Some((own.date? + own.time.unwrap_or(0) - offset).into())
        }),
        Ty::Array(item) => {
            let parsed = |own: Option<String>| own.map_or(Ok(Value::Null), |own| parse(&own, item));
            items(bare).map(|all| all.into_iter().map(parsed).collect::<Result<_>>()).transpose()?
        }
        Ty::Untyped | Ty::Other(_) => None,
    };
    let help = match to {
        Ty::Date | Ty::Timestamp(_) | Ty::TimestampTz(_) => {
            "write it as 2030-01-31, 2030-01-31 23:59:00 or infinity, or use `to_date`"
        }
        _ => "correct the value, or leave such rows out before the cast",
    };
    parsed.map_or_else(|| refuse(format!("`{text}` is not a valid `{to}`"), help), Ok)
}

/// `shortest` is in Rust's scientific form, which is kept for large and small numbers.
fn float(value: f64, shortest: &str, most_digits: i32) -> String {
    let (mantissa, exponent) = shortest.split_once('e').unwrap_or_default();
    match exponent.parse::<i32>() {
        Err(_) if value.is_nan() => "NaN".to_owned(),
        Err(_) => if value > 0.0 { "Infinity" } else { "-Infinity" }.to_owned(),
        Ok(_) if value == 0.0 => mantissa.to_owned(),
        Ok(power) if (-4..most_digits).contains(&power) => Number::parse(shortest).unwrap_or_default().to_string(),
        Ok(power) => format!("{mantissa}e{power:+03}"),
    }
}

fn is_in_range(parsed: f64, text: &str) -> bool {
    let mantissa = text.split(['e', 'E']).next().unwrap_or_default();
    !(parsed.is_infinite() || parsed == 0.0) || !mantissa.contains(|own: char| ('1'..='9').contains(&own))
}

fn clock(time: i128) -> String {
    let fraction = format!(".{:09}", time % SECOND);
    let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
    format!("{:02}:{:02}:{:02}{fraction}", time / HOUR, time % HOUR / MINUTE, time % MINUTE / SECOND)
}

fn truth(word: &str) -> Option<bool> {
    let words = [
        ("true", true),
        ("yes", true),
        ("on", true),
        ("1", true),
        ("false", false),
        ("no", false),
        ("off", false),
        ("0", false),
    ];
    words.into_iter().find(|(own, _)| own.starts_with(word) && !["", "o"].contains(&word)).map(|(_, flag)| flag)
}

fn uuid(text: &str) -> Option<String> {
    let bare = text.strip_prefix('{').map_or(Some(text), |rest| rest.strip_suffix('}'))?;
    let digits = bare.replace('-', "").to_ascii_lowercase();
    let is_valid = digits.len() == 32
        && hex::decode(&digits).is_ok()
        && bare.split('-').all(|own| !own.is_empty() && own.len() % 4 == 0);
    is_valid.then(|| [0..8, 8..12, 12..16, 16..20, 20..32].map(|part| &digits[part]).join("-"))
}

fn bytes(text: &str) -> Option<Vec<u8>> {
    text.strip_prefix("\\x").map_or_else(|| unescaped(text), |digits| hex::decode(digits).ok())
}

/// A backslash stands before another, or before a byte in octal.
pub(crate) fn unescaped(mut rest: &str) -> Option<Vec<u8>> {
    let mut all = Vec::new();
    while let Some((plain, tail)) = rest.split_once('\\') {
        let octal =
            || Some((u8::from_str_radix(tail.get(..3).filter(|own| !own.starts_with('+'))?, 8).ok()?, &tail[3..]));
        let byte;
        (byte, rest) = tail.strip_prefix('\\').map(|tail| (b'\\', tail)).or_else(octal)?;
        all.extend(plain.bytes().chain([byte]));
    }
    Some([all, rest.into()].concat())
}

fn as_item(text: String) -> String {
    let is_plain = !text.is_empty()
        && !text.eq_ignore_ascii_case("null")
        && !text.contains(SPACE)
        && !text.contains(['{', '}', ',', '"', '\\']);
    if is_plain { text } else { format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")) }
}

/// Of an array of one dimension.
fn items(text: &str) -> Option<Vec<Option<String>>> {
    let (mut rest, mut all) = (text.strip_prefix('{')?.strip_suffix('}')?.trim_matches(SPACE), Vec::new());
    while !rest.is_empty() {
        rest = if all.is_empty() { rest } else { rest.strip_prefix(',')? }.trim_start_matches(SPACE);
        if let Some(inner) = rest.strip_prefix('"') {
            let (mut characters, mut item) = (inner.chars(), String::new());
            while let own = characters.next()?
                && own != '"'
            {
                item.push(if own == '\\' { characters.next()? } else { own });
            }
            all.push(Some(item));
            rest = characters.as_str().trim_start_matches(SPACE);
        } else {
            let item;
            (item, rest) = rest.split_at(rest.find(',').unwrap_or(rest.len()));
            let item = Some(item.trim_end_matches(SPACE))
                .filter(|own| !own.is_empty() && !own.contains(['{', '}', '"', '\\']))?;
            all.push((!item.eq_ignore_ascii_case("null")).then(|| item.to_owned()));
        }
    }
    Some(all)
}
