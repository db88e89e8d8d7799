//! The audits that the broker opens by itself as time passes.

use por_protocol::api::Side;

use por_protocol::{ExchangeId, LedgerId, Result};

use super::audits::Audits;
use crate::exchange::{DUE, Event, next_audit};
use crate::ledger::sortable;

impl Audits {
    /// One damaged ledger stops no other.
    pub fn keep_schedule(&self) -> Result<()> {
        let outcomes: Vec<_> = self.memberships.all_ledgers()?.into_iter().map(|id| self.open_due_audits(id)).collect();
        outcomes.into_iter().collect()
    }

    fn open_due_audits(&self, ledger: LedgerId) -> Result<()> {
        let (state, later) = (self.shelf.ledger(ledger).snapshot()?, sortable(self.clock.now().plus_seconds(1)));
        for due in state.scan::<ExchangeId>(DUE, "") {
            let (_, id) = match due? {
                (when, _) if when > later => break,
                due => due,
            };
            self.exchanges.update(
                &self.exchanges.exchange_in(&state, id)?,
                (Event::Schedule, "the schedule opened audits"),
                |entry, exchange| {
                    let (now, mut changed) = (self.clock.now(), false);
                    for side in Side::BOTH {
                        let counts = exchange.record.sides.of(side);
                        let Some(due) = counts.next_audit.filter(|due| *due <= now && counts.challenges_left() > 0)
                        else {
                            continue;
                        };
                        let (terms, until) = (exchange.terms(), exchange.record.schedule_end());
                        // After downtime the schedule starts afresh, so that one audit stands for all that were missed.
                        let next = next_audit(terms, due, until)
                            .filter(|next| *next > now)
                            .or_else(|| next_audit(terms, now, until));
                        exchange.record.sides.of_mut(side).next_audit = next;
                        if exchange.record.is_binding(now) {
                            self.burn_challenge(entry, exchange, side, None)?;
                        }
                        changed = true;
                    }
                    Ok(changed)
                },
            )?;
        }
        Ok(())
    }
}
