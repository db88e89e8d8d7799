//! A contract as one state of its ledger has it.

use std::sync::Arc;

use por_protocol::api::{ContractState, ContractView, Side, Vocabulary};
use por_protocol::contract::{Proposal, Terms};
use por_protocol::{Error, Kind, LedgerId, Result, quoted_list};

use super::record::{CONTRACTS, ContractRecord};
use super::states::{CHANGES, Event};
use crate::ledger::Transaction;
use crate::registry::Caller;

#[derive(Clone)]
pub struct Agreement {
    pub ledger: LedgerId,
    pub record: ContractRecord,
    pub proposal: Arc<Proposal>,
}

impl Agreement {
    pub fn terms(&self) -> &Terms {
        self.proposal.terms()
    }

    pub fn includes(&self, caller: &Caller) -> bool {
        self.terms().members().contains(&caller.name)
    }

    pub fn shows_ids(&self, side: Side, caller: &Caller) -> bool {
        self.shows_reasons(side, caller) || self.terms().reveal_ids
    }

    pub fn shows_reasons(&self, side: Side, caller: &Caller) -> bool {
        *self.terms().party(side) == caller.name || self.terms().auditors.contains(&caller.name)
    }

    pub fn must_allow(&self, event: Event) -> Result<()> {
        match self.state() {
            state if CHANGES.allows(&event, &state) => Ok(()),
            ContractState::Proposed => Err(Kind::Conflict
                .because(format!(
                    "the contract is not signed by {} yet",
                    quoted_list(self.record.awaiting(self.terms()))
                ))
                .help(format!("they sign with `por contract sign {}`", self.record.id.short()))),
            _ => Err(Kind::Conflict.because("the contract has ended").help("propose a new one")),
        }
    }

    /// The only way to change a contract that is in a ledger.
    pub(super) fn change(
        &mut self,
        entry: &mut Transaction,
        event: Event,
        change: impl FnOnce(&mut ContractRecord),
    ) -> Result<()> {
        let before = self.must_allow(event).map(|()| self.state())?;
        change(&mut self.record);
        if !CHANGES.allows_change(&event, &before, &self.state()) {
            return Err(Error::internal(format!("a contract cannot go from {before} to {}", self.state())));
        }
        entry.put(&format!("{CONTRACTS}{}", self.record.id), &self.record)
    }

    pub(super) fn view(self, caller: &Caller) -> ContractView {
        let Self { ledger, mut record, proposal } = self;
        let (mut terms, mut warnings) = (proposal.terms().clone(), proposal.terms().warnings(record.proposed));
        if let Err(refusal) = caller.vocabulary.must_cover(Vocabulary::of_terms(&terms), "the contract") {
            caller.vocabulary.abridge_terms(&mut terms);
            record.proposal = record.proposal.withheld(&refusal.message);
            warnings.push(refusal.message);
        }
        ContractView {
            id: record.id,
            state: record.state(&terms),
            awaiting: record.awaiting(&terms),
            warnings,
            terms,
            digests: proposal.digests,
            proposal: record.proposal,
            proposer: record.proposer,
            proposed: record.proposed,
            signatures: record.signatures,
            vocabulary: record.vocabulary,
            ledger,
            overseers: Vec::new(),
        }
    }

    pub fn state(&self) -> ContractState {
        self.record.state(self.terms())
    }
}
