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
        /// The SHA-256 of the proposal's payload, so the signature covers every term.
        pub contract: ContractId,
    }

    /// Stops further exchanges under a contract. What it already binds stays bound.
    "por-contract-end" pub struct ContractEnd {
        /// The contract to end. Its sender or its destination signs.
        pub contract: ContractId,
    }

    /// Asks for one exchange.
    "por-request" pub struct ShareRequest {
        /// An active contract, whose sender signs the request.
        pub contract: ContractId,
        /// The contract's destination.
        pub destination: PartyName,
        /// The contract's digest of Δ.
        pub queries: Digest,
        /// The contract's digest of P_sat.
        pub checks: Digest,
        /// A value, as text, for each parameter that the contract declares.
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
        /// The exchange whose results were stored.
        pub exchange: ExchangeId,
        /// The SHA-256 of the mapping file.
        pub sha256: Digest,
        /// The key columns of each relation that the mapping names, where known.
        #[serde(default)]
        pub keys: BTreeMap<String, Vec<String>>,
    }

    /// Says where a side's rows are after a migration.
    "por-rekey" pub struct Rekey {
        /// The exchange whose rows have moved.
        pub exchange: ExchangeId,
        /// The signer's own side.
        pub side: Side,
        /// How many rekeys of that side came before.
        pub number: u32,
        /// The SHA-256 of the file of row ids.
        pub sha256: Digest,
        /// The side's names from now on.
        pub layout: crate::provenance::whereabouts::Layout,
    }

    /// Opens one audit. It names the audit's number, so that a replay can show no other nonce.
    "por-audit-request" pub struct AuditRequest {
        /// The exchange to audit.
        pub exchange: ExchangeId,
        /// The side that must answer.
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
        /// An open audit of the signer's side.
        pub audit: AuditId,
        /// The SHA-256 of the exchange's id, the nonce and the data, or what the contract's verifier gives.
        pub answer: HexBytes,
    }

    /// Asks for more challenges over the same data.
    "por-refill" pub struct Refill {
        /// The exchange whose data is presented again.
        pub exchange: ExchangeId,
        /// The signer's own side.
        pub side: Side,
        /// How many challenges that side has had in all.
        pub total: u32,
    }

    /// Places or lifts an auditor's legal hold on an exchange.
    "por-legal-hold" pub struct LegalHold {
        /// An exchange that the signer audits.
        pub exchange: ExchangeId,
        /// True places the hold, and false lifts it.
        pub held: bool,
        /// How many changes of holds on the exchange came before.
        pub number: u32,
    }

    /// Asks for an exchange's key to be destroyed, once retention has ended.
    "por-destroy" pub struct Destruction {
        /// The exchange whose row ids and challenges become unreadable.
        pub exchange: ExchangeId,
    }

    /// Replaces a party's key. Both the old and the new key sign it.
    "por-rotation" pub struct Rotation {
        /// The receipt key of the broker that it is for.
        pub broker: PublicKey,
        /// The party, which keeps its name.
        pub party: PartyName,
        /// Its current key.
        pub old: PublicKey,
        /// The key that takes over.
        pub new: PublicKey,
    }

    /// A regulator's attributes for another party. An empty value removes one.
    "por-attributes" pub struct Attributes {
        /// The receipt key of the broker that it is for.
        pub broker: PublicKey,
        /// The party that they describe.
        pub party: PartyName,
        /// Those to set or remove. Others stay as they are.
        pub attributes: BTreeMap<String, String>,
        /// Until when the broker takes this document: at most an hour ahead.
        pub expires: Timestamp,
    }

    /// Makes a pack mandatory for the parties named, and for those that have all the attributes
    /// named. If neither is given, for all. It replaces the regulator's earlier mandate of that pack.
    "por-mandate" pub struct Mandate {
        /// The receipt key of the broker that it is for.
        pub broker: PublicKey,
        /// The pack, by name.
        pub pack: String,
        /// The parties that it binds by name.
        #[serde(default)]
        pub parties: Vec<PartyName>,
        /// It also binds each party that has all of these.
        #[serde(default)]
        pub attributes: BTreeMap<String, String>,
        /// True withdraws the mandate.
        #[serde(default)]
        pub lifted: bool,
        /// Until when the broker takes this document: at most an hour ahead.
        pub expires: Timestamp,
    }
}

/// What the broker says of itself, signed by its receipt key.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct BrokerStatement {
    /// The caller's, if it gave one. It shows that the statement is fresh.
    pub nonce: Option<Nonce>,
    /// Whether an enclave vouches for this statement.
    pub attested: bool,
    /// Signs receipts, checkpoints and this statement, and so identifies the broker.
    pub receipt_key: PublicKey,
    /// The SHA-256 of the TLS key's SubjectPublicKeyInfo.
    pub tls_key: Digest,
    /// The keys that the broker was started with as regulators'.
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
