//! What a [`Party`] can do. Each method is one subject's, which is handed only what it needs.

use crate::amendment::{Amending, Amendments};
use crate::audit::Confirm;
use por_protocol::api::{ExchangeSummary, Summaries};
use por_protocol::{AmendmentId, NoticeId};
use std::collections::BTreeMap;
use std::path::Path;

use bytes::Bytes;
use por_protocol::api::documents::Answer;
use por_protocol::api::receipt::Receipt;
use por_protocol::api::*;
use por_protocol::contract::pack::Pack;
use por_protocol::contract::{ColumnName, Terms};
use por_protocol::data::Database;
use por_protocol::provenance::whereabouts::RowId;
use por_protocol::{AuditId, ContractId, Digest, ExchangeId, LedgerId, PartyName, Result, Timestamp};

use crate::audit::{Answered, Audits, Migration, Obligations, SelfCheck};
use crate::connection::{Declared, Ledgers, Loss, Staging};
use crate::contract::{ContractFile, Contracts};
use crate::data::{Data, KeyColumns};
use crate::evidence::{Bundle, Receipts};
use crate::exchange::{Destination, Exchanges, Sender, Shared, Stored};
use crate::lookup::Lookup;
use crate::party::Party;
use crate::registry::{Mandating, Overseen, Registry};
use crate::trace::Traces;
use crate::witness::Workbench;

/// Declares methods of [`Party`] that are passed on to the subject which `$make` returns.
macro_rules! methods {
    ($make:ident: $($(#[$about:meta])+ fn $method:ident($($argument:ident: $type:ty),* $(,)?) -> $outcome:ty;)*) => {
        impl Party {
            $($(#[$about])+ pub fn $method(&self, $($argument: $type),*) -> $outcome {
                $make(self).$method($($argument),*)
            })*
        }
    };
}

fn ledgers(party: &Party) -> Ledgers<'_> {
    Ledgers { name: party.name(), home: &party.home, api: &party.api }
}

methods! { ledgers:
    /// Makes sure that every ledger that this party has seen has only grown.
    fn check_ledgers() -> Result<()>;
    /// Moves to a ledger's latest checkpoint, once that is proved to extend the remembered one.
    fn follow_ledger(ledger: LedgerId) -> Result<()>;
    /// When a quorum of the pinned cosigners last countersigned. None if there are none, or they have not yet.
    fn cosigned_at() -> Result<Option<Timestamp>>;
    /// Those that the operator has declared, oldest first.
    fn restores() -> Result<Vec<Declared>>;
    /// What accepting the latest restore would give up. It changes nothing.
    fn loss() -> Result<Loss>;
    /// Hands back the receipts that the latest restore lost, and follows the ledgers as they are now.
    fn accept_restore() -> Result<Loss>;
}

fn staging(party: &Party) -> Staging<'_> {
    Staging { home: &party.home, api: &party.api }
}

methods! { staging:
    /// Sends a part of an encrypted archive. Returns whether the URL was unused.
    fn put_staged(url: &str, part: Bytes) -> Result<bool>;
    /// Fetches an encrypted archive.
    fn get_staged(url: &str) -> Result<Bytes>;
}

fn registry(party: &Party) -> Registry<'_> {
    Registry { api: &party.api, ledgers: ledgers(party) }
}

methods! { registry:
    /// A party's key and attributes.
    fn party(name: &PartyName) -> Result<PartyView>;
    /// A pack by its digest, or the latest of a name.
    fn pack(name_or_digest: &str) -> Result<PackView>;
    /// Publishes a pack, as a regulator.
    fn publish_pack(pack: Pack) -> Result<PackView>;
    /// Makes a pack mandatory for the parties named and for those with these attributes, or lifts that.
    fn mandate(
        pack: String, parties: Vec<PartyName>, attributes: BTreeMap<String, String>, lifted: bool,
    ) -> Result<MandateView>;
    /// As [`Self::mandate`], with a start, or with oversight.
    fn mandate_with(asked: Mandating) -> Result<MandateView>;
    /// Those of every regulator.
    fn mandates() -> Result<Vec<MandateView>>;
    /// What a version of a pack would do to the contracts under this regulator's mandate.
    fn impact(pack: &Pack) -> Result<Impact>;
    /// Empty unless this party has a mandate with oversight.
    fn overseen() -> Result<Overseen>;
    /// Sets another party's attributes, as a regulator. An empty value removes one.
    fn set_attributes(party: PartyName, attributes: BTreeMap<String, String>) -> Result<PartyView>;
    /// Publishes a constraint or a verifier.
    fn publish_plugin(bytes: Vec<u8>) -> Result<ComponentView>;
    /// A plugin, or an engine that a receipt names.
    fn component(digest: Digest) -> Result<Vec<u8>>;
}

