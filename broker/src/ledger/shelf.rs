//! All the ledgers of a store: the registry, and one for each pair of parties.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use por_protocol::{Error, Kind, LedgerId, Result, Timestamp};

use super::{Company, Ledger, Ledgers, Snapshot, Transaction};
use crate::cache::locked;
use crate::platform::Clock;

pub struct Shelf {
    ledgers: Ledgers,
    open_ledgers: Mutex<HashMap<LedgerId, Arc<Ledger>>>,
    clock: Arc<dyn Clock>,
    /// Why nothing may be written.
    barred: Mutex<Option<Error>>,
}

impl Shelf {
    pub fn new(ledgers: Ledgers, clock: Arc<dyn Clock>) -> Self {
        Self { ledgers, open_ledgers: Mutex::default(), clock, barred: Mutex::default() }
    }

    /// Refuses every commit with this error from now on, or with None takes them again.
    pub fn bar(&self, why: Option<Error>) {
        *locked(&self.barred) = why;
    }

    pub fn check_unbarred(&self) -> Result<()> {
        locked(&self.barred).clone().map_or(Ok(()), Err)
    }

    pub fn ledger(&self, id: LedgerId) -> Arc<Ledger> {
        Arc::clone(locked(&self.open_ledgers).entry(id).or_insert_with(|| self.ledgers.open(id)))
    }

    pub fn registry(&self) -> Result<Snapshot> {
        self.ledger(LedgerId::REGISTRY).snapshot()
    }

    /// Whoever holds the store could otherwise cut the registry short, and bring back a replaced key or lose a mandate.
    pub fn registry_as_of(&self, state: &Snapshot) -> Result<Snapshot> {
        let known = self.ledger(LedgerId::REGISTRY).known();
        let Some(cited) = state.cited_registry() else { return Ok(known) };
        let registry = if cited.0 < known.size() { known } else { self.registry()? };
        registry.holds(cited)?.then_some(registry).ok_or_else(|| {
            Kind::Integrity
                .because("the broker has been rolled back: its registry lacks an entry that another ledger cites")
                .help("the operator can run `por ledger verify`")
        })
    }

    /// Commits to a ledger. A pair's entry cites the registry's head.
    pub fn commit<T>(&self, id: LedgerId, event: &str, work: impl FnMut(&mut Transaction) -> Result<T>) -> Result<T> {
        self.commit_in(Company::Alone, id, event, work)
    }

    pub fn commit_in<T>(
        &self,
        company: Company,
        id: LedgerId,
        event: &str,
        mut work: impl FnMut(&mut Transaction) -> Result<T>,
    ) -> Result<T> {
        self.ledger(id).commit_in(company, |entry| {
            entry.event += &format!("{}{} {event}", if entry.event.is_empty() { "" } else { "\n" }, self.clock.now());
            self.registry_as_of(entry)?;
            entry.header.registry = if id == LedgerId::REGISTRY { None } else { self.registry()?.head() };
            let outcome = work(entry)?;
            entry.changed.then(|| self.check_unbarred()).transpose().map(|_| outcome)
        })
    }
}

/// A time as part of a key or a name.
pub fn sortable(time: Timestamp) -> String {
    format!("{:012}", time.0)
}
