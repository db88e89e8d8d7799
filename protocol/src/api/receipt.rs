//! The broker's signed account of an exchange.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::Side;
use crate::contract::pack::PackPin;
use crate::crypto::jws::Document;
use crate::{ContractId, Digest, ExchangeId, Kind, LedgerId, Nonce, PartyName, Result, Timestamp};

pub const RECEIPT_VERSION: u32 = 1;

/// Signed with `typ` `por-receipt`. Each digest of data is computed as a challenge is, with its salt for the nonce.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Receipt {
    pub version: u32,
    /// Whether the broker ran in an attested enclave.
    pub attested: bool,
    pub contract: ContractId,
    pub exchange: ExchangeId,
    pub sender: PartyName,
    pub destination: PartyName,
    /// The contract's digest of Δ.
    pub queries: Digest,
    pub parameters: BTreeMap<String, String>,
    /// The contract's digest of P_sat.
    pub checks: Digest,
    /// The baseline, the contract's packs and the mandatory ones.
    pub policies: Vec<PackPin>,
    /// The digest of the query guest.
    pub engine: Digest,
    /// The digest of the guest with the built-in checks.
    pub built_in_checks: Digest,
    /// The SHA-256 of a salt and the signed request.
    pub request: Digest,
    pub witness: Digest,
    pub result: Digest,
    /// Of the columns of the result that the destination must keep.
    pub kept: Digest,
    /// The SHA-256 of a salt and the signed mapping statement. Only a final receipt has it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mapping: Option<Digest>,
    pub published: Timestamp,
    pub retain_until: Timestamp,
    pub ledger: LedgerId,
    /// The position of the ledger entry that commits to this receipt.
    pub entry: u64,
}

impl Document for Receipt {
    const TYP: &'static str = "por-receipt";
}

impl Receipt {
    /// The salt and the digest of what a side must keep.
    pub fn digest_of(&self, side: Side, salts: &Salts) -> Result<(Nonce, Digest)> {
        let (salt, digest) = if side == Side::Sender { (salts.witness, self.witness) } else { (salts.kept, self.kept) };
        Ok((salt.ok_or_else(|| Kind::Forbidden.because(format!("only the {side} has the salt of its data")))?, digest))
    }
}

/// A small table could be guessed from its digest, so each has a salt, given only to those who hold the data.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Salts {
    pub request: Option<Nonce>,
    pub witness: Option<Nonce>,
    pub result: Option<Nonce>,
    pub kept: Option<Nonce>,
    pub mapping: Option<Nonce>,
}
