//! Proposing, signing and reading contracts, and never believing the broker about who signed what.

use std::collections::BTreeMap;

use por_pipeline::machine::random;
use por_protocol::api::documents::{ContractEnd, ContractSignature};
use por_protocol::api::{ContractChanges, ContractState, ContractVerdict, ContractView, Health, PartyView, Vocabulary};
use por_protocol::contract::{CONTRACT_VERSION, Contract, Proposal, Terms};
use por_protocol::crypto::jws::Jws;
use por_protocol::{ContractId, Kind, LedgerId, Nonce, PartyName, Result};

use super::file::ContractFile;
use crate::connection::{Connection, Ledgers};
use crate::registry::Registry;

#[derive(Clone, Copy)]
pub(crate) struct Contracts<'a> {
    pub name: &'a PartyName,
    pub api: &'a Connection,
    pub ledgers: Ledgers<'a>,
    pub registry: Registry<'a>,
}

impl Contracts<'_> {
    /// Proposing the same terms again returns the same contract, unless that has ended.
    pub fn propose(&self, file: &ContractFile) -> Result<ContractView> {
        let terms = &file.terms;
        self.must_be_known_to_broker(terms)?;
        let keys = terms
            .members()
            .into_iter()
            .map(|name| Ok((name.clone(), self.registry.party(name)?.key)))
            .collect::<Result<_>>()?;
        let packs = terms
            .policies
            .iter()
            .map(|name| Ok((name.clone(), self.registry.pack(name)?.digest)))
            .collect::<Result<_>>()?;
        file.plugins.values().try_for_each(|plugin| self.registry.publish_plugin(plugin.clone()).map(drop))?;
        let mut contract = Contract {
            version: CONTRACT_VERSION,
            broker: self.api.broker,
            terms: terms.clone(),
            keys,
            packs,
            nonce: String::new(),
        };
        let mut view: ContractView = self.api.post_signed("/v1/contracts", &contract)?;
        if view.state == ContractState::Ended {
            contract.nonce = Nonce(random()?).to_string();
            view = self.api.post_signed("/v1/contracts", &contract)?;
        }
        self.ledgers.follow_ledger(LedgerId::REGISTRY)?;
        self.contract(view.id)
    }

    pub fn check_terms(&self, terms: &Terms) -> Result<ContractVerdict> {
        self.must_be_known_to_broker(terms)?;
        self.api.post("/v1/contract-checks", terms)
    }

    pub fn contract_changes(&self, id: ContractId) -> Result<ContractChanges> {
        self.api.get(&format!("/v1/contracts/{id}/changes"))
    }

    pub fn sign_contract(&self, id: ContractId) -> Result<ContractView> {
        let pinned = self.contract(id)?.proposal.peek::<Contract>()?.keys.remove(self.name);
        let own = pinned.map(|pinned| self.registry.party(self.name)?.keys_since(pinned)).transpose()?;
        if !own.is_some_and(|keys| keys.contains(&self.api.key.public())) {
            return Err(Kind::Integrity
                .because("the contract pins a key for you that is not yours")
                .help("do not sign it; tell its proposer"));
        }
        self.api.post_signed::<ContractView>(
            &format!("/v1/contracts/{id}/signatures"),
            &ContractSignature { contract: id },
        )?;
        self.contract(id)
    }

    pub fn end_contract(&self, id: ContractId) -> Result<ContractView> {
        self.api.post_signed::<ContractView>(&format!("/v1/contracts/{id}/end"), &ContractEnd { contract: id })?;
        self.contract(id)
    }

    /// With its terms taken from the signed bytes, and every signature checked.
    pub fn contract(&self, id: ContractId) -> Result<ContractView> {
        let view: ContractView = self.api.get(&format!("/v1/contracts/{id}"))?;
        let proposal =
            verify_signatures(&view.proposal, &view.proposer, &view.signatures, |name| self.registry.party(name))?;
        let unsigned = proposal
            .terms()
            .signers()
            .into_iter()
            .any(|name| *name != view.proposer && !view.signatures.contains_key(name));
        if proposal.id != id
            || proposal.contract.broker != self.api.broker
            || (unsigned && view.state == ContractState::Active)
        {
            return Err(Kind::Integrity.because("the broker shows another contract than the one that was signed"));
        }
        self.ledgers.follow_ledger(view.ledger)?;
        Ok(ContractView { id, terms: proposal.contract.terms, digests: proposal.digests, ..view })
    }

    fn must_be_known_to_broker(&self, terms: &Terms) -> Result<()> {
        let needs = Vocabulary::of_terms(terms);
        if needs > Vocabulary::FIRST && self.api.get::<Health>("/v1/health")?.vocabulary < needs {
            return Err(Kind::Conflict.because("the contract has terms that are newer than the broker").help(
                "ask the operator to upgrade the broker, or leave out those that docs/contracts.md marks as newer",
            ));
        }
        Ok(())
    }

    /// Oldest first.
    pub fn contracts(&self) -> Result<Vec<ContractView>> {
        let mut all: Vec<ContractView> = self.api.list("/v1/contracts", None)?;
        all.sort_by_key(|contract| contract.proposed);
        Ok(all)
    }
}

/// Each signature must be by the pinned key, or by one that provably succeeded it.
pub(crate) fn verify_signatures(
    signed: &Jws,
    proposer: &PartyName,
    signatures: &BTreeMap<PartyName, Jws>,
    party: impl Fn(&PartyName) -> Result<PartyView>,
) -> Result<Proposal> {
    let proposal = Proposal::open(signed)?;
    let forged =
        |name: &PartyName| Kind::Integrity.because(format!("the contract's signature by `{name}` is not valid"));
    let pinned = |name| proposal.contract.keys.get(name).copied().ok_or_else(|| forged(name));
    signed.verify::<Contract>(&pinned(proposer)?).map_err(|_| forged(proposer))?;
    for (name, signature) in signatures {
        let is_by =
            |key| signature.verify::<ContractSignature>(&key).is_ok_and(|agreed| agreed.contract == proposal.id);
        if !is_by(pinned(name)?) && !party(name)?.keys_since(pinned(name)?)?.into_iter().any(is_by) {
            return Err(forged(name));
        }
    }
    Ok(proposal)
}
