//! What the parties and the broker share: contracts, tables, archives, provenance, audits and the API's JSON.
//! Nothing here touches a file, a socket or a clock.
//!
//! ```
//! let terms = por_protocol::contract::Terms::from_toml(
//!     r#"
//!     name = "ages"
//!     sender = "clinic"
//!     destination = "lab"
//!     retain = "6 years"
//!     queries.ages = "SELECT age FROM patients"
//!     witness.patients.key = ["id"]
//!     "#,
//! )?;
//! assert_eq!(terms.signers().len(), 2);
//! # Ok::<(), por_protocol::Error>(())
//! ```

#![warn(missing_docs)]

pub mod api;
pub mod archive;
pub mod attestation;
pub mod audit;
pub mod contract;
pub mod cores;
pub mod crypto;
pub mod data;
pub mod limits;
pub mod provenance;

mod error;
mod ids;
mod released;
mod time;
mod varint;

pub use crypto::{PublicKey, SigningKey};
pub use error::{Error, Exhausted, Kind, Result, did_you_mean, nearest, printable, quoted_list};
pub use ids::{AmendmentId, AuditId, ContractId, Digest, ExchangeId, HexBytes, LedgerId, Nonce, NoticeId, PartyName};
#[doc(hidden)]
pub use released::*;
pub use time::{Period, Timestamp};

/// Gives a type that has `Display` and `FromStr` the same form in JSON, and a schema that says so.
macro_rules! as_text {
    ($name:ident, $description:expr $(, $pattern:literal)?) => {
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
                let text = <String as serde::Deserialize>::deserialize(deserializer)?;
                text.parse().map_err(|error: $crate::Error| serde::de::Error::custom(error.in_one_line()))
            }
        }

        impl utoipa::PartialSchema for $name {
            fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
                let text = utoipa::openapi::ObjectBuilder::new().schema_type(utoipa::openapi::Type::String);
                text.description(Some($description))$(.pattern(Some($pattern)))?.into()
            }
        }

        impl utoipa::ToSchema for $name {}
    };
}
pub(crate) use as_text;
