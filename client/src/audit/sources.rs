//! The places that audits are answered from, each opened once.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use por_protocol::Result;
use por_protocol::api::Side;

use super::obligation::Obligation;
use crate::data::{Data, KeyColumns};
use crate::identity::home::Home;

/// The places, and what a contract says of how their files are spelled.
type Reading = (Vec<String>, String);

pub(crate) struct Sources<'a> {
    /// If it is empty, each exchange's rows are where this party last put them.
    from: &'a [String],
    pub keys: &'a KeyColumns,
    open: BTreeMap<Reading, Data>,
}

impl<'a> Sources<'a> {
    pub fn new(from: &'a [String], keys: &'a KeyColumns) -> Self {
        Self { from, keys, open: BTreeMap::new() }
    }

    /// None if no place is named or remembered.
    pub fn of(&mut self, home: &Home, obligation: &Obligation) -> Result<Option<&mut Data>> {
        Ok(match self.open.entry(self.reading(home, obligation)?) {
            Entry::Occupied(known) => Some(known.into_mut()),
            Entry::Vacant(new) if new.key().0.is_empty() => None,
            Entry::Vacant(new) => Some(Data::open_all(&new.key().0).map(|data| new.insert(data))?),
        })
    }

    /// Those that give the same are read through one [`Data`].
    pub fn reading(&self, home: &Home, obligation: &Obligation) -> Result<Reading> {
        let places =
            if self.from.is_empty() { home.where_stored(obligation.exchange.id)?.places() } else { self.from.to_vec() };
        let agreed = obligation.contract.terms.witness.iter().filter(|_| obligation.side == Side::Sender);
        let spelled = agreed.filter(|(_, own)| !own.nulls.is_empty() || own.dates.is_some() || own.decimal.is_some());
        Ok((places, spelled.map(|(name, own)| format!("{:?}", (name, &own.nulls, own.dates, own.decimal))).collect()))
    }
}
