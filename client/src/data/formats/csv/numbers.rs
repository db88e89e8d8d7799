//! Numbers as people spell them.

use std::borrow::Cow;

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;

use crate::data::batches::each;

/// The floats that have no digits.
pub const WORDS: [&str; 5] = ["NaN", "inf", "-inf", "Infinity", "-Infinity"];

/// The cell as a plain number if it has a decimal point, and if it has a decimal comma. The other mark groups thousands.
pub fn readings(cell: &str) -> [Option<Cow<'_, str>>; 2] {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = cell.strip_prefix('-').unwrap_or(cell);
    match unsigned.split_once('.') {
        None if is_digits(unsigned) || WORDS.contains(&cell) => [Some(cell.into()), Some(cell.into())],
        Some((whole, fraction)) if fraction.len() != 3 && is_digits(whole) && is_digits(fraction) => {
            [Some(cell.into()), None]
        }
        _ => [plain(cell, '.', ','), plain(cell, ',', '.')].map(|reading| reading.map(Cow::Owned)),
    }
}

/// Amounts such as `-$1,000.00`, if all have one currency.
pub fn without_currency(raw: &ArrayRef) -> Option<ArrayRef> {
    let cells = raw.as_string_opt::<i64>()?;
    let symbol = cells.iter().flatten().next()?.chars().find(|own| "$£€¥".contains(*own))?;
    each(cells, &|cell| {
        let (sign, rest) = cell.strip_prefix('-').map_or(("", cell), |rest| ("-", rest));
        // Where the symbol follows the amount, the comma is the decimal mark.
        let [with_point, with_comma] = readings(rest.trim_matches([symbol, ' ', '\u{A0}']));
        let amount = if rest.starts_with(symbol) { with_point } else { with_comma.filter(|_| rest.ends_with(symbol)) };
        Some(format!("{sign}{}", amount?))
    })
}

fn plain(cell: &str, point: char, between: char) -> Option<String> {
    let (mantissa, exponent) = cell.split_at(cell.find(['e', 'E']).unwrap_or(cell.len()));
    let (sign, unsigned) = mantissa.strip_prefix(['-', '−']).map_or(("", mantissa), |rest| ("-", rest));
    let (whole, fraction) = unsigned.split_once(point).map_or((unsigned, None), |(whole, rest)| (whole, Some(rest)));
    // Oracle writes `.5`.
    let whole = if whole.is_empty() && fraction.is_some() { "0" } else { whole };
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let is_grouped = whole.split_once(between).is_none_or(|(first, rest)| {
        first.len() <= 3 && !first.starts_with('0') && rest.split(between).all(|group| group.len() == 3)
    });
    let has_exponent = exponent.get(1..).is_none_or(|power| power.parse::<i32>().is_ok());
    (is_grouped && has_exponent && whole.split(between).chain(fraction).all(is_digits)).then(|| {
        let fraction = fraction.map(|digits| format!(".{digits}")).unwrap_or_default();
        format!("{sign}{}{fraction}{exponent}", whole.replace(between, ""))
    })
}
