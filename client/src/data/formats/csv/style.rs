//! Writes values as a column's own cells are written, wherever they then read back as themselves.

use arrow_array::{ArrayRef, LargeStringArray};
use chrono::{NaiveDate, NaiveDateTime};
use por_protocol::Result;
use por_protocol::data::{Type, texts};

use super::dates;
use crate::data::spelled::Way;

const TRUTHS: [[&str; 2]; 7] =
    [["false", "true"], ["FALSE", "TRUE"], ["False", "True"], ["f", "t"], ["0", "1"], ["N", "Y"], ["no", "yes"]];
const NAMED_DATES: [&str; 8] =
    ["%d %b %Y", "%-d %b %Y", "%d-%b-%Y", "%-d-%b-%Y", "%-d %B %Y", "%b %d, %Y", "%b %-d, %Y", "%B %-d, %Y"];
const TIMES: [&str; 8] =
    ["", " %H:%M:%S%.f", "T%H:%M:%S%.f", " %H:%M", " %-H:%M", " %-H:%M:%S", " %-I:%M %p", " %-I:%M:%S %p"];

/// `sample` is of the column's cells. `way` is the column's, for the values' own subject.
pub fn styled(values: &ArrayRef, sample: &[String], way: Option<Way>) -> Result<LargeStringArray> {
    let plain = texts(values)?;
    let each = |style: &dyn Fn(&str) -> String| plain.iter().map(|cell| cell.map(style)).collect();
    Ok(match Type::of(values.data_type()) {
        Some(Type::Bool) => {
            match TRUTHS.iter().find(|words| sample.iter().all(|cell| words.contains(&cell.as_str()))) {
                Some([no, yes]) => each(&|cell| (*if cell == "true" { yes } else { no }).to_owned()),
                None => plain,
            }
        }
        Some(Type::Date | Type::Timestamp(_)) => match date_format(sample, way) {
            Some(format) => each(&|cell| in_format(cell, &format, way).unwrap_or_else(|| cell.to_owned())),
            None => plain,
        },
        _ if values.data_type().is_numeric() && way == Some(Way::Second) => each(&|cell| cell.replace('.', ",")),
        _ => plain,
    })
}

/// Whether some cell of the sample could be read in two ways, or only in one.
pub fn has_a_way<'a, R: PartialEq>(sample: &'a [String], readings: impl Fn(&'a str) -> [R; 2]) -> bool {
    sample.iter().map(|cell| readings(cell)).any(|[first, second]| first != second)
}

/// The first format in which the sample's dates are written.
fn date_format(sample: &[String], way: Option<Way>) -> Option<String> {
    let known: Vec<_> = sample.iter().filter_map(|cell| Some((moment(cell, way)?, cell))).take(50).collect();
    let numeric = ["-", "/", "."].into_iter().flat_map(|mark| {
        let orders =
            [["%Y", "%m", "%d"], ["%d", "%m", "%Y"], ["%m", "%d", "%Y"], ["%-d", "%-m", "%Y"], ["%-m", "%-d", "%Y"]];
        orders.map(|order| order.join(mark))
    });
    let mut formats =
        numeric.chain(NAMED_DATES.map(str::to_owned)).flat_map(|date| TIMES.map(|time| format!("{date}{time}")));
    let is_own =
        |format: &String| known.iter().all(|(own, cell)| own.format(format).to_string().eq_ignore_ascii_case(cell));
    formats.find(is_own).filter(|_| !known.is_empty())
}

fn in_format(iso: &str, format: &str, way: Option<Way>) -> Option<String> {
    let own = moment(iso, None)?;
    // A time that the column's own format has no place for follows the date in full.
    let date = TIMES.iter().rev().find_map(|time| format.strip_suffix(time)).unwrap_or(format);
    let written = [format.to_owned(), format!("{date} %H:%M:%S%.f")].map(|format| own.format(&format).to_string());
    written.into_iter().find(|cell| moment(cell, way) == Some(own))
}

fn moment(cell: &str, way: Option<Way>) -> Option<NaiveDateTime> {
    let iso = match (dates::readings(cell), way) {
        ([first, _], Some(Way::First)) => first,
        ([_, second], Some(Way::Second)) => second,
        ([first, second], _) => first.filter(|first| Some(first) == second.as_ref()),
    }?;
    iso.replacen(' ', "T", 1).parse().ok().or_else(|| iso.parse::<NaiveDate>().ok()?.and_hms_opt(0, 0, 0))
}
