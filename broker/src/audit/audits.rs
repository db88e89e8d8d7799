//! Audits. Each is recorded durably before its nonce is shown, and takes one answer.

use super::record::RowAudit;
use super::rows::{Judged, amended_meanwhile};
use por_protocol::api::Scheme;
use por_protocol::{Digest, HexBytes};
use std::sync::Arc;

use por_policies::Allowed;
use por_protocol::api::documents::{Answer, AuditRequest};
use por_protocol::api::{AuditView, ComponentKind, Page, Paging, Side};
use por_protocol::audit::challenge::Challenge;
use por_protocol::contract::Terms;
use por_protocol::crypto::jws::Jws;
use por_protocol::{AuditId, Error, ExchangeId, Kind, PartyName, Result, limits};

use super::record::{AUDITS, AWAITED, AuditRecord};
use super::states::{decide, must_be_open};
use crate::admission::{Admission, Allowance};
use crate::exchange::{Event, Exchange, Exchanges, Vaults, audit_id, reserved_challenges};
use crate::ledger::{Shelf, Snapshot, Transaction, sortable};
use crate::paging::page;
use crate::platform::Clock;
use crate::refusals::{not_found, same_subject};
use crate::registry::{Caller, Components, Memberships, Packs, Parties};

pub struct Audits {
    pub shelf: Arc<Shelf>,
    pub clock: Arc<dyn Clock>,
    pub parties: Arc<Parties>,
    pub memberships: Arc<Memberships>,
    pub packs: Arc<Packs>,
    pub components: Arc<Components>,
    pub admission: Arc<Admission>,
    pub vaults: Arc<Vaults>,
    pub exchanges: Arc<Exchanges>,
}

impl Audits {
    /// An auditor's audit. The same request again returns the same audit.
    pub fn open_audit(&self, caller: &Caller, id: ExchangeId, signed: &Jws) -> Result<AuditView> {
        let exchange = self.exchanges.published(caller, id)?;
        let AuditRequest { exchange: signed_for, side, number, expires, sample, .. } = caller.signed(signed)?;
        same_subject(signed_for, id, "exchange")?;
        self.parties.check_fresh(expires, "request")?;
        if !exchange.terms().auditors.contains(&caller.name) {
            return Err(Kind::Forbidden
                .because("only an auditor of the contract may open an audit")
                .help("`por check` tells a party whether it would pass"));
        }
        if number != exchange.record.sides.of(side).audits {
            self.opened_by(&self.shelf.ledger(exchange.agreement.ledger).snapshot()?, id, side, number, signed)?;
            return self.audit(caller, audit_id(&id, side, number));
        }
        let allowed = self.packs.judge_then(exchange.terms(), &exchange.record.policies)?.open_audit(
            &caller.name,
            side,
            number,
        )?;
        self.exchanges.update(&exchange, (Event::OpenAudit, "an auditor opened an audit"), |entry, exchange| {
            if number != exchange.record.sides.of(side).audits {
                return self.opened_by(entry, id, side, number, signed).map(|()| false);
            }
            self.check_spare(exchange, side)?;
            let sample = sample.map(|size| self.vaults.kept(exchange, side)?.draw_sample(size)).transpose()?.flatten();
            entry.header.objects.extend(sample);
            self.burn_challenge(entry, exchange, side, Some((&caller.name, signed, &allowed, sample))).map(|()| true)
        })?;
        self.audit(caller, audit_id(&id, side, number))
    }

    pub fn answer_audit(&self, caller: &Caller, id: AuditId, signed: &Jws) -> Result<AuditView> {
        let (exchange, audit) = self.find_audit(caller, id)?;
        exchange.must_be(audit.side, caller)?;
        let Answer { audit: signed_for, answer } = caller.signed(signed)?;
        same_subject(signed_for, id, "audit")?;
        limits::at_most(answer.0.len(), limits::ANSWER_BYTES, "bytes in an answer")?;
        let now = self.clock.now();
        must_be_open(&audit, now)?;
        let judged = match audit.rows {
            Some(rows) => {
                let _memory = self.vaults.admit([&exchange.record]);
                self.vaults.kept(&exchange, audit.side)?.judge(&rows, &answer.0)?
            }
            None => Judged {
                right: self.is_right(
                    exchange.terms(),
                    &self.challenge(&exchange, audit.side, audit.number)?,
                    &answer.0,
                )?,
                search: None,
            },
        };
        let (right, before) = (judged.right, exchange.record.sides.of(audit.side));
        self.exchanges.update(&exchange, (Event::Answer, "an audit was answered"), |entry, exchange| {
            let mut audit = AuditRecord::read(entry, id)?;
            let own = exchange.record.sides.of(audit.side);
            if (own.by_rows, own.amendments.decided) != (before.by_rows, before.amendments.decided) {
                return Err(amended_meanwhile());
            }
            audit.rows.iter_mut().for_each(|rows| rows.search = judged.search);
            entry.header.objects.extend(judged.search);
            decide(&mut audit, right, now)?;
            let side = exchange.record.sides.of_mut(audit.side);
            // A sample makes up for no audit that was left unanswered.
            let clears = right && audit.rows.is_none_or(|rows| rows.sample.is_none());
            side.awaited.retain(|&(number, _)| if clears { number > audit.number } else { number != audit.number });
            side.rejected = side.rejected.or((!right).then_some((audit.number, now)));
            entry.remove(&audit.awaited_key())?;
            audit.save(entry).map(|()| true)
        })?;
        self.audit(caller, id)
    }

