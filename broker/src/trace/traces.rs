//! Traces, and the sources of one result row, as the caller may see them.

use std::collections::BTreeSet;
use std::sync::Arc;

use por_protocol::api::{
    ColumnUse, Coverage, Direction, Gap, Page, Paging, Role, Side, Source, Trace, TraceRequest, TraceRow,
};
use por_protocol::{ExchangeId, Kind, PartyName, Result, did_you_mean, limits, printable};

use super::columns::Columns;
use super::search::{Reached, Search};
use crate::amendment::Amendments;
use crate::contract::{Agreement, Contracts};
use crate::exchange::{Amended, Exchanges, Listed, Listing, Sought, Vaults, anomalies, is_same};
use crate::paging::{by_position, page, page_of_size};
use crate::platform::Clock;
use crate::refusals::not_found;
use crate::registry::{Caller, Packs};

pub struct Traces {
    pub clock: Arc<dyn Clock>,
    pub packs: Arc<Packs>,
    pub contracts: Arc<Contracts>,
    pub vaults: Arc<Vaults>,
    pub exchanges: Arc<Exchanges>,
    pub amendments: Arc<Amendments>,
    pub columns: Columns,
}

impl Traces {
    pub fn trace(&self, caller: &Caller, request: &TraceRequest, paging: &Paging) -> Result<Trace> {
        self.may_ask_about(caller, &request.party)?;
        let (exchanges, start) = (self.exchanges.listing(caller)?, Sought::typed(&request.relation, &request.key));
        let _memory = self.vaults.admit(exchanges.records());
        let mut search = Search::new(self, caller, request.direction, &exchanges);
        let reached = search.run(&request.party, &start, &[])?;
        let marks = |own: &Reached<'_>| {
            Ok((
                own.kept.in_force()?,
                anomalies(own.kept.exchange, self.clock.now()).iter().any(|found| found.side == own.kept.side),
            ))
        };
        let marks = reached.iter().map(marks).collect::<Result<Vec<_>>>()?;
        let lines = reached.iter().zip(&marks).flat_map(|(reached, marks)| {
            // Where the ids are hidden, so is how many there are.
            let hidden = reached.role != Role::Received && !reached.kept.exchange.shows_ids(Side::Sender, caller);
            let count = if hidden { usize::from(reached.role == Role::Contributor) } else { usize::MAX };
            reached.numbers.iter().take(count).map(move |number| (reached, marks, *number))
        });
        let lines = by_position(lines, paging)?
            .map(|(position, (reached, marks, number))| Ok((position, trace_row(caller, reached, marks, number)?)));
        let Page { items: rows, next } = page_of_size(lines, paging.size(limits::TRACE_PAGE_ITEMS))?;
        let mut coverage = self.coverage(
            caller,
            &exchanges,
            (&request.party, reached.is_empty().then_some(&request.relation)),
            search.gaps,
        )?;
        let mut columns = BTreeSet::new();
        for own in reached.iter().filter(|_| paging.after.is_none()) {
            columns.extend(self.columns_on_the_way(own, &mut coverage)?);
        }
        Ok(Trace { rows, next, coverage, columns: Vec::from_iter(columns) })
    }

    /// The witness's rows behind one result row, whose `_row` is `number`.
    pub fn sources(
        &self,
        caller: &Caller,
        (id, query, number): (ExchangeId, &str, u32),
        paging: &Paging,
    ) -> Result<Page<Source>> {
        let exchange = self.exchanges.published(caller, id)?;
        if !exchange.shows_ids(Side::Sender, caller) {
            return Err(Kind::Forbidden.because("only the sender and the auditors see the sender's row ids"));
        }
        let _allowed = self
            .packs
            .judge_then(exchange.terms(), &exchange.record.policies)?
            .by_key(caller.role)
            .trace(&caller.name, Direction::Backward)?;
        let _memory = self.vaults.admit([&exchange.record]);
        let kept = self.vaults.kept(&exchange, Side::Sender)?;
        let provenance = kept.provenance()?;
        let sets =
            exchange.terms().queries.keys().position(|name| name == query).map(|result| provenance.sets_of(result));
        let set =
            sets.ok_or_else(|| not_found("result", printable(query, 100)))?.nth((number as usize).wrapping_sub(1));
        let set = set.ok_or_else(|| not_found("result row", number).help("give a `_row`; they count from 1"))?;
        let contributors = provenance.backward([set]).contributors;
        let linked = kept.referenced(&contributors)?.into_iter().map(|node| (node, Role::Linked));
        let source = |node: u32, role: Role| {
            let (witness, row) = (
                kept.part_of(node).map(|own| own.name.clone()).unwrap_or_default(),
                u64::from(kept.numbering.row(node).ordinal) + 1,
            );
            Ok(kept.ids(&[node])?.pop().map(|id| Source { witness, row, relation: id.relation, key: id.key, role }))
        };
        let all = by_position(contributors.iter().map(|&node| (node, Role::Contributor)).chain(linked), paging)?;
        page(
            all.filter_map(|(position, (node, role))| {
                source(node, role).map(|own| own.map(|own| (position, own))).transpose()
            }),
            paging,
        )
    }

    pub fn list_columns(&self, caller: &Caller, id: ExchangeId, paging: &Paging) -> Result<Page<ColumnUse>> {
        page(by_position(self.columns.of(&self.exchanges.published(caller, id)?)?.into_iter(), paging)?.map(Ok), paging)
    }

    pub(super) fn may_ask_about(&self, caller: &Caller, party: &PartyName) -> Result<()> {
        let has_ids_in_sight = |own: &Agreement| {
            own.terms().side_of(party).is_some()
                && (own.terms().auditors.contains(&caller.name) || own.terms().reveal_ids)
        };
        if *party == caller.name || self.contracts.agreements_of(caller)?.iter().any(has_ids_in_sight) {
            return Ok(());
        }
        Err(Kind::Forbidden
            .because(format!("you may not ask about the rows of `{party}`"))
            .help("a party traces its own rows; an auditor, those of its contracts' parties"))
    }

    /// An old exchange's SQL that today's engine cannot plan costs the columns, and not the trace.
    pub(super) fn columns_on_the_way(&self, reached: &Reached<'_>, coverage: &mut Coverage) -> Result<Vec<ColumnUse>> {
        let results: BTreeSet<_> =
            reached.numbers.iter().filter_map(|&own| reached.kept.part_of(own)).map(|own| &own.name).collect();
        let is_on_the_way = |own: &ColumnUse| {
            reached.relations.contains(&own.relation)
                && (reached.role != Role::Received || results.contains(&own.result))
        };
        match self.columns.of(reached.kept.exchange) {
            Err(error) if error.kind == Kind::QueryFailed => {
                coverage.notes.push(format!(
                    "what exchange {} did with each column is not known",
                    reached.kept.exchange.record.id.short()
                ));
                Ok(Vec::new())
            }
            all => Ok(Vec::from_iter(BTreeSet::from_iter(all?.into_iter().filter(is_on_the_way)))),
        }
    }

    /// `unfound` is the relation that was asked about, if nothing was found.
    pub(super) fn coverage(
        &self,
        caller: &Caller,
        exchanges: &Listing,
        (party, unfound): (&PartyName, Option<&String>),
        gaps: Vec<Gap>,
    ) -> Result<Coverage> {
        let mut known = BTreeSet::new();
        let is_shown =
            |own: &Listed, side| unfound.is_some() && !own.record.destroyed && own.agreement().shows_ids(side, caller);
        for (exchange, side) in self.vaults.bearing_on(exchanges, party, is_shown, &[])? {
            let kept = self.vaults.kept(exchange, side)?;
            known.extend(kept.whereabouts()?.0.iter().flat_map(|ids| ids.relations().to_vec()));
            // One that has rows goes by the name that they have now.
            let is_rowless = |name: &&String| {
                side == Side::Sender && !kept.own().keeps.iter().any(|own| own.name == **name && own.rows > 0)
            };
            known.extend(exchange.terms().witness.keys().filter(is_rowless).cloned());
        }
        let doubt =
            unfound.filter(|name| !known.is_empty() && !known.iter().any(|own| is_same(own, name))).map(|name| {
                let guess = did_you_mean(name, known.iter().map(String::as_str));
                format!(
                    "no exchange that you may see names a relation `{}` of `{party}`; {guess}",
                    printable(name, 100)
                )
            });
        let note = match *party == caller.name {
            true => "onward sharing under other parties' contracts is not shown",
            false => "rows that are only under contracts in which you have no part are not shown",
        };
        Ok(Coverage { notes: vec![note.to_owned()], ..Coverage::with_gaps(gaps) }.doubting(doubt))
    }
}

