//! Follows rows through every exchange that the caller may see, and notes where it cannot know.

use std::collections::{BTreeSet, HashMap, HashSet, VecDeque};

use por_protocol::api::{Direction, Gap, GapKind, Role, Side};
use por_protocol::{ContractId, Digest, ExchangeId, PartyName, Result};

use super::traces::Traces;
use crate::exchange::{Exchange, KeptRows, Listed, Listing, Reading, Sought, undeclared_references};
use crate::registry::Caller;

/// Rows of one side of one exchange that a trace has reached.
pub(super) struct Reached<'a> {
    pub kept: KeptRows<'a>,
    pub role: Role,
    /// Ascending.
    pub numbers: Vec<u32>,
    pub hops: u32,
    pub is_assumed: bool,
    /// The relations of the witness that the way led through.
    pub relations: BTreeSet<String>,
    /// Those from which the trace would go on, through a contract that the caller may not see.
    pub went_on: BTreeSet<u32>,
}

pub(super) struct Search<'a> {
    traces: &'a Traces,
    caller: &'a Caller,
    direction: Direction,
    exchanges: &'a Listing,
    /// For each exchange, the rows that have been reported. It ends cycles.
    seen: HashMap<ExchangeId, HashSet<u32>>,
    verdicts: HashMap<(ContractId, Vec<Digest>), Result<()>>,
    hidden: HashMap<PartyName, Listing>,
    pub gaps: Vec<Gap>,
}

impl<'a> Search<'a> {
    pub fn new(traces: &'a Traces, caller: &'a Caller, direction: Direction, exchanges: &'a Listing) -> Self {
        let (seen, verdicts, hidden, gaps) = Default::default();
        Self { traces, caller, direction, exchanges, seen, verdicts, hidden, gaps }
    }

