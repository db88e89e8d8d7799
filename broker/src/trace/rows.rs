//! Finds a party's rows in its exchanges, and says which of those still bind one.

use std::sync::Arc;

use por_protocol::Result;
use por_protocol::api::{Hold, HoldsRequest, Page, Paging, Side};
use por_protocol::provenance::Row;
use por_protocol::provenance::whereabouts::{RowId, Whereabouts};

use crate::contract::Contracts;
use crate::exchange::{Exchange, Exchanges, Vaults};
use crate::paging::page;
use crate::platform::Clock;
use crate::registry::{Caller, Packs};

pub struct Traces {
    pub clock: Arc<dyn Clock>,
    pub packs: Arc<Packs>,
    pub contracts: Arc<Contracts>,
    pub vaults: Arc<Vaults>,
    pub exchanges: Arc<Exchanges>,
}

impl Traces {
    /// The exchanges that still bind one of the caller's rows, also as context.
    pub fn holds(&self, caller: &Caller, request: &HoldsRequest, paging: &Paging) -> Result<Page<Hold>> {
        let (wanted, now) = (RowId { relation: request.relation.clone(), key: request.key.clone() }, self.clock.now());
        let mut holds = Vec::new();
        for exchange in
            self.exchanges.readable_exchanges(caller)?.iter().filter(|exchange| exchange.record.is_binding(now))
        {
            let (record, terms) = (&exchange.record, exchange.terms());
            let Some(side) = terms.side_of(&caller.name) else { continue };
            if !self.rows_with(exchange, side, &self.spellings(exchange, side, &wanted)?)?.is_empty() {
                let (contract_name, legal_hold) = (terms.name.clone(), !record.held_by.is_empty());
                let hold = Hold {
                    contract: record.contract,
                    contract_name,
                    exchange: record.id,
                    side,
                    until: record.retain_until,
                    legal_hold,
                };
                holds.push((format!("{:015}-{}", record.published, record.id), hold));
            }
        }
        page(holds.into_iter().filter(|(cursor, _)| Some(cursor) > paging.after.as_ref()).map(Ok), paging)
    }

    pub fn whereabouts(&self, exchange: &Exchange, side: Side) -> Result<Option<Arc<Whereabouts>>> {
        self.vaults
            .details(&exchange.record)?
            .sides
            .of(side)
            .whereabouts
            .map(|object| self.vaults.vault(&exchange.record)?.whereabouts(object))
            .transpose()
    }

    pub fn rows_with(&self, exchange: &Exchange, side: Side, ids: &[RowId]) -> Result<Vec<Row>> {
        let whereabouts = self.whereabouts(exchange, side)?.unwrap_or_default();
        Ok(whereabouts
            .0
            .iter()
            .zip(0..)
            .flat_map(|(part, relation)| part.find(ids).into_iter().map(move |ordinal| Row { relation, ordinal }))
            .collect())
    }

    /// The stored forms that an id as someone typed it may have: `T 1.50` is `t 1.5` where the key is a decimal.
    /// To miss a row here would tell a party that it may delete it.
    pub fn spellings(&self, exchange: &Exchange, side: Side, typed: &RowId) -> Result<Vec<RowId>> {
        let (details, whereabouts) =
            (self.vaults.details(&exchange.record)?, self.whereabouts(exchange, side)?.unwrap_or_default());
        let own = details.sides.of(side);
        let mut spellings = Vec::new();
        for (part, ids) in if side == Side::Sender { &own.keeps } else { &details.results }.iter().zip(&whereabouts.0) {
            for relation in
                ids.relations().iter().filter(|relation| relation.to_lowercase() == typed.relation.to_lowercase())
            {
                let id = RowId { relation: relation.clone(), key: typed.key.clone() };
                let key = if side == Side::Sender { Some(&part.key) } else { own.layout.keys.get(relation) };
                let types: Vec<_> =
                    key.into_iter().flatten().map(|name| part.column(name).map(|column| &column.logical)).collect();
                spellings.extend([id.read_as(&types), id]);
            }
        }
        Ok(spellings)
    }
}
