//! `to_char`, `to_date` and `to_timestamp`, with templates such as `YYYY-MM-DD`.

use chrono::{Datelike, NaiveDate};
use datafusion_common::Result;

use super::calendar::{self, HOUR, MICROSECOND, MINUTE, MONTHS};
use crate::error::refuse;
use crate::values::kernels::moment::SECOND;
use crate::values::kernels::span::Span;

const DAYS: [&str; 7] = ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];
/// All of PostgreSQL's, each before any that it starts with. They are also known in lower case.
const PATTERNS: [&str; 57] = [
    "A.D.", "A.M.", "AD", "AM", "B.C.", "BC", "CC", "DAY", "DDD", "DD", "DY", "Day", "Dy", "D", "FF1", "FF2", "FF3",
    "FF4", "FF5", "FF6", "FX", "HH24", "HH12", "HH", "IDDD", "ID", "IW", "IYYY", "IYY", "IY", "I", "J", "MI", "MM",
    "MONTH", "MON", "MS", "Month", "Mon", "OF", "P.M.", "PM", "Q", "RM", "SSSSS", "SSSS", "SS", "TZH", "TZM", "TZ",
    "US", "WW", "W", "Y,YYY", "YYYY", "YYY", "YY",
];

enum Piece<'a> {
    /// And whether it is in quotes.
    Literal(char, bool),
    Field {
        pattern: &'a str,
        is_padded: bool,
        suffix: &'a str,
    },
}

pub(crate) enum Subject {
    /// And whether it is an instant.
    Moment(i128, bool),
    Span(Span),
}

fn pieces(mut rest: &str) -> Result<Vec<Piece<'_>>> {
    let starts = |text: &str, word: &str| text.starts_with(word) || text.starts_with(&word.to_lowercase());
    let (mut all, mut is_quoted) = (Vec::new(), false);
    while let Some(first) = rest.chars().next() {
        let prefix = ["FM", "TM"].into_iter().find(|own| !is_quoted && starts(rest, own));
        let text = &rest[prefix.map_or(0, str::len)..];
        let pattern = PATTERNS.into_iter().chain(["Y"]).find(|own| !is_quoted && starts(text, own));
        rest = match (pattern, prefix) {
            (Some(pattern), _) => {
                let (pattern, text) = text.split_at(pattern.len());
                let (suffix, text) = text.split_at(if starts(text, "TH") || starts(text, "SP") { 2 } else { 0 });
                all.push(Piece::Field { pattern, is_padded: prefix.is_none(), suffix });
                if prefix == Some("TM") {
                    return unknown("TM");
                }
                text
            }
            (None, Some(_)) => text,
            (None, None) if first == '"' => {
                is_quoted = !is_quoted;
                &rest[1..]
            }
            (None, None) => {
                let escaped =
                    rest.strip_prefix('\\').and_then(|own| own.chars().next()).filter(|own| is_quoted || *own == '"');
                let own = escaped.unwrap_or(first);
                all.push(Piece::Literal(own, is_quoted));
                &rest[own.len_utf8() + usize::from(escaped.is_some())..]
            }
        };
    }
    Ok(all)
}

pub(crate) fn format(subject: &Subject, template: &str) -> Result<String> {
    let (date, time) = match subject {
        Subject::Moment(own, _) => calendar::split(*own).map(|(date, time)| (Some(date), time))?,
        Subject::Span(span) if span.months.min(span.days).min(span.nanos) < 0 => {
            return refuse("`to_char` takes no interval with a negative part", "format its negative, and add the sign");
        }
        Subject::Span(span) => (None, span.nanos),
    };
    let mut out = String::new();
    for piece in pieces(template)? {
        let (pattern, is_padded, suffix) = match piece {
            Piece::Literal(own, _) => {
                out.push(own);
                continue;
            }
            Piece::Field { pattern, is_padded, suffix } => (pattern, is_padded, suffix),
        };
        let key = pattern.to_uppercase();
        let number = of_time(&key, time).or_else(|| match subject {
            Subject::Span(span) => of_span(&key, *span),
            Subject::Moment(..) => of_date(&key, date?),
        });
        match (number, word(&key, subject, date, time)) {
            (Some((number, width)), _) => {
                let is_fraction = matches!(&key[..], "MS" | "US") || key.starts_with("FF");
                out += &format!("{number:0width$}", width = if is_padded || is_fraction { width } else { 0 });
                out += &cased(ordinal(number), suffix)[..if suffix.eq_ignore_ascii_case("th") { 2 } else { 0 }];
            }
            (_, Some((word, width))) => {
                out += &format!("{:width$}", cased(word, pattern), width = if is_padded { width } else { 0 })
            }
            _ => return unknown(pattern),
        }
    }
    Ok(out)
}

