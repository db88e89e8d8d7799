//! Which rows of which exchanges an amendment covers, whether it is allowed, and who must approve it.

use crate::exchange::Target;
use std::collections::BTreeMap;
use std::collections::BTreeSet;

use por_policies::Amending;
use por_protocol::api::{AmendmentKind, AmendmentPlan, AmendmentScope, Approval, Gap, PlannedAmendment, Side};
use por_protocol::{AmendmentId, Error, Kind, PartyName, Result, limits, quoted_list};

use super::Amendments;
use crate::exchange::{Exchange, KeptRows, Key, Sought, is_erased};
use crate::registry::Caller;

pub(super) struct Plan<'a> {
    pub parts: Vec<Part<'a>>,
    /// An amendment that has asked for one of the rows already.
    pub earlier: Option<AmendmentId>,
    pub unknown: Vec<Vec<String>>,
    pub gaps: Vec<Gap>,
}

pub(super) struct Part<'a> {
    pub kept: KeptRows<'a>,
    pub numbers: Vec<u32>,
    /// The numbers of the rows about which the party has an unanswered notice, in whichever exchange.
    pub noticed: BTreeSet<u32>,
    /// For a correction, those of each row.
    pub tags: Vec<Vec<u64>>,
    pub references: BTreeMap<u32, Vec<Target>>,
}

