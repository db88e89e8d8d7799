//! Where each side keeps its rows: the destination's mapping, later rekeys, and handing both back.

use super::kept::KeptRows;
use bytes::Bytes;
use por_protocol::api::documents::{MappingStatement, Rekey};
use por_protocol::api::receipt::Receipt;
use por_protocol::api::{ExchangeView, Side};
use por_protocol::crypto::jws::Jws;
use por_protocol::data::ParquetFile;
use por_protocol::provenance::whereabouts::{self, Layout, Whereabouts};
use por_protocol::{Digest, Error, ExchangeId, Kind, Nonce, Result};

use super::delivery::Delivery;
use super::published::Exchange;
use super::record::Details;
use super::states::Event;
use crate::admission::Allowance;
use crate::platform::random;
use crate::refusals::same_subject;
use crate::registry::Caller;

impl Delivery {
    /// Acknowledges the result. The same mapping again changes nothing.
    pub fn finalize(&self, caller: &Caller, id: ExchangeId, signed: &Jws, file: Bytes) -> Result<ExchangeView> {
        let exchange = self.exchanges.published(caller, id)?;
        exchange.must_be(Side::Destination, caller)?;
        let statement: MappingStatement = caller.signed(signed)?;
        same_subject(statement.exchange, id, "exchange")?;
        let ids = self.read_row_ids(&exchange, Side::Destination, file, statement.sha256)?;
        if !exchange.record.finalized {
            self.shared_ids_must_fit(&exchange, &ids)?;
        }
        let (mut stored, salt) = (None, Nonce(random()?));
        let exchange =
            self.exchanges.update(&exchange, (Event::Map, "a mapping was returned"), |entry, exchange| {
                let mut details = Details::clone(&*self.vaults.details(&exchange.record)?);
                match &details.mapping {
                    Some(earlier) if earlier.peek::<MappingStatement>()?.sha256 == statement.sha256 => {
                        return Ok(false);
                    }
                    Some(_) => {
                        return Err(Kind::Conflict
                            .because("the exchange is finalised with another mapping")
                            .help("`por rekey` records where rows have moved"));
                    }
                    None if exchange.record.fetched.is_none() => {
                        return Err(Kind::Conflict
                            .because("the result has not been fetched")
                            .help("run `por receive` first"));
                    }
                    None => exchange.must_allow(Event::Map, self.clock.now())?,
                }
                let object = *stored.get_or_insert(
                    stored.map_or_else(|| self.vaults.vault(&exchange.record)?.put(&ids.to_bytes()?), Ok)?,
                );
                let receipt = Receipt {
                    mapping: Some(Digest::salted(&salt, &signed.0)),
                    entry: entry.header.index,
                    ..details.receipt.peek()?
                };
                details.final_receipt = Some(self.exchanges.commit_receipt(entry, &receipt)?);
                (details.mapping, details.salts.mapping) = (Some(signed.clone()), Some(salt));
                details.sides.destination.whereabouts = Some(object);
                details.sides.destination.layout = Layout { keys: statement.keys.clone(), ..Layout::default() };
                entry.header.objects.push(object);
                exchange.record.finalized = true;
                self.exchanges.replace_details(entry, &mut exchange.record, &details).map(|()| true)
            })?;
        self.staging.unstage(&self.vaults.details(&exchange.record)?.staged.0);
        self.exchanges.exchange_view(caller, &exchange)
    }

