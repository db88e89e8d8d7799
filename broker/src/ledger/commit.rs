//! Writing the next entry. Changes that wait for the same disk may share one, and then stand or fall together.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use por_protocol::{Kind, Result};

use super::entry::entry_name;
use super::{Ledger, Transaction, size};
use crate::cache::locked;

/// It bounds an entry's size, and how long its first change waits for the others.
const MOST_IN_A_GROUP: usize = 32;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Company {
    Alone,
    /// For a change that issues no receipt, and makes or destroys no key. An entry has room for only one of each.
    Shared,
}

#[derive(Default)]
pub(super) struct Turns {
    /// A group is only left open for a writer that is waiting.
    open: Mutex<Option<Group>>,
    waiting_to_share: AtomicUsize,
}

struct Group {
    entry: Transaction,
    members: usize,
    fate: Fate,
}

/// True once the group is durable, and false if its members must try again.
#[derive(Default)]
struct Fate(Arc<OnceLock<Result<bool>>>);

impl Drop for Fate {
    /// So that a member which panics leaves no other waiting.
    fn drop(&mut self) {
        _ = self.0.set(Ok(false));
    }
}

impl Ledger {
    /// Commits what `work` changes, if anything. It runs again if another broker wrote first.
    pub fn commit<T>(self: &Arc<Self>, work: impl FnMut(&mut Transaction) -> Result<T>) -> Result<T> {
        self.commit_in(Company::Alone, work)
    }

    /// Even a refusal waits for its group, since it may rest on what the others have changed.
    pub(crate) fn commit_in<T>(
        self: &Arc<Self>,
        company: Company,
        mut work: impl FnMut(&mut Transaction) -> Result<T>,
    ) -> Result<T> {
        let (Turns { open, waiting_to_share }, shares) = (&self.writing, company == Company::Shared);
        loop {
            waiting_to_share.fetch_add(shares.into(), Ordering::SeqCst);
            let mut turn = locked(open);
            waiting_to_share.fetch_sub(shares.into(), Ordering::SeqCst);
            turn.take_if(|_| !shares).into_iter().for_each(|others| self.close(others));
            let mut group = match turn.take() {
                Some(group) => group,
                None => Group { entry: Transaction::new(self.snapshot()?), members: 0, fate: Fate::default() },
            };

            let mut changed = group.entry.clone();
            let (outcome, fate) = (work(&mut changed), Arc::clone(&group.fate.0));
            if outcome.is_ok() {
                group.entry = changed;
            }
            group.members += 1;
            if shares && group.members < MOST_IN_A_GROUP && waiting_to_share.load(Ordering::SeqCst) > 0 {
                *turn = Some(group);
            } else {
                self.close(group);
            }
            drop(turn);
            if fate.wait().clone()? {
                return outcome;
            }
        }
    }

    fn close(self: &Arc<Self>, Group { entry, fate, .. }: Group) {
        _ = fate.0.set(self.write(entry));
    }

    fn write(self: &Arc<Self>, entry: Transaction) -> Result<bool> {
        let Some((entry, bytes)) = entry.into_entry(&self.key)? else { return Ok(true) };
        let index = entry.header.index;
        if self.shared.store.claim(&entry_name(&self.id, index), &bytes)? {
            let entry = self.shared.entries.get_or((self.id, index), || Ok(Arc::new(entry)))?;
            let mut head = locked(&self.head);
            if size(&head) <= index {
                *head = Some(entry);
            }
            return Ok(true);
        }
        if self.snapshot()?.size() <= index {
            return Err(Kind::Unavailable
                .because("the store refuses an entry that it does not show")
                .help("repeat the command"));
        }
        Ok(false)
    }
}