/// A number, and its width.
fn of_time(key: &str, time: i128) -> Option<(i128, usize)> {
    let fraction = |digits: usize| Some((time % SECOND / 10_i128.pow(9 - digits as u32), digits));
    match key {
        "HH24" => Some((time / HOUR, 2)),
        "HH" | "HH12" => Some(((time / HOUR + 11) % 12 + 1, 2)),
        "MI" => Some((time % HOUR / MINUTE, 2)),
        "SS" => Some((time % MINUTE / SECOND, 2)),
        "SSSS" | "SSSSS" => Some((time / SECOND, 0)),
        "MS" => fraction(3),
        "US" => fraction(6),
        other => fraction(other.strip_prefix("FF")?.parse().ok()?),
    }
}

fn of_span(key: &str, span: Span) -> Option<(i128, usize)> {
    match key {
        "YYYY" => Some((span.months / 12, 4)),
        "YY" => Some((span.months / 12 % 100, 2)),
        "MM" => Some((span.months % 12, 2)),
        "DD" => Some((span.days, 2)),
        _ => None,
    }
}

fn of_date(key: &str, date: NaiveDate) -> Option<(i128, usize)> {
    let (year, week, weekday) = (date.year() as u32, date.iso_week(), date.weekday());
    let last = |year: u32| (if key.len() == 4 { year } else { year % 10_u32.pow(key.len() as u32) }, key.len());
    let (number, width) = match key {
        "YYYY" | "YYY" | "YY" | "Y" => last(year),
        "IYYY" | "IYY" | "IY" | "I" => last(week.year() as u32),
        "CC" => (year.div_ceil(100), 2),
        "Q" => (date.quarter(), 1),
        "MM" => (date.month(), 2),
        "WW" => (date.ordinal0() / 7 + 1, 2),
        "IW" => (week.week(), 2),
        "W" => (date.day0() / 7 + 1, 1),
        "DDD" => (date.ordinal(), 3),
        "IDDD" => (week.week0() * 7 + weekday.number_from_monday(), 3),
        "DD" => (date.day(), 2),
        "D" => (weekday.number_from_sunday(), 1),
        "ID" => (weekday.number_from_monday(), 1),
        "J" => (date.num_days_from_ce() as u32 + 1_721_425, 0),
        _ => return None,
    };
    Some((number.into(), width))
}

/// A word, and its width.
fn word(key: &str, subject: &Subject, date: Option<NaiveDate>, time: i128) -> Option<(&'static str, usize)> {
    let (month, day) =
        (|| Some(MONTHS[date?.month0() as usize]), || Some(DAYS[date?.weekday().num_days_from_sunday() as usize]));
    let is_late = time / HOUR % 24 >= 12;
    Some(match key {
        "MONTH" => (month()?, 9),
        "MON" => (&month()?[..3], 3),
        "DAY" => (day()?, 9),
        "DY" => (&day()?[..3], 3),
        "AM" | "PM" => (if is_late { "PM" } else { "AM" }, 0),
        "A.M." | "P.M." => (if is_late { "P.M." } else { "A.M." }, 0),
        "AD" | "BC" => date.map(|_| ("AD", 0))?,
        "TZ" => date.map(|_| (if matches!(subject, Subject::Moment(_, true)) { "UTC" } else { "" }, 0))?,
        "FX" => ("", 0),
        _ => return None,
    })
}

/// In the letter case of `like`.
fn cased(word: &str, like: &str) -> String {
    match (like.contains(char::is_uppercase), like.contains(char::is_lowercase)) {
        (true, true) => word.to_owned(),
        (true, false) => word.to_uppercase(),
        (false, _) => word.to_lowercase(),
    }
}

fn ordinal(number: i128) -> &'static str {
    match (number / 10 % 10, number % 10) {
        (1, _) | (_, 0 | 4..) => "th",
        (_, 1) => "st",
        (_, 2) => "nd",
        _ => "rd",
    }
}

