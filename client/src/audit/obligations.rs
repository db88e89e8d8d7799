//! Finds what a party must keep of an exchange, and the data in which it does.

use super::rows::RowScheme;
use super::scope::Scope;
use super::sources::Sources;
use crate::data::read_file;
use por_protocol::api::Side;
use por_protocol::api::{SampledRow, Scheme};
use por_protocol::audit::rows::Numbering;
use por_protocol::data::CONTENT_KEY;
use por_protocol::provenance::whereabouts;
use por_protocol::provenance::whereabouts::RowId;
use por_protocol::{Error, ExchangeId, Kind, PartyName, Result};
use serde::Serialize;
use std::path::Path;

use super::obligation::{Difference, Gathered, Obligation};
use crate::connection::Connection;
use crate::contract::Contracts;
use crate::data::{Data, KeyColumns};
use crate::evidence::{Receipts, record};
use crate::exchange::Exchanges;
use crate::exchange::Marks;
use crate::identity::home::Home;

/// Whether a party would pass an audit.
#[derive(Clone, Debug, Serialize)]
pub struct SelfCheck {
    /// The exchange whose receipt the data was compared with.
    pub exchange: ExchangeId,
    /// This party's side of it.
    pub side: Side,
    /// Whether an audit of all its rows would be accepted.
    pub passes: bool,
    /// The rows that the data lacks.
    pub missing: Vec<RowId>,
    /// None if there is no saved copy to compare with.
    pub differing: Option<Vec<Difference>>,
    /// Why the data could not be read at all.
    pub problem: Option<Error>,
}

#[derive(Clone, Copy)]
pub(crate) struct Obligations<'a> {
    pub name: &'a PartyName,
    pub home: &'a Home,
    pub api: &'a Connection,
    pub contracts: Contracts<'a>,
    pub receipts: Receipts<'a>,
    pub exchanges: Exchanges<'a>,
}

impl Obligations<'_> {
    /// Spends no challenge, and leaves no record.
    pub fn check(&self, id: ExchangeId, data: &mut Data, keys: &KeyColumns) -> Result<SelfCheck> {
        let obligation = self.obligation(id)?.located(self.exchanges, keys)?;
        let mut check = SelfCheck {
            exchange: id,
            side: obligation.side,
            passes: false,
            missing: Vec::new(),
            differing: None,
            problem: None,
        };
        let gathered = match obligation.gather(data) {
            Err(problem) if problem.kind == Kind::Invalid => return Ok(SelfCheck { problem: Some(problem), ..check }),
            gathered => gathered?,
        };
        check.passes = obligation.is_met_by(&gathered)?;
        if let Some(saved) = (!check.passes).then(|| self.saved_copy(&obligation).ok().flatten()).flatten() {
            check.differing = Some(obligation.differences(&gathered, &saved)?);
        } else if let Some(marks) = Marks::read(self.home, id)?.filter(|_| !check.passes) {
            check.differing = Some(obligation.marked_differences(&gathered, &marks)?);
        }
        Ok(SelfCheck { missing: gathered.missing, ..check })
    }

    /// Verifies and keeps the latest receipt on the way, which is how a sender gets the final one.
    pub fn obligation(&self, id: ExchangeId) -> Result<Obligation> {
        let exchange = self.exchanges.exchange(id)?;
        let contract = self.contracts.contract(exchange.contract)?;
        let side = contract
            .terms
            .side_of(self.name)
            .ok_or_else(|| Kind::Forbidden.because("an auditor keeps no rows").help("use `por audit open`"))?;
        let (receipt, own) =
            (self.receipts.keep_receipt(&exchange, &contract)?, record(&exchange)?.side(side)?.clone());
        let rows = (own.scheme == Scheme::Rows).then(|| RowScheme::of(self.api, id, &own)).transpose()?;
        Ok(Obligation {
            exchange,
            contract,
            receipt,
            side,
            rows,
            scope: Scope::All,
            numbering: Numbering::of(own.keeps.as_deref().unwrap_or_default()),
            keeps: own.keeps.unwrap_or_default(),
            layout: own.layout.unwrap_or_default(),
            spellings: self.home.where_stored(id)?.spellings,
            ids: None,
            original: None,
        })
    }

    /// The rows to keep: from the places that are named, or else from where this party last put them.
    pub fn kept_rows(&self, obligation: &mut Obligation, sources: &mut Sources<'_>) -> Result<Gathered> {
        let keys = sources.keys;
        if let Some(data) = sources.of(self.home, obligation)? {
            return obligation.locate(self.exchanges, keys).and_then(|()| obligation.gather(data));
        }
        self.saved_copy(obligation)?.ok_or_else(|| {
            Error::invalid("there is no saved copy of this exchange here")
                .help("say where the data is with `--from DATA`")
        })
    }

    /// Reads only the sample. None if it takes all the rows to tell how the data is to be read.
    pub fn sampled_rows(
        &self,
        obligation: &mut Obligation,
        sample: &[SampledRow],
        sources: &mut Sources<'_>,
    ) -> Result<Option<Gathered>> {
        let (keys, is_plain) =
            (sources.keys, obligation.is_mapped() && !obligation.has_other_keys() && obligation.ids.is_none());
        let Some(data) = sources.of(self.home, obligation)?.filter(|_| is_plain) else { return Ok(None) };
        obligation.layout.keys.extend(keys.clone());
        obligation.narrow_to(sample);
        let is_named = obligation
            .ids
            .iter()
            .flat_map(|ids| &ids.0)
            .flat_map(|ids| ids.relations())
            .all(|own| obligation.layout.keys.get(own).is_some_and(|key| key != &[CONTENT_KEY]));
        let found = is_named.then(|| obligation.gather_plainly(data).ok()).flatten();
        (obligation.ids, obligation.scope) = (None, Scope::All);
        Ok(found.filter(|(_, is_only)| *is_only).map(|(gathered, _)| gathered))
    }

    /// Refuses a mapping unless `data` has each row under its id. Returns the key columns that it was found by.
    pub fn test_mapping(
        &self,
        id: ExchangeId,
        mapping: &Path,
        keys: &KeyColumns,
        data: &mut Data,
    ) -> Result<KeyColumns> {
        let mut obligation = self.obligation(id)?;
        let ids =
            whereabouts::read_table(Side::Destination, &record(&obligation.exchange)?.results, &read_file(mapping)?)?;
        obligation.layout.keys.extend(keys.clone());
        for (part, ids) in obligation.keeps.iter().zip(&ids.0) {
            for relation in ids.relations() {
                let key = obligation.key_columns(data, relation, ids, part)?;
                data.columns(relation, key.iter().map(String::as_str))?;
                obligation.layout.keys.insert(relation.clone(), key);
            }
        }
        obligation.ids = Some(ids);
        let gathered = obligation.gather(data)?;
        let fault = match gathered.missing.first() {
            Some(first) => format!("lacks {} of the mapping's rows, such as `{first}`", gathered.missing.len()),
            None if obligation.is_met_by(&gathered)? => return Ok(obligation.layout.keys),
            None => "has other values under the mapping's ids than those that were received".to_owned(),
        };
        Err(Kind::CheckFailed
            .because(format!("{data} {fault}"))
            .help("nothing was signed; mend the mapping or the data"))
    }
}
