//! Components that contracts and receipts pin by digest: plugins, and every engine that has run.

use std::sync::Arc;

use por_guest_exec::{Embedded, Guest, Sandbox};
use por_protocol::api::{ComponentKind, ComponentView};
use por_protocol::contract::Plugin;
use por_protocol::{Digest, Error, Kind, LedgerId, Result};
use serde::{Deserialize, Serialize};

use crate::identity::Identity;
use crate::ledger::{Shelf, open_object, put_object};
use crate::store::Store;

const COMPONENTS: &str = "component/";

#[derive(Serialize, Deserialize)]
struct ComponentRecord {
    view: ComponentView,
    object: Digest,
}

pub struct Components {
    pub shelf: Arc<Shelf>,
    pub identity: Arc<Identity>,
    pub store: Arc<dyn Store>,
    pub sandbox: Arc<Sandbox>,
}

impl Components {
    /// Compiles and links it first, so that a wrong interface or import is named now.
    pub fn publish_plugin(&self, bytes: &[u8]) -> Result<ComponentView> {
        let guest = self.sandbox.foreign(Digest::of(bytes), || Ok(bytes.to_vec()))?;
        if guest.kind == ComponentKind::Engine {
            return Err(Error::invalid("the component is a query engine")
                .help("only constraints and verifiers can be published"));
        }
        self.keep_component(&guest, bytes)
    }

    pub fn component(&self, digest: Digest) -> Result<Vec<u8>> {
        open_object(&*self.store, &self.identity.sealing_key(), &self.component_record(digest)?.object)
    }

    /// Keeps a guest of this binary, so that its exchanges can be replayed after an upgrade.
    pub fn keep_embedded(&self, embedded: &Embedded) -> Result<()> {
        self.keep_component(&self.sandbox.embedded(embedded)?, embedded.bytes).map(drop)
    }

    pub fn plugin(&self, plugin: &Plugin, kind: ComponentKind) -> Result<Guest> {
        let digest = self.component_record(plugin.pinned()?)?.view.id;
        self.sandbox.foreign(digest, || self.component(digest))?.expect(kind)
    }

    fn keep_component(&self, guest: &Guest, bytes: &[u8]) -> Result<ComponentView> {
        let key = format!("{COMPONENTS}{}", guest.digest);
        let view = ComponentView { id: guest.digest, kind: guest.kind, bytes: bytes.len() as u64 };
        if self.shelf.registry()?.get::<ComponentRecord>(&key)?.is_none() {
            let object = put_object(&*self.store, &self.identity.sealing_key(), bytes)?;
            self.shelf.commit(LedgerId::REGISTRY, "a component was kept", |entry| {
                entry.header.objects.push(object);
                entry.put(&key, &ComponentRecord { view: view.clone(), object })
            })?;
        }
        Ok(view)
    }

    fn component_record(&self, digest: Digest) -> Result<ComponentRecord> {
        let unknown = || {
            Kind::NotFound
                .because(format!("there is no component `{digest}`"))
                .help("publish it with `por plugin publish`")
        };
        self.shelf.registry()?.get(&format!("{COMPONENTS}{digest}"))?.ok_or_else(unknown)
    }
}