/// PostgreSQL makes something of text that hardly fits its template. Here it has to fit.
pub(crate) fn parse(text: &str, template: &str) -> Result<i128> {
    let pieces = pieces(template)?;
    let is_known = |key: &str| {
        [
            "YYYY", "YY", "MM", "DD", "DDD", "MONTH", "MON", "DAY", "DY", "HH24", "HH12", "HH", "MI", "SS", "MS", "US",
            "AM", "PM",
        ]
        .contains(&key)
    };
    for piece in &pieces {
        if let Piece::Field { pattern, suffix, .. } = piece
            && !(is_known(&pattern.to_uppercase()) && suffix.is_empty())
        {
            return unknown(&format!("{pattern}{suffix}"));
        }
    }
    read(text.trim_ascii(), &pieces).map_or_else(
        || {
            refuse(
                format!("`{text}` is not a date or time of the form `{template}`"),
                "correct the template, or leave such rows out",
            )
        },
        Ok,
    )
}

fn read(mut rest: &str, pieces: &[Piece<'_>]) -> Option<i128> {
    let is_separator = |own: char| own.is_ascii_punctuation() || own == ' ';
    let mut found = std::collections::HashMap::new();
    for (at, piece) in pieces.iter().enumerate() {
        if rest.is_empty() {
            break;
        }
        let (key, is_padded) = match piece {
            Piece::Literal(own, is_quoted) => {
                rest = rest.strip_prefix(|theirs| {
                    theirs == *own || (!is_quoted && is_separator(*own) && is_separator(theirs))
                })?;
                continue;
            }
            Piece::Field { pattern, is_padded, .. } => (pattern.to_uppercase(), *is_padded),
        };
        rest = rest.trim_start_matches(' ');
        let (name, words, width): (_, &[&str], _) = match key.as_str() {
            "MONTH" | "MON" => ("MM", &MONTHS, if key == "MON" { 3 } else { 9 }),
            "DAY" | "DY" => ("DAY", &DAYS, if key == "DY" { 3 } else { 9 }),
            "AM" | "PM" => ("AM", &["AM", "PM"], 2),
            "YYYY" | "YY" => ("YYYY", &[], key.len()),
            "HH24" => ("HH24", &[], 2),
            "HH12" | "HH" => ("HH", &[], 2),
            "MS" | "US" => ("US", &[], if key == "MS" { 3 } else { 6 }),
            other => (["MM", "DD", "DDD", "MI", "SS"].into_iter().find(|own| *own == other)?, &[], key.len()),
        };
        let is_delimited =
            !is_padded || !matches!(pieces.get(at + 1), Some(Piece::Field { .. } | Piece::Literal('0'..='9', _)));
        let digits = rest.bytes().take_while(u8::is_ascii_digit).count();
        let (length, value) = match words {
            [] if digits > width && is_delimited || digits < width && !is_delimited => return None,
            [] => (digits.min(width), rest[..digits.min(width)].parse::<i64>().ok()?),
            _ => words.iter().map(|own| &own[..own.len().min(width)]).zip(1..).find_map(|(own, number)| {
                rest.get(..own.len())?.eq_ignore_ascii_case(own).then_some((own.len(), number))
            })?,
        };
        let value = match key.as_str() {
            "YY" => value + if value < 70 { 2000 } else { 1900 },
            "MS" | "US" => value * 10_i64.pow(6 - length as u32),
            _ => value,
        };
        rest = &rest[length..];
        found.insert(name, value).is_none().then_some(())?;
    }
    let field = |name: &str| found.get(name).copied();
    let date = match (field("DDD"), field("MM"), field("DD")) {
        (None, month, day) => calendar::date(field("YYYY")?, month.unwrap_or(1), day.unwrap_or(1))?,
        (Some(day), None, None) => {
            calendar::midnight(NaiveDate::from_yo_opt(field("YYYY").filter(|own| *own > 0)? as i32, day as u32)?)
        }
        _ => return None,
    };
    let hour = match (field("HH24"), field("HH"), field("AM")) {
        (hour @ (None | Some(..24)), None, None) => hour.unwrap_or(0),
        (None, Some(hour @ 1..=12), half) => hour % 12 + 12 * (half.unwrap_or(1) - 1),
        _ => return None,
    };
    let seconds = i128::from(Some(field("SS").unwrap_or(0)).filter(|own| *own < 60)?);
    let time = calendar::clock(
        hour,
        field("MI").unwrap_or(0),
        seconds * SECOND + i128::from(field("US").unwrap_or(0)) * MICROSECOND,
    )?;
    rest.is_empty().then_some(date + time)
}

fn unknown<T>(pattern: &str) -> Result<T> {
    refuse(
        format!("the template pattern `{pattern}` is not supported here"),
        "use YYYY, MM, Month, Mon, DD, HH24, MI, SS and the like, and put other letters in double quotes",
    )
}