impl Amendments {
    /// Changes nothing, and refuses what the request would.
    pub fn plan(&self, caller: &Caller, scope: &AmendmentScope) -> Result<AmendmentPlan> {
        let exchanges = self.exchanges.exchanges_of(caller)?;
        let _memory = self.vaults.admit(exchanges.iter().map(|own| &own.record));
        let Plan { parts, unknown, gaps, .. } = self.parts(caller, &exchanges, scope)?;
        let planned = |part: Part<'_>| {
            let (exchange, side) = (part.kept.exchange, part.kept.side);
            self.must_be_allowed(exchange, part.amending(scope.kind))?;
            Ok(PlannedAmendment {
                exchange: exchange.record.id,
                side,
                scheme: exchange.record.sides.of(side).scheme(),
                is_binding: exchange.record.is_binding(self.clock.now()),
                ids: part.kept.ids(&part.numbers)?,
                approvers: self.approvers(exchange, &part),
                numbers: part.numbers,
            })
        };
        let gaps = Vec::from_iter(BTreeSet::from_iter(gaps));
        Ok(AmendmentPlan { exchanges: parts.into_iter().map(planned).collect::<Result<_>>()?, unknown, gaps })
    }

    pub(super) fn parts<'a>(
        &'a self,
        caller: &Caller,
        exchanges: &'a [Exchange],
        scope: &AmendmentScope,
    ) -> Result<Plan<'a>> {
        limits::at_most(scope.keys.len(), limits::AMENDED_ROWS, "rows in an amendment")?;
        if scope.cascade && scope.kind == AmendmentKind::Correct {
            return Err(Error::invalid("only an erasure cascades").help("correct each relation's rows apart"));
        }
        let key = if scope.by.is_empty() {
            Key::Typed
        } else {
            Key::Columns(scope.by.iter().map(|own| own.to_lowercase()).collect())
        };
        let sought = Sought { relation: scope.relation.clone(), key, keys: scope.keys.clone(), is_text: false };
        let sides = exchanges.iter().filter_map(|own| Some((own, own.terms().side_of(&caller.name)?)));
        let mut found = self.vaults.find(sides, &sought, scope.cascade)?;
        let is_out_of_step = |own: &Exchange| found.reading.out_of_step.contains(&own.record.id);
        if let Some(own) = exchanges.iter().find(|own| is_out_of_step(own) && own.record.is_binding(self.clock.now())) {
            let id = own.record.id.short();
            return Err(Kind::Conflict
                .because(format!("exchange {id} has missed a rekey, so it may mean other rows by these ids"))
                .help(format!("run `por rekey {id}` first")));
        }
        found.sides.retain(|(own, _)| !is_out_of_step(own.exchange));
        if found.reading.found_by.len() > 1 {
            let keys = quoted_list(found.reading.found_by.iter().map(|key| key.join(",")));
            return Err(Error::invalid(format!(
                "exchanges know `{}` by the keys {keys}, so this may be several people's rows",
                scope.relation
            ))
            .help("name the key's columns with `--by`"));
        }
        let (mut noticed, mut unknown) = (Vec::new(), sought.keys.clone());
        for (kept, numbers) in &found.sides {
            noticed.extend(kept.sought(&kept.with_unanswered_notices(numbers)?)?);
            unknown = kept.lacking(Sought { keys: unknown, ..sought.clone() }, numbers)?;
        }
        let mut plan = Plan { parts: Vec::new(), earlier: None, unknown, gaps: found.reading.gaps };
        for (kept, mut numbers) in found.sides {
            let hits = noticed.iter().map(|own| kept.find(own)).collect::<Result<Vec<_>>>()?;
            let noticed: BTreeSet<_> = hits.into_iter().flat_map(|own| own.numbers).collect();
            let (in_force, requested) = (kept.in_force()?, kept.as_requested()?);
            plan.earlier = numbers
                .iter()
                .filter_map(|own| requested.get(own))
                .map(|own| own.amendment)
                .next_back()
                .or(plan.earlier);
            let is_asked =
                |own: u32| scope.kind == AmendmentKind::Erase && is_erased(&requested, own) && !noticed.contains(&own);
            numbers.retain(|&own| !is_erased(&in_force, own) && !is_asked(own));
            plan.parts.extend((!numbers.is_empty()).then(|| Part {
                kept,
                numbers,
                noticed,
                tags: Vec::new(),
                references: BTreeMap::new(),
            }));
        }
        Ok(plan)
    }

    /// Once retention has ended, the rows are the party's own business.
    pub(super) fn must_be_allowed(&self, exchange: &Exchange, amending: Amending) -> Result<()> {
        let (record, terms, side) = (&exchange.record, exchange.terms(), amending.side);
        let judge = || match () {
            () if !record.is_binding(self.clock.now()) => Ok(()),
            () if !record.held_by.is_empty() => Err(Kind::Conflict
                .because(format!("it is under the legal hold of {}", quoted_list(&record.held_by)))
                .help("repeat the command once the hold is lifted")),
            () if terms.amendment_terms().approval == Approval::Never => Err(Kind::Forbidden
                .because("its contract allows no amendment")
                .help(format!("its rows are bound until {}", record.retain_until))),
            () => {
                let _allowed =
                    self.packs.judge_now(terms, record.policies.iter().map(|pin| pin.digest))?.amend(amending)?;
                if record.sides.of(side).by_rows { Ok(()) } else { exchange.may_move(side, &self.packs) }
            }
        };
        judge().map_err(|error| error.within(format!("exchange {}", record.id.short())))
    }

    /// Empty if it takes effect at once.
    pub(super) fn approvers(&self, exchange: &Exchange, part: &Part<'_>) -> Vec<PartyName> {
        let terms = exchange.terms();
        let is_free =
            !exchange.record.is_binding(self.clock.now()) || terms.amendment_terms().approval == Approval::None;
        if is_free || part.answers_notices() { Vec::new() } else { terms.approvers(part.kept.side) }
    }
}

impl Part<'_> {
    pub fn amending(&self, kind: AmendmentKind) -> Amending {
        Amending { kind, side: self.kept.side, rows: self.numbers.len(), answers_notice: self.answers_notices() }
    }

    pub fn is_inbound(&self) -> bool {
        self.kept.side == Side::Destination
    }

    fn answers_notices(&self) -> bool {
        self.numbers.iter().all(|own| self.noticed.contains(own))
    }
}
