//! What may follow `?` in DATA.

use std::collections::BTreeMap;

use arrow_array::timezone::Tz;
use por_protocol::{Kind, Result, printable};

use super::spelled::{Quotes, Spelled, Way};

/// A URL's other settings are its database's.
const OWN_IN_URLS: [&str; 2] = ["zone=", "table="];

#[derive(Clone, Default)]
pub struct Settings {
    pub spelled: Spelled,
    pub zone: Option<String>,
    /// From a relation to the table that stands for it here.
    pub tables: BTreeMap<String, String>,
    written: Vec<String>,
}

impl Settings {
    /// Also returns the place without them.
    pub fn split_off(place: &str, is_url: bool) -> Result<(String, Self)> {
        let is_settings =
            |rest: &str| rest.split('&').all(|pair| pair.split_once('=').is_some_and(|(name, _)| !name.contains('/')));
        let Some((start, rest)) = place.rsplit_once('?').filter(|(_, rest)| is_settings(rest)) else {
            return Ok((place.to_owned(), Self::default()));
        };
        let (own, others): (Vec<_>, Vec<_>) =
            rest.split('&').partition(|pair| !is_url || OWN_IN_URLS.iter().any(|own| pair.starts_with(own)));
        let mut settings = Self::default();
        own.into_iter().try_for_each(|pair| settings.add(pair))?;
        Ok((if others.is_empty() { start.to_owned() } else { format!("{start}?{}", others.join("&")) }, settings))
    }

    /// A place with these settings again.
    pub fn after(&self, place: String, is_url: bool) -> String {
        let mark = if is_url && place.contains('?') { '&' } else { '?' };
        if self.written.is_empty() { place } else { format!("{place}{mark}{}", self.written.join("&")) }
    }

    fn add(&mut self, pair: &str) -> Result<()> {
        let (name, value) = pair.split_once('=').unwrap_or_default();
        let value = percent_encoding::percent_decode_str(value).decode_utf8_lossy();
        match (name, &*value, value.split_once(':')) {
            ("dates", "dmy", _) => self.spelled.dates = Some(Way::First),
            ("dates", "mdy", _) => self.spelled.dates = Some(Way::Second),
            ("dates", "text", _) => self.spelled.dates = Some(Way::Text),
            ("decimal", "point", _) => self.spelled.decimal = Some(Way::First),
            ("decimal", "comma", _) => self.spelled.decimal = Some(Way::Second),
            ("decimal", "text", _) => self.spelled.decimal = Some(Way::Text),
            ("escape", "backslash", _) => self.spelled.quotes = Quotes::AfterBackslash,
            ("null", word, _) => self.spelled.nulls.push(word.to_owned()),
            ("zone", zone, _) if zone.parse::<Tz>().is_ok() => self.zone = Some(zone.to_owned()),
            ("table", _, Some((relation, own))) => _ = self.tables.insert(relation.to_owned(), own.to_owned()),
            _ => {
                return Err(Kind::Usage.because(format!("`{}` is not a way to read data", printable(pair, 40))).help(
                    "write `?dates=dmy|mdy|text`, `?decimal=point|comma|text`, `?null=WORD`, `?escape=backslash`, \
                     `?zone=Europe/Berlin` or `?table=RELATION:TABLE`, with `&` between several",
                ));
            }
        }
        self.written.push(pair.to_owned());
        Ok(())
    }
}
