//! What a column of text is at its source. Each has one spelling for each value, and its own way to compare.

use std::net::IpAddr;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, LargeStringArray};
use por_protocol::data::{Type, uuid_bytes, uuid_text};
use serde::{Deserialize, Serialize};

use super::json_text;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Nature {
    Uuid,
    Json,
    /// With its labels, where they are known.
    Enum(Vec<String>),
    /// Equal to itself in other letter case, as `citext` is.
    Caseless,
    /// Filled up with spaces that are no part of it, as `char(n)` is.
    Padded,
    /// PostgreSQL's `inet`.
    Address,
    /// Of another type that the engine does not have, by its name.
    Foreign(String),
    /// From a file with no types, and much like numbers or dates.
    Doubtful(Doubt),
    /// From a file with no types, whose cells fit this type as well as they fit text.
    Either(Type),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Doubt {
    /// Says which cell made it text.
    pub note: String,
    /// Most of its cells are plain numbers or dates, so that it is worth a note however it is used.
    pub is_strong: bool,
    /// All its cells are digits, as codes are, which are equal exactly if their text is.
    pub is_code: bool,
}

/// Which other spellings a column's values may be given when it is exported. Each exchange remembers it.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Spelling {
    /// None: it is plain text.
    Verbatim,
    Uuid,
    Json,
    Padded,
    Address,
}

impl Spelling {
    pub fn of(nature: Option<&Nature>) -> Self {
        match nature {
            Some(Nature::Uuid) => Self::Uuid,
            Some(Nature::Json) => Self::Json,
            Some(Nature::Padded) => Self::Padded,
            Some(Nature::Address) => Self::Address,
            _ => Self::Verbatim,
        }
    }

    pub fn nature(self) -> Option<Nature> {
        [Nature::Uuid, Nature::Json, Nature::Padded, Nature::Address]
            .into_iter()
            .find(|own| Self::of(Some(own)) == self)
    }
}

impl Nature {
    /// The one spelling of a value. None if the text is no such value.
    pub fn spelling(&self, text: &str) -> Option<String> {
        match self {
            Self::Uuid => uuid_text(&uuid_bytes(text)?),
            Self::Json => json_text::as_jsonb(text),
            Self::Padded => Some(text.trim_end_matches(' ').to_owned()),
            Self::Address => without_host_mask(text).map(str::to_owned),
            Self::Enum(labels) if !labels.is_empty() => labels.iter().find(|label| *label == text).cloned(),
            _ => Some(text.to_owned()),
        }
    }

    pub fn is_respelled(&self) -> bool {
        matches!(self, Self::Uuid | Self::Json | Self::Padded | Self::Address)
    }

    /// Each value in its one spelling. What is no such value stays as it is.
    pub fn respell(nature: Option<&Self>, values: &ArrayRef) -> ArrayRef {
        let nature = nature.filter(|own| own.is_respelled());
        let Some((nature, cells)) = nature.zip(values.as_string_opt::<i64>()) else { return Arc::clone(values) };
        let spelled =
            cells.iter().map(|cell| cell.map(|cell| nature.spelling(cell).unwrap_or_else(|| cell.to_owned())));
        Arc::new(spelled.collect::<LargeStringArray>())
    }
}

/// The mask that an address has if it names one host.
pub fn host_mask(address: &str) -> Option<&'static str> {
    Some(if address.parse::<IpAddr>().ok()?.is_ipv4() { "32" } else { "128" })
}

fn without_host_mask(text: &str) -> Option<&str> {
    let (address, mask) = text.split_once('/').unwrap_or((text, ""));
    Some(if host_mask(address)? == mask { address } else { text })
}
