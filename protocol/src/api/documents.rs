//! What parties sign. Contracts, packs and receipts have modules of their own.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::Side;
use crate::crypto::jws::Document;
use crate::{AuditId, ContractId, Digest, ExchangeId, HexBytes, Nonce, PartyName, PublicKey, Timestamp};

macro_rules! documents {
    ($($(#[$about:meta])* $typ:literal pub struct $name:ident $fields:tt)*) => {
        $(
            $(#[$about])*
            #[doc = concat!("\n\nSigned with `typ` `", $typ, "`.")]
            #[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
            #[serde(deny_unknown_fields)]
            pub struct $name $fields

            impl Document for $name {
                const TYP: &'static str = $typ;
            }
        )*

        /// The `typ` of everything that a party may sign.
        pub const TYPES: &[&str] = &[crate::contract::Contract::TYP, crate::contract::pack::Publication::TYP, $($typ),*];

        /// The schemas of these documents, which the API carries only inside a JWS.
        #[derive(utoipa::OpenApi)]
        #[openapi(components(schemas(
            Token, crate::contract::Contract, crate::contract::pack::Publication, crate::api::receipt::Receipt,
            crate::archive::manifest::Manifest, crate::provenance::whereabouts::Layout, $($name),*
        )))]
        pub struct Schemas;
    };
}

/// A bearer token: a JWT with `typ` `por-token`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Token {
    /// The key that signs it.
    pub iss: PublicKey,
    /// The broker's receipt key.
    pub aud: PublicKey,
    /// Seconds since 1970, at most an hour ahead.
    pub exp: i64,
    /// If any are given, only an enclave whose settings have one of these digests takes the token.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub settings: Vec<Digest>,
}

impl Document for Token {
    const TYP: &'static str = "por-token";
}

documents! {
    /// Agrees to a contract.
    "por-contract-signature" pub struct ContractSignature {
        pub contract: ContractId,
    }

    /// Stops further exchanges under a contract. What it already binds stays bound.
    "por-contract-end" pub struct ContractEnd {
        pub contract: ContractId,
    }

    /// Asks for one exchange.
    "por-request" pub struct ShareRequest {
        pub contract: ContractId,
        pub destination: PartyName,
        /// The contract's digest of Δ.
        pub queries: Digest,
        /// The contract's digest of P_sat.
        pub checks: Digest,
        #[serde(default)]
        pub parameters: BTreeMap<String, String>,
        /// The SHA-256 of the archive's `manifest.json`, or of the whole body if that has no manifest.
        pub manifest: Digest,
        /// Any text. Another nonce makes another exchange of the same data.
        #[serde(default)]
        pub nonce: String,
    }

    /// Vouches for a mapping from `_row`s to the destination's row ids.
    "por-mapping" pub struct MappingStatement {
        pub exchange: ExchangeId,
        /// The SHA-256 of the mapping file.
        pub sha256: Digest,
        /// The key columns of each relation that the mapping names, where known.
        #[serde(default)]
        pub keys: BTreeMap<String, Vec<String>>,
    }

    /// Says where a side's rows are after a migration.
    "por-rekey" pub struct Rekey {
        pub exchange: ExchangeId,
        pub side: Side,
        /// How many rekeys of that side came before.
        pub number: u32,
        /// The SHA-256 of the file of row ids.
        pub sha256: Digest,
        pub layout: crate::provenance::whereabouts::Layout,
    }

    /// Opens one audit. It names the audit's number, so that a replay can show no other nonce.
    "por-audit-request" pub struct AuditRequest {
        pub exchange: ExchangeId,
        pub side: Side,
        /// How many audits of that side came before.
        pub number: u32,
        /// At most an hour ahead.
        pub expires: Timestamp,
        /// Any text. It tells this request from a rival's for the same number.
        #[serde(default)]
        pub nonce: String,
    }

    /// Answers an audit.
    "por-answer" pub struct Answer {
        pub audit: AuditId,
        pub answer: HexBytes,
    }

    /// Asks for more challenges over the same data.
    "por-refill" pub struct Refill {
        pub exchange: ExchangeId,
        pub side: Side,
        /// How many challenges that side has had in all.
        pub total: u32,
    }

    /// Places or lifts an auditor's legal hold on an exchange.
    "por-legal-hold" pub struct LegalHold {
        pub exchange: ExchangeId,
        pub held: bool,
        /// How many changes of holds on the exchange came before.
        pub number: u32,
    }

    /// Asks for an exchange's key to be destroyed, once retention has ended.
    "por-destroy" pub struct Destruction {
        pub exchange: ExchangeId,
    }

    /// Replaces a party's key. Both the old and the new key sign it.
    "por-rotation" pub struct Rotation {
        pub broker: PublicKey,
        pub party: PartyName,
        pub old: PublicKey,
        pub new: PublicKey,
    }

    /// A regulator's attributes for another party. An empty value removes one.
    "por-attributes" pub struct Attributes {
        pub broker: PublicKey,
        pub party: PartyName,
        pub attributes: BTreeMap<String, String>,
        pub expires: Timestamp,
    }

    /// Makes a pack mandatory for the parties named, and for those that have all the attributes
    /// named. If neither is given, for all. It replaces the regulator's earlier mandate of that pack.
    "por-mandate" pub struct Mandate {
        pub broker: PublicKey,
        pub pack: String,
        #[serde(default)]
        pub parties: Vec<PartyName>,
        #[serde(default)]
        pub attributes: BTreeMap<String, String>,
        #[serde(default)]
        pub lifted: bool,
        pub expires: Timestamp,
    }
}

/// What the broker says of itself, signed by its receipt key.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct BrokerStatement {
    pub nonce: Option<Nonce>,
    /// Whether an enclave vouches for this statement.
    pub attested: bool,
    pub receipt_key: PublicKey,
    /// The SHA-256 of the TLS key's SubjectPublicKeyInfo.
    pub tls_key: Digest,
    pub regulators: Vec<PublicKey>,
    /// The digest of the query guest.
    pub engine: Digest,
    /// Only in an enclave.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub deployment: Option<crate::attestation::deployment::Deployment>,
}

impl Document for BrokerStatement {
    const TYP: &'static str = "por-broker";
}
