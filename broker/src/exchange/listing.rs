//! Many exchanges, of which one call looks closely at only a few.

use std::cell::OnceCell;
use std::rc::Rc;
use std::sync::Arc;

use super::published::Exchange;
use super::record::ExchangeRecord;
use crate::contract::Agreement;
use crate::ledger::Snapshot;

/// Oldest first.
pub struct Listing(pub Vec<Listed>);

pub struct Listed {
    pub record: Arc<ExchangeRecord>,
    under: Rc<(Agreement, Snapshot)>,
    whole: OnceCell<Box<Exchange>>,
}

impl Listing {
    pub(super) fn of(contracts: Vec<(Agreement, Snapshot, Vec<Arc<ExchangeRecord>>)>) -> Self {
        let mut all = Vec::new();
        for (agreement, state, records) in contracts {
            let under = Rc::new((agreement, state));
            all.extend(records.into_iter().map(|record| Listed {
                record,
                under: Rc::clone(&under),
                whole: OnceCell::new(),
            }));
        }
        all.sort_by(|a, b| (a.record.published, &a.record.id).cmp(&(b.record.published, &b.record.id)));
        Self(all)
    }

    pub fn records(&self) -> impl Iterator<Item = &ExchangeRecord> {
        self.0.iter().map(|own| &*own.record)
    }

    pub fn into_exchanges(self) -> Vec<Exchange> {
        self.0.iter().map(Listed::copied).collect()
    }
}

impl Listed {
    pub fn agreement(&self) -> &Agreement {
        &self.under.0
    }

    pub fn exchange(&self) -> &Exchange {
        self.whole.get_or_init(|| Box::new(self.copied()))
    }

    fn copied(&self) -> Exchange {
        let (agreement, state) = (*self.under).clone();
        Exchange { record: ExchangeRecord::clone(&self.record), agreement, state }
    }
}