    /// Replaces a side's row ids and names. Audits, traces and holds follow them from now on.
    pub fn rekey(&self, caller: &Caller, id: ExchangeId, signed: &Jws, file: Bytes) -> Result<ExchangeView> {
        let exchange = self.exchanges.published(caller, id)?;
        let rekey: Rekey = caller.signed(signed)?;
        same_subject(rekey.exchange, id, "exchange")?;
        exchange.must_be(rekey.side, caller)?;
        let ids = self.read_row_ids(&exchange, rekey.side, file, rekey.sha256)?;
        let before = self.vaults.kept(&exchange, rekey.side)?;
        before.erased_must_stay_apart(&ids)?;
        let moves_rows = *before.whereabouts()? != ids;
        let exchange = self.exchanges.update(&exchange, (Event::Rekey, "rows were rekeyed"), |entry, exchange| {
            let mut details = Details::clone(&*self.vaults.details(&exchange.record)?);
            let (kept, counts) = (details.sides.of_mut(rekey.side), exchange.record.sides.of_mut(rekey.side));
            if kept.rekey.as_ref() == Some(signed) {
                return Ok(false);
            }
            if kept.whereabouts.is_none() {
                return Err(not_finalized());
            }
            if rekey.number != counts.rekeys {
                return Err(Kind::Conflict.because("another rekey came in between").help("run `por rekey` again"));
            }
            counts.rekeys += 1;
            kept.renumbered_before.extend(kept.renumbered.filter(|_| moves_rows).map(|(when, _)| when));
            kept.renumbered =
                kept.whereabouts.filter(|_| moves_rows).map(|own| (self.clock.milliseconds(), own)).or(kept.renumbered);
            let object = self.vaults.vault(&exchange.record)?.put(&ids.to_bytes()?)?;
            (kept.whereabouts, kept.layout, kept.rekey) = (Some(object), rekey.layout.clone(), Some(signed.clone()));
            entry.header.objects.push(object);
            self.exchanges.replace_details(entry, &mut exchange.record, &details).map(|()| true)
        })?;
        self.exchanges.exchange_view(caller, &exchange)
    }

    /// The caller's own row ids, as Parquet: the current ones, or for a sender those at sharing.
    pub fn row_ids(&self, caller: &Caller, id: ExchangeId, original: bool) -> Result<Vec<u8>> {
        self.own_ids(caller, id, original, |kept, object| {
            whereabouts::write_file(kept.side, &kept.own().keeps, &*kept.vault.whereabouts(object)?)
        })
    }

    /// The same, as they are stored.
    pub fn packed_row_ids(&self, caller: &Caller, id: ExchangeId, original: bool) -> Result<Vec<u8>> {
        self.own_ids(caller, id, original, |kept, object| kept.vault.bytes(object))
    }

    fn own_ids(
        &self,
        caller: &Caller,
        id: ExchangeId,
        original: bool,
        write: impl FnOnce(&KeptRows<'_>, Digest) -> Result<Vec<u8>>,
    ) -> Result<Vec<u8>> {
        let exchange = self.exchanges.published(caller, id)?;
        let kept = self.vaults.kept(&exchange, exchange.side_of(caller)?)?;
        let object = match original && kept.side == Side::Sender {
            true => kept.details.original_ids,
            false => kept.own().whereabouts.ok_or_else(not_finalized)?,
        };
        let _memory = self.vaults.admit([&exchange.record]);
        write(&kept, object)
    }

    fn read_row_ids(&self, exchange: &Exchange, side: Side, file: Bytes, signed_digest: Digest) -> Result<Whereabouts> {
        if Digest::of(&file) != signed_digest {
            return Err(Error::invalid("the body is not the file that was signed").help("put its SHA-256 in `sha256`"));
        }
        let details = self.vaults.details(&exchange.record)?;
        let read = |allowance: &Allowance| {
            let rows = if file.starts_with(b"PAR1") {
                ParquetFile::open(file.clone())?.read_within(|_| true, &allowance.data)?
            } else {
                whereabouts::read_csv(&file)?
            };
            whereabouts::read_table(side, &details.sides.of(side).keeps, &rows)
        };
        self.admission.run(file.len() as u64, &exchange.terms().limits, || {}, read)
    }
}

fn not_finalized() -> Error {
    Kind::Conflict
        .because("the exchange has no mapping yet")
        .help("return one with `por receive --into` or `por finalize`")
}
