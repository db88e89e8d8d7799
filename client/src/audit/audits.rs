//! Opening and answering audits, and keeping an exchange auditable.

use std::time::Duration;

use por_pipeline::machine::random;
use por_protocol::api::documents::{Answer, AuditRequest, Refill};
use por_protocol::api::{AuditState, AuditView, ComponentKind, ExchangeView, Side, Staged};
use por_protocol::archive::manifest::Manifest;
use por_protocol::audit::{canonical, challenge};
use por_protocol::data::Database;
use por_protocol::provenance::whereabouts::RowId;
use por_protocol::{AuditId, Error, ExchangeId, HexBytes, Kind, Nonce, PartyName, Result};

use super::obligation::Obligation;
use super::obligations::Obligations;
use crate::connection::{Connection, Staging};
use crate::contract::Contracts;
use crate::data::KeyColumns;
use crate::evidence::record;
use crate::exchange::Exchanges;
use crate::registry::Registry;
use crate::witness::Workbench;

/// What came of answering an audit.
pub struct Answered {
    /// With the broker's verdict.
    pub audit: AuditView,
    /// The rows that the data lacked.
    pub missing: Vec<RowId>,
}

#[derive(Clone, Copy)]
pub(crate) struct Audits<'a> {
    pub name: &'a PartyName,
    pub api: &'a Connection,
    pub staging: Staging<'a>,
    pub registry: Registry<'a>,
    pub contracts: Contracts<'a>,
    pub exchanges: Exchanges<'a>,
    pub obligations: Obligations<'a>,
}

impl Audits<'_> {
    /// Each request names the audit's number, so one that loses a race is signed again for the next.
    pub fn open_audit(&self, id: ExchangeId, side: Side) -> Result<AuditView> {
        let mut exchange = self.exchanges.exchange(id)?;
        loop {
            let (number, nonce) = (record(&exchange)?.side(side)?.audits, random()?);
            let request =
                AuditRequest { exchange: id, side, number, expires: self.api.soon(), nonce: Nonce(nonce).to_string() };
            let refusal = match self.api.post_signed(&format!("/v1/exchanges/{id}/audits"), &request) {
                Ok(audit) => return self.contracts.contract(exchange.contract).map(|_| audit),
                Err(refusal) if refusal.kind == Kind::Conflict => refusal,
                Err(other) => return Err(other),
            };
            let [pause, ..] = nonce;
            std::thread::sleep(Duration::from_millis(pause.into()));
            exchange = self.exchanges.exchange(id)?;
            if record(&exchange)?.side(side)?.audits == number {
                return Err(refusal);
            }
        }
    }

    /// Data that cannot be read is an error, and leaves the audit open. Data that lacks rows is answered from, and fails.
    pub fn answer_audit_from(
        &self,
        bench: &Workbench,
        id: AuditId,
        from: &[String],
        keys: &KeyColumns,
    ) -> Result<Answered> {
        let audit: AuditView = self.api.get(&format!("/v1/audits/{id}"))?;
        if audit.party != *self.name {
            return Err(Kind::Forbidden.because(format!("the audit is for `{}` to answer", audit.party)));
        }
        // The broker says why it is too late, and there is no need to read the data first.
        let (answer, missing) = match audit.state {
            AuditState::Open => self.prepare_answer_from(bench, &audit, from, keys)?,
            _ => (Answer { audit: id, answer: HexBytes(Vec::new()) }, Vec::new()),
        };
        Ok(Answered { audit: self.send_answer(&answer)?, missing })
    }

    /// For unattended use. A rejection is for good, so data that would fail leaves the audit open for a person to look at.
    pub fn answer_if_passing_from(
        &self,
        bench: &Workbench,
        audit: &AuditView,
        from: &[String],
        keys: &KeyColumns,
    ) -> Result<AuditView> {
        let (obligation, gathered) =
            self.obligations.kept_rows(self.obligations.obligation(audit.exchange)?, from, keys)?;
        if !obligation.is_met_by(&gathered.data)? {
            return Err(Kind::CheckFailed
                .because("the data would fail, so no answer was sent")
                .help(format!("run `por check` before {}", audit.deadline)));
        }
        self.send_answer(&self.compute_answer(bench, &obligation, &gathered.data, audit)?)
    }

    /// The answer, not yet signed or sent, and the rows that the data lacks.
    pub fn prepare_answer_from(
        &self,
        bench: &Workbench,
        audit: &AuditView,
        from: &[String],
        keys: &KeyColumns,
    ) -> Result<(Answer, Vec<RowId>)> {
        (bench.progress)("reading the data");
        let (obligation, gathered) =
            self.obligations.kept_rows(self.obligations.obligation(audit.exchange)?, from, keys)?;
        (bench.progress)("answering");
        Ok((self.compute_answer(bench, &obligation, &gathered.data, audit)?, gathered.missing))
    }

    pub fn audits(&self, id: ExchangeId) -> Result<Vec<AuditView>> {
        self.api.list(&format!("/v1/exchanges/{id}/audits"), None)
    }

    /// In all of this party's contracts, whoever has to answer.
    pub fn open_audits(&self) -> Result<Vec<AuditView>> {
        self.api.list("/v1/audits", None)
    }

    /// Presents the same data again, for another batch of challenges.
    pub fn refill_from(
        &self,
        bench: &Workbench,
        id: ExchangeId,
        from: &[String],
        keys: &KeyColumns,
    ) -> Result<ExchangeView> {
        (bench.progress)("reading the data");
        let (obligation, gathered) = self.obligations.kept_rows(self.obligations.obligation(id)?, from, keys)?;
        let (side, own) = (obligation.side, record(&obligation.exchange)?.side(obligation.side)?);
        (bench.progress)("sending the data");
        let upload =
            self.staging.stage(Manifest::write(&gathered.data, &obligation.contract.terms, Nonce(random()?))?)?;
        let jws = self.api.sign(&Refill { exchange: id, side, total: own.audits + own.challenges_left })?;
        self.exchanges.changed(self.api.post(&format!("/v1/exchanges/{id}/refills"), &Staged { jws, upload })?)
    }

    fn send_answer(&self, answer: &Answer) -> Result<AuditView> {
        let audit: AuditView = self.api.post_signed(&format!("/v1/audits/{}/answer", answer.audit), answer)?;
        self.exchanges.changed(self.exchanges.exchange(audit.exchange)?).map(|_| audit)
    }

    fn compute_answer(
        &self,
        bench: &Workbench,
        obligation: &Obligation,
        data: &Database,
        audit: &AuditView,
    ) -> Result<Answer> {
        let (terms, prompt) =
            (&obligation.contract.terms, audit.nonce.as_ref().map_or([].as_slice(), |nonce| &nonce.0));
        let answer = match &terms.audit.verifier {
            None => {
                let nonce = Nonce(prompt.try_into().map_err(|_| Error::internal("a nonce is not 32 bytes"))?);
                challenge::answer(&audit.exchange, &nonce, data)?.0.into()
            }
            Some(plugin) => {
                let digest = plugin.pinned()?;
                let verifier = bench
                    .sandbox
                    .foreign(digest, || self.registry.component(digest))?
                    .expect(ComponentKind::Verifier)?;
                verifier.answer(&plugin.settings_json(), canonical::to_bytes(data)?.into(), prompt, &terms.limits)?
            }
        };
        Ok(Answer { audit: audit.id, answer: HexBytes(answer) })
    }
}
