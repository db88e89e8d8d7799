//! What the broker takes from where it runs: the time, randomness, the wrapping of keys, and attestation.

use std::fs;
use std::io::{ErrorKind, Write};
use std::path::Path;
use std::sync::Arc;

use por_guest_exec::Sandbox;
pub use por_pipeline::machine::{Clock, SystemClock, random};
use por_protocol::attestation::deployment::Settings;
use por_protocol::crypto::cipher::SecretKey;
use por_protocol::{Digest, Kind, Nonce, Result};

use crate::store::{FolderStore, Store};

const KEY_FILE: &str = "master.key";
const KEY_FILE_PREFIX: &str = "por-master-key-1:";

#[derive(Clone)]
pub struct Platform {
    pub store: Arc<dyn Store>,
    pub keys: Arc<dyn KeyWrapper>,
    pub clock: Arc<dyn Clock>,
    pub sandbox: Arc<Sandbox>,
    pub enclave: Option<Arc<dyn Enclave>>,
}

/// What only a broker on AWS can do.
pub trait Enclave: Send + Sync {
    fn settings(&self) -> &Settings;
    /// The ARN of the key that wraps all others.
    fn kms_key(&self) -> &str;
    fn attest(&self, nonce: Option<Nonce>, user_data: Digest) -> Result<Vec<u8>>;
    /// Asks STS who signed these headers. Returns the account and the ARN.
    fn caller_identity(&self, headers: &[(&'static str, String)]) -> Result<(String, String)>;
}

/// Makes data keys, and keeps them from whoever only has the store.
pub trait KeyWrapper: Send + Sync {
    /// A new key, wrapped for this context alone.
    fn generate(&self, context: &str) -> Result<Vec<u8>>;
    fn unwrap(&self, context: &str, wrapped: &[u8]) -> Result<SecretKey>;
}

/// Wraps keys under one that is kept in a file.
pub struct LocalKey(pub SecretKey);

impl Platform {
    /// A broker's folder: `master.key`, made if the folder is new, and `store/`.
    pub fn in_folder(folder: &Path, sandbox: Arc<Sandbox>) -> Result<Self> {
        let store = FolderStore::create(folder.join("store"))?;
        if !folder.join(KEY_FILE).exists() && store.list("keys")?.is_empty() {
            LocalKey::create(folder)?;
        }
        Ok(Self {
            store: Arc::new(store),
            keys: Arc::new(LocalKey::read(folder)?),
            clock: Arc::new(SystemClock),
            sandbox,
            enclave: None,
        })
    }
}

impl LocalKey {
    pub fn read(folder: &Path) -> Result<Self> {
        let file = folder.join(KEY_FILE);
        let unreadable = |why: String| {
            Kind::Unavailable
                .because(format!("`{}`: {why}", file.display()))
                .help("restore it: the store cannot be read without it")
        };
        let text = fs::read_to_string(&file).map_err(|error| unreadable(error.to_string()))?;
        let key = text.trim().strip_prefix(KEY_FILE_PREFIX).and_then(|digits| digits.parse::<Nonce>().ok());
        Ok(Self(SecretKey::new(key.ok_or_else(|| unreadable("it is not a master key".to_owned()))?.0)))
    }

    fn create(folder: &Path) -> Result<()> {
        let key = Nonce(random()?);
        // A temporary file is private to its owner.
        let written = tempfile::NamedTempFile::new_in(folder).and_then(|mut file| {
            writeln!(file, "{KEY_FILE_PREFIX}{key}")?;
            file.as_file().sync_all()?;
            file.persist_noclobber(folder.join(KEY_FILE))?;
            fs::File::open(folder)?.sync_all()
        });
        match written {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(crate::store::failure(&error)),
            _ => Ok(()),
        }
    }
}

impl KeyWrapper for LocalKey {
    fn generate(&self, context: &str) -> Result<Vec<u8>> {
        self.0.seal(context.as_bytes(), &random()?, random()?)
    }

    fn unwrap(&self, context: &str, wrapped: &[u8]) -> Result<SecretKey> {
        let key = self.0.open(context.as_bytes(), wrapped).and_then(|key| key.try_into().ok());
        key.map(SecretKey::new)
            .ok_or_else(|| Kind::Integrity.because(format!("`{context}` is altered, or belongs to another master key")))
    }
}
