//! Paths and methods that a release had, and that programs may still use.

use std::sync::Arc;

use bytes::Bytes;
pub use por_pipeline as pipeline;
use por_protocol::api::*;
use por_protocol::contract::Terms;
use por_protocol::crypto::jws::Jws;
use por_protocol::crypto::proofs::InclusionProof;
use por_protocol::{AuditId, ContractId, Digest, ExchangeId, LedgerId, Nonce, PartyName, PublicKey, Result};

use crate::broker::Broker;
use crate::exchange::{Permit, ShareBody};
use crate::registry::Caller;
use crate::store::Access;

macro_rules! forward {
    ($($subject:ident { $($method:ident($($argument:ident: $type:ty),*) $(-> $outcome:ty)?;)* })*) => {
        impl Broker {
            $($(pub fn $method(&self, $($argument: $type),*) $(-> $outcome)? {
                self.$subject.$method($($argument),*)
            })*)*
        }
    };
}

forward! {
    attestor {
        attestation(nonce: Option<Nonce>) -> Result<Attestation>;
    }
    audits {
        open_audit(caller: &Caller, id: ExchangeId, signed: &Jws) -> Result<AuditView>;
        answer_audit(caller: &Caller, id: AuditId, signed: &Jws) -> Result<AuditView>;
        audit(caller: &Caller, id: AuditId) -> Result<AuditView>;
        list_audits(caller: &Caller, id: ExchangeId, paging: &Paging) -> Result<Page<AuditView>>;
        list_open_audits(caller: &Caller, paging: &Paging) -> Result<Page<AuditView>>;
    }
    refills {
        refill(caller: &Caller, id: ExchangeId, staged: &Staged) -> Result<ExchangeView>;
    }
    components {
        publish_plugin(bytes: &[u8]) -> Result<ComponentView>;
        component(digest: Digest) -> Result<Vec<u8>>;
    }
    contracts {
        propose(caller: &Caller, signed: &Jws) -> Result<ContractView>;
        check_terms(caller: &Caller, terms: &Terms) -> Result<ContractVerdict>;
        sign_contract(caller: &Caller, id: ContractId, signed: &Jws) -> Result<ContractView>;
        end_contract(caller: &Caller, id: ContractId, signed: &Jws) -> Result<ContractView>;
        contract(caller: &Caller, id: ContractId) -> Result<ContractView>;
        list_contracts(caller: &Caller, paging: &Paging) -> Result<Page<ContractView>>;
    }
    sharing {
        exchange(caller: &Caller, id: ExchangeId) -> Result<ExchangeView>;
        announce_jobs();
    }
    exchanges {
        list_exchanges(caller: &Caller, contract: Option<ContractId>, paging: &Paging) -> Result<Page<ExchangeView>>;
        set_legal_hold(caller: &Caller, id: ExchangeId, signed: &Jws) -> Result<ExchangeView>;
        destroy(caller: &Caller, id: ExchangeId, signed: &Jws) -> Result<ExchangeView>;
    }
    parties {
        join(key: PublicKey, join: &Join) -> Result<PartyView>;
        token_key(token: &Jws) -> Result<PublicKey>;
        authenticate(token: &Jws) -> Result<Caller>;
        party(name: &PartyName) -> Result<PartyView>;
        list_parties(paging: &Paging) -> Result<Page<PartyView>>;
        rotate_key(caller: &Caller, signed: &SignedRotation) -> Result<PartyView>;
        set_attributes(caller: &Caller, name: &PartyName, signed: &Jws) -> Result<PartyView>;
    }
    memberships {
        ledger_view(caller: &Caller, id: LedgerId, since: u64) -> Result<LedgerView>;
        list_ledgers(caller: &Caller, paging: &Paging) -> Result<Page<LedgerId>>;
        inclusion_proof(caller: &Caller, id: LedgerId, index: u64) -> Result<InclusionProof>;
    }
    delivery {
        finalize(caller: &Caller, id: ExchangeId, signed: &Jws, file: Bytes) -> Result<ExchangeView>;
        rekey(caller: &Caller, id: ExchangeId, signed: &Jws, file: Bytes) -> Result<ExchangeView>;
        row_ids(caller: &Caller, id: ExchangeId, original: bool) -> Result<Vec<u8>>;
        download(caller: &Caller, id: ExchangeId) -> Result<Download>;
        result(caller: &Caller, id: ExchangeId, query: Option<&str>) -> Result<Vec<u8>>;
    }
    packs {
        publish_pack(caller: &Caller, signed: &Jws) -> Result<PackView>;
        pack(name_or_digest: &str) -> Result<PackView>;
        list_packs(paging: &Paging) -> Result<Page<PackView>>;
        set_mandate(caller: &Caller, signed: &Jws) -> Result<MandateView>;
        list_mandates(paging: &Paging) -> Result<Page<MandateView>>;
    }
    traces {
        holds(caller: &Caller, request: &HoldsRequest, paging: &Paging) -> Result<Page<Hold>>;
        trace(caller: &Caller, request: &TraceRequest, paging: &Paging) -> Result<Trace>;
        sources(caller: &Caller, row: (ExchangeId, &str, u32), paging: &Paging) -> Result<Page<Source>>;
    }
    staging {
        new_upload(caller: &Caller, parts: u32) -> Result<Upload>;
        permit(access: Access, name: &str, expires: i64, signature: &Nonce) -> Result<Permit>;
        put_staged(permit: &Permit, bytes: &[u8]) -> Result<()>;
        get_staged(permit: &Permit) -> Result<Vec<u8>>;
    }
}

impl Broker {
    pub fn share(
        self: &Arc<Self>,
        caller: &Caller,
        contract: ContractId,
        signed: &Jws,
        body: ShareBody,
    ) -> Result<ExchangeView> {
        self.sharing.share(caller, contract, signed, body)
    }
}
