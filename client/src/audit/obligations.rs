//! Finds what a party must keep of an exchange, and the data in which it does.

use por_protocol::api::Side;
use por_protocol::data::Database;
use por_protocol::provenance::whereabouts::RowId;
use por_protocol::{Error, ExchangeId, Kind, PartyName, Result};
use serde::Serialize;

use super::obligation::{Difference, Gathered, Obligation};
use crate::connection::Connection;
use crate::contract::Contracts;
use crate::data::{Data, KeyColumns};
use crate::evidence::{Receipts, record};
use crate::exchange::Marks;
use crate::exchange::{Exchanges, PENDING, SAVED_WITNESS};
use crate::identity::home::Home;

/// Whether a party would pass an audit.
#[derive(Clone, Debug, Serialize)]
pub struct SelfCheck {
    /// The exchange whose receipt the data was compared with.
    pub exchange: ExchangeId,
    /// This party's side of it.
    pub side: Side,
    /// Whether the data has the digest in the receipt.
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
    /// Spends no challenge: the data is compared with the receipt's digest.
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
        check.passes = obligation.is_met_by(&gathered.data)?;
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
        Ok(Obligation {
            exchange,
            contract,
            receipt,
            side,
            keeps: own.keeps.unwrap_or_default(),
            layout: own.layout.unwrap_or_default(),
            spellings: self.home.where_stored(id)?.spellings,
            ids: None,
            original: None,
        })
    }

    /// The rows to keep: from `from`, or else from where this party last put them.
    pub fn kept_rows(
        &self,
        obligation: Obligation,
        from: &[String],
        keys: &KeyColumns,
    ) -> Result<(Obligation, Gathered)> {
        let remembered = self.home.where_stored(obligation.exchange.id)?.places();
        let places = if from.is_empty() { &remembered } else { from };
        if !places.is_empty() {
            let obligation = obligation.located(self.exchanges, keys)?;
            return obligation.gather(&mut Data::open_all(places)?).map(|gathered| (obligation, gathered));
        }
        let data = self.saved_copy(&obligation)?.ok_or_else(|| {
            Error::invalid("there is no saved copy of this exchange here")
                .help("say where the data is with `--from DATA`")
        })?;
        Ok((obligation, Gathered { data, missing: Vec::new() }))
    }

    fn saved_copy(&self, obligation: &Obligation) -> Result<Option<Database>> {
        let folder = match obligation.side {
            Side::Sender => Some(self.home.exchange(obligation.exchange.id).join(SAVED_WITNESS)),
            Side::Destination => self.home.where_stored(obligation.exchange.id)?.copy.map(Into::into),
        };
        if let Some(folder) = folder.filter(|folder| folder.exists()) {
            return obligation.read_copy(&folder).map(Some);
        }
        // A share that was published, but cut short here, left its witness among the pending.
        let pending = std::fs::read_dir(self.home.path().join(PENDING)).into_iter().flatten().flatten();
        let mut copies = pending.filter_map(|entry| obligation.read_copy(&entry.path().join(SAVED_WITNESS)).ok());
        Ok(copies.find(|copy| obligation.is_met_by(copy).unwrap_or(false)))
    }
}
