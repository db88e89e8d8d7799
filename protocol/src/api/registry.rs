//! The broker, parties, packs, components and contracts.

use std::collections::BTreeMap;

use super::{json, words};
use crate::api::documents::{BrokerStatement, Rotation};
use crate::attestation::iam::AwsProof;
use crate::contract::pack::Pack;
use crate::contract::{TermDigests, Terms};
use crate::crypto::jws::Jws;
use crate::{ContractId, Digest, HexBytes, Kind, LedgerId, PartyName, PublicKey, Result, Timestamp};

words! {
    pub enum ContractState {
        Proposed,
        Active,
        Ended,
    }

    pub enum ComponentKind {
        Engine,
        Constraint,
        Verifier,
    }
}

json! {
    pub struct Attestation {
        pub statement: BrokerStatement,
        /// The statement, signed by the receipt key with `typ` `por-broker`.
        pub jws: Jws,
        /// From an enclave: a Nitro attestation document with the nonce, whose user data is the SHA-256 of `jws`.
        #[serde(default)]
        pub document: Option<HexBytes>,
    }

    /// The party gets the key that signs the call's token.
    pub struct Join {
        pub name: PartyName,
        /// Not needed again by a key that has joined.
        #[serde(default)]
        pub invite: String,
        /// In place of an invitation, at a broker on AWS.
        #[serde(default)]
        pub aws: Option<AwsProof>,
    }

    pub struct PartyView {
        pub name: PartyName,
        pub key: PublicKey,
        pub fingerprint: String,
        pub regulator: bool,
        pub attributes: BTreeMap<String, String>,
        /// Oldest first.
        pub rotations: Vec<SignedRotation>,
    }

    /// One `por-rotation`, signed twice.
    pub struct SignedRotation {
        pub by_old: Jws,
        pub by_new: Jws,
    }

    pub struct PackView {
        pub digest: Digest,
        pub pack: Pack,
        /// Null for a pack that ships with the broker.
        pub publisher: Option<PartyName>,
        pub signature: Option<Jws>,
    }

    pub struct MandateView {
        pub regulator: PartyName,
        pub pack: String,
        pub parties: Vec<PartyName>,
        pub attributes: BTreeMap<String, String>,
        pub lifted: bool,
    }

    pub struct ComponentView {
        pub id: Digest,
        pub kind: ComponentKind,
        pub bytes: u64,
    }

    pub struct ContractView {
        pub id: ContractId,
        pub state: ContractState,
        pub terms: Terms,
        pub digests: TermDigests,
        /// The contract as its proposer signed it.
        pub proposal: Jws,
        pub proposer: PartyName,
        pub proposed: Timestamp,
        /// Of the others who have signed.
        pub signatures: BTreeMap<PartyName, Jws>,
        pub awaiting: Vec<PartyName>,
        pub ledger: LedgerId,
        pub warnings: Vec<String>,
    }

    /// That terms may be signed, and what an exchange under them would be judged by.
    pub struct ContractVerdict {
        /// The contract's packs and the mandatory ones.
        pub packs: Vec<Pack>,
        pub parties: Vec<PartyView>,
        pub warnings: Vec<String>,
    }
}

impl PackView {
    /// Of a pack that ships with the broker.
    pub fn unsigned(pack: Pack) -> Self {
        Self { digest: pack.digest(), pack, publisher: None, signature: None }
    }
}

impl SignedRotation {
    pub fn verify(&self) -> Result<Rotation> {
        let claimed: Rotation = self.by_old.peek()?;
        self.by_old.verify::<Rotation>(&claimed.old)?;
        self.by_new.verify::<Rotation>(&claimed.new)?;
        if self.by_old.payload()? != self.by_new.payload()? {
            return Err(Kind::Forbidden.because("the old and the new key signed different rotations"));
        }
        Ok(claimed)
    }
}

impl PartyView {
    /// `pinned`, and every key that has provably succeeded it.
    pub fn keys_since(&self, pinned: PublicKey) -> Result<Vec<PublicKey>> {
        let mut keys = vec![pinned];
        for rotation in &self.rotations {
            let rotation = rotation.verify()?;
            if rotation.party == self.name && keys.last() == Some(&rotation.old) {
                keys.push(rotation.new);
            }
        }
        Ok(keys)
    }
}
