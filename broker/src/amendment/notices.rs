//! Notices, which tell a destination that one of its rows was made from an amended one. Their records are a stored format.

use por_protocol::api::documents::NoticeKept;
use por_protocol::api::{AmendmentKind, NoticeState, NoticeView, Page, Paging, Side};
use por_protocol::crypto::jws::Jws;
use por_protocol::{AmendmentId, Digest, ExchangeId, Kind, NoticeId, Result, Timestamp};
use serde::{Deserialize, Serialize};

use super::Amendments;
use crate::exchange::{AmendmentRecord, Event, Exchange, KeptRows, is_erased};
use crate::ledger::{Snapshot, Transaction};
use crate::refusals::{check_reason, not_found, same_subject};
use crate::registry::Caller;

/// By exchange, row and amendment.
const NOTICES: &str = "notice/";
/// The key of each, by its id.
const NOTICE_KEYS: &str = "noticed/";

#[derive(Serialize, Deserialize)]
struct NoticeRecord {
    id: NoticeId,
    exchange: ExchangeId,
    /// Of the destination's row.
    number: u32,
    amendment: AmendmentId,
    kind: AmendmentKind,
    issued: Timestamp,
    answer: Option<(NoticeState, Timestamp)>,
    /// The object that holds the `por-notice-kept`.
    kept: Option<Digest>,
}

impl Amendments {
    pub fn list_notices(
        &self,
        caller: &Caller,
        (exchange, only_open): (Option<ExchangeId>, bool),
        paging: &Paging,
    ) -> Result<Page<NoticeView>> {
        let prefix = exchange.map_or(NOTICES.to_owned(), |id| format!("{NOTICES}{id}/"));
        self.memberships.page_of(caller, (&prefix, ""), paging, |state, record: NoticeRecord| {
            if only_open && record.answer.is_some() {
                return Ok(None);
            }
            self.exchanges
                .readable(caller, state, record.exchange)?
                .map(|own| self.notice_view(caller, &own, record))
                .transpose()
        })
    }

    /// Those about these rows of the destination's.
    pub fn notices_about(&self, caller: &Caller, exchange: &Exchange, numbers: &[u32]) -> Result<Vec<NoticeView>> {
        let all = notices_in(&exchange.state, exchange.record.id)?.into_iter();
        all.filter(|own| numbers.binary_search(&own.number).is_ok())
            .map(|own| self.notice_view(caller, exchange, own))
            .collect()
    }

    pub fn keep(&self, caller: &Caller, id: NoticeId, signed: &Jws) -> Result<NoticeView> {
        let NoticeKept { notice, reason } = caller.signed(signed)?;
        same_subject(notice, id, "notice")?;
        check_reason(&reason)?;
        let (state, key) = self
            .memberships
            .locate::<String>(caller, &format!("{NOTICE_KEYS}{id}"))?
            .ok_or_else(|| not_found("notice", id))?;
        let read = |state: &Snapshot| state.get::<NoticeRecord>(&key)?.ok_or_else(|| not_found("notice", id));
        let exchange =
            self.exchanges.readable(caller, &state, read(&state)?.exchange)?.ok_or_else(|| not_found("notice", id))?;
        exchange.must_be(Side::Destination, caller)?;
        let exchange =
            self.exchanges.update(&exchange, (Event::Amend, "a notice was answered"), |entry, exchange| {
                let mut record = read(entry)?;
                match record.answer {
                    Some((NoticeState::Kept, _)) => return Ok(false),
                    Some((done, _)) => return Err(Kind::Conflict.because(format!("the row is {done} already"))),
                    None => record.answer = Some((NoticeState::Kept, self.clock.now())),
                }
                record.kept = Some(self.vaults.vault(&exchange.record)?.put_json(signed)?);
                entry.header.objects.extend(record.kept);
                record.save(entry)?;
                recount(entry, exchange).map(|()| true)
            })?;
        self.notice_view(caller, &exchange, read(&exchange.state)?)
    }

