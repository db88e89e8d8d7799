//! Each exchange's own key, and the objects that are encrypted under it.

use super::sketch::Sketches;
use por_protocol::audit::rows::TagPage;
use std::any::Any;
use std::sync::Arc;

use por_protocol::audit::challenge::Challenge;
use por_protocol::crypto::cipher::SecretKey;
use por_protocol::provenance::Provenance;
use por_protocol::provenance::whereabouts::Whereabouts;
use por_protocol::{Digest, Error, ExchangeId, Kind, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::record::{Details, ExchangeRecord};
use crate::admission::{Admission, Share};
use crate::cache::Cache;
use crate::identity::Identity;
use crate::ledger::{key_name, object_name, open_object, put_object};
use crate::platform::KeyWrapper;
use crate::store::{Store, damaged};

pub const CACHED_KEYS: usize = 20_000;
pub const CACHED_BYTES: usize = 512 << 20;

/// One exchange's objects.
#[derive(Clone)]
pub struct Vault<'a> {
    vaults: &'a Vaults,
    key: SecretKey,
}

pub struct Vaults {
    pub identity: Arc<Identity>,
    pub store: Arc<dyn Store>,
    pub keys: Arc<dyn KeyWrapper>,
    pub admission: Arc<Admission>,
    pub cached_keys: Cache<ExchangeId, SecretKey>,
    pub cached_objects: Cache<Digest, Arc<dyn Any + Send + Sync>>,
    pub sketches: Sketches,
}

impl Vaults {
    /// A retry of an exchange that was never committed finds its key again.
    pub fn new_vault(&self, id: ExchangeId) -> Result<Vault<'_>> {
        let (name, keys) = (key_name(&self.key_id(id)), &self.keys);
        Ok(Vault { vaults: self, key: keys.unwrap(&name, &self.store.get_or_put(&name, || keys.generate(&name))?)? })
    }

    pub fn vault(&self, record: &ExchangeRecord) -> Result<Vault<'_>> {
        if record.destroyed {
            return Err(Kind::Conflict.because("the exchange's key has been destroyed, since its retention had ended"));
        }
        let name = key_name(&self.key_id(record.id));
        let key = self.cached_keys.get_or(record.id, || self.keys.unwrap(&name, &self.store.expect(&name)?))?;
        Ok(Vault { vaults: self, key })
    }

    pub fn details(&self, record: &ExchangeRecord) -> Result<Arc<Details>> {
        self.vault(record)?.json(record.details)
    }

    /// Waits for the memory to read these exchanges' rows, one exchange at a time. Hold no other such share.
    pub fn admit<'e>(&self, records: impl IntoIterator<Item = &'e ExchangeRecord>) -> Share {
        // Details that cannot be read fail only the reader that needs them.
        let rows = |own: &ExchangeRecord| own.rows.or_else(|| self.details(own).ok().map(|details| details.rows()));
        self.admission.read(records.into_iter().filter(|own| !own.destroyed).filter_map(rows).max().unwrap_or(0))
    }

    /// Keyed, so that the store does not show an exchange's id.
    pub fn key_id(&self, id: ExchangeId) -> Digest {
        Digest(self.identity.root_key.derive("key name", id.0))
    }

    pub fn check_destroyable(&self, id: ExchangeId) -> Result<()> {
        self.store.check_erasable(&key_name(&self.key_id(id)))
    }

    pub fn destroy_key(&self, id: ExchangeId) -> Result<()> {
        self.cached_keys.clear();
        self.cached_objects.clear();
        self.sketches.clear();
        self.store.delete(&key_name(&self.key_id(id)))
    }
}

impl Vault<'_> {
    pub fn put(&self, plain: &[u8]) -> Result<Digest> {
        put_object(&*self.vaults.store, &self.key, plain)
    }

    pub fn put_json(&self, value: &impl Serialize) -> Result<Digest> {
        self.put(&serde_json::to_vec(value).map_err(Error::internal)?)
    }

    pub fn bytes(&self, digest: Digest) -> Result<Vec<u8>> {
        open_object(&*self.vaults.store, &self.key, &digest)
    }

    pub fn challenges(&self, digest: Digest) -> Result<Arc<Vec<Challenge>>> {
        self.json(digest)
    }

    pub fn provenance(&self, digest: Digest) -> Result<Arc<Provenance>> {
        self.decoded(digest, |bytes| Provenance::from_bytes(bytes).map(|graph| (graph.memory_size(), graph)))
    }

    pub fn whereabouts(&self, digest: Digest) -> Result<Arc<Whereabouts>> {
        self.decoded(digest, |bytes| Whereabouts::from_bytes(bytes).map(|ids| (ids.memory_size(), ids)))
    }

    pub fn tag_page(&self, digest: Digest) -> Result<Arc<TagPage>> {
        self.decoded(digest, |bytes| Ok((2 * bytes.len(), TagPage::from_bytes(bytes)?)))
    }

    pub fn json<T: DeserializeOwned + Any + Send + Sync>(&self, digest: Digest) -> Result<Arc<T>> {
        self.decoded(digest, |bytes| {
            Ok((
                2 * bytes.len(),
                serde_json::from_slice(bytes).map_err(|_| damaged(&object_name(&digest), "is not understood"))?,
            ))
        })
    }

    fn decoded<T: Any + Send + Sync>(
        &self,
        digest: Digest,
        decode: impl FnOnce(&[u8]) -> Result<(usize, T)>,
    ) -> Result<Arc<T>> {
        let load =
            || decode(&self.bytes(digest)?).map(|(size, value)| (Arc::new(value) as Arc<dyn Any + Send + Sync>, size));
        self.vaults
            .cached_objects
            .weighed(digest, load)?
            .downcast()
            .map_err(|_| Error::internal("an object was read as two things"))
    }
}
