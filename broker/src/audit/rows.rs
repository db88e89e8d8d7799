//! Row audits: which rows are asked for, and whether an answer fits their tags.

use std::collections::BTreeSet;

use por_protocol::api::{Page, Paging, RowKey, SampledRow, Trial, TrialVerdict};
use por_protocol::audit::rows::{Coefficients, Sums, TagPage, combined, weighted};
use por_protocol::{AuditId, Digest, Error, ExchangeId, Kind, Nonce, Result, cores, limits};

use super::audits::Audits;
use super::record::RowAudit;
use crate::exchange::{Amended, KeptRows, RowDetails};
use crate::paging::{by_position, page_of_size};
use crate::platform::random;
use crate::registry::Caller;

pub(super) struct Judged {
    pub right: bool,
    /// The object that starts the search, if a row audit is rejected.
    pub search: Option<Digest>,
}

/// Tests sums under one nonce.
pub(super) struct Tester<'a> {
    kept: &'a KeptRows<'a>,
    amended: Amended,
    coefficients: Coefficients,
    nonce: Nonce,
    /// The rows that are asked for, ascending.
    pub numbers: Vec<u32>,
}

impl Audits {
    pub fn row_key(&self, caller: &Caller, id: ExchangeId) -> Result<RowKey> {
        let exchange = self.exchanges.published(caller, id)?;
        let row_key = self.vaults.kept(&exchange, exchange.side_of(caller)?)?.row_details()?.row_key.clone();
        let wrapping_key = self.parties.wrapped_key(caller)?.wrapping_key;
        Ok(RowKey {
            wrapping_key: wrapping_key.ok_or_else(|| Error::internal("a party has no wrapping key"))?,
            row_key,
        })
    }

    /// Only over all rows: a verdict on a few, as often as one likes, would let a party guess values that it has lost.
    pub fn trial(&self, caller: &Caller, id: ExchangeId, trial: &Trial) -> Result<TrialVerdict> {
        let exchange = self.exchanges.published(caller, id)?;
        let _memory = self.vaults.admit([&exchange.record]);
        let kept = self.vaults.kept(&exchange, exchange.side_of(caller)?)?;
        let (tester, sums) = (kept.tester(trial.nonce, None)?, kept.current_sums(&trial.answer.0)?);
        Ok(TrialVerdict { passes: tester.accepts(&sums, &tester.numbers)? })
    }

    /// Without the rows that were erased since it was drawn.
    pub fn sample(&self, caller: &Caller, id: AuditId, paging: &Paging) -> Result<Page<SampledRow>> {
        let (exchange, audit) = self.find_audit(caller, id)?;
        let rows = audit.rows.filter(|own| own.sample.is_some() && exchange.shows_ids(audit.side, caller));
        let rows = rows.ok_or_else(|| Kind::NotFound.because("the audit has no sample that you may see"))?;
        let _memory = self.vaults.admit([&exchange.record]);
        let kept = self.vaults.kept(&exchange, audit.side)?;
        let numbers = kept.tester(rows.nonce, rows.sample)?.numbers;
        let all = kept.ids(&numbers)?.into_iter().zip(numbers).map(|(id, number)| SampledRow { number, id });
        page_of_size(by_position(all, paging)?.map(Ok), paging.size(limits::TRACE_PAGE_ITEMS))
    }
}

