//! Finding, changing and showing published exchanges.

use super::listing::Listing;
use super::roster::Rosters;
use crate::contract::Agreement;
use por_protocol::PartyName;
use por_protocol::api::{AnomalyKind, ClosedAnomaly};
use std::sync::Arc;

use por_protocol::api::{
    ContractChanges, ExchangeState, ExchangeView, Page, Paging, Published, Side, SideView, Vocabulary,
};

use por_protocol::api::receipt::{Receipt, Salts};
use por_protocol::crypto::jws::Jws;
use por_protocol::data::RelationSchema;
use por_protocol::{ContractId, Digest, Error, ExchangeId, Kind, Result, Timestamp};

use super::published::{Exchange, anomalies, reserved_challenges};
use super::record::{Details, EXCHANGES, ExchangeRecord};
use super::states::{CHANGES, Event};
use super::vault::Vaults;
use crate::contract::Contracts;
use crate::identity::Identity;
use crate::ledger::{Company, Shelf, Snapshot, Transaction};
use crate::platform::Clock;
use crate::refusals::not_found;
use crate::registry::{Caller, Memberships};

pub struct Exchanges {
    pub shelf: Arc<Shelf>,
    pub identity: Arc<Identity>,
    pub clock: Arc<dyn Clock>,
    pub memberships: Arc<Memberships>,
    pub contracts: Arc<Contracts>,
    pub vaults: Arc<Vaults>,
    pub rosters: Rosters,
}

impl Exchanges {
    pub fn list_exchanges(
        &self,
        caller: &Caller,
        contract: Option<ContractId>,
        paging: &Paging,
    ) -> Result<Page<ExchangeView>> {
        self.memberships.page_of(caller, (EXCHANGES, ""), paging, |state, record: ExchangeRecord| {
            let exchange = self
                .visible(caller, state, record)?
                .filter(|exchange| contract.is_none_or(|id| id == exchange.record.contract));
            exchange.map(|exchange| self.exchange_view(caller, &exchange)).transpose()
        })
    }

    /// One that the caller has a part in, and can read whole.
    pub fn find_exchange(&self, caller: &Caller, id: ExchangeId) -> Result<Option<Exchange>> {
        let Some((state, record)) = self.memberships.locate(caller, &format!("{EXCHANGES}{id}"))? else {
            return Ok(None);
        };
        let found = self.visible(caller, &state, record)?;
        found.iter().try_for_each(|exchange| self.must_be_understood(caller, exchange)).map(|()| found)
    }

    /// A client that misread a type would answer wrongly, and a rejection is for good.
    fn must_be_understood(&self, caller: &Caller, exchange: &Exchange) -> Result<()> {
        caller.vocabulary.must_cover(Vocabulary::of_terms(exchange.terms()), "the exchange's contract")?;
        if caller.vocabulary >= Vocabulary::CURRENT || exchange.record.destroyed {
            return Ok(());
        }
        let details = self.vaults.details(&exchange.record)?;
        let is_destination = exchange.terms().destination == caller.name;
        let witness = details.sides.sender.keeps.iter().filter(|_| !is_destination);
        caller.vocabulary.must_cover(Vocabulary::of_schemas(witness.chain(&details.results)), "the exchange")
    }

    /// The destroyed ones too.
    pub fn listing(&self, caller: &Caller) -> Result<Listing> {
        let states =
            self.memberships.ledgers_of(caller)?.into_iter().map(|own| self.memberships.state_for(caller, &own));
        self.listing_among(states, |agreement| agreement.includes(caller))
    }

    /// Oldest first.
    pub fn exchanges_of(&self, caller: &Caller) -> Result<Vec<Exchange>> {
        self.listing(caller).map(Listing::into_exchanges)
    }

    /// Those of a party that the caller has no part in.
    pub fn hidden_exchanges(&self, caller: &Caller, party: &PartyName) -> Result<Listing> {
        let states = self.memberships.ledgers_with(party)?.into_iter().map(|own| own.snapshot());
        self.listing_among(states, |own| !own.includes(caller) && own.terms().side_of(party).is_some())
    }

