//! Follows rows through every exchange that the caller may see.

use std::collections::{HashMap, HashSet, VecDeque};

use por_protocol::api::{Direction, Page, Paging, Role, Side, Source, Trace, TraceRequest, TraceRow};
use por_protocol::provenance::Row;
use por_protocol::provenance::whereabouts::RowId;
use por_protocol::{ContractId, Digest, Error, ExchangeId, Kind, PartyName, Result, printable};

use super::rows::Traces;
use crate::contract::Agreement;
use crate::exchange::Exchange;
use crate::paging::{page, page_of_size};
use crate::refusals::not_found;
use crate::registry::Caller;

/// Rows of one side of one exchange that a trace has reached.
struct Reached<'a> {
    exchange: &'a Exchange,
    role: Role,
    /// Each as its part and its position there.
    rows: Vec<Row>,
    hops: u32,
}

struct Search<'a> {
    traces: &'a Traces,
    caller: &'a Caller,
    direction: Direction,
    exchanges: &'a [Exchange],
    /// For each exchange, the rows that have been reported. It ends cycles.
    seen: HashMap<usize, HashSet<Row>>,
    verdicts: HashMap<(ContractId, Vec<Digest>), Result<()>>,
}

impl Traces {
    pub fn trace(&self, caller: &Caller, request: &TraceRequest, paging: &Paging) -> Result<Trace> {
        let skip = offset(paging)?;
        let exchanges = self.exchanges.readable_exchanges(caller)?;
        let has_ids_in_sight = |agreement: &Agreement| {
            let terms = agreement.terms();
            terms.side_of(&request.party).is_some() && (terms.auditors.contains(&caller.name) || terms.reveal_ids)
        };
        if request.party != caller.name && !self.contracts.agreements_of(caller)?.iter().any(has_ids_in_sight) {
            return Err(Kind::Forbidden
                .because(format!("you may not ask about the rows of `{}`", request.party))
                .help("a party traces its own rows; an auditor, those of its contracts' parties"));
        }
        let mut search = Search {
            traces: self,
            caller,
            direction: request.direction,
            exchanges: &exchanges,
            seen: HashMap::new(),
            verdicts: HashMap::new(),
        };
        let reached =
            search.run(&request.party, RowId { relation: request.relation.clone(), key: request.key.clone() })?;
        let lines = reached.iter().flat_map(|reached| {
            // Where the ids are hidden, so is how many there are.
            let hidden = reached.role != Role::Received && !sees_ids(caller, reached.exchange, Side::Sender);
            let count = if hidden { usize::from(reached.role == Role::Contributor) } else { usize::MAX };
            reached.rows.iter().take(count).map(move |row| (reached, *row))
        });
        let lines = lines
            .zip(1_usize..)
            .skip(skip)
            .map(|((reached, row), position)| Ok((position.to_string(), self.trace_row(caller, reached, row)?)));
        page_of_size(lines, paging.size(por_protocol::limits::TRACE_PAGE_ITEMS))
            .map(|Page { items, next }| Trace { rows: items, next })
    }

    /// The witness's rows behind one result row, whose `_row` is `number`.
    pub fn sources(
        &self,
        caller: &Caller,
        (id, query, number): (ExchangeId, &str, u32),
        paging: &Paging,
    ) -> Result<Page<Source>> {
        let exchange = self.exchanges.published(caller, id)?;
        if !sees_ids(caller, &exchange, Side::Sender) {
            return Err(Kind::Forbidden.because("only the sender and the auditors see the sender's row ids"));
        }
        let _allowed = self
            .packs
            .judge_then(exchange.terms(), &exchange.record.policies)?
            .trace(&caller.name, Direction::Backward)?;
        let details = self.vaults.details(&exchange.record)?;
        let provenance = self.vaults.vault(&exchange.record)?.provenance(details.provenance)?;
        let sets =
            exchange.terms().queries.keys().position(|name| name == query).map(|result| provenance.sets_of(result));
        let set =
            sets.ok_or_else(|| not_found("result", printable(query, 100)))?.nth((number as usize).wrapping_sub(1));
        let sources = provenance
            .backward([set.ok_or_else(|| not_found("result row", number).help("give a `_row`; they count from 1"))?]);
        let ids = self.whereabouts(&exchange, Side::Sender)?.unwrap_or_default();
        let source = |node: u32, role: Role| {
            let Row { relation, ordinal } = provenance.row(node);
            let (part, id) = (
                details.sides.sender.keeps.get(relation as usize)?,
                ids.0.get(relation as usize)?.get(ordinal as usize),
            );
            Some(Source {
                witness: part.name.clone(),
                row: u64::from(ordinal) + 1,
                relation: id.relation,
                key: id.key,
                role,
            })
        };
        let all = sources
            .contributors
            .iter()
            .map(|&node| (node, Role::Contributor))
            .chain(sources.linked.iter().map(|&node| (node, Role::Linked)));
        page(
            all.zip(1_usize..)
                .skip(offset(paging)?)
                .filter_map(|((node, role), position)| Some(Ok((position.to_string(), source(node, role)?)))),
            paging,
        )
    }

    fn ids_of(&self, reached: &Reached<'_>, rows: &[Row]) -> Result<Vec<RowId>> {
        let whereabouts = self.whereabouts(reached.exchange, reached.side())?.unwrap_or_default();
        Ok(rows
            .iter()
            .filter_map(|row| Some(whereabouts.0.get(row.relation as usize)?.get(row.ordinal as usize)))
            .collect())
    }

