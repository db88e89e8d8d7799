//! The JSON that the REST API carries.

mod amendments;
pub mod documents;
mod exchanges;
mod keys;
mod oversight;
pub mod receipt;
mod registry;
mod restores;
mod row_audits;
mod summaries;
mod traces;
mod vocabulary;

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

pub use amendments::*;
pub use exchanges::*;
pub use keys::*;
pub use oversight::*;
pub use registry::*;
pub use restores::*;
pub use row_audits::*;
pub use summaries::*;
pub use traces::*;
pub use vocabulary::Vocabulary;

use crate::crypto::jws::Jws;
use crate::{Digest, LedgerId};

/// Carries the signed document that goes with a body which is a file.
pub const SIGNATURE_HEADER: &str = "por-signature";

/// Declares a struct that is sent as JSON.
macro_rules! json {
    ($($(#[$about:meta])* pub struct $name:ident $fields:tt)*) => {
        $(#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, utoipa::ToSchema)] $(#[$about])* pub struct $name $fields)*
    };
}

/// Declares an enum that is sent, and shown, as a word.
macro_rules! words {
    ($($(#[$about:meta])* pub enum $name:ident { $($(#[$meaning:meta])* $variant:ident,)* })*) => {$(
        $(#[$about])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize, utoipa::ToSchema)]
        #[serde(rename_all = "kebab-case")]
        pub enum $name { $($(#[$meaning])* $variant,)* }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                $crate::api::write_word(self, f)
            }
        }

        impl std::str::FromStr for $name {
            type Err = serde_json::Error;

            fn from_str(word: &str) -> Result<Self, Self::Err> {
                serde_json::from_value(word.into())
            }
        }
    )*};
}
use {json, words};

fn write_word(word: &impl Serialize, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    f.pad(serde_json::to_value(word).map_err(|_| fmt::Error)?.as_str().unwrap_or_default())
}

/// One page of a list.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Page<T> {
    /// At most `limit` of them.
    pub items: Vec<T>,
    /// Pass it as `after` for the next page. Null on the last.
    pub next: Option<String>,
}

/// The query parameters of every list.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// The `next` of the page before.
    pub after: Option<String>,
    /// From 1 to 1000, or for a trace 50,000. By default, 100.
    pub limit: Option<usize>,
}

impl Paging {
    /// How many items to return: `limit` or 100, kept between 1 and `most`.
    pub fn size(&self, most: usize) -> usize {
        self.limit.unwrap_or(100).clamp(1, most)
    }
}

json! {
    /// A body that is one signed document.
    pub struct Signed {
        /// Its `typ` must be the one that the call takes.
        pub jws: Jws,
    }

    /// That the broker is up, and what it can speak of.
    pub struct Health {
        /// Always `ok`.
        pub status: String,
        /// The newest that the broker knows. The first release does not say.
        #[serde(default = "Vocabulary::first")]
        pub vocabulary: Vocabulary,
    }

    /// A ledger's latest checkpoint, and the proof that it has only grown.
    pub struct LedgerView {
        /// All zeros for the registry's.
        pub id: LedgerId,
        /// A signed note in the C2SP format.
        pub checkpoint: String,
        /// The RFC 6962 consistency proof from the size given as `since`.
        pub proof: Vec<Digest>,
    }
}
