//! What an exchange's queries did with each column. It follows from their text and the witness's types.

use std::sync::Arc;

use por_guest_exec::{QUERY_ENGINE, Sandbox};
use por_pipeline::column_uses;
use por_protocol::api::ColumnUse;
use por_protocol::contract::Limits;
use por_protocol::data::{Database, RelationSchema};
use por_protocol::{ContractId, Digest, Result};

use crate::admission::Admission;
use crate::cache::Cache;
use crate::exchange::{Exchange, Vaults};

pub const CACHED_LINEAGES: usize = 2000;

pub struct Columns {
    pub sandbox: Arc<Sandbox>,
    pub admission: Arc<Admission>,
    pub vaults: Arc<Vaults>,
    /// By the contract, and the digest of the types.
    pub known: Cache<(ContractId, Digest), Arc<Vec<ColumnUse>>>,
}

impl Columns {
    pub fn of(&self, exchange: &Exchange) -> Result<Vec<ColumnUse>> {
        let (id, details, limits) = (exchange.record.id, self.vaults.details(&exchange.record)?, Limits::default());
        let witness =
            Database::new(details.sides.sender.keeps.iter().map(RelationSchema::without_rows).collect::<Result<_>>()?)?;
        let uses =
            self.known.get_or((exchange.record.contract, Digest::of(format!("{:?}", witness.schemas()))), || {
                let engine = self.sandbox.embedded(&QUERY_ENGINE)?;
                self.admission
                    .run(
                        0,
                        &limits,
                        || {},
                        |own| column_uses(&engine, id, exchange.terms(), &witness, &own.limits(&limits)),
                    )
                    .map(Arc::new)
            })?;
        Ok(uses.iter().map(|own| ColumnUse { exchange: id, ..own.clone() }).collect())
    }
}
