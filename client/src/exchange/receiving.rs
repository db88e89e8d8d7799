//! The destination's steps: fetch R, check it against the receipt, store it, and return the mapping.

use std::collections::BTreeMap;
use std::path::Path;

use por_protocol::api::documents::MappingStatement;
use por_protocol::api::{ContractView, Download, ExchangeView, Side};
use por_protocol::archive::manifest::{Manifest, member_name};
use por_protocol::audit::challenge;
use por_protocol::data::{Database, write_parquet};
use por_protocol::limits::Budget;
use por_protocol::provenance::whereabouts::{self, RowIds, Whereabouts};
use por_protocol::{Digest, ExchangeId, Kind, PartyName, Result};
use reqwest::Method;

use super::exchanges::Exchanges;
use super::marks::Marks;
use super::storing::{Stored, Storing};
use super::used_keys::UsedKeys;
use crate::connection::{Connection, Staging};
use crate::contract::Contracts;
use crate::data::{Data, KeyColumns};
use crate::evidence::{Receipts, false_receipt, record};
use crate::identity::home::Home;
use crate::witness::Workbench;
use crate::{data, files};

#[derive(Clone, Copy)]
pub(crate) struct Destination<'a> {
    pub name: &'a PartyName,
    pub home: &'a Home,
    pub api: &'a Connection,
    pub staging: Staging<'a>,
    pub contracts: Contracts<'a>,
    pub receipts: Receipts<'a>,
    pub exchanges: Exchanges<'a>,
}