    /// An erasure also reaches the rows that reference its own, which are about the same person.
    pub(super) fn issue_notices(
        &self,
        entry: &mut Transaction,
        exchange: &mut Exchange,
        of: &AmendmentRecord,
        nodes: &[u32],
    ) -> Result<()> {
        let (sender, destination) =
            (self.vaults.kept(exchange, Side::Sender)?, self.vaults.kept(exchange, Side::Destination)?);
        let (gone, amended) = (destination.in_force()?, sender.in_force()?);
        let (steps, erased) = (
            if of.kind == AmendmentKind::Erase { sender.ties()?.steps } else { Vec::new() },
            amended.keys().copied().filter(|&own| is_erased(&amended, own)),
        );
        let rows = sender
            .provenance()?
            .about((nodes, &Vec::from_iter(erased)), &steps, sender.details.results.len())
            .into_iter();
        for number in
            rows.map(|(result, ordinal)| destination.number(result, ordinal)).filter(|&own| !is_erased(&gone, own))
        {
            let id =
                NoticeId(self.identity.root_key.derive("notice id", format!("{}\n{number}\n{}", of.exchange, of.id)));
            let record = NoticeRecord {
                id,
                exchange: of.exchange,
                number,
                amendment: of.id,
                kind: of.kind,
                issued: self.clock.now(),
                answer: None,
                kept: None,
            };
            entry.put(&format!("{NOTICE_KEYS}{id}"), &record.key())?;
            record.save(entry)?;
        }
        recount(entry, exchange)
    }

    pub(super) fn answer_notices(
        &self,
        entry: &mut Transaction,
        exchange: &mut Exchange,
        kind: AmendmentKind,
        numbers: &[u32],
    ) -> Result<()> {
        let state = if kind == AmendmentKind::Erase { NoticeState::Erased } else { NoticeState::Corrected };
        for record in unanswered(entry, exchange)?.into_iter().filter(|own| numbers.binary_search(&own.number).is_ok())
        {
            NoticeRecord { answer: Some((state, self.clock.now())), ..record }.save(entry)?;
        }
        recount(entry, exchange)
    }

    fn notice_view(&self, caller: &Caller, exchange: &Exchange, record: NoticeRecord) -> Result<NoticeView> {
        let (kept, due) = (self.vaults.kept(exchange, Side::Destination)?, exchange.notice_due(record.issued));
        let id = exchange.shows_ids(Side::Destination, caller).then(|| kept.ids(&[record.number])).transpose()?;
        let (relation, key) = id.into_iter().flatten().map(|id| (id.relation, id.key)).next().unzip();
        let remark = record.kept.filter(|_| exchange.shows_reasons(Side::Destination, caller));
        let unanswered =
            if due.is_some_and(|due| self.clock.now() > due) { NoticeState::Overdue } else { NoticeState::Open };
        Ok(NoticeView {
            id: record.id,
            kind: record.kind,
            exchange: record.exchange,
            party: exchange.terms().destination.clone(),
            relation,
            key,
            issued: record.issued,
            due,
            state: record.answer.map_or(unanswered, |(state, _)| state),
            answered: record.answer.map(|(_, when)| when),
            remark: remark
                .map(|object| kept.vault.json::<Jws>(object)?.peek::<NoticeKept>())
                .transpose()?
                .map(|own| own.reason),
            amendment: exchange.shows_reasons(Side::Sender, caller).then_some(record.amendment),
        })
    }
}

impl KeptRows<'_> {
    pub(super) fn with_unanswered_notices(&self, numbers: &[u32]) -> Result<Vec<u32>> {
        let all =
            if self.side == Side::Destination { unanswered(&self.exchange.state, self.exchange)? } else { Vec::new() };
        Ok(all.into_iter().map(|own| own.number).filter(|own| numbers.binary_search(own).is_ok()).collect())
    }
}

impl NoticeRecord {
    fn key(&self) -> String {
        format!("{NOTICES}{}/{:010}/{}", self.exchange, self.number, self.amendment)
    }

    fn save(&self, entry: &mut Transaction) -> Result<()> {
        entry.put(&self.key(), self)
    }
}

fn notices_in(state: &Snapshot, exchange: ExchangeId) -> Result<Vec<NoticeRecord>> {
    state.all(&format!("{NOTICES}{exchange}/"))
}

fn unanswered(state: &Snapshot, exchange: &Exchange) -> Result<Vec<NoticeRecord>> {
    Ok(notices_in(state, exchange.record.id)?.into_iter().filter(|own| own.answer.is_none()).collect())
}

fn recount(entry: &Transaction, exchange: &mut Exchange) -> Result<()> {
    let open = unanswered(entry, exchange)?;
    exchange.record.unanswered = open.iter().map(|own| own.issued).min().map(|oldest| (open.len() as u32, oldest));
    exchange.state = Snapshot::clone(entry);
    Ok(())
}
