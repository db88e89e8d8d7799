//! Dates and times from text, in the usual ones of PostgreSQL's spellings, with the month before the day.

use std::sync::LazyLock;

use regex_automata::meta::Regex;

use super::calendar::{self, HOUR, MINUTE, MONTHS};
use super::zones;
use crate::values::kernels::moment::{INFINITY, SECOND};

const DATE: &str = r"(?<y>\d{3,6})[-/.](?<m>\d\d?)[-/.](?<d>\d\d?)|(?<y2>\d{4})(?<m2>\d\d)(?<d2>\d\d)|(?<m3>\d\d?)[-/](?<d3>\d\d?)[-/](?<y3>\d{4})|(?<m4>[a-z]{3,9})[ -](?<d4>\d\d?)(?:, ?|[ -])(?<y4>\d{4})|(?<d5>\d\d?)[ -](?<m5>[a-z]{3,9})[ -](?<y5>\d{4})|(?<y6>\d{4})-(?<m6>[a-z]{3,9})-(?<d6>\d\d?)";
const TIME: &str = r"(?<h>\d\d?):(?<n>\d\d?)(?::(?<s>\d\d?(?:\.\d*)?))?(?: ?(?<half>[ap]m))?";
const ZONE: &str = r"z|utc|gmt|(?<sign>[-+])(?<zh>\d\d?)(?::?(?<zn>\d\d)(?::(?<zs>\d\d))?)?|(?<zone>[a-z]+/[-a-z_/]+)";

pub(crate) struct Written {
    pub date: Option<i128>,
    pub time: Option<i128>,
    /// East of Greenwich.
    pub offset: i128,
}

pub(crate) fn read(text: &str) -> Option<Written> {
    static WHOLE: LazyLock<Option<Regex>> =
        LazyLock::new(|| Regex::new(&format!("(?-u)^(?:{DATE})?(?:(?:^|t| +){TIME}(?: ?(?:{ZONE}))?)?$")).ok());
    let (text, whole) = (text.trim_ascii().to_ascii_lowercase(), WHOLE.as_ref()?);
    let special = [("epoch", 0), ("infinity", INFINITY), ("+infinity", INFINITY), ("-infinity", -INFINITY)];
    if let Some((_, own)) = special.into_iter().find(|(word, _)| *word == text) {
        return Some(Written { date: Some(own), time: None, offset: 0 });
    }
    let mut found = whole.create_captures();
    whole.captures(&text, &mut found);
    found.get_match()?;
    let part = |name: &str| {
        let mut groups = ["", "2", "3", "4", "5", "6"].into_iter();
        groups.find_map(|form| text.get(found.get_group_by_name(&format!("{name}{form}"))?.range()))
    };
    let number = |name: &str| part(name)?.parse::<i64>().ok();
    let date = match part("m") {
        Some(month) => Some(calendar::date(number("y")?, number("m").or_else(|| month_named(month))?, number("d")?)?),
        None => None,
    };
    let time = match (number("h"), part("half")) {
        (Some(13..), Some(_)) => return None,
        (Some(hour), half) => {
            let hour = half.map_or(hour, |half| hour % 12 + if half == "pm" { 12 } else { 0 });
            let (seconds, fraction) = part("s").map_or(("0", ""), |own| own.split_once('.').unwrap_or((own, "")));
            let fraction = calendar::from_seconds(format!("0.{fraction}").parse().ok()?).ok()?;
            Some(calendar::clock(hour, number("n")?, seconds.parse::<i128>().ok()? * SECOND + fraction)?)
        }
        (None, _) => None,
    };
    let offset = match (part("zone"), ["zh", "zn", "zs"].map(|name| i128::from(number(name).unwrap_or(0)))) {
        (Some(zone), _) => date? + time? - zones::from_local(zones::named(zone).ok()?, date? + time?).ok()?,
        (None, [hours @ ..16, minutes @ ..60, seconds @ ..60]) => {
            (hours * HOUR + minutes * MINUTE + seconds * SECOND) * if part("sign") == Some("-") { -1 } else { 1 }
        }
        _ => return None,
    };
    Some(Written { date, time, offset })
}

fn month_named(name: &str) -> Option<i64> {
    let is_named = |own: &&str| own.eq_ignore_ascii_case(name) || own[..3].eq_ignore_ascii_case(name);
    MONTHS.iter().position(is_named).map(|at| at as i64 + 1)
}