fn contracts(party: &Party) -> Contracts<'_> {
    Contracts { name: party.name(), api: &party.api, ledgers: ledgers(party), registry: registry(party) }
}

methods! { contracts:
    /// Proposes a contract, which signs it. The same terms again return the same contract, unless that has ended.
    fn propose(file: &ContractFile) -> Result<ContractView>;
    /// The verdict that proposing these terms would get.
    fn check_terms(terms: &Terms) -> Result<ContractVerdict>;
    /// How the answers under a contract of the first release have changed, by the types of its latest witness.
    fn contract_changes(id: ContractId) -> Result<ContractChanges>;
    /// Signs a contract, once its signed terms are understood whole and pin this party's key.
    fn sign_contract(id: ContractId) -> Result<ContractView>;
    /// Stops further exchanges under a contract.
    fn end_contract(id: ContractId) -> Result<ContractView>;
    /// A contract, with its terms taken from the signed bytes, and every signature checked.
    fn contract(id: ContractId) -> Result<ContractView>;
    /// The contracts that this party has a part in, oldest first.
    fn contracts() -> Result<Vec<ContractView>>;
}

fn receipts(party: &Party) -> Receipts<'_> {
    Receipts { home: &party.home, api: &party.api, ledgers: ledgers(party), registry: registry(party) }
}

methods! { receipts:
    /// Verifies an exchange's latest receipt, and keeps it.
    fn keep_receipt(exchange: &ExchangeView, contract: &ContractView) -> Result<Receipt>;
}

impl Party {
    /// An exchange's bundle, with the very engine and plugins that ran.
    pub fn export(&self, id: ExchangeId) -> Result<Bundle> {
        let exchange = self.exchange(id)?;
        receipts(self).export(&exchange, &self.contract(exchange.contract)?)
    }
}

fn exchanges(party: &Party) -> Exchanges<'_> {
    Exchanges { api: &party.api, contracts: contracts(party) }
}

methods! { exchanges:
    /// An exchange, as the broker shows it.
    fn exchange(id: ExchangeId) -> Result<ExchangeView>;
    /// The published exchanges that this party has a part in, oldest first.
    fn exchanges(contract: Option<ContractId>) -> Result<Vec<ExchangeView>>;
    /// All of them in brief, oldest first.
    fn summaries() -> Result<Vec<ExchangeSummary>>;
    /// Only those that are pressing for a party, with the number of all.
    fn pressing(party: &PartyName, now: Timestamp) -> Result<Summaries>;
    /// The engine of the contract's exchange before this one, and this one's, if they differ.
    fn engine_change(exchange: &ExchangeView) -> Result<Option<[Digest; 2]>>;
    /// Places or lifts a legal hold, as an auditor.
    fn set_legal_hold(id: ExchangeId, held: bool) -> Result<ExchangeView>;
    /// Has the key of an exchange destroyed, once its retention has ended.
    fn destroy(id: ExchangeId) -> Result<ExchangeView>;
}

fn sender(party: &Party) -> Sender<'_> {
    Sender {
        name: party.name(),
        home: &party.home,
        api: &party.api,
        staging: staging(party),
        registry: registry(party),
        contracts: contracts(party),
        receipts: receipts(party),
        exchanges: exchanges(party),
    }
}

impl Party {
    /// Derives a witness from `data`, or takes all of it `as_is`. Returns once the result is published, and is
    /// known to be the one that this machine computes.
    pub fn share(
        &self,
        bench: &Workbench,
        id: ContractId,
        data: &mut Data,
        parameters: &BTreeMap<String, String>,
        as_is: bool,
    ) -> Result<Shared> {
        traces(self).must_be_traceable(&self.contract(id)?.terms, data)?;
        sender(self).share(bench, id, data, parameters, as_is)
    }