    pub fn audit(&self, caller: &Caller, id: AuditId) -> Result<AuditView> {
        let (exchange, audit) = self.find_audit(caller, id)?;
        self.audit_view(caller, &exchange, audit)
    }

    /// An exchange's audits: the sender's in order, and then the destination's.
    pub fn list_audits(&self, caller: &Caller, id: ExchangeId, paging: &Paging) -> Result<Page<AuditView>> {
        let exchange = self.exchanges.published(caller, id)?;
        let state = self.shelf.ledger(exchange.agreement.ledger).snapshot()?;
        let all = Side::BOTH.into_iter().zip(0..).flat_map(|(side, rank)| {
            (0..exchange.record.sides.of(side).audits)
                .map(move |number| (format!("{rank}-{number:010}"), audit_id(&id, side, number)))
        });
        let rest = all.filter(|(cursor, _)| Some(cursor) > paging.after.as_ref());
        page(
            rest.map(|(cursor, id)| Ok((cursor, self.audit_view(caller, &exchange, AuditRecord::read(&state, id)?)?))),
            paging,
        )
    }

    /// The audits that can still be answered, in all of the caller's contracts.
    pub fn list_open_audits(&self, caller: &Caller, paging: &Paging) -> Result<Page<AuditView>> {
        self.memberships.page_of(caller, (AWAITED, &sortable(self.clock.now())), paging, |state, id| {
            let audit = AuditRecord::read(state, id)?;
            let exchange = self.exchanges.readable(caller, state, audit.exchange)?;
            exchange.map(|exchange| self.audit_view(caller, &exchange, audit)).transpose()
        })
    }

    /// Without an auditor's request, and the policies' leave for it, the audit is the schedule's.
    pub fn burn_challenge(
        &self,
        entry: &mut Transaction,
        exchange: &mut Exchange,
        side: Side,
        request: Option<(&PartyName, &Jws, &Allowed, Option<Digest>)>,
    ) -> Result<()> {
        let rows = exchange
            .record
            .sides
            .of(side)
            .by_rows
            .then(|| RowAudit::new(request.and_then(|(.., sample)| sample)))
            .transpose()?;
        let request = request.map(|(auditor, signed, ..)| (auditor.clone(), signed.clone()));
        let (opened, number) = (self.clock.now(), exchange.record.sides.of(side).audits);
        let deadline = opened.plus(exchange.terms().audit.answer_within);
        let audit =
            AuditRecord { exchange: exchange.record.id, side, number, request, opened, deadline, verdict: None, rows };
        let counts = exchange.record.sides.of_mut(side);
        counts.audits += 1;
        counts.last_deadline = Some(deadline);
        counts.awaited.push((number, deadline));
        entry.put(&audit.awaited_key(), &audit.id())?;
        audit.save(entry)
    }

    /// Only call this for an audit that is committed: its prompt is shown.
    fn challenge(&self, exchange: &Exchange, side: Side, number: u32) -> Result<Challenge> {
        let number = exchange.record.sides.of(side).challenge_of(number);
        let (batch_size, missing) =
            (exchange.terms().audit.challenges, || Error::internal("an audit has no challenge"));
        let batch = self
            .vaults
            .details(&exchange.record)?
            .sides
            .of(side)
            .challenges
            .get((number / batch_size) as usize)
            .copied()
            .ok_or_else(missing)?;
        self.vaults
            .vault(&exchange.record)?
            .challenges(batch)?
            .get((number % batch_size) as usize)
            .cloned()
            .ok_or_else(missing)
    }

