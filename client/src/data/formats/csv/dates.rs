//! Dates as people spell them.

use std::borrow::Cow;

use chrono::{Month, NaiveDate, NaiveTime};

const MARKS: [char; 5] = ['/', '-', '.', ' ', ','];
/// No date with its time is near so long, and a note can be.
const LONGEST: usize = 200;

/// The cell in ISO's spelling if the day comes first, and if the month does. Most spellings mean the same either way.
pub fn readings(cell: &str) -> [Option<Cow<'_, str>>; 2] {
    let is_time = |time: &str| {
        time.is_empty()
            || (time.len() >= 9 && time.bytes().skip(1).all(|own| own.is_ascii_digit() || b":.".contains(&own)))
    };
    if is_infinite(cell) || (is_iso(cell) && cell.get(10..).is_some_and(is_time)) {
        return [Some(cell.into()), Some(cell.into())];
    }
    let ([first, second, third], time) = fields(cell);
    let has_name = [first, second].iter().any(|field| field.starts_with(char::is_alphabetic));
    let [day_first, month_first, year_first] =
        [date(third, second, first), date(third, first, second), date(first, second, third)];
    let dates = match cell.get(first.len()..).and_then(|rest| rest.chars().next()) {
        _ if has_name => [day_first.or(month_first).or(year_first); 2],
        Some(' ' | ',') => [None; 2],
        // As likely a version.
        Some('.') if year_first.is_some() && second.len() < 2 => [None; 2],
        _ => [year_first.or(day_first), year_first.or(month_first)],
    };
    let spelled = |date: NaiveDate| {
        Some(if time.is_empty() { date.to_string() } else { format!("{date}T{}", time_of_day(time)?) })
    };
    dates.map(|date| spelled(date?).map(Cow::Owned))
}

/// Whether it starts as `2030-01-31` does.
pub fn is_iso(cell: &str) -> bool {
    let shape = |(byte, at): (u8, usize)| if at == 4 || at == 7 { byte == b'-' } else { byte.is_ascii_digit() };
    cell.len() >= 10 && cell.bytes().zip(0..10).all(shape)
}

pub fn is_infinite(cell: &str) -> bool {
    matches!(cell, "infinity" | "-infinity")
}

/// Such a cell is no date, since `20` could be in any century.
pub fn has_short_year(cell: &str) -> bool {
    let ([first, second, third], _) = fields(cell);
    third.len() == 2
        && date(&format!("20{third}"), second, first).or(date(&format!("20{third}"), first, second)).is_some()
}

/// The first three, and the rest.
fn fields(mut rest: &str) -> ([&str; 3], &str) {
    if rest.len() > LONGEST {
        return ([""; 3], "");
    }
    let fields = [(); 3].map(|()| {
        let field;
        rest = rest.trim_start_matches(MARKS);
        let is_number = rest.starts_with(|c: char| c.is_ascii_digit());
        (field, rest) =
            rest.split_at(rest.find(|c| MARKS.contains(&c) || (c == 'T' && is_number)).unwrap_or(rest.len()));
        field
    });
    (fields, rest.trim_start_matches([' ', 'T', ',']))
}

fn date(year: &str, month: &str, day: &str) -> Option<NaiveDate> {
    let number = |text: &str, most| (text.len() <= most && !text.starts_with('+')).then(|| text.parse::<u32>().ok())?;
    let month = number(month, 2).or_else(|| Some(month.parse::<Month>().ok()?.number_from_month()))?;
    NaiveDate::from_ymd_opt(number(year, 4).filter(|year| *year >= 1000)? as i32, month, number(day, 2)?)
}

fn time_of_day(text: &str) -> Option<NaiveTime> {
    ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p"]
        .iter()
        .find_map(|form| NaiveTime::parse_from_str(text, form).ok())
}