    /// Breadth first, so that nearer rows come first.
    pub fn run(&mut self, party: &PartyName, typed: &Sought, referring: &[Sought]) -> Result<Vec<Reached<'a>>> {
        let (entering, caller, exchanges) = (self.entering(), self.caller, self.exchanges);
        let vaults = &self.traces.vaults;
        let is_shown = |own: &Listed, side| own.agreement().shows_ids(side, caller);
        let (sides, _) = vaults
            .sides(vaults.bearing_on(exchanges, party, is_shown, std::slice::from_ref(typed))?.into_iter(), typed)?;
        let Reading { sought, found_by, out_of_step, gaps } = Reading::of(&sides, typed)?;
        self.gaps.extend(
            gaps.into_iter()
                .chain(undeclared_references(&sides, typed).into_iter().filter(|_| entering == Side::Sender)),
        );
        let (start, mut pending) = ([&sought, referring].concat(), VecDeque::new());
        let is_first = |own: &Listed, side| side == entering && is_shown(own, side);
        for (first, _) in vaults.bearing_on(exchanges, party, is_first, &start)? {
            if !out_of_step.contains(&first.record.id) {
                pending.extend(self.cross(first, None, &start, (1, found_by.len() > 1))?);
            }
        }
        self.look_beside(party, &start)?;
        let mut done = Vec::new();
        while let Some(mut reached) = pending.pop_front() {
            let (from, sought) = (reached.kept.exchange, reached.kept.sought(&reached.numbers)?);
            let holder = from.terms().party(reached.kept.side);
            self.gaps.extend(from.unmapped().filter(|_| entering == Side::Sender));
            for (next, _) in
                vaults.bearing_on(exchanges, holder, follows(entering, Some(from.record.published)), &sought)?
            {
                pending.extend(self.cross(
                    next,
                    Some(&reached.kept),
                    &sought,
                    (reached.hops + 1, reached.is_assumed),
                )?);
            }
            if from.terms().auditors.contains(&caller.name) {
                for own in self.leaving(holder, Some(from.record.published), &sought)? {
                    reached.went_on.extend(reached.kept.find(&own)?.numbers);
                }
            }
            done.push(reached);
        }
        Ok(done)
    }

    fn entering(&self) -> Side {
        if self.direction == Direction::Forward { Side::Sender } else { Side::Destination }
    }

    /// The rows at an exchange's other end that these lead to, and that are new.
    fn cross(
        &mut self,
        exchange: &'a Exchange,
        from: Option<&KeptRows<'a>>,
        sought: &[Sought],
        (hops, mut is_assumed): (u32, bool),
    ) -> Result<Vec<Reached<'a>>> {
        let (entering, vaults) = (self.entering(), &self.traces.vaults);
        if exchange.record.destroyed {
            self.gaps.extend(sought.iter().filter_map(|own| exchange.lost(entering, own)));
            return Ok(Vec::new());
        }
        let (near, mut numbers) = (vaults.kept(exchange, entering)?, Vec::new());
        for own in sought {
            let missed = from.map(|from| {
                near.missed_rekey_of(from, own)?.map_or_else(|| from.missed_rekey_of(&near, own), |gap| Ok(Some(gap)))
            });
            if let Some(gap) = missed.transpose()?.flatten() {
                self.gaps.push(gap);
                continue;
            }
            let hits = near.find(own)?;
            self.gaps.extend(hits.gap.into_iter().chain(near.unrecorded_way_to(&own.relation)?));
            is_assumed |= hits.is_assumed;
            numbers.extend(hits.numbers);
        }
        numbers.extend(near.referring(&near.ties_ever()?, &numbers, sought));
        if numbers.is_empty() {
            return Ok(Vec::new());
        }
        let (far, provenance) = (vaults.kept(exchange, entering.other())?, near.provenance()?);
        let parts = |kept: &KeptRows<'_>, numbers: &[u32]| {
            BTreeSet::from_iter(numbers.iter().filter_map(|&own| kept.part_of(own)).map(|own| &own.name))
                .into_iter()
                .cloned()
                .collect()
        };
        let (found, relations): (_, BTreeSet<String>) = if entering == Side::Sender {
            let received =
                provenance.forward(&numbers).into_iter().map(|(result, ordinal)| far.number(result, ordinal));
            (vec![(Role::Received, received.collect())], parts(&near, &numbers))
        } else {
            let sets = numbers
                .iter()
                .map(|&own| near.numbering.row(own))
                .map(|row| provenance.sets_of(row.relation as usize).start + row.ordinal);
            let contributors = provenance.backward(sets).contributors;
            let (linked, relations) = (far.referenced(&contributors)?, parts(&far, &contributors));
            if exchange.shows_ids(Side::Sender, self.caller) {
                self.gaps.extend(
                    far.unrecorded_ways_from(&contributors)?.into_iter().chain(far.unrecorded_ways_from(&linked)?),
                );
            }
            (vec![(Role::Contributor, contributors), (Role::Linked, linked)], relations)
        };
        let mut fresh = Vec::new();
        for (role, mut numbers) in found {
            let seen = self.seen.entry(exchange.record.id).or_default();
            numbers.retain(|own| seen.insert(*own));
            if !numbers.is_empty() {
                self.ask_policies(exchange)?;
                let (kept, relations) = (vaults.kept(exchange, entering.other())?, relations.clone());
                fresh.push(Reached { kept, role, numbers, hops, is_assumed, relations, went_on: BTreeSet::new() });
            }
        }
        Ok(fresh)
    }

    /// Only of a row that the auditor knows from its own contracts, so that it cannot probe for others.
    fn look_beside(&mut self, party: &PartyName, start: &[Sought]) -> Result<()> {
        let (vaults, mut known) = (&self.traces.vaults, Vec::new());
        let is_audited = |own: &Listed, _| own.agreement().terms().auditors.contains(&self.caller.name);
        let audited = vaults.bearing_on(self.exchanges, party, is_audited, start)?;
        for sought in start {
            for (kept, numbers) in vaults.find(audited.iter().copied(), sought, false)?.sides {
                known.extend(kept.sought(&numbers)?);
            }
        }
        self.leaving(party, None, &known).map(drop)
    }

    /// Those of a party's rows that cross an exchange which the caller may not see. The gap names nothing of it.
    fn leaving(&mut self, holder: &PartyName, since: Option<i64>, sought: &[Sought]) -> Result<Vec<Sought>> {
        if !sought.is_empty() && !self.hidden.contains_key(holder) {
            self.hidden.insert(holder.clone(), self.traces.exchanges.hidden_exchanges(self.caller, holder)?);
        }
        let (entering, mut left, mut is_unsure) = (self.entering(), Vec::new(), false);
        let hidden = self.hidden.get(holder).filter(|_| !sought.is_empty());
        let hidden = hidden
            .map(|all| self.traces.vaults.bearing_on(all, holder, follows(entering, since), sought))
            .transpose()?;
        for (exchange, own) in
            hidden.into_iter().flatten().flat_map(|(exchange, _)| sought.iter().map(move |own| (exchange, own)))
        {
            if exchange.record.destroyed {
                is_unsure |= exchange.lost(entering, own).is_some();
                continue;
            }
            let kept = self.traces.vaults.kept(exchange, entering)?;
            let mut hits = kept.find(own)?;
            is_unsure |= hits.gap.is_some() || kept.unrecorded_way_to(&own.relation)?.is_some();
            if entering == Side::Sender && !hits.numbers.is_empty() {
                let contributors: Vec<_> = kept.provenance()?.contributors().set_indices_u32().collect();
                let linked = kept.referenced(&contributors)?;
                hits.numbers.retain(|own| contributors.binary_search(own).is_ok() || linked.binary_search(own).is_ok());
            }
            left.extend(kept.sought(&hits.numbers)?);
        }
        let how = match (entering, left.is_empty()) {
            (Side::Sender, false) => "went on",
            (Side::Sender, true) => "may have gone on",
            (Side::Destination, false) => "came",
            (Side::Destination, true) => "may have come",
        };
        let gap = || {
            GapKind::UnseenContract.because(format!("a row of `{holder}` {how} under a contract that you do not audit"))
        };
        self.gaps.extend((is_unsure || !left.is_empty()).then(gap));
        Ok(left)
    }

    /// A denial fails the whole trace: a silently shorter one would look like an answer.
    fn ask_policies(&mut self, exchange: &Exchange) -> Result<()> {
        let (record, traces) = (&exchange.record, self.traces);
        let ask = || {
            traces
                .packs
                .judge_then(exchange.terms(), &record.policies)?
                .by_key(self.caller.role)
                .trace(&self.caller.name, self.direction)
                .map(drop)
        };
        self.verdicts
            .entry((record.contract, record.policies.iter().map(|pin| pin.digest).collect()))
            .or_insert_with(ask)
            .clone()
    }
}

/// A row cannot have been passed on before it arrived.
fn follows(entering: Side, time: Option<i64>) -> impl Fn(&Listed, Side) -> bool {
    move |next, side| {
        let own = next.record.published;
        side == entering && time.is_none_or(|time| if entering == Side::Sender { own >= time } else { own <= time })
    }
}