impl Destination<'_> {
    /// Fetches and verifies the results, and writes them as `<query>.parquet`.
    pub fn receive_to(&self, bench: &Workbench, id: ExchangeId, folder: &Path) -> Result<(ExchangeView, Database)> {
        let (exchange, _, results) = self.fetch(bench, id)?;
        for result in results.relations() {
            // It may be the only copy of an earlier exchange.
            let file = folder.join(member_name(result.name()));
            if file.exists()
                && files::read(&file)?
                    != write_parquet(result.rows().schema(), [Ok(result.rows().clone())], Vec::new())?
            {
                return Err(Kind::Conflict
                    .because(format!("`{}` already holds other rows", file.display()))
                    .help("give each exchange a folder of its own"));
            }
        }
        files::write_database(folder, &results)?;
        let copy = std::path::absolute(folder).map_err(|error| files::failure(folder, &error))?.display().to_string();
        self.home.remember(id, |stored| stored.copy = Some(copy)).map(|()| (exchange, results))
    }

    /// Fetches, verifies, inserts and reads back the results, and returns the mapping. It is safe to repeat.
    pub fn receive(
        &self,
        bench: &Workbench,
        id: ExchangeId,
        target: &str,
        keys: &KeyColumns,
        append: bool,
    ) -> Result<(ExchangeView, Vec<Stored>)> {
        let known = self.exchanges.exchange(id)?;
        if record(&known)?.final_receipt.is_some() && known.destination == *self.name {
            self.receipts.keep_receipt(&known, &self.contracts.contract(known.contract)?)?;
            return Ok((known, Vec::new()));
        }
        let mut data = Data::open_for_writing(target)?;
        let (exchange, contract, results) = self.fetch(bench, id)?;
        (bench.progress)("storing the results");
        let (kept, mut used) = (contract.terms.kept_columns(&results)?, self.used_keys()?);
        let (places, before) = (data.places()?, self.home.where_stored(id)?);
        let earlier = if before.places() == places { before.appending } else { Vec::new() };
        let (ids, stored) =
            Storing { keys, used: &used, appending: append.then_some(&earlier) }.store(&mut data, &results, &kept)?;
        // Before the commit, so that however this ends, these keys are known and are nobody else's.
        used.add(&ids, None);
        used.save()?;
        let keys_of = |ids: &RowIds| (0..ids.len()).map(|row| ids.get(row).key).collect();
        self.home.remember(id, |stored| {
            stored.move_to(places);
            stored.spellings = data.spellings(&kept);
            stored.appending = ids.0.iter().filter(|_| append).map(keys_of).collect();
        })?;
        data.store()?.commit()?;
        drop((data, used));
        Marks::write(self.home, id, &kept)?;

        (bench.progress)("returning the mapping");
        let keys = stored.iter().map(|table| (table.relation.clone(), table.key.clone())).collect();
        let finalized = self.send_mapping(&exchange, &ids, keys)?;
        let mut used = UsedKeys::open(self.home)?;
        // Its keys are in already, so the next receive need not fetch them.
        used.add(&Whereabouts::default(), Some((id, 0)));
        used.save()?;
        self.home.remember(id, |stored| stored.appending.clear()).map(|()| (finalized, stored))
    }

    /// With every mapping counted, also those that were returned by hand or from another machine.
    fn used_keys(&self) -> Result<UsedKeys> {
        let mut used = UsedKeys::open(self.home)?;
        for own in self.exchanges.summaries()?.into_iter().filter(|own| own.destination == *self.name) {
            if let Some(rekeys) = own.mappings.checked_sub(1).filter(|rekeys| !used.has_counted(own.id, *rekeys)) {
                let ids = self.exchanges.row_ids(&self.exchanges.exchange(own.id)?, Side::Destination, false)?;
                used.add(&ids, Some((own.id, rekeys)));
            }
        }
        Ok(used)
    }

    /// Returns a mapping from a CSV or Parquet file.
    pub fn finalize(&self, id: ExchangeId, mapping: &Path, keys: &KeyColumns) -> Result<ExchangeView> {
        let exchange = self.exchanges.exchange(id)?;
        let ids = whereabouts::read_table(Side::Destination, &record(&exchange)?.results, &data::read_file(mapping)?);
        self.send_mapping(
            &exchange,
            &ids.map_err(|error| error.within(format!("`{}`", mapping.display())))?,
            keys.clone(),
        )
    }

    fn fetch(&self, bench: &Workbench, id: ExchangeId) -> Result<(ExchangeView, ContractView, Database)> {
        (bench.progress)("fetching the results");
        let exchange = self.exchanges.exchange(id)?;
        let contract = self.contracts.contract(exchange.contract)?;
        let download: Download = self.api.post(&format!("/v1/exchanges/{id}/downloads"), &())?;
        let (_, results) = Manifest::read(self.staging.unstage(&download)?, &contract.terms, &Budget::default())?;

        (bench.progress)("checking the receipt");
        let (receipt, salts) = (self.receipts.keep_receipt(&exchange, &contract)?, &record(&exchange)?.salts);
        for (salt, digest, data) in [
            (salts.result, receipt.result, &results),
            (salts.kept, receipt.kept, &contract.terms.kept_columns(&results)?),
        ] {
            if salt.map(|salt| challenge::answer(&id, &salt, data)).transpose()? != Some(digest) {
                return Err(Kind::Integrity
                    .because("the result is not the one that the receipt binds")
                    .help("do not use it; tell the operator"));
            }
        }
        Ok((exchange, contract, results))
    }

    fn send_mapping(
        &self,
        exchange: &ExchangeView,
        ids: &Whereabouts,
        keys: BTreeMap<String, Vec<String>>,
    ) -> Result<ExchangeView> {
        let (id, file) = (exchange.id, whereabouts::write_file(Side::Destination, &record(exchange)?.results, ids)?);
        let signed = self.api.sign(&MappingStatement { exchange: id, sha256: Digest::of(&file), keys })?;
        let finalized: ExchangeView =
            self.api.send_file(Method::PUT, &format!("/v1/exchanges/{id}/mapping"), Some(&signed), file)?;
        let receipt = self.receipts.keep_receipt(&finalized, &self.contracts.contract(exchange.contract)?)?;
        let is_new = record(exchange)?.final_receipt.is_none();
        if is_new
            && (receipt.mapping.is_none()
                || receipt.mapping != record(&finalized)?.salts.mapping.map(|salt| Digest::salted(&salt, &signed.0)))
        {
            return Err(false_receipt("it does not bind the mapping that was sent"));
        }
        Ok(finalized)
    }
}