impl KeptRows<'_> {
    pub fn row_details(&self) -> Result<&RowDetails> {
        self.own().rows.as_ref().ok_or_else(|| {
            let (id, party) = (self.exchange.record.id.short(), self.exchange.terms().party(self.side));
            Kind::Conflict
                .because(format!("the {} of exchange {id} has no row audits", self.side))
                .help(format!("`{party}` can move to them with `por refill {id} --scheme rows`"))
        })
    }

    /// The tags that a row had at first.
    pub fn first_tags(&self, number: u32) -> Result<Vec<u64>> {
        self.tag_page(number)?.get(number % TagPage::ROWS).map(<[u64]>::to_vec).ok_or_else(no_tag)
    }

    /// Stores the numbers of so many random rows. None if that would be all of them.
    pub(super) fn draw_sample(&self, size: u32) -> Result<Option<Digest>> {
        self.row_details()?;
        limits::at_most(size as usize, limits::SAMPLE_ROWS, "rows in a sample")?;
        if size == 0 {
            return Err(Error::invalid("a sample of no rows would prove nothing")
                .help("460 rows catch a loss of 1% in 99 of 100 cases"));
        }
        let (amended, total, seed) = (self.in_force()?, self.numbering.total(), Nonce(random()?));
        if size as usize >= total as usize - amended.values().filter(|own| own.tags.is_empty()).count() {
            return Ok(None);
        }
        let (mut drawn, mut draws) = (BTreeSet::new(), 0_u64);
        while drawn.len() < size as usize {
            let [a, b, c, d, e, f, g, h, ..] = Digest::salted(&seed, draws.to_be_bytes()).0;
            let number = (u64::from_be_bytes([a, b, c, d, e, f, g, h]) % u64::from(total)) as u32;
            drawn.extend(is_audited(&amended, number).then_some(number));
            draws += 1;
        }
        self.vault.put_json(&drawn).map(Some)
    }

    pub(super) fn judge(&self, audit: &RowAudit, answer: &[u8]) -> Result<Judged> {
        let (tester, sums) = (self.tester(audit.nonce, audit.sample)?, self.current_sums(answer)?);
        let right = tester.accepts(&sums, &tester.numbers)?;
        Ok(Judged { right, search: (!right).then(|| self.start_search(&tester, &sums)).transpose()? })
    }

    pub(super) fn tester(&self, nonce: Nonce, sample: Option<Digest>) -> Result<Tester<'_>> {
        let (amended, coefficients) = (self.in_force()?, Coefficients::new(&self.row_details()?.secret));
        let mut numbers = match sample {
            Some(object) => Vec::clone(&*self.vault.json(object)?),
            None => (0..self.numbering.total()).collect(),
        };
        numbers.retain(|&number| is_audited(&amended, number));
        Ok(Tester { kept: self, amended, coefficients, nonce, numbers })
    }

    pub(super) fn revision(&self) -> u32 {
        self.exchange.record.sides.of(self.side).amendments.decided
    }

    fn current_sums(&self, answer: &[u8]) -> Result<Sums> {
        let (revision, sums) = Sums::from_answer(answer)?;
        if revision == self.revision() { Ok(sums) } else { Err(amended_meanwhile()) }
    }

    fn tag_page(&self, number: u32) -> Result<std::sync::Arc<TagPage>> {
        self.vault.tag_page(*self.row_details()?.pages.get((number / TagPage::ROWS) as usize).ok_or_else(no_tag)?)
    }
}

impl Tester<'_> {
    pub fn accepts(&self, sums: &Sums, numbers: &[u32]) -> Result<bool> {
        let of_page = |numbers: &[u32]| {
            let page = self.kept.tag_page(numbers.first().copied().unwrap_or(0))?;
            numbers.iter().try_fold(0, |expected, &number| {
                let tags = self
                    .amended
                    .get(&number)
                    .map(|own| own.tags.as_slice())
                    .or_else(|| page.get(number % TagPage::ROWS));
                Ok(weighted(expected, &self.nonce, number, tags.ok_or_else(no_tag)?))
            })
        };
        let pages = numbers.chunk_by(|a, b| a / TagPage::ROWS == b / TagPage::ROWS);
        Ok(self
            .coefficients
            .accept(sums, combined(cores::map(pages, numbers.len() > TagPage::ROWS as usize, of_page)?)))
    }
}

pub(super) fn amended_meanwhile() -> Error {
    Kind::Conflict.because("the side's rows were amended meanwhile, so there is no verdict").help("answer again")
}

fn is_audited(amended: &Amended, number: u32) -> bool {
    amended.get(&number).is_none_or(|own| !own.tags.is_empty())
}

fn no_tag() -> Error {
    Error::internal("a row has no tag")
}
