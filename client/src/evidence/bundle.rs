//! A receipt, with all that it takes to verify it when the broker is gone.

use por_protocol::api::AmendmentStatement;
use std::collections::BTreeMap;
use std::path::Path;

use bytes::Bytes;
use por_protocol::api::documents::BrokerStatement;
use por_protocol::api::receipt::{RECEIPT_VERSION, Receipt, Salts};
use por_protocol::api::{Attestation, PartyView};
use por_protocol::attestation::nitro::{Document, Measurements, Root};
use por_protocol::contract::Proposal;
use por_protocol::crypto::cosigning::{Cosigned, Cosigners};
use por_protocol::crypto::jws::Jws;
use por_protocol::crypto::proofs::{InclusionProof, leaf_hash};
use por_protocol::crypto::succession::BrokerKeys;
use por_protocol::data::RelationSchema;
use por_protocol::{Digest, Error, HexBytes, Kind, PartyName, PublicKey, Result, Timestamp, archive};
use serde::{Deserialize, Serialize};

use crate::contract::verify_signatures;
use crate::files;
use crate::identity::{Trust, vouching_document};

pub(super) const BUNDLE_VERSION: u32 = 1;
pub(crate) const RECEIPT: &str = "receipt.json";

/// The evidence of one exchange. Nothing in it is trusted until [`Bundle::verify`] passes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Bundle {
    /// Of the bundle's format: 1.
    pub version: u32,
    /// The final one, once there is one.
    pub receipt: Jws,
    /// That the contract's ledger commits to the receipt.
    pub inclusion: InclusionProof,
    /// The broker's statement about itself.
    pub attestation: Jws,
    /// An enclave's document, which vouches for that statement.
    #[serde(default)]
    pub document: Option<HexBytes>,
    /// As its proposer signed it.
    pub contract: Jws,
    /// The party whose key signed `contract`.
    pub proposer: PartyName,
    /// The `por-contract-signature` of each other signer.
    pub signatures: BTreeMap<PartyName, Jws>,
    /// For the rotations between a pinned key and the one that signed.
    pub parties: Vec<PartyView>,
    /// Those that the party who made the bundle was given.
    pub salts: Salts,
    /// The witness's declared types. The destination does not have them.
    pub witness: Option<Vec<RelationSchema>>,
    /// The broker's `por-amendments`, if the exchange had any when the bundle was exported.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub amendments: Option<Jws>,
    /// That the cosigners have countersigned the receipt's entry, if the broker's statement names any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cosigned: Option<Cosigned>,
    /// The guests that a replay needs, by digest. In a ZIP they are members of their own.
    #[serde(skip)]
    pub components: BTreeMap<Digest, Bytes>,
}

impl Bundle {
    /// What `por export` wrote, or a `receipt.json` from `$POR_HOME`.
    pub fn read(path: &Path) -> Result<Self> {
        let path = if path.is_dir() { &path.join(RECEIPT) } else { path };
        let bytes = Bytes::from(files::read(path)?);
        let members =
            if archive::is_zip(&bytes) { archive::unpack(&bytes)? } else { vec![(RECEIPT.to_owned(), bytes)] };
        let (receipts, components): (Vec<_>, Vec<_>) = members.into_iter().partition(|(name, _)| name == RECEIPT);
        let bundle = receipts
            .first()
            .and_then(|(_, json)| serde_json::from_slice::<Self>(json).ok())
            .filter(|bundle| bundle.version == BUNDLE_VERSION);
        let bundle = bundle.ok_or_else(|| {
            Error::invalid(format!("`{}` is not a receipt bundle of version {BUNDLE_VERSION}", path.display()))
                .help("`por export` writes one")
        })?;
        Ok(Self {
            components: components.into_iter().map(|(_, bytes)| (Digest::of(&bytes), bytes)).collect(),
            ..bundle
        })
    }

    /// What `por export` writes: `receipt.json`, and `<digest>.wasm` for each component.
    pub fn to_zip(&self) -> Result<Vec<u8>> {
        let components = self.components.iter().map(|(digest, bytes)| (format!("{digest}.wasm"), bytes.clone()));
        let receipt = (RECEIPT.to_owned(), serde_json::to_vec_pretty(self).map_err(Error::internal)?.into());
        archive::pack(&[receipt].into_iter().chain(components).collect())
    }

