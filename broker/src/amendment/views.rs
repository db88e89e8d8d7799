//! Amendments as each caller may see them.

use std::collections::{BTreeMap, BTreeSet};

use por_protocol::api::documents::AmendmentDecision;
use por_protocol::api::{
    AmendedExchange, AmendedRow, AmendmentKind, AmendmentState, AmendmentStatement, AmendmentView, Page, Paging,
    Revision, Side, Signed, Underivable,
};
use por_protocol::crypto::jws::Jws;
use por_protocol::{AmendmentId, Error, ExchangeId, Result, Timestamp, limits};

use super::{Amendments, PARTS, REVISIONS};
use crate::exchange::{AMENDMENTS, AmendmentBody, AmendmentRecord, Exchange};
use crate::paging::{by_position, page, page_of_size};
use crate::refusals::not_found;
use crate::registry::Caller;

const IDS_IN_A_VIEW: usize = 100;

impl Amendments {
    pub fn amendment(&self, caller: &Caller, id: AmendmentId) -> Result<AmendmentView> {
        self.view(caller, &self.parts_of(caller, id)?)
    }

    /// Oldest first. With `exchange`, only their parts in that one.
    pub fn list_amendments(
        &self,
        caller: &Caller,
        exchange: Option<ExchangeId>,
        paging: &Paging,
    ) -> Result<Page<AmendmentView>> {
        let all =
            self.grouped(caller, exchange)?.into_iter().filter(|(cursor, _)| Some(cursor) > paging.after.as_ref());
        page(all.map(|(cursor, parts)| Ok((cursor, self.view(caller, &parts)?))), paging)
    }

    /// The caller's own rows that were ever asked to be amended, in the order of the requests.
    pub fn amended_rows(&self, caller: &Caller, id: ExchangeId, paging: &Paging) -> Result<Page<AmendedRow>> {
        let exchange = self.exchanges.published(caller, id)?;
        let _memory = self.vaults.admit([&exchange.record]);
        let kept = self.vaults.kept(&exchange, exchange.side_of(caller)?)?;
        let (all, in_force) = (kept.amendments()?, &kept.in_force()?);
        let rows = all.iter().flat_map(|(own, body)| {
            // After retention a correction brings no values, so the row is only dropped.
            let kind = if body.tags.is_empty() { AmendmentKind::Erase } else { own.kind };
            body.numbers.iter().map(move |&number| AmendedRow {
                number,
                amendment: own.id,
                kind,
                state: own.state,
                in_force: in_force.get(&number).is_some_and(|latest| latest.amendment == own.id),
            })
        });
        page_of_size(by_position(rows, paging)?.map(Ok), paging.size(limits::TRACE_PAGE_ITEMS))
    }

    pub fn revisions(&self, caller: &Caller, paging: &Paging) -> Result<Page<Revision>> {
        let prefix = format!("{REVISIONS}{}/", caller.name);
        self.memberships
            .page_of(caller, (&prefix, ""), paging, |_, (exchange, revision)| Ok(Some(Revision { exchange, revision })))
    }

    /// For a bundle, which outsiders read.
    pub fn statement(&self, caller: &Caller, id: ExchangeId) -> Result<Signed> {
        let exchange = self.exchanges.published(caller, id)?;
        let mut amendments = self
            .grouped(caller, Some(id))?
            .values()
            .map(|parts| self.view(caller, parts))
            .collect::<Result<Vec<_>>>()?;
        for own in &mut amendments {
            (own.reason, own.ids) = (None, Vec::new());
            own.exchanges.iter_mut().for_each(|part| part.remark = None);
        }
        let underivable = exchange.shows_ids(Side::Sender, caller).then(|| self.underivable(&exchange)).transpose()?;
        let statement = AmendmentStatement { exchange: id, made: self.clock.now(), amendments, underivable };
        Ok(Signed { jws: Jws::sign(&statement, &self.identity.signing_key)? })
    }