fn trace_row(
    caller: &Caller,
    reached: &Reached<'_>,
    (amended, anomaly): &(Amended, bool),
    number: u32,
) -> Result<TraceRow> {
    let (kept, exchange, side) = (&reached.kept, reached.kept.exchange, reached.kept.side);
    let is_shown = exchange.shows_ids(side, caller);
    let id = if is_shown && kept.own().whereabouts.is_some() { kept.ids(&[number])?.pop() } else { None };
    let (relation, key) = id.map(|id| (id.relation, id.key)).unzip();
    let result = kept.part_of(number).filter(|_| side == Side::Destination).map(|own| own.name.clone());
    Ok(TraceRow {
        party: exchange.terms().party(side).clone(),
        relation,
        key,
        role: reached.role,
        exchange: exchange.record.id,
        contract: exchange.record.contract,
        counterparty: exchange.terms().party(side.other()).clone(),
        row: result.as_ref().map(|_| u64::from(kept.numbering.row(number).ordinal) + 1),
        result,
        finalized: exchange.record.finalized,
        published: exchange.record.published(),
        hops: reached.hops,
        assumed: reached.is_assumed,
        anomaly: *anomaly,
        amended: amended.get(&number).filter(|_| is_shown).map(|own| own.kind),
        went_on: reached.went_on.contains(&number),
    })
}
