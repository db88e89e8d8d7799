//! Encrypts a key to its one holder, with HPKE: X25519, HKDF-SHA256 and AES-256-GCM.
//!
//! Each row key is encrypted to its party's *wrapping key*, and that to the party's signing key. So a rotation has
//! only one key to encrypt again.

use rustls::crypto::aws_lc_rs::hpke::DH_KEM_X25519_HKDF_SHA256_AES_256 as SUITE;
use rustls::crypto::hpke::{EncapsulatedSecret, Hpke, HpkePrivateKey, HpkePublicKey};
use zeroize::Zeroizing;

use crate::{Error, HexBytes, Kind, PublicKey, Result, SigningKey};

const WRAPPING_KEY: &[u8] = b"por-wrapping-key-1";
const ROW_KEY: &[u8] = b"por-row-key-1";
const ENCAPSULATED_BYTES: usize = 32;

/// The secret half of a party's wrapping key.
pub struct WrappingKey(pub Zeroizing<Vec<u8>>);

impl WrappingKey {
    /// A new one, and its public half.
    pub fn generate() -> Result<(Self, HexBytes)> {
        let (public, secret) = SUITE.generate_key_pair().map_err(Error::internal)?;
        Ok((Self(secret.secret_bytes().to_vec().into()), HexBytes(public.0)))
    }

    /// Encrypted to a party's signing key.
    pub fn wrapped_for(&self, holder: &PublicKey) -> Result<HexBytes> {
        wrap(WRAPPING_KEY, &self.0, &holder.for_key_agreement()?)
    }

    /// Opens what [`Self::wrapped_for`] made.
    pub fn unwrapped(wrapped: &HexBytes, holder: &SigningKey) -> Result<Self> {
        unwrap(WRAPPING_KEY, wrapped, &*holder.for_key_agreement()).map(Self)
    }

    /// Encrypts a row key to the public half of a wrapping key.
    pub fn wrap_row_key(public: &HexBytes, row_key: &[u8]) -> Result<HexBytes> {
        wrap(ROW_KEY, row_key, &public.0)
    }

    /// Opens what [`Self::wrap_row_key`] made.
    pub fn row_key(&self, wrapped: &HexBytes) -> Result<Zeroizing<Vec<u8>>> {
        unwrap(ROW_KEY, wrapped, &self.0)
    }
}

fn wrap(purpose: &[u8], plain: &[u8], public: &[u8]) -> Result<HexBytes> {
    let (start, sealed) = SUITE.seal(purpose, &[], plain, &HpkePublicKey(public.to_vec())).map_err(Error::internal)?;
    Ok(HexBytes([start.0, sealed].concat()))
}

fn unwrap(purpose: &[u8], wrapped: &HexBytes, secret: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
    let opened = wrapped.0.split_at_checked(ENCAPSULATED_BYTES).and_then(|(start, sealed)| {
        SUITE
            .open(&EncapsulatedSecret(start.to_vec()), purpose, &[], sealed, &HpkePrivateKey::from(secret.to_vec()))
            .ok()
    });
    opened
        .map(Zeroizing::new)
        .ok_or_else(|| Kind::Integrity.because("a key from the broker does not open with this party's"))
}