    /// Checks every signature, and that the ledger commits to the receipt. The broker is the one that the contract names.
    pub fn verify(&self, root: Root) -> Result<(Receipt, Proposal, Option<Document>)> {
        let party = |name: &PartyName| {
            self.parties
                .iter()
                .find(|party| party.name == *name)
                .cloned()
                .ok_or_else(|| false_receipt("a signer's keys are missing"))
        };
        let proposal = verify_signatures(&self.contract, &self.proposer, &self.signatures, party)?;
        let (terms, broker) = (proposal.terms(), &proposal.contract.broker);
        if let Some(absent) =
            terms.signers().into_iter().find(|name| **name != self.proposer && !self.signatures.contains_key(name))
        {
            return Err(false_receipt(&format!("`{absent}` has not signed the contract")));
        }
        let keys = self.broker_keys(broker)?;
        let receipt: Receipt = keys.verify(&self.receipt).map_err(|error| false_receipt(&error.message))?;
        if receipt.version != RECEIPT_VERSION {
            return Err(Error::invalid(format!("the receipt is of version {}", receipt.version)).help("upgrade `por`"));
        }
        let agreed =
            (proposal.id, &terms.sender, &terms.destination, proposal.digests.queries, proposal.digests.checks);
        let has_packs =
            proposal.contract.packs.values().all(|pinned| receipt.policies.iter().any(|pin| pin.digest == *pinned));
        if (receipt.contract, &receipt.sender, &receipt.destination, receipt.queries, receipt.checks) != agreed
            || !has_packs
        {
            return Err(false_receipt("it is not for this contract"));
        }
        if keys.any(|key| self.inclusion.verify(receipt.ledger, receipt.entry, key))?.receipt
            != Some(Digest::of(&self.receipt.0))
        {
            return Err(false_receipt("the ledger's entry commits to another receipt"));
        }
        let statement: BrokerStatement =
            self.attestation.verify(&keys.latest()).map_err(|error| false_receipt(&error.message))?;
        if statement.receipt_key != *broker {
            return Err(false_receipt("the broker's statement is about another key"));
        }
        self.cosigned_at(&receipt)?;
        let enclave = receipt.attested.then(|| vouching_document(&self.attestation, self.document.as_ref(), root));
        Ok((receipt, proposal, enclave.transpose()?))
    }

    /// What the broker has said of the amendments to the exchange of this verified receipt and contract.
    pub fn amendments(&self, receipt: &Receipt, proposal: &Proposal) -> Result<Option<AmendmentStatement>> {
        let statement = self
            .amendments
            .as_ref()
            .map(|own| self.broker_keys(&proposal.contract.broker)?.verify::<AmendmentStatement>(own))
            .transpose()?;
        match statement {
            Some(own) if own.exchange != receipt.exchange => {
                Err(false_receipt("its amendments are another exchange's"))
            }
            other => Ok(other),
        }
    }

    /// The cosigners that the broker's statement names, and when a quorum of them countersigned the receipt's entry.
    pub fn cosigned_at(&self, receipt: &Receipt) -> Result<Option<(Cosigners, Timestamp)>> {
        let BrokerStatement { cosigners, receipt_key, .. } = self.attestation.peek()?;
        let Some(cosigners) = cosigners else { return Ok(None) };
        let cosigned = self.cosigned.as_ref().ok_or_else(|| false_receipt("it lacks its cosignatures"))?;
        let (checkpoint, at) = cosigned.verify(receipt.ledger, &receipt_key, &cosigners)?;
        if !checkpoint.includes(receipt.entry, leaf_hash(self.inclusion.leaf.as_bytes()), &cosigned.hashes) {
            return Err(false_receipt("its entry is not among what the cosigners signed"));
        }
        Ok(Some((cosigners, at)))
    }

    fn broker_keys(&self, first: &PublicKey) -> Result<BrokerKeys> {
        let statement = self.attestation.peek::<BrokerStatement>();
        statement
            .and_then(|own| BrokerKeys::new(*first, &own.successions))
            .map_err(|error| false_receipt(&error.message))
    }

    /// Demands of the enclave that signed it what joining would.
    pub fn check_enclave(&self, measurements: &Measurements, root: Root) -> Result<()> {
        let statement: BrokerStatement = self.verify(root).and_then(|_| self.attestation.peek())?;
        let own = Attestation { statement, jws: self.attestation.clone(), document: self.document.clone() };
        Trust::Enclave(measurements.clone()).judge(&own, root).map(drop)
    }
}

pub(crate) fn false_receipt(how: &str) -> Error {
    Kind::Integrity.because(format!("the receipt does not verify: {how}"))
}
