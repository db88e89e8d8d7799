//! One spelling for each JSON value: that of PostgreSQL's `jsonb`. No number passes through a float.

use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

const MOST_DEPTH: usize = 128;
const MOST_ZEROS: i32 = 1000;

/// An object's members as they are written, repeated names and all.
pub struct Members<'a>(pub Vec<(String, &'a RawValue)>);

/// None if it is not JSON, or if it repeats a name, so that `jsonb` would lose a value.
pub fn as_jsonb(text: &str) -> Option<String> {
    spelled(serde_json::from_str(text).ok()?, " ", 0)
}

/// The same without spaces, as most programs write it.
pub fn compact(text: &str) -> Option<String> {
    spelled(serde_json::from_str(text).ok()?, "", 0)
}

fn spelled(value: &RawValue, space: &str, depth: usize) -> Option<String> {
    let (text, between) = (Some(value.get()).filter(|_| depth < MOST_DEPTH)?, format!(",{space}"));
    Some(match text.bytes().next()? {
        b'{' => {
            let Members(mut members) = serde_json::from_str(text).ok()?;
            members.sort_by(|(a, _), (b, _)| (a.len(), a).cmp(&(b.len(), b)));
            members.is_sorted_by(|(a, _), (b, _)| a != b).then_some(())?;
            let member = |(name, value): &(String, &RawValue)| {
                Some(format!("{}:{space}{}", serde_json::json!(name), spelled(value, space, depth + 1)?))
            };
            format!("{{{}}}", members.iter().map(member).collect::<Option<Vec<_>>>()?.join(&between))
        }
        b'[' => {
            let items = serde_json::from_str::<Vec<&RawValue>>(text).ok()?.into_iter();
            format!(
                "[{}]",
                items.map(|item| spelled(item, space, depth + 1)).collect::<Option<Vec<_>>>()?.join(&between)
            )
        }
        b'"' => serde_json::json!(serde_json::from_str::<String>(text).ok()?).to_string(),
        b't' | b'f' | b'n' => text.to_owned(),
        _ => without_exponent(text)?,
    })
}

/// Zeros after the point stay, as they do in `numeric`.
pub fn without_exponent(number: &str) -> Option<String> {
    let (mantissa, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let exponent = exponent.parse::<i32>().ok().filter(|own| (-MOST_ZEROS..=MOST_ZEROS).contains(own))?;
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let (whole, scale) = (whole.trim_start_matches('-'), i32::try_from(fraction.len()).ok()? - exponent);
    let (zeros, scale) = ("0".repeat(scale.min(0).unsigned_abs() as usize), scale.max(0) as usize);
    let digits = format!("{whole}{fraction}{zeros}");
    let digits = digits.trim_start_matches('0');
    let sign = if number.starts_with('-') && !digits.is_empty() { "-" } else { "" };
    let (whole, fraction) = digits.split_at_checked(digits.len().saturating_sub(scale))?;
    Some(format!("{sign}{whole:0>1}{}{fraction:0>scale$}", if scale > 0 { "." } else { "" }))
}

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(mut self, mut map: M) -> Result<Self, M::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_spelled_as_postgresql_prints_jsonb() {
        let written = r#" {"bb":[1e2,-0,1.50,15E-4,12345678901234567890123],"c":"\u00e9\/\n","a":{}} "#;
        let printed = r#"{"a": {}, "c": "é/\n", "bb": [100, 0, 1.50, 0.0015, 12345678901234567890123]}"#;
        assert_eq!(as_jsonb(written).as_deref(), Some(printed));
        assert_eq!([r#"{"a":1,"a":2}"#, "{a}", "1e99999"].map(as_jsonb), [None, None, None]);
    }
}
