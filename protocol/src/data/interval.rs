//! Intervals as text. They are written as in ISO 8601, and also read as PostgreSQL and DuckDB print them.

use std::fmt::{self, Write};

use arrow_buffer::IntervalMonthDayNano;

const SECOND: i128 = 1_000_000_000;

/// Months, days and nanoseconds, wide enough that no sum of parts overflows.
type Parts = [i128; 3];

/// Each field has its own sign, as in PostgreSQL's `iso_8601` style.
pub fn write(out: &mut impl Write, interval: IntervalMonthDayNano) -> fmt::Result {
    let (months, days, nanoseconds) = (interval.months.into(), interval.days.into(), i128::from(interval.nanoseconds));
    if [months, days, nanoseconds] == [0; 3] {
        return out.write_str("PT0S");
    }
    let fields = |fields: &[(i128, char)]| -> String {
        fields.iter().filter(|(count, _)| *count != 0).map(|(count, unit)| format!("{count}{unit}")).collect()
    };
    write!(out, "P{}", fields(&[(months / 12, 'Y'), (months % 12, 'M'), (days, 'D')]))?;
    if nanoseconds != 0 {
        let minutes = nanoseconds / SECOND / 60;
        write!(out, "T{}", fields(&[(minutes / 60, 'H'), (minutes % 60, 'M')]))?;
    }
    let rest = nanoseconds % (60 * SECOND);
    let seconds = format!("{}{}.{:09}", if rest < 0 { "-" } else { "" }, rest.abs() / SECOND, rest.abs() % SECOND);
    if rest == 0 { Ok(()) } else { write!(out, "{}S", seconds.trim_end_matches('0').trim_end_matches('.')) }
}

pub fn parse(text: &str) -> Option<IntervalMonthDayNano> {
    let text = text.trim();
    let parts = text.strip_prefix('P').map_or_else(|| in_words(text), in_iso_8601)?;
    let [months, days, nanoseconds] = parts.iter().fold([0; 3], |[a, b, c], [d, e, f]| [a + d, b + e, c + f]);
    let whole = IntervalMonthDayNano::new(months.try_into().ok()?, days.try_into().ok()?, nanoseconds.try_into().ok()?);
    (!parts.is_empty()).then_some(whole)
}

fn in_iso_8601(text: &str) -> Option<Vec<Parts>> {
    let (date, time) = text.split_once('T').unwrap_or((text, ""));
    let fields = |text: &str, units: [(char, &str); 4]| -> Option<Vec<Parts>> {
        let field = |field: &str| units.iter().find_map(|(mark, unit)| amount(field.strip_suffix(*mark)?, unit));
        text.split_inclusive(char::is_alphabetic).map(field).collect()
    };
    let date = fields(date, [('Y', "year"), ('M', "month"), ('W', "week"), ('D', "day")])?;
    Some([date, fields(time, [('H', "hour"), ('M', "minute"), ('S', "second"), ('S', "second")])?].concat())
}

fn in_words(text: &str) -> Option<Vec<Parts>> {
    let (text, sign) = text.strip_suffix(" ago").map_or((text, 1), |text| (text, -1));
    let (mut words, mut parts) = (text.trim_start_matches('@').split_whitespace(), Vec::new());
    while let Some(word) = words.next() {
        parts.push(if word.contains(':') { clock(word) } else { amount(word, words.next()?.trim_end_matches('s')) }?);
    }
    Some(parts.into_iter().map(|part| part.map(|count| sign * count)).collect())
}

fn clock(word: &str) -> Option<Parts> {
    let unsigned = word.strip_prefix(['-', '+']).unwrap_or(word);
    let [hours, minutes, seconds] = unsigned.split(':').collect::<Vec<_>>().try_into().ok()?;
    let [[.., hours], [.., minutes], [.., seconds]] =
        [amount(hours, "hour")?, amount(minutes, "minute")?, amount(seconds, "second")?];
    let sign = if word.starts_with('-') { -1 } else { 1 };
    (!unsigned.contains(['-', '+'])).then_some([0, 0, sign * (hours + minutes + seconds)])
}

/// Only seconds may have a fraction: half a month is no fixed number of days.
fn amount(number: &str, unit: &str) -> Option<Parts> {
    let (whole, fraction) =
        number.split_once('.').map_or((number, ""), |(own, rest)| (own, rest.trim_end_matches('0')));
    let count = i128::from(whole.parse::<i64>().ok()?);
    let is_fraction = fraction.len() <= 9 && fraction.bytes().all(|byte| byte.is_ascii_digit());
    Some(match unit {
        "second" | "sec" if is_fraction => {
            let fraction: i128 = format!("{fraction:0<9}").parse().ok()?;
            [0, 0, count * SECOND + if whole.starts_with('-') { -fraction } else { fraction }]
        }
        _ if !fraction.is_empty() => return None,
        "year" => [12 * count, 0, 0],
        "month" | "mon" => [count, 0, 0],
        "week" => [0, 7 * count, 0],
        "day" => [0, count, 0],
        "hour" => [0, 0, 3600 * SECOND * count],
        "minute" | "min" => [0, 0, 60 * SECOND * count],
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_style_reads_as_the_same_value() {
        let expected = IntervalMonthDayNano::new(14, -3, -14_706_500_000_000);
        for text in [
            "P1Y2M-3DT-4H-5M-6.5S",
            "1 year 2 mons -3 days -04:05:06.5",
            "14 months -3 days -4 hours -5 minutes -6.500 seconds",
            "@ -1 year -2 mons 3 days 4 hours 5 mins 6.5 secs ago",
        ] {
            assert_eq!(parse(text), Some(expected), "{text}");
        }
        let mut written = String::new();
        write(&mut written, expected).unwrap();
        assert_eq!(written, "P1Y2M-3DT-4H-5M-6.5S");
    }

    #[test]
    fn what_has_no_exact_value_is_refused() {
        for text in ["", "P", "3", "1.5 months", "PT0.0000000001S", "9999999999 years", "1:2", "3 fortnights"] {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