    /// Never empty.
    pub(super) fn parts_of(&self, caller: &Caller, id: AmendmentId) -> Result<Vec<(Exchange, AmendmentRecord)>> {
        let mut parts = Vec::new();
        for (state, exchange) in self.memberships.gather::<ExchangeId>(caller, &format!("{PARTS}{id}/"))? {
            parts.extend(
                self.exchanges
                    .readable(caller, &state, exchange)?
                    .zip(state.get(&format!("{AMENDMENTS}{exchange}/{id}"))?),
            );
        }
        if parts.is_empty() { Err(not_found("amendment", id)) } else { Ok(parts) }
    }

    fn grouped(
        &self,
        caller: &Caller,
        exchange: Option<ExchangeId>,
    ) -> Result<BTreeMap<String, Vec<(Exchange, AmendmentRecord)>>> {
        let (mut all, prefix) =
            (BTreeMap::<_, Vec<_>>::new(), exchange.map_or(AMENDMENTS.to_owned(), |id| format!("{AMENDMENTS}{id}/")));
        for (state, record) in self.memberships.gather::<AmendmentRecord>(caller, &prefix)? {
            if let Some(exchange) = self.exchanges.readable(caller, &state, record.exchange)? {
                all.entry(record.id).or_default().push((exchange, record));
            }
        }
        let cursor = |id, parts: &[(Exchange, AmendmentRecord)]| {
            format!("{:015}-{id}", parts.iter().map(|(_, own)| own.requested).min().unwrap_or(0))
        };
        Ok(all.into_iter().map(|(id, parts)| (cursor(id, &parts), parts)).collect())
    }

    fn view(&self, caller: &Caller, parts: &[(Exchange, AmendmentRecord)]) -> Result<AmendmentView> {
        let (mut exchanges, mut ids, mut reason) = (Vec::new(), BTreeSet::new(), None);
        for (exchange, record) in parts {
            let (side, kept) = (record.side, self.vaults.kept(exchange, record.side)?);
            let (body, shows_reasons) =
                (kept.vault.json::<AmendmentBody>(record.body)?, exchange.shows_reasons(side, caller));
            if exchange.shows_ids(side, caller) {
                ids.extend(kept.ids(body.numbers.get(..IDS_IN_A_VIEW).unwrap_or(&body.numbers))?);
            }
            reason = reason.or_else(|| shows_reasons.then(|| body.reason.clone()));
            let decision = record.decision.as_ref().filter(|(by, _)| shows_reasons || *by == caller.name);
            let decision =
                decision.map(|(_, object)| kept.vault.json::<Jws>(*object)?.peek::<AmendmentDecision>()).transpose()?;
            exchanges.push(AmendedExchange {
                exchange: record.exchange,
                contract: exchange.record.contract,
                side,
                state: record.state,
                rows: (side == Side::Destination || exchange.shows_ids(side, caller))
                    .then_some(body.numbers.len() as u32),
                awaiting: if record.state == AmendmentState::Pending {
                    exchange.terms().approvers(side)
                } else {
                    Vec::new()
                },
                decided: record.decided,
                decided_by: record.decision.as_ref().map(|(by, _)| by.clone()),
                remark: decision.map(|own| own.reason).filter(|own| !own.is_empty()),
            });
        }
        let (exchange, first) = parts.first().ok_or_else(|| Error::internal("an amendment has no part"))?;
        let state = [AmendmentState::Pending, AmendmentState::Refused]
            .into_iter()
            .find(|state| exchanges.iter().any(|own| own.state == *state));
        Ok(AmendmentView {
            id: first.id,
            kind: first.kind,
            party: exchange.terms().party(first.side).clone(),
            state: state.unwrap_or(AmendmentState::Approved),
            requested: Timestamp(first.requested.div_euclid(1000)),
            reason,
            ids: ids.into_iter().take(IDS_IN_A_VIEW).collect(),
            exchanges,
        })
    }

    fn underivable(&self, exchange: &Exchange) -> Result<Vec<Underivable>> {
        let kept = self.vaults.kept(exchange, Side::Sender)?;
        let rows = kept.provenance()?.forward(&Vec::from_iter(kept.in_force()?.into_keys()));
        let of_result = |(at, result): (usize, &String)| Underivable {
            result: result.clone(),
            rows: rows.iter().filter(|own| own.0 == at).map(|own| own.1 + 1).collect(),
        };
        Ok(exchange.terms().queries.keys().enumerate().map(of_result).filter(|own| !own.rows.is_empty()).collect())
    }
}
