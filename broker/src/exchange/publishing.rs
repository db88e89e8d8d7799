//! The end of a successful exchange: its challenges, its objects, its receipt, and the entry that commits them.

use super::vault::Vault;
use crate::ledger::Snapshot;
use crate::registry::Parties;
use por_protocol::api::Side;
use std::sync::Arc;

use por_guest_exec::{BUILT_IN_CHECKS, QUERY_ENGINE};
use por_pipeline::Released;
use por_protocol::api::documents::ShareRequest;
use por_protocol::api::receipt::{RECEIPT_VERSION, Receipt, Salts};
use por_protocol::archive::manifest::Manifest;
use por_protocol::audit::challenge;
use por_protocol::contract::Terms;
use por_protocol::crypto::jws::Jws;
use por_protocol::data::Database;
use por_protocol::provenance::whereabouts::{Layout, Whereabouts};
use por_protocol::{Digest, Error, ExchangeId, Nonce, Result, Timestamp, archive};

use super::challenges::make_challenges;
use super::exchanges::{Exchanges, save};
use super::published::{Exchange, next_audit};
use super::record::{Details, EXCHANGES, ExchangeRecord, PerSide, SideDetails, SideRecord};
use super::staging::Staging;
use super::states::Event;
use super::vault::Vaults;
use crate::contract;
use crate::contract::{Agreement, Contracts};
use crate::ledger::Shelf;
use crate::platform::{Clock, random};
use crate::registry::{Components, Packs};

/// How long after its mapping is due a result can still be fetched.
const RESULT_GRACE_SECONDS: i64 = 30 * 86_400;

/// A request that has been checked against its contract.
pub struct Asked {
    pub id: ExchangeId,
    pub agreement: Agreement,
    pub request: ShareRequest,
    pub signed: Jws,
}

pub struct Publisher {
    pub shelf: Arc<Shelf>,
    pub clock: Arc<dyn Clock>,
    pub parties: Arc<Parties>,
    pub packs: Arc<Packs>,
    pub components: Arc<Components>,
    pub contracts: Arc<Contracts>,
    pub vaults: Arc<Vaults>,
    pub exchanges: Arc<Exchanges>,
    pub staging: Arc<Staging>,
    pub attested: bool,
}