    fn trace_row(&self, caller: &Caller, reached: &Reached<'_>, row: Row) -> Result<TraceRow> {
        let (exchange, side) = (reached.exchange, reached.side());
        let id = if sees_ids(caller, exchange, side) { self.ids_of(reached, &[row])?.pop() } else { None };
        let (relation, key) = id.map(|id| (id.relation, id.key)).unzip();
        let result = exchange.terms().queries.keys().nth(row.relation as usize).filter(|_| side == Side::Destination);
        Ok(TraceRow {
            party: exchange.terms().party(side).clone(),
            relation,
            key,
            role: reached.role,
            exchange: exchange.record.id,
            contract: exchange.record.contract,
            counterparty: exchange.terms().party(side.other()).clone(),
            row: result.map(|_| u64::from(row.ordinal) + 1),
            result: result.cloned(),
            finalized: exchange.record.finalized,
            published: exchange.record.published(),
            hops: reached.hops,
        })
    }
}

impl Reached<'_> {
    fn side(&self) -> Side {
        if self.role == Role::Received { Side::Destination } else { Side::Sender }
    }
}

impl<'a> Search<'a> {
    /// Breadth first, so that nearer rows come first.
    fn run(&mut self, party: &PartyName, start: RowId) -> Result<Vec<Reached<'a>>> {
        let entering = if self.direction == Direction::Forward { Side::Sender } else { Side::Destination };
        let exchanges = self.exchanges.iter().enumerate();
        let mut pending = VecDeque::new();
        for (at, exchange) in exchanges
            .clone()
            .filter(|(_, own)| own.terms().party(entering) == party && sees_ids(self.caller, own, entering))
        {
            pending.extend(self.cross(
                at,
                exchange,
                entering,
                &self.traces.spellings(exchange, entering, &start)?,
                1,
            )?);
        }
        let mut done = Vec::new();
        while let Some(reached) = pending.pop_front() {
            let (holder, time) = (reached.exchange.terms().party(reached.side()), reached.exchange.record.published);
            // A row cannot have been passed on before it arrived.
            let in_order = |next: i64| if entering == Side::Sender { next >= time } else { next <= time };
            let onward: Vec<_> = exchanges
                .clone()
                .filter(|(_, next)| next.terms().party(entering) == holder && in_order(next.record.published))
                .collect();
            let ids = if onward.is_empty() { Vec::new() } else { self.traces.ids_of(&reached, &reached.rows)? };
            for (at, exchange) in onward {
                pending.extend(self.cross(at, exchange, entering, &ids, reached.hops + 1)?);
            }
            done.push(reached);
        }
        Ok(done)
    }

    /// The rows at an exchange's other end that these lead to, and that are new.
    fn cross(
        &mut self,
        at: usize,
        exchange: &'a Exchange,
        entering: Side,
        ids: &[RowId],
        hops: u32,
    ) -> Result<Vec<Reached<'a>>> {
        let rows = self.traces.rows_with(exchange, entering, ids)?;
        if rows.is_empty() {
            return Ok(Vec::new());
        }
        let provenance = self
            .traces
            .vaults
            .vault(&exchange.record)?
            .provenance(self.traces.vaults.details(&exchange.record)?.provenance)?;
        let found: Vec<(Role, Vec<Row>)> = if entering == Side::Sender {
            let received = provenance.forward(&rows.into_iter().map(|row| provenance.node(row)).collect::<Vec<_>>());
            vec![(
                Role::Received,
                received.into_iter().map(|(result, ordinal)| Row { relation: result as u32, ordinal }).collect(),
            )]
        } else {
            let sources = provenance
                .backward(rows.into_iter().map(|row| provenance.sets_of(row.relation as usize).start + row.ordinal));
            let rows = |nodes: Vec<u32>| nodes.into_iter().map(|node| provenance.row(node)).collect();
            vec![(Role::Contributor, rows(sources.contributors)), (Role::Linked, rows(sources.linked))]
        };
        let seen = self.seen.entry(at).or_default();
        let fresh = found.into_iter().map(|(role, rows)| Reached {
            exchange,
            role,
            rows: rows.into_iter().filter(|row| seen.insert(*row)).collect(),
            hops,
        });
        let fresh: Vec<_> = fresh.filter(|reached| !reached.rows.is_empty()).collect();
        if !fresh.is_empty() {
            self.ask_policies(exchange)?;
        }
        Ok(fresh)
    }

    /// A denial fails the whole trace: a silently shorter one would look like an answer.
    fn ask_policies(&mut self, exchange: &Exchange) -> Result<()> {
        let (record, traces) = (&exchange.record, self.traces);
        let ask = || {
            traces
                .packs
                .judge_then(exchange.terms(), &record.policies)?
                .trace(&self.caller.name, self.direction)
                .map(drop)
        };
        self.verdicts
            .entry((record.contract, record.policies.iter().map(|pin| pin.digest).collect()))
            .or_insert_with(ask)
            .clone()
    }
}

fn offset(paging: &Paging) -> Result<usize> {
    paging
        .after
        .as_deref()
        .map_or(Ok(0), str::parse)
        .map_err(|_| Error::invalid("`after` is not the `next` of an earlier page"))
}

fn sees_ids(caller: &Caller, exchange: &Exchange, side: Side) -> bool {
    let terms = exchange.terms();
    *terms.party(side) == caller.name || terms.auditors.contains(&caller.name) || terms.reveal_ids
}
