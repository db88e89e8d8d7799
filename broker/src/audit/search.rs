//! After a rejection, sums over ever fewer rows name those that are missing or changed.

use std::collections::VecDeque;

use por_protocol::api::documents::SearchAnswer;
use por_protocol::api::{Damage, Fault, Page, Paging, RowFault, RowSpan, Search};
use por_protocol::audit::rows::Sums;
use por_protocol::crypto::jws::Jws;
use por_protocol::{AuditId, Digest, Error, Kind, Result, limits};
use serde::{Deserialize, Serialize};

use super::audits::Audits;
use super::record::{AuditRecord, RowAudit};
use super::rows::Tester;
use crate::exchange::{Event, KeptRows};
use crate::paging::{by_position, page_of_size};
use crate::refusals::same_subject;
use crate::registry::Caller;

const WAYS: usize = 16;
const SPANS_IN_A_ROUND: usize = 1 << 14;
const FAULTS_IN_A_VIEW: usize = 100;

/// A stored format.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Progress {
    /// That of the rejected answer. The search ends if the side gets another.
    revision: u32,
    rounds: u32,
    /// The spans to ask for, each with how many audited rows it has.
    pending: VecDeque<(u32, u32, u32)>,
    /// Runs of rows.
    faults: Vec<(u32, u32, Fault)>,
}

impl Audits {
    pub fn search(&self, caller: &Caller, id: AuditId) -> Result<Search> {
        let (exchange, audit) = self.find_audit(caller, id)?;
        exchange.must_be(audit.side, caller)?;
        let kept = self.vaults.kept(&exchange, audit.side)?;
        Ok(kept.vault.json::<Progress>(searched(&audit)?.1)?.asks(kept.revision()))
    }

    pub fn answer_search(&self, caller: &Caller, id: AuditId, signed: &Jws) -> Result<Search> {
        let (exchange, audit) = self.find_audit(caller, id)?;
        exchange.must_be(audit.side, caller)?;
        let answer: SearchAnswer = caller.signed(signed)?;
        same_subject(answer.audit, id, "audit")?;
        let _memory = self.vaults.admit([&exchange.record]);
        let ((rows, before), kept) = (searched(&audit)?, self.vaults.kept(&exchange, audit.side)?);
        let mut progress = Progress::clone(&*kept.vault.json(before)?);
        let asked = progress.asks(kept.revision());
        if answer.round != asked.round || asked.spans.is_empty() {
            return Ok(asked);
        }
        if !(1..=asked.spans.len()).contains(&answer.sums.len()) {
            return Err(Error::invalid(format!("the round asks for the sums of 1 to {} spans", asked.spans.len())));
        }
        let (tester, mut later) = (kept.tester(rows.nonce, rows.sample)?, std::mem::take(&mut progress.pending));
        for (span, sums) in asked.spans.iter().zip(&answer.sums) {
            let before = |bound| tester.numbers.partition_point(|&number| number < bound);
            let (numbers, sums) = (
                tester.numbers.get(before(span.start)..before(span.end)).unwrap_or_default(),
                Sums::from_bytes(&sums.0)?,
            );
            if !tester.accepts(&sums, numbers)? {
                progress.narrow(numbers, &sums);
            }
        }
        // Depth first, so that a search which runs out of rounds has named some rows.
        progress.pending.extend(later.drain(answer.sums.len()..));
        progress.faults.sort_unstable();
        progress.rounds += 1;
        let after = kept.vault.put_json(&progress)?;
        self.exchanges.update(&exchange, (Event::Answer, "a search had a round"), |entry, _| {
            let mut audit = AuditRecord::read(entry, id)?;
            if let Some(rows) = audit.rows.as_mut().filter(|own| own.search == Some(before)) {
                rows.search = Some(after);
                entry.header.objects.push(after);
                audit.save(entry)?;
            }
            Ok(false)
        })?;
        self.search(caller, id)
    }

    pub fn faults(&self, caller: &Caller, id: AuditId, paging: &Paging) -> Result<Page<RowFault>> {
        let (exchange, audit) = self.find_audit(caller, id)?;
        if !exchange.shows_ids(audit.side, caller) {
            return Err(Kind::Forbidden.because(format!("only the {} and the auditors see its row ids", audit.side)));
        }
        let kept = self.vaults.kept(&exchange, audit.side)?;
        let progress = kept.vault.json::<Progress>(searched(&audit)?.1)?;
        let Page { items, next } =
            page_of_size(by_position(progress.rows(), paging)?.map(Ok), paging.size(limits::TRACE_PAGE_ITEMS))?;
        Ok(Page { items: kept.named(items.into_iter())?, next })
    }
}

impl KeptRows<'_> {
    pub(super) fn start_search(&self, tester: &Tester<'_>, sums: &Sums) -> Result<Digest> {
        let mut progress = Progress { revision: self.revision(), ..Progress::default() };
        progress.narrow(&tester.numbers, sums);
        self.vault.put_json(&progress)
    }

    pub(super) fn findings(&self, object: Digest) -> Result<(Damage, Vec<RowFault>)> {
        let progress = self.vault.json::<Progress>(object)?;
        let count =
            |fault| progress.faults.iter().filter(|own| own.2 == fault).map(|(start, end, _)| end - start).sum();
        let unsearched = progress.pending.iter().map(|(.., rows)| rows).sum();
        let damage = Damage {
            missing: count(Fault::Missing),
            changed: count(Fault::Changed),
            unsearched,
            rounds: progress.rounds,
        };
        Ok((damage, self.named(progress.rows().take(FAULTS_IN_A_VIEW))?))
    }

    fn named(&self, faults: impl Iterator<Item = (u32, Fault)>) -> Result<Vec<RowFault>> {
        let (numbers, faults): (Vec<_>, Vec<_>) = faults.unzip();
        Ok(self
            .ids(&numbers)?
            .into_iter()
            .zip(faults)
            .map(|(id, fault)| RowFault { relation: id.relation, key: id.key, fault })
            .collect())
    }
}

impl Progress {
    fn asks(&self, revision: u32) -> Search {
        let most = if self.rounds < limits::SEARCH_ROUNDS && self.revision == revision { SPANS_IN_A_ROUND } else { 0 };
        Search {
            round: self.rounds,
            spans: self.pending.iter().take(most).map(|&(start, end, _)| RowSpan { start, end }).collect(),
        }
    }

    /// These rows have failed with these sums.
    fn narrow(&mut self, numbers: &[u32], sums: &Sums) {
        let span = |own: &[u32]| Some((*own.first()?, *own.last()? + 1));
        if sums.is_empty() || numbers.len() <= 1 {
            let fault = if sums.is_empty() { Fault::Missing } else { Fault::Changed };
            self.faults
                .extend(numbers.chunk_by(|a, b| a + 1 == *b).filter_map(span).map(|(start, end)| (start, end, fault)));
        } else {
            let pieces = numbers.chunks(numbers.len().div_ceil(WAYS));
            self.pending.extend(pieces.filter_map(|own| span(own).map(|(start, end)| (start, end, own.len() as u32))));
        }
    }

    fn rows(&self) -> impl Iterator<Item = (u32, Fault)> {
        self.faults.iter().flat_map(|&(start, end, fault)| (start..end).map(move |number| (number, fault)))
    }
}

fn searched(audit: &AuditRecord) -> Result<(RowAudit, Digest)> {
    audit
        .rows
        .and_then(|rows| Some((rows, rows.search?)))
        .ok_or_else(|| Kind::Conflict.because("only a rejected row audit has a search"))
}
