//! Parties, packs, mandates, attributes and components.

use std::collections::BTreeMap;

use por_protocol::api::documents::{Attributes, Mandate};
use por_protocol::api::{ComponentView, MandateView, PackView, PartyView};
use por_protocol::contract::pack::{Pack, Publication};
use por_protocol::{Digest, Kind, LedgerId, PartyName, Result};
use reqwest::Method;

use crate::connection::{Connection, Ledgers, segment};

#[derive(Clone, Copy)]
pub(crate) struct Registry<'a> {
    pub api: &'a Connection,
    pub ledgers: Ledgers<'a>,
}

impl Registry<'_> {
    pub fn party(&self, name: &PartyName) -> Result<PartyView> {
        self.api.get(&format!("/v1/parties/{name}"))
    }

    pub fn pack(&self, name_or_digest: &str) -> Result<PackView> {
        let view: PackView = self.api.get(&format!("/v1/policies/{}", segment(name_or_digest)))?;
        (view.pack.digest() == view.digest)
            .then_some(view)
            .ok_or_else(|| Kind::Integrity.because("the pack does not have its digest"))
    }

    pub fn publish_pack(&self, pack: Pack) -> Result<PackView> {
        self.registered(self.api.post_signed("/v1/policies", &Publication { broker: self.api.broker, pack }))
    }

    pub fn mandate(
        &self,
        pack: String,
        parties: Vec<PartyName>,
        attributes: BTreeMap<String, String>,
        lifted: bool,
    ) -> Result<MandateView> {
        self.registered(self.api.post_signed(
            "/v1/mandates",
            &Mandate { broker: self.api.broker, pack, parties, attributes, lifted, expires: self.api.soon() },
        ))
    }

    pub fn set_attributes(&self, party: PartyName, attributes: BTreeMap<String, String>) -> Result<PartyView> {
        let path = format!("/v1/parties/{party}/attributes");
        self.registered(
            self.api.put_signed(
                &path,
                &Attributes { broker: self.api.broker, party, attributes, expires: self.api.soon() },
            ),
        )
    }

    pub fn publish_plugin(&self, bytes: Vec<u8>) -> Result<ComponentView> {
        por_protocol::limits::at_most(bytes.len(), por_protocol::limits::COMPONENT_BYTES, "bytes in a component")?;
        self.registered(self.api.send_file(Method::POST, "/v1/components", None, bytes))
    }

    pub fn component(&self, digest: Digest) -> Result<Vec<u8>> {
        Ok(self.api.get_bytes(&format!("/v1/components/{digest}"))?.into())
    }

    /// Remembers the registry with the change in it.
    fn registered<T>(&self, change: Result<T>) -> Result<T> {
        change.and_then(|done| self.ledgers.follow_ledger(LedgerId::REGISTRY).map(|()| done))
    }
}
