//! The broker's own keys. They are made once, and stored wrapped.

use por_protocol::crypto::cipher::SecretKey;
use por_protocol::{Digest, Error, Nonce, PublicKey, Result, SigningKey};
use rcgen::{KeyPair, PublicKeyData};

use crate::platform::{KeyWrapper, random};
use crate::store::{Store, damaged};

const ROOT_KEY: &str = "keys/broker";
const TLS_KEY: &str = "keys/tls";

pub(crate) struct Identity {
    pub root_key: SecretKey,
    /// Signs receipts and checkpoints.
    pub signing_key: SigningKey,
    /// ECDSA on P-256, which every TLS client speaks, in PKCS #8.
    pub tls_key: Vec<u8>,
}

impl Identity {
    pub fn read_or_create(store: &(dyn Store + 'static), keys: &dyn KeyWrapper) -> Result<Self> {
        // A store that has ledgers but no key is damaged, not new.
        if store.get(TLS_KEY)?.is_none() && store.list("ledgers")?.is_empty() {
            let root_key = keys.unwrap(ROOT_KEY, &store.get_or_put(ROOT_KEY, || keys.generate(ROOT_KEY))?)?;
            let tls_key = KeyPair::generate().map_err(Error::internal)?.serialize_der();
            store.get_or_put(TLS_KEY, || sealing_key(&root_key).seal(TLS_KEY.as_bytes(), &tls_key, random()?))?;
        }
        Self::read(store, keys)
    }

    pub fn read(store: &(dyn Store + 'static), keys: &dyn KeyWrapper) -> Result<Self> {
        let root_key = keys.unwrap(ROOT_KEY, &store.expect(ROOT_KEY)?)?;
        let tls_key = sealing_key(&root_key)
            .open(TLS_KEY.as_bytes(), &store.expect(TLS_KEY)?)
            .ok_or_else(|| damaged(TLS_KEY, "is altered"))?;
        Ok(Self { signing_key: SigningKey::from_seed(&root_key.derive("receipt key", [])), tls_key, root_key })
    }

    /// The code that lets a party join.
    pub fn invite(&self) -> String {
        Nonce(self.root_key.derive("invite", [])).to_string().chars().take(32).collect()
    }

    pub fn receipt_key(&self) -> PublicKey {
        self.signing_key.public()
    }

    /// For what belongs to no exchange: the TLS key, components and upload tickets.
    pub fn sealing_key(&self) -> SecretKey {
        sealing_key(&self.root_key)
    }

    pub fn tls_key_pair(&self) -> Result<KeyPair> {
        KeyPair::try_from(self.tls_key.as_slice()).map_err(Error::internal)
    }

    pub fn tls_key_digest(&self) -> Result<Digest> {
        Ok(Digest::of(self.tls_key_pair()?.subject_public_key_info()))
    }
}

fn sealing_key(root_key: &SecretKey) -> SecretKey {
    SecretKey::new(root_key.derive("sealing key", []))
}