    fn listing_among(
        &self,
        states: impl Iterator<Item = Result<Snapshot>>,
        is_wanted: impl Fn(&Agreement) -> bool,
    ) -> Result<Listing> {
        let mut all = Vec::new();
        for state in states {
            let state = state?;
            for (contract, records) in self.rosters.of(&state)?.by_contract() {
                let agreement = self.contracts.agreement_in(&state, contract)?;
                all.extend(is_wanted(&agreement).then(|| (agreement, state.clone(), records)));
            }
        }
        Ok(Listing::of(all))
    }

    /// None if it is destroyed, or the caller has no part in it.
    pub fn readable(&self, caller: &Caller, state: &Snapshot, id: ExchangeId) -> Result<Option<Exchange>> {
        Ok(Some(self.exchange_in(state, id)?).filter(|own| own.agreement.includes(caller) && !own.record.destroyed))
    }

    pub fn published(&self, caller: &Caller, id: ExchangeId) -> Result<Exchange> {
        self.find_exchange(caller, id)?.ok_or_else(|| not_found("published exchange", id))
    }

    pub fn visible(&self, caller: &Caller, state: &Snapshot, record: ExchangeRecord) -> Result<Option<Exchange>> {
        let agreement = self.contracts.agreement_in(state, record.contract)?;
        Ok(agreement.includes(caller).then(|| Exchange { record, agreement, state: state.clone() }))
    }

    pub fn exchange_in(&self, state: &Snapshot, id: ExchangeId) -> Result<Exchange> {
        let record: ExchangeRecord =
            state.get(&format!("{EXCHANGES}{id}"))?.ok_or_else(|| not_found("exchange", id))?;
        Ok(Exchange { agreement: self.contracts.agreement_in(state, record.contract)?, record, state: state.clone() })
    }

    /// By the types of the latest witness, which the destination is not shown.
    pub fn contract_changes(&self, caller: &Caller, id: ContractId) -> Result<ContractChanges> {
        let agreement = self.contracts.agreement(caller, id)?;
        if agreement.record.vocabulary > Vocabulary::FIRST {
            return Ok(ContractChanges { changes: Vec::new() });
        }
        let all = self
            .memberships
            .state_for(caller, &self.shelf.ledger(agreement.ledger))?
            .all::<ExchangeRecord>(EXCHANGES)?;
        let latest = all.into_iter().filter(|own| own.contract == id && !own.destroyed).max_by_key(|own| own.published);
        let latest = latest.ok_or_else(|| {
            Kind::Conflict
                .because("the contract has no exchange that shows the types of the sender's columns")
                .help(format!("the sender can run `por contract check {} --data DATA`", id.short()))
        })?;
        self.contracts.changes(agreement.terms(), &self.vaults.details(&latest)?.sides.sender.keeps)
    }

    /// Changes the latest state of an exchange. `change` returns whether there is anything to commit.
    pub fn update(
        &self,
        exchange: &Exchange,
        (event, line): (Event, &str),
        mut change: impl FnMut(&mut Transaction, &mut Exchange) -> Result<bool>,
    ) -> Result<Exchange> {
        let company = if matches!(event, Event::OpenAudit | Event::Answer) { Company::Shared } else { Company::Alone };
        self.shelf.commit_in(company, exchange.agreement.ledger, line, |entry| {
            let mut current = self.exchange_in(entry, exchange.record.id)?;
            if change(entry, &mut current)? {
                save(entry, &current, event, self.clock.now())?;
            }
            Ok(current)
        })
    }

    pub fn replace_details(
        &self,
        entry: &mut Transaction,
        record: &mut ExchangeRecord,
        details: &Details,
    ) -> Result<()> {
        record.details = self.vaults.vault(record)?.put_json(details)?;
        entry.header.objects.push(record.details);
        Ok(())
    }

    /// The signed receipt leaves the broker only if this entry is committed.
    pub fn commit_receipt(&self, entry: &mut Transaction, receipt: &Receipt) -> Result<Jws> {
        let signed = Jws::sign(receipt, &self.identity.signing_key)?;
        entry.header.receipt = Some(Digest::of(&signed.0));
        Ok(signed)
    }

