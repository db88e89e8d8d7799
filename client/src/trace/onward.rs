//! Rows that were received are passed on under the key by which they were mapped, so that a trace can follow them.

use por_protocol::api::{ExchangeView, Side};
use por_protocol::contract::Terms;
use por_protocol::{Kind, Result};

use super::traces::Traces;
use crate::data::{Data, KeyColumns};

impl Traces<'_> {
    pub fn must_be_traceable(&self, terms: &Terms, data: &mut Data) -> Result<()> {
        let plain = |name: &str| name.to_lowercase().trim_start_matches("public.").to_owned();
        let columns = |key: &[String]| std::collections::BTreeSet::from_iter(key.iter().map(|own| own.to_lowercase()));
        for exchange in self
            .exchanges
            .exchanges(None)?
            .iter()
            .filter(|own| own.destination == *self.name && terms.sender == *self.name)
        {
            for (relation, mapped) in self.mapped_keys(exchange, data)? {
                let Some((name, agreed)) = terms.witness.iter().find(|(name, _)| plain(name) == plain(&relation))
                else {
                    continue;
                };
                // A table that lacks those columns is another of the same name.
                if columns(&agreed.key) != columns(&mapped)
                    && mapped.iter().all(|own| data.has_column(name, own).unwrap_or(false))
                {
                    let (agreed, mapped, id) = (agreed.key.join(","), mapped.join(","), exchange.id.short());
                    return Err(Kind::Conflict
                        .because(format!("the contract knows `{name}` by the key `{agreed}`, and exchange {id} stored its rows there by `{mapped}`, so no trace could follow them"))
                        .help(format!("give the contract the key `{mapped}`, or record the other with `por rekey --key {relation}={agreed} --mapping FILE`")));
                }
            }
        }
        Ok(())
    }

    /// Where a mapping does not name them, the columns of `data` that hold its keys.
    fn mapped_keys(&self, exchange: &ExchangeView, data: &mut Data) -> Result<KeyColumns> {
        let Some(record) = exchange.record.as_ref().filter(|own| own.final_receipt.is_some()) else {
            return Ok(KeyColumns::new());
        };
        let mut keys = record.side(Side::Destination)?.layout.clone().unwrap_or_default().keys;
        if keys.is_empty() {
            let obligation = self.obligations.obligation(exchange.id)?.located(self.exchanges, &keys)?;
            for (part, ids) in obligation.keeps.iter().zip(obligation.ids.iter().flat_map(|own| &own.0)) {
                keys.extend(
                    ids.relations()
                        .iter()
                        .filter_map(|own| Some((own.clone(), obligation.key_columns(data, own, ids, part).ok()?))),
                );
            }
        }
        Ok(keys)
    }
}
