//! What an exchange's queries did with each of the sender's columns.

use por_guest_exec::{Guest, Handling};
use por_protocol::api::{ColumnUse, Usage};
use por_protocol::contract::{Limits, Terms};
use por_protocol::data::Database;
use por_protocol::{ExchangeId, Result};

use crate::setup::unset_parameters;

/// By the names and types of `witness`.
pub fn column_uses(
    engine: &Guest,
    exchange: ExchangeId,
    terms: &Terms,
    witness: &Database,
    limits: &Limits,
) -> Result<Vec<ColumnUse>> {
    let (parameters, mut all) = (unset_parameters(&terms.parameters, &terms.secrets)?, Vec::new());
    for (name, sql) in &terms.queries {
        all.extend(engine.lineage((name, sql), (witness, &parameters), limits)?.into_iter().map(|own| {
            let usage = match own.handling {
                Handling::Copied => Usage::Copied,
                Handling::Derived => Usage::Derived,
                Handling::Aggregated => Usage::Aggregated,
                Handling::Tested => Usage::Tested,
            };
            ColumnUse {
                exchange,
                result: name.clone(),
                relation: own.source.relation,
                column: own.source.column,
                usage,
                into: own.output,
            }
        }));
    }
    Ok(all)
}