    /// As [`Self::finalize`], once `data` is seen to have each row under its id. Audits are then answered from there.
    pub fn finalize_from(
        &self,
        id: ExchangeId,
        mapping: &Path,
        keys: &KeyColumns,
        data: &mut Data,
    ) -> Result<ExchangeView> {
        let (keys, places) = (obligations(self).test_mapping(id, mapping, keys, data)?, data.places()?);
        let finalized = self.finalize(id, mapping, &keys)?;
        self.home.remember(id, |stored| stored.move_to(places)).map(|()| finalized)
    }
}

fn destination(party: &Party) -> Destination<'_> {
    Destination {
        name: party.name(),
        home: &party.home,
        api: &party.api,
        staging: staging(party),
        contracts: contracts(party),
        receipts: receipts(party),
        exchanges: exchanges(party),
    }
}

methods! { destination:
    /// Fetches and verifies the results, and writes them as `<query>.parquet`.
    fn receive_to(bench: &Workbench, id: ExchangeId, folder: &Path) -> Result<(ExchangeView, Database)>;
    /// Fetches, verifies, inserts and reads back the results, and returns the mapping. It is safe to repeat.
    /// With `append`, a row is stored even if the table has one with the same values.
    fn receive(
        bench: &Workbench, id: ExchangeId, target: &str, keys: &KeyColumns, append: bool,
    ) -> Result<(ExchangeView, Vec<Stored>)>;
    /// Returns a mapping from a CSV or Parquet file.
    fn finalize(id: ExchangeId, mapping: &Path, keys: &KeyColumns) -> Result<ExchangeView>;
}

fn obligations(party: &Party) -> Obligations<'_> {
    Obligations {
        name: party.name(),
        home: &party.home,
        api: &party.api,
        contracts: contracts(party),
        receipts: receipts(party),
        exchanges: exchanges(party),
    }
}

methods! { obligations:
    /// Whether `data` would pass an audit. It spends no challenge.
    fn check(id: ExchangeId, data: &mut Data, keys: &KeyColumns) -> Result<SelfCheck>;
    /// Removes the old values of amended rows from the saved witnesses and results. Connecting does it too.
    fn scrub_copies() -> Result<()>;
    /// Records a migration, once the migrated data passes. Returns None if `data` passes as things stand.
    fn rekey(id: ExchangeId, migration: &Migration, data: &mut Data) -> Result<Option<ExchangeView>>;
}

fn audits(party: &Party) -> Audits<'_> {
    Audits {
        name: party.name(),
        api: &party.api,
        staging: staging(party),
        registry: registry(party),
        contracts: contracts(party),
        exchanges: exchanges(party),
        obligations: obligations(party),
    }
}

methods! { audits:
    /// Opens an audit, as an auditor.
    fn open_audit(id: ExchangeId, side: Side) -> Result<AuditView>;
    /// Answers an audit, once. Data that cannot be read leaves it open; data that lacks rows fails it.
    /// With no place in `from`, it answers from the saved witness, or from where the result was stored.
    fn answer_audit_from(bench: &Workbench, id: AuditId, from: &[String], keys: &KeyColumns) -> Result<Answered>;
    /// Answers an audit, unless the data would fail it.
    fn answer_if_passing_from(
        bench: &Workbench, audit: &AuditView, from: &[String], keys: &KeyColumns,
    ) -> Result<AuditView>;
    /// The answer, not yet signed or sent, and the rows that the data lacks.
    fn prepare_answer_from(
        bench: &Workbench, audit: &AuditView, from: &[String], keys: &KeyColumns,
    ) -> Result<(Answer, Vec<RowId>)>;
    /// As [`Self::open_audit`], for only so many random rows of a side that has row audits.
    fn open_sampled_audit(id: ExchangeId, side: Side, sample: Option<u32>) -> Result<AuditView>;
    /// Answers several audits, reading each table once. With `confirm` the data is checked first.
    fn answer_audits(
        bench: &Workbench,
        open: &[AuditView],
        from: &[String],
        keys: &KeyColumns,
        confirm: Option<Confirm<'_>>,
    ) -> Vec<Result<Answered>>;
    /// The same audit with every row that it has named, and not only the first.
    fn with_all_faults(audit: AuditView) -> Result<AuditView>;
    /// Closes the anomaly of a side's rejected audit, as an auditor.
    fn close_anomaly(id: ExchangeId, side: Side, reason: &str) -> Result<ExchangeView>;
    /// Moves this party's side to row audits, for good, from data that is as it was shared.
    fn move_to_row_audits(bench: &Workbench, id: ExchangeId, from: &[String], keys: &KeyColumns) -> Result<ExchangeView>;
    /// An exchange's audits.
    fn audits(id: ExchangeId) -> Result<Vec<AuditView>>;
    /// The open audits in all of this party's contracts, whoever has to answer.
    fn open_audits() -> Result<Vec<AuditView>>;
    /// Presents the same data again, for another batch of challenges.
    fn refill_from(bench: &Workbench, id: ExchangeId, from: &[String], keys: &KeyColumns) -> Result<ExchangeView>;
}

