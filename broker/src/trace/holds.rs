//! Which exchanges still bind a row.

use por_protocol::Result;
use por_protocol::api::{Coverage, Hold, Holds, HoldsRequest, Page, Paging};

use super::traces::Traces;
use crate::exchange::{KeptRows, Sought, is_erased};
use crate::paging::page;
use crate::registry::Caller;

impl Traces {
    /// The exchanges that still bind one of the caller's rows, also as context.
    pub fn covered_holds(&self, caller: &Caller, request: &HoldsRequest, paging: &Paging) -> Result<Holds> {
        let (exchanges, sought) = (self.exchanges.listing(caller)?, Sought::typed(&request.relation, &request.key));
        let _memory = self.vaults.admit(exchanges.records());
        let now = self.clock.now();
        let binding = self.vaults.bearing_on(
            &exchanges,
            &caller.name,
            |own, _| own.record.is_binding(now),
            std::slice::from_ref(&sought),
        )?;
        let found = self.vaults.find(binding.into_iter(), &sought, false)?;
        let mut holds = Vec::new();
        for (kept, numbers) in &found.sides {
            let cursor = format!("{:015}-{}", kept.exchange.record.published, kept.exchange.record.id);
            holds.extend(self.hold(kept, numbers)?.map(|hold| (cursor, hold)));
        }
        let Page { items, next } =
            page(holds.into_iter().filter(|(cursor, _)| Some(cursor) > paging.after.as_ref()).map(Ok), paging)?;
        let unfound = found.sides.is_empty().then_some(&request.relation);
        let coverage = self.coverage(caller, &exchanges, (&caller.name, unfound), found.reading.gaps)?;
        Ok(Holds { items, next, coverage: Coverage { notes: Vec::new(), ..coverage } })
    }

    pub fn holds(&self, caller: &Caller, request: &HoldsRequest, paging: &Paging) -> Result<Page<Hold>> {
        self.covered_holds(caller, request, paging).map(|Holds { items, next, .. }| Page { items, next })
    }

    /// None if retention has ended, or all of the rows are erased.
    pub(super) fn hold(&self, kept: &KeptRows<'_>, numbers: &[u32]) -> Result<Option<Hold>> {
        let (record, amended) = (&kept.exchange.record, kept.in_force()?);
        Ok((record.is_binding(self.clock.now()) && numbers.iter().any(|&own| !is_erased(&amended, own))).then(|| {
            Hold {
                contract: record.contract,
                contract_name: kept.exchange.terms().name.clone(),
                exchange: record.id,
                side: kept.side,
                until: record.retain_until,
                legal_hold: !record.held_by.is_empty(),
            }
        }))
    }
}
