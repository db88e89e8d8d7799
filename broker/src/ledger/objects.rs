//! Objects beside the ledgers: encrypted, and named by the hash of their ciphertext.

use por_protocol::crypto::cipher::SecretKey;
use por_protocol::{Digest, Result};

use super::entry::object_name;
use crate::platform::random;
use crate::store::{Store, damaged};

const OBJECT_CONTEXT: &[u8] = b"por-object-1";

pub fn put_object(store: &(dyn Store + 'static), key: &SecretKey, plain: &[u8]) -> Result<Digest> {
    let sealed = key.seal(OBJECT_CONTEXT, plain, random()?)?;
    let digest = Digest::of(&sealed);
    store.claim(&object_name(&digest), &sealed).map(|_| digest)
}

pub fn open_object(store: &(dyn Store + 'static), key: &SecretKey, digest: &Digest) -> Result<Vec<u8>> {
    let sealed = Some(store.expect(&object_name(digest))?).filter(|sealed| Digest::of(sealed) == *digest);
    sealed
        .and_then(|sealed| key.open(OBJECT_CONTEXT, &sealed))
        .ok_or_else(|| damaged(&object_name(digest), "is altered or swapped"))
}
