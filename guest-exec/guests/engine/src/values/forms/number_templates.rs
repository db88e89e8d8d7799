//! `to_char` of a number, with templates such as `FM999,990.00`.

use datafusion_common::Result;

use crate::error::refuse;
use crate::values::data::number::{Number, Rounding};

pub(crate) fn format(value: &Number, template: &str) -> Result<String> {
    let upper = template.to_ascii_uppercase().replace('G', ",").replace('D', ".");
    let (is_filled, body) = upper.strip_prefix("FM").map_or((true, &upper[..]), |rest| (false, rest));
    let (has_plus, body) = body.strip_prefix('S').map_or((false, body), |rest| (true, rest));
    let (body, suffix) = body.split_at(body.trim_end_matches(['%', ' ']).len());
    let (whole, fraction) = body.split_once('.').unwrap_or((body, ""));
    let is_digits = |text: &str| text.bytes().all(|byte| b"90".contains(&byte));
    if !whole.split(',').all(|group| !group.is_empty() && is_digits(group))
        || !is_digits(fraction)
        || body.ends_with('.')
    {
        return refuse(
            format!("the template `{template}` is not supported"),
            "use FM, S, the digits 9 and 0, commas and a point, as in `FM999,990.00`",
        );
    }
    let rounded = value.rounded(fraction.len() as i32, Rounding::Nearest);
    let text = rounded.abs().to_string();
    let (digits, places) = text.split_once('.').unwrap_or((&text, ""));
    let room = whole.replace(',', "");
    if digits.len() > room.len() {
        return refuse(format!("a number has more digits than the template `{template}`"), "give the template more");
    }
    // A lone zero before the point is left out, and from the template's first 0 on every digit is written.
    let digits = if digits == "0" && !fraction.is_empty() { "" } else { digits };
    let mut digits = format!("{digits:0>width$}", width = room.trim_start_matches('9').len()).into_bytes();
    let mut written = Vec::new();
    for mark in whole.bytes().rev() {
        written.extend(if mark == b',' { digits.last().map(|_| mark) } else { digits.pop() });
    }
    let kept = if is_filled {
        places.len()
    } else {
        places.trim_end_matches('0').len().max(fraction.trim_end_matches('9').len())
    };
    written.extend((written.is_empty() && kept == 0).then_some(b'0'));
    let sign = match (rounded.is_negative(), has_plus) {
        (true, _) => "-",
        (false, true) => "+",
        (false, false) => "",
    };
    let start: String = sign.chars().chain(written.into_iter().rev().map(char::from)).collect();
    let (width, point) = (if is_filled { whole.len() + 1 } else { 0 }, if fraction.is_empty() { "" } else { "." });
    Ok(format!("{start:>width$}{point}{}{suffix}", &places[..kept]))
}
