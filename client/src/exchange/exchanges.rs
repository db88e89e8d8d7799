//! Exchanges as the broker shows them, legal holds on them, and the end of their retention.

use por_protocol::api::Published;
use por_protocol::api::documents::{Destruction, LegalHold};
use por_protocol::api::receipt::Receipt;
use por_protocol::api::{ExchangeSummary, ExchangeView, Side, Summaries};
use por_protocol::data::ParquetFile;
use por_protocol::limits::TRACE_PAGE_ITEMS;
use por_protocol::provenance::whereabouts::{self, Whereabouts};
use por_protocol::{ContractId, Digest, ExchangeId, Kind, PartyName, Result, Timestamp};
use std::cell::Cell;

use crate::connection::{Connection, segment};
use crate::contract::Contracts;
use crate::evidence::record;

#[derive(Clone, Copy)]
pub(crate) struct Exchanges<'a> {
    pub api: &'a Connection,
    pub contracts: Contracts<'a>,
}

impl Exchanges<'_> {
    pub fn exchange(&self, id: ExchangeId) -> Result<ExchangeView> {
        self.api.get(&format!("/v1/exchanges/{id}"))
    }

    /// Oldest first.
    pub fn exchanges(&self, contract: Option<ContractId>) -> Result<Vec<ExchangeView>> {
        let filter = contract.map(|id| format!("?contract={id}")).unwrap_or_default();
        let mut all: Vec<ExchangeView> = self.api.list(&format!("/v1/exchanges{filter}"), None)?;
        let entry = |record: &Published| record.receipt.peek::<Receipt>().map_or(0, |own| own.entry);
        all.sort_by_cached_key(|exchange| exchange.record.as_ref().map(|record| (record.published, entry(record))));
        Ok(all)
    }

    /// This party's row ids, as the broker hands them back.
    pub fn row_ids(&self, exchange: &ExchangeView, side: Side, original: bool) -> Result<Whereabouts> {
        let file =
            self.api.get_bytes(&format!("/v1/exchanges/{}/rows?original={original}&packed=true", exchange.id))?;
        let parts = record(exchange)?.side(side)?.keeps.as_deref().unwrap_or_default();
        // An older broker has only this form.
        if file.starts_with(b"PAR1") {
            return whereabouts::read_table(side, parts, &ParquetFile::open(file)?.read(|_| true)?);
        }
        let ids = Whereabouts::from_bytes(&file)?;
        let is_whole = ids.0.iter().map(|own| own.len() as u64).eq(parts.iter().map(|own| own.rows));
        is_whole.then_some(ids).ok_or_else(|| {
            Kind::Integrity
                .because("the broker's row ids are not those of the exchange's rows")
                .help("tell the operator")
        })
    }

    /// Oldest first.
    pub fn summaries(&self) -> Result<Vec<ExchangeSummary>> {
        Ok(self.summaries_where("", |_| true)?.items)
    }

    /// Only those that are pressing for this party, with the number of all.
    pub fn pressing(&self, party: &PartyName, now: Timestamp) -> Result<Summaries> {
        self.summaries_where("pressing=true", |own| own.is_pressing(party, now))
    }

    pub fn starting_with(&self, prefix: &str) -> Result<Vec<ExchangeSummary>> {
        Ok(self
            .summaries_where(&format!("prefix={}", segment(prefix)), |own| own.id.to_string().starts_with(prefix))?
            .items)
    }

    /// `is_wanted` says the same as `query`, for a broker that has no summaries.
    fn summaries_where(&self, query: &str, is_wanted: impl Fn(&ExchangeSummary) -> bool) -> Result<Summaries> {
        let total = Cell::new(0);
        let items =
            self.api.pages(&format!("/v1/exchange-summaries?{query}"), None, TRACE_PAGE_ITEMS, |page: Summaries| {
                total.set(page.total);
                (page.items, page.next)
            });
        let items = match items {
            Err(error) if error.kind == Kind::NotFound => {
                let all = self.exchanges(None)?;
                total.set(all.len() as u64);
                all.into_iter().map(ExchangeSummary::from).filter(is_wanted).collect()
            }
            items => items?,
        };
        Ok(Summaries { items, next: None, total: total.get() })
    }

    /// Remembers the ledger with the change in it.
    pub fn changed(&self, exchange: ExchangeView) -> Result<ExchangeView> {
        self.contracts.contract(exchange.contract).map(|_| exchange)
    }

    /// The engine of the contract's exchange before this one, and this one's, if they differ.
    pub fn engine_change(&self, exchange: &ExchangeView) -> Result<Option<[Digest; 2]>> {
        let receipt = |exchange: &ExchangeView| self.api.broker_keys.verify::<Receipt>(&record(exchange)?.receipt);
        let (own, others) = (receipt(exchange)?, self.exchanges(Some(exchange.contract))?);
        let others = others.iter().filter(|other| other.record.is_some()).map(receipt).collect::<Result<Vec<_>>>()?;
        let before = others.into_iter().filter(|other| other.entry < own.entry).max_by_key(|other| other.entry);
        Ok(before.filter(|before| before.engine != own.engine).map(|before| [before.engine, own.engine]))
    }

    pub fn set_legal_hold(&self, id: ExchangeId, held: bool) -> Result<ExchangeView> {
        let hold = LegalHold { exchange: id, held, number: record(&self.exchange(id)?)?.hold_changes };
        self.changed(self.api.put_signed(&format!("/v1/exchanges/{id}/legal-hold"), &hold)?)
    }

    pub fn destroy(&self, id: ExchangeId) -> Result<ExchangeView> {
        self.changed(self.api.post_signed(&format!("/v1/exchanges/{id}/destruction"), &Destruction { exchange: id })?)
    }
}
