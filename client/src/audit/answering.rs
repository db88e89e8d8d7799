//! Answering audits, one or many.

use std::collections::BTreeMap;

use por_protocol::api::documents::Answer;
use por_protocol::api::{AuditState, AuditView, ComponentKind, SampledRow, Scheme};
use por_protocol::audit::{canonical, challenge};
use por_protocol::provenance::whereabouts::RowId;
use por_protocol::{AuditId, Error, HexBytes, Kind, Nonce, Result};

use super::audits::Audits;
use super::obligation::{Gathered, Obligation};
use super::sources::Sources;
use crate::data::KeyColumns;
use crate::witness::Workbench;

/// What came of answering an audit.
pub struct Answered {
    /// With the broker's verdict.
    pub audit: AuditView,
    /// The rows that the data lacked.
    pub missing: Vec<RowId>,
}

/// Says whether to send an answer that will fail, given the rows that the data lacks.
pub type Confirm<'a> = &'a dyn Fn(&AuditView, &[RowId]) -> bool;

impl Audits<'_> {
    pub fn answer_audit_from(
        &self,
        bench: &Workbench,
        id: AuditId,
        from: &[String],
        keys: &KeyColumns,
    ) -> Result<Answered> {
        let audit = self.api.get(&format!("/v1/audits/{id}"))?;
        self.answer(bench, &audit, None, &mut Sources::new(from, keys), None)
    }

    pub fn answer_if_passing_from(
        &self,
        bench: &Workbench,
        audit: &AuditView,
        from: &[String],
        keys: &KeyColumns,
    ) -> Result<AuditView> {
        Ok(self.answer(bench, audit, None, &mut Sources::new(from, keys), Some(&|_, _| false))?.audit)
    }

    /// One's failure stops no other.
    pub fn answer_audits(
        &self,
        bench: &Workbench,
        audits: &[AuditView],
        from: &[String],
        keys: &KeyColumns,
        confirm: Option<Confirm<'_>>,
    ) -> Vec<Result<Answered>> {
        let (home, mut sources, mut alike) =
            (self.obligations.home, Sources::new(from, keys), BTreeMap::<_, Vec<_>>::new());
        // What fails here fails again in its turn, and is reported then.
        let mut known: Vec<_> = audits
            .iter()
            .map(|own| (audits.len() > 1).then(|| self.obligations.obligation(own.exchange).ok()).flatten())
            .collect();
        for own in known.iter_mut().flatten() {
            alike.entry(sources.reading(home, own).unwrap_or_default()).or_default().push(own);
        }
        for mut all in alike.into_values().filter(|all| all.len() > 1) {
            let Some(data) = all.first().and_then(|own| sources.of(home, own).ok().flatten()) else { continue };
            (bench.progress)("reading the data");
            all.retain_mut(|own| own.locate(self.exchanges, keys).is_ok());
            data.read_ahead(|data| all.iter().for_each(|own| own.rehearse(data)));
        }
        audits.iter().zip(known).map(|(audit, known)| self.answer(bench, audit, known, &mut sources, confirm)).collect()
    }

    pub fn prepare_answer_from(
        &self,
        bench: &Workbench,
        audit: &AuditView,
        from: &[String],
        keys: &KeyColumns,
    ) -> Result<(Answer, Vec<RowId>)> {
        let mut obligation = self.obligations.obligation(audit.exchange)?;
        let gathered = self.rows_for(bench, audit, &mut obligation, &mut Sources::new(from, keys), None)?;
        Ok((self.compute(bench, audit, &obligation, &gathered)?, gathered.missing))
    }

    /// Data that cannot be read is an error, and leaves the audit open. Data that lacks rows is answered from, and fails.
    fn answer(
        &self,
        bench: &Workbench,
        audit: &AuditView,
        known: Option<Obligation>,
        sources: &mut Sources<'_>,
        confirm: Option<Confirm<'_>>,
    ) -> Result<Answered> {
        if audit.party != *self.name {
            return Err(Kind::Forbidden.because(format!("the audit is for `{}` to answer", audit.party)));
        }
        let path = format!("/v1/audits/{}", audit.id);
        let send = |answer: &Answer| self.api.post_signed::<AuditView>(&format!("{path}/answer"), answer);
        let is_open = audit.state == AuditState::Open;
        // The broker says why it is too late, and there is no need to read the data first.
        if !is_open && audit.damage.as_ref().is_none_or(|own| own.unsearched == 0) {
            return send(&Answer { audit: audit.id, answer: HexBytes(Vec::new()) })
                .map(|audit| Answered { audit, missing: Vec::new() });
        }
        let mut obligation = known.map_or_else(|| self.obligations.obligation(audit.exchange), Ok)?;
        let gathered = self.rows_for(bench, audit, &mut obligation, sources, confirm.filter(|_| is_open))?;
        let mut judged =
            if is_open { send(&self.compute(bench, audit, &obligation, &gathered)?)? } else { audit.clone() };
        if let Some(rows) =
            obligation.rows.as_ref().filter(|_| judged.damage.as_ref().is_some_and(|own| own.unsearched > 0))
        {
            (bench.progress)("looking for the rows that failed");
            rows.search(audit.id, &nonce_of(audit)?, &gathered)?;
            judged = self.api.get(&path)?;
        }
        self.exchanges.changed(obligation.exchange)?;
        Ok(Answered { audit: self.with_all_faults(judged)?, missing: gathered.missing })
    }

    /// With `confirm`, all the rows are tested first, since the broker says nothing of a sample before its verdict.
    fn rows_for(
        &self,
        bench: &Workbench,
        audit: &AuditView,
        obligation: &mut Obligation,
        sources: &mut Sources<'_>,
        confirm: Option<Confirm<'_>>,
    ) -> Result<Gathered> {
        (bench.progress)("reading the data");
        let sample: Option<Vec<SampledRow>> =
            audit.sampled.then(|| self.api.rows(&format!("/v1/audits/{}/sample", audit.id))).transpose()?;
        if let Some(sample) = sample.as_ref().filter(|_| confirm.is_none())
            && let Some(gathered) = self.obligations.sampled_rows(obligation, sample, sources)?
        {
            return Ok(gathered);
        }
        let gathered = self.obligations.kept_rows(obligation, sources)?;
        if let Some(confirm) = confirm
            && !obligation.is_met_by(&gathered)?
            && !confirm(audit, &gathered.missing)
        {
            return Err(Kind::CheckFailed
                .because("the data would fail, so no answer was sent")
                .help(format!("run `por check` before {}", audit.deadline)));
        }
        match sample {
            Some(sample) => gathered.only(&sample),
            None => Ok(gathered),
        }
    }

    fn compute(
        &self,
        bench: &Workbench,
        audit: &AuditView,
        obligation: &Obligation,
        gathered: &Gathered,
    ) -> Result<Answer> {
        (bench.progress)("answering");
        let terms = &obligation.contract.terms;
        let answer = match (&obligation.rows, &terms.audit.verifier) {
            // Moving to row audits gives an open audit another nonce.
            (Some(_), _) if audit.scheme != Scheme::Rows => {
                return Err(Kind::Conflict.because("the side has just moved to row audits").help("answer again"));
            }
            (Some(rows), _) => rows.answer(&nonce_of(audit)?, gathered)?.0,
            (None, None) => challenge::answer(&audit.exchange, &nonce_of(audit)?, &gathered.data)?.0.into(),
            (None, Some(plugin)) => {
                let (digest, prompt) = (plugin.pinned()?, audit.nonce.as_ref().map_or([].as_slice(), |nonce| &nonce.0));
                let verifier = bench
                    .sandbox
                    .foreign(digest, || self.registry.component(digest))?
                    .expect(ComponentKind::Verifier)?;
                verifier.answer(
                    &plugin.settings_json(),
                    canonical::to_bytes(&gathered.data)?.into(),
                    prompt,
                    &terms.limits,
                )?
            }
        };
        Ok(Answer { audit: audit.id, answer: HexBytes(answer) })
    }
}

fn nonce_of(audit: &AuditView) -> Result<Nonce> {
    audit
        .nonce
        .as_ref()
        .and_then(|own| own.0.as_slice().try_into().ok())
        .map(Nonce)
        .ok_or_else(|| Error::internal("a nonce is not 32 bytes"))
}