impl Publisher {
    /// The receipt's terms and policies are those of the proof, so it can claim none that did not judge the results.
    pub fn publish(&self, job: &Asked, released: &Released, progress: &dyn Fn(&str)) -> Result<()> {
        let (id, judge, evidence) = (job.id, released.judge(), released.evidence());
        let (terms, pins) = (&judge.subject.terms, judge.pins());
        let mut agreed =
            job.agreement.proposal.contract.packs.values().copied().chain([por_policies::baseline().digest()]);
        if !agreed.all(|digest| pins.iter().any(|pin| pin.digest == digest)) {
            return Err(Error::internal("a pack did not judge the results"));
        }
        let [request_salt, witness_salt, result_salt, kept_salt, manifest_salt] =
            [random()?, random()?, random()?, random()?, random()?].map(Nonce);
        let kept = terms.kept_columns(&evidence.results)?;
        let vault = self.vaults.new_vault(id)?;
        let (witness_digest, sender) = self.bind((&vault, id), terms, Side::Sender, &evidence.witness, witness_salt)?;
        let (kept_digest, destination) = self.bind((&vault, id), terms, Side::Destination, &kept, kept_salt)?;
        let result_digest = challenge::answer(&id, &result_salt, &evidence.results)?;

        progress("committing");
        self.packs.keep_packs(judge)?;
        [&QUERY_ENGINE, &BUILT_IN_CHECKS].into_iter().try_for_each(|guest| self.components.keep_embedded(guest))?;
        let (provenance, original_ids) = (
            vault.put(&evidence.provenance.to_bytes()?)?,
            vault.put(&Whereabouts::of(&evidence.witness)?.to_bytes()?)?,
        );
        let keys = sender.keeps.iter().map(|part| (part.name.clone(), part.key.clone()));
        let layout = Layout { keys: keys.collect(), ..Layout::default() };
        let sides = PerSide { sender: SideDetails { whereabouts: Some(original_ids), layout, ..sender }, destination };
        let references = vault.put_references(&evidence.witness, &evidence.ties)?;
        let keep_until = self.clock.now().plus(terms.audit.map_within).plus_seconds(RESULT_GRACE_SECONDS);
        let staged = self
            .staging
            .stage(&archive::pack(&Manifest::write(&evidence.results, terms, manifest_salt)?)?, keep_until)?;

        self.shelf.commit(job.agreement.ledger, "an exchange was published", |entry| {
            // Another broker on the store may have run the same request.
            if entry.get::<ExchangeRecord>(&format!("{EXCHANGES}{id}"))?.is_some() {
                self.staging.unstage(&staged.0);
                return Ok(());
            }
            self.contracts.agreement_in(entry, job.request.contract)?.must_allow(contract::Event::Share)?;
            let milliseconds = self.clock.milliseconds();
            let published = Timestamp(milliseconds.div_euclid(1000));
            let receipt = Receipt {
                version: RECEIPT_VERSION,
                attested: self.attested,
                contract: job.request.contract,
                exchange: id,
                sender: terms.sender.clone(),
                destination: terms.destination.clone(),
                queries: job.request.queries,
                parameters: terms.without_secrets(&job.request.parameters),
                checks: job.request.checks,
                policies: pins.clone(),
                engine: QUERY_ENGINE.digest,
                built_in_checks: BUILT_IN_CHECKS.digest,
                request: Digest::salted(&request_salt, &job.signed.0),
                witness: witness_digest,
                result: result_digest,
                kept: kept_digest,
                mapping: None,
                suppressed: evidence.suppressed(),
                published,
                retain_until: published.plus(terms.retain),
                ledger: job.agreement.ledger,
                entry: entry.header.index,
            };
            let details = Details {
                request: terms.secrets.is_empty().then(|| job.signed.clone()),
                receipt: self.exchanges.commit_receipt(entry, &receipt)?,
                final_receipt: None,
                mapping: None,
                salts: Salts {
                    request: Some(request_salt),
                    witness: Some(witness_salt),
                    result: Some(result_salt),
                    kept: Some(kept_salt),
                    mapping: None,
                },
                results: evidence.results.schemas(),
                staged: staged.clone(),
                provenance,
                original_ids,
                sides: sides.clone(),
                references,
                closed_anomalies: Vec::new(),
            };
            let record = new_record(&receipt, terms, milliseconds, vault.put_json(&details)?);
            let record = ExchangeRecord { rows: Some(details.rows()), ..record };
            let record =
                ExchangeRecord { objections: judge.objections(), overseers: self.packs.overseers(terms)?, ..record };
            entry.header.objects.extend([provenance, original_ids, record.details]);
            entry.header.objects.extend(references.iter().flat_map(|own| [own.steps, own.followed]));
            for own in [&sides.sender, &sides.destination] {
                entry.header.objects.extend(own.challenges.iter().chain(own.rows.iter().flat_map(|rows| &rows.pages)));
            }
            entry.header.adds_key = Some(self.vaults.key_id(id));
            let exchange = Exchange { record, agreement: job.agreement.clone(), state: Snapshot::clone(entry) };
            save(entry, &exchange, Event::Publish, published)
        })
    }

    /// The data's digest under `salt`, and the stored challenges or tags by which a side is audited.
    fn bind(
        &self,
        (vault, id): (&Vault<'_>, ExchangeId),
        terms: &Terms,
        side: Side,
        data: &Database,
        salt: Nonce,
    ) -> Result<(Digest, SideDetails)> {
        let (digest, challenges, rows) = if terms.is_audited_by_rows() {
            let rows = vault.make_tags((id, side), data, &self.parties.wrapping_key(terms.party(side))?)?;
            (challenge::answer(&id, &salt, data)?, Vec::new(), Some(rows))
        } else {
            let (digest, challenges) = make_challenges(&self.components, id, terms, data, salt)?;
            (digest, vec![vault.put_json(&challenges)?], None)
        };
        Ok((
            digest,
            SideDetails {
                keeps: data.schemas(),
                challenges,
                whereabouts: None,
                layout: Layout::default(),
                rekey: None,
                renumbered: None,
                renumbered_before: Vec::new(),
                rows,
            },
        ))
    }
}

fn new_record(receipt: &Receipt, terms: &Terms, published: i64, details: Digest) -> ExchangeRecord {
    // The destination's schedule starts when it fetches the result.
    let destination =
        SideRecord { challenges: terms.audit.challenges, by_rows: terms.is_audited_by_rows(), ..SideRecord::default() };
    let sender =
        SideRecord { next_audit: next_audit(terms, receipt.published, receipt.retain_until), ..destination.clone() };
    ExchangeRecord {
        id: receipt.exchange,
        contract: receipt.contract,
        published,
        retain_until: receipt.retain_until,
        policies: receipt.policies.clone(),
        fetched: None,
        finalized: false,
        destroyed: false,
        held_by: Vec::new(),
        hold_changes: 0,
        sides: PerSide { sender, destination },
        details,
        unanswered: None,
        objections: Vec::new(),
        overseers: Vec::new(),
        rows: None,
    }
}