    fn is_right(&self, terms: &Terms, challenge: &Challenge, answer: &[u8]) -> Result<bool> {
        let Some(plugin) = &terms.audit.verifier else { return Ok(challenge.is_met_by(answer)) };
        let (verifier, settings) = (self.components.plugin(plugin, ComponentKind::Verifier)?, plugin.settings_json());
        let judge = |own: &Allowance| verifier.judge(&settings, challenge, answer, &own.limits(&terms.limits));
        match self.admission.run(0, &terms.limits, || {}, judge) {
            // A slow machine or a tight limit says nothing of the party.
            Err(error) if error.exhausted.is_some() => Err(error
                .within("there is no verdict")
                .help("the audit stays open, so answer again; if that fails too, tell the auditors")),
            // Otherwise an answer that traps would buy another try, and the trap's message could tell the secret.
            Err(error) if error.kind == Kind::GuestFailed => Ok(false),
            judged => judged,
        }
    }

    /// Refuses a request whose number is not the next, unless it is the one that opened that audit.
    fn opened_by(&self, state: &Snapshot, id: ExchangeId, side: Side, number: u32, signed: &Jws) -> Result<()> {
        let audit: Option<AuditRecord> = state.get(&format!("{AUDITS}{}", audit_id(&id, side, number)))?;
        let same = audit.and_then(|audit| audit.request).is_some_and(|(_, request)| request == *signed);
        same.then_some(()).ok_or_else(|| {
            Kind::Conflict
                .because(format!("{number} is not the next audit's number"))
                .help("read the exchange again, and sign a new request")
        })
    }

    fn check_spare(&self, exchange: &Exchange, side: Side) -> Result<()> {
        let now = self.clock.now();
        exchange.must_allow(Event::OpenAudit, now)?;
        if side == Side::Destination && exchange.record.fetched.is_none() {
            return Err(
                Kind::Conflict.because("the destination has not fetched the result, so it has nothing to keep yet")
            );
        }
        let counts = exchange.record.sides.of(side);
        let message = match counts.challenges_left() {
            0 => format!("the {side} has no challenges left"),
            left if left <= reserved_challenges(exchange, side, now) => {
                format!("the {side} has no challenges left but the {left} that the schedule needs")
            }
            _ => return Ok(()),
        };
        Err(Kind::NoChallenges.because(message).help(format!(
            "`{}` can make more with `por refill {}`",
            exchange.terms().party(side),
            exchange.record.id.short()
        )))
    }

    pub(super) fn find_audit(&self, caller: &Caller, id: AuditId) -> Result<(Exchange, AuditRecord)> {
        let (state, audit) = self
            .memberships
            .locate::<AuditRecord>(caller, &format!("{AUDITS}{id}"))?
            .ok_or_else(|| not_found("audit", id))?;
        let exchange = self.exchanges.exchange_in(&state, audit.exchange)?;
        exchange.agreement.includes(caller).then_some((exchange, audit)).ok_or_else(|| not_found("audit", id))
    }

    fn audit_view(&self, caller: &Caller, exchange: &Exchange, audit: AuditRecord) -> Result<AuditView> {
        let (terms, side, number) = (exchange.terms(), audit.side, audit.number);
        // A plugin's prompt could hold some of the data.
        let shown = !exchange.record.destroyed && (terms.audit.verifier.is_none() || *terms.party(side) == caller.name);
        let rows = audit.rows.filter(|_| !exchange.record.destroyed);
        let sample = rows
            .and_then(|own| own.sample)
            .map(|object| self.vaults.vault(&exchange.record)?.json::<Vec<u32>>(object))
            .transpose()?;
        let search = rows.and_then(|own| own.search).filter(|_| exchange.shows_ids(side, caller));
        let (damage, faults) =
            search.map(|object| self.vaults.kept(exchange, side)?.findings(object)).transpose()?.unzip();
        let nonce = || match audit.rows {
            Some(rows) => Ok(HexBytes(rows.nonce.0.into())),
            None => self.challenge(exchange, side, number).map(|challenge| challenge.prompt),
        };
        Ok(AuditView {
            id: audit.id(),
            exchange: audit.exchange,
            side,
            party: terms.party(side).clone(),
            number,
            state: audit.state(self.clock.now()),
            nonce: shown.then(nonce).transpose()?,
            scheme: if audit.rows.is_some() { Scheme::Rows } else { Scheme::Sha256 },
            sampled: audit.rows.is_some_and(|own| own.sample.is_some()),
            sample: sample.map(|own| own.len() as u32),
            damage,
            faults: faults.unwrap_or_default(),
            opened_by: audit.request.map(|(auditor, _)| auditor),
            opened: audit.opened,
            deadline: audit.deadline,
            answered: audit.verdict.map(|(when, _)| when),
        })
    }
}