    pub fn exchange_view(&self, caller: &Caller, exchange: &Exchange) -> Result<ExchangeView> {
        let (record, terms) = (&exchange.record, exchange.terms());
        Ok(ExchangeView {
            id: record.id,
            contract: record.contract,
            sender: terms.sender.clone(),
            destination: terms.destination.clone(),
            state: record.state(self.clock.now()),
            step: None,
            problem: None,
            record: (!record.destroyed).then(|| self.published_view(caller, exchange)).transpose()?,
        })
    }

    fn published_view(&self, caller: &Caller, exchange: &Exchange) -> Result<Published> {
        let own = exchange.terms().side_of(&caller.name);
        let shown = |schemas: &[RelationSchema]| {
            let mut schemas = schemas.to_vec();
            schemas.iter_mut().for_each(|schema| caller.vocabulary.abridge_schema(schema));
            schemas
        };
        let (record, details, now) = (&exchange.record, self.vaults.details(&exchange.record)?, self.clock.now());
        let side_view = |side: Side| {
            let (counts, kept) = (record.sides.of(side), details.sides.of(side));
            let is_shown = (side, own) != (Side::Sender, Some(Side::Destination));
            SideView {
                side,
                keeps: is_shown.then(|| shown(&kept.keeps)),
                layout: (own == Some(side)).then(|| kept.layout.clone()),
                rekeys: counts.rekeys,
                audits: counts.audits,
                challenges_left: counts.challenges_left(),
                challenges_reserved: reserved_challenges(exchange, side, now),
                next_audit: counts.next_audit,
                scheme: counts.scheme(),
                revision: counts.amendments.decided,
                pending_amendments: counts.amendments.pending,
                erased: is_shown.then_some(counts.amendments.erased),
                corrected: is_shown.then_some(counts.amendments.corrected),
            }
        };
        let salts = match own {
            Some(Side::Sender) => Salts { mapping: None, ..details.salts.clone() },
            Some(Side::Destination) => Salts { request: None, witness: None, ..details.salts.clone() },
            None => Salts::default(),
        };
        let mut anomalies = anomalies(exchange, now);
        // The first release could not parse a list that has this kind.
        anomalies.retain(|own| own.kind != AnomalyKind::NoticeOverdue || caller.vocabulary > Vocabulary::FIRST);
        let closed = |own: &ClosedAnomaly| ClosedAnomaly {
            reason: own.reason.clone().filter(|_| exchange.shows_reasons(own.anomaly.side, caller)),
            ..own.clone()
        };
        let Receipt { parameters, suppressed, .. } = details.receipt.peek()?;
        Ok(Published {
            published: record.published(),
            retain_until: record.retain_until,
            parameters,
            suppressed,
            objections: record.objections.clone(),
            overseers: record.overseers.clone(),
            receipt: details.receipt.clone(),
            final_receipt: details.final_receipt.clone(),
            salts,
            results: shown(&details.results),
            sides: Side::BOTH.map(side_view).into(),
            anomalies,
            fetched: record.fetched,
            closed_anomalies: details.closed_anomalies.iter().map(closed).collect(),
            open_notices: record.unanswered.map_or(0, |(count, _)| count),
            held_by: record.held_by.clone(),
            hold_changes: record.hold_changes,
        })
    }
}

/// The only way to store an exchange. It also moves it in the schedule.
pub fn save(entry: &mut Transaction, exchange: &Exchange, event: Event, now: Timestamp) -> Result<()> {
    let (record, key) = (&exchange.record, format!("{EXCHANGES}{}", exchange.record.id));
    let old = entry.get(&key)?.map(|record| Exchange { record, ..exchange.clone() });
    old.iter().try_for_each(|old| old.must_allow(event, now))?;
    let (before, after) = (old.as_ref().map_or(ExchangeState::Running, |old| old.record.state(now)), record.state(now));
    if !CHANGES.allows_change(&event, &before, &after) {
        return Err(Error::internal(format!("an exchange cannot go from {before} to {after}")));
    }
    let (was_due, is_due) = (old.and_then(|old| old.record.due_key()), record.due_key());
    if was_due != is_due {
        was_due.map(|due| entry.remove(&due)).transpose()?;
        is_due.map(|due| entry.put(&due, &record.id)).transpose()?;
    }
    entry.put(&key, record)
}