fn amendments(party: &Party) -> Amendments<'_> {
    Amendments {
        home: &party.home,
        api: &party.api,
        contracts: contracts(party),
        exchanges: exchanges(party),
        obligations: obligations(party),
        audits: audits(party),
    }
}

methods! { amendments:
    /// What an amendment would cover, and who would have to approve it. It changes nothing.
    fn plan_amendment(scope: &AmendmentScope) -> Result<AmendmentPlan>;
    /// Asks for the amendment that was planned, and first moves its exchanges to row audits where needed.
    fn amend(bench: &Workbench, amending: &Amending, plan: &AmendmentPlan) -> Result<AmendmentView>;
    /// Those of one exchange, or of all that this party has a part in, oldest first.
    fn amendments(exchange: Option<ExchangeId>) -> Result<Vec<AmendmentView>>;
    /// Approves or refuses an amendment, in each exchange where that is up to this party.
    fn decide_amendment(id: AmendmentId, approved: bool, reason: &str) -> Result<AmendmentView>;
    /// Those of one exchange, or of all that this party has a part in, oldest first.
    fn notices(exchange: Option<ExchangeId>, only_open: bool) -> Result<Vec<NoticeView>>;
    /// Answers a notice by keeping the row as it is.
    fn keep_row(notice: NoticeId, reason: &str) -> Result<NoticeView>;
}

fn traces(party: &Party) -> Traces<'_> {
    Traces { name: party.name(), api: &party.api, exchanges: exchanges(party), obligations: obligations(party) }
}

methods! { traces:
    /// Where a row went, or came from.
    fn trace(request: &TraceRequest) -> Result<Vec<TraceRow>>;
    /// The same, with what it can vouch for and what was done with each column.
    fn whole_trace(request: &TraceRequest) -> Result<Trace>;
    /// As [`Self::holds`], with what the list can vouch for.
    fn whole_holds(request: &HoldsRequest) -> Result<Holds>;
    /// All that is known of one row, and of the kept rows that reference it.
    fn person(request: &PersonRequest) -> Result<Person>;
    /// What an exchange's queries did with each of the sender's columns.
    fn column_uses(id: ExchangeId) -> Result<Vec<ColumnUse>>;
    /// The exchanges that still bind one of this party's rows.
    fn holds(request: &HoldsRequest) -> Result<Vec<Hold>>;
    /// Why a row of this party's may have been asked for wrongly, when nothing was found.
    fn doubt_about(relation: &str, key: &[String]) -> Result<Option<String>>;
    /// The identifiers behind a result's row, read from the sender's own data.
    fn link(
        id: ExchangeId, row: (&str, u32), identifier: Option<ColumnName>, data: &mut Data,
    ) -> Result<(ColumnName, Vec<Option<String>>)>;
}

fn lookup(party: &Party) -> Lookup<'_> {
    Lookup {
        contracts: contracts(party),
        exchanges: exchanges(party),
        audits: audits(party),
        amendments: amendments(party),
    }
}

methods! { lookup:
    /// From an id, or the start of one.
    fn amendment_id(given: &str) -> Result<AmendmentId>;
    /// From an id, or the start of one.
    fn notice_id(given: &str) -> Result<NoticeId>;
    /// From an id, the start of one, or a name. A name means the contract that has not ended.
    fn contract_id(given: &str) -> Result<ContractId>;
    /// From an id, or the start of one.
    fn exchange_id(given: &str) -> Result<ExchangeId>;
    /// From an id, or the start of one.
    fn audit_id(given: &str) -> Result<AuditId>;
}
