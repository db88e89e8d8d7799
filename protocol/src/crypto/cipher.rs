//! Symmetric keys: XChaCha20-Poly1305 for what is stored, and HMAC-SHA-256 for names and further keys.

use chacha20poly1305::aead::{Aead, KeyInit, Payload};
use chacha20poly1305::{XChaCha20Poly1305, XNonce};
use hmac::{Hmac, Mac};
use sha2::Sha256;
use zeroize::Zeroizing;

use crate::{Error, Result};

const FORMAT_VERSION: u8 = 1;
const NONCE_BYTES: usize = 24;

/// A 256-bit key, wiped from memory when it is dropped.
#[derive(Clone)]
pub struct SecretKey(Zeroizing<[u8; 32]>);

impl SecretKey {
    /// The bytes must be random, or derived from another key.
    pub fn new(bytes: [u8; 32]) -> Self {
        Self(Zeroizing::new(bytes))
    }

    /// 32 bytes that only this key's holder can compute. `purpose` keeps one use apart from another.
    pub fn derive(&self, purpose: &str, input: impl AsRef<[u8]>) -> [u8; 32] {
        // HMAC pads a short key with zeros to the block size.
        let mut block = Zeroizing::new([0; 64]);
        block.split_at_mut(32).0.copy_from_slice(&*self.0);
        let mac = <Hmac<Sha256> as hmac::KeyInit>::new(&(*block).into());
        mac.chain_update(purpose).chain_update([0]).chain_update(input).finalize().into_bytes().into()
    }

    /// `context` is authenticated but not stored. `random` must be fresh.
    pub fn seal(&self, context: &[u8], plain: &[u8], random: [u8; 32]) -> Result<Vec<u8>> {
        let nonce = XNonce::try_from(random.split_at(NONCE_BYTES).0).map_err(Error::internal)?;
        let sealed = self.cipher().encrypt(&nonce, Payload { msg: plain, aad: context }).map_err(Error::internal)?;
        Ok([&[FORMAT_VERSION], nonce.as_slice(), &sealed].concat())
    }

    /// None unless this key sealed these very bytes with this `context`.
    pub fn open(&self, context: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
        let (nonce, sealed) = sealed.strip_prefix(&[FORMAT_VERSION])?.split_at_checked(NONCE_BYTES)?;
        self.cipher().decrypt(&XNonce::try_from(nonce).ok()?, Payload { msg: sealed, aad: context }).ok()
    }

    fn cipher(&self) -> XChaCha20Poly1305 {
        XChaCha20Poly1305::new(&(*self.0).into())
    }
}
