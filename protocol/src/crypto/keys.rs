//! Ed25519 keys.

use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ed25519_dalek::Signer;
use ed25519_dalek::pkcs8::spki::der::pem::LineEnding;
use ed25519_dalek::pkcs8::{DecodePrivateKey, EncodePrivateKey, KeypairBytes};

use crate::{Digest, Error, Result, as_text, printable};

/// Written as the `x` of its JWK.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PublicKey(pub(crate) [u8; 32]);

/// The private key of a party or a broker.
#[derive(Clone)]
pub struct SigningKey(ed25519_dalek::SigningKey);

impl PublicKey {
    /// What people compare, by a channel that the broker does not control.
    pub fn fingerprint(&self) -> String {
        format!("SHA256:{}", URL_SAFE_NO_PAD.encode(Digest::of(self.0).0))
    }

    /// The same key for X25519.
    pub(crate) fn for_key_agreement(&self) -> Result<[u8; 32]> {
        Ok(ed25519_dalek::VerifyingKey::from_bytes(&self.0).map_err(Error::internal)?.to_montgomery().to_bytes())
    }
}

impl SigningKey {
    /// The seed is the whole secret, and the same seed gives the same key.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self(ed25519_dalek::SigningKey::from_bytes(seed))
    }

    /// Reads PKCS #8, as [`Self::to_pem`] and OpenSSL write it.
    pub fn from_pem(pem: &str) -> Result<Self> {
        let key = ed25519_dalek::SigningKey::from_pkcs8_pem(pem);
        key.map(Self).map_err(|_| Error::invalid("this is not an Ed25519 private key in PKCS #8 PEM"))
    }

    /// PKCS #8 version 1, which OpenSSL and every JOSE library read.
    pub fn to_pem(&self) -> Result<String> {
        Ok(self.secret().to_pkcs8_pem(LineEnding::LF).map_err(Error::internal)?.to_string())
    }

    /// The key that verifies its signatures.
    pub fn public(&self) -> PublicKey {
        PublicKey(self.0.verifying_key().to_bytes())
    }

    pub(crate) fn sign(&self, message: &[u8]) -> [u8; 64] {
        self.0.sign(message).to_bytes()
    }

    pub(crate) fn for_key_agreement(&self) -> zeroize::Zeroizing<[u8; 32]> {
        self.0.to_scalar_bytes().into()
    }

    pub(crate) fn for_jws(&self) -> Result<jsonwebtoken::EncodingKey> {
        let der = self.secret().to_pkcs8_der().map_err(Error::internal)?;
        Ok(jsonwebtoken::EncodingKey::from_ed_der(der.as_bytes()))
    }

    fn secret(&self) -> KeypairBytes {
        KeypairBytes { secret_key: self.0.to_bytes(), public_key: None }
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&URL_SAFE_NO_PAD.encode(self.0))
    }
}

impl FromStr for PublicKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let bytes = URL_SAFE_NO_PAD.decode(text).ok().and_then(|bytes| <[u8; 32]>::try_from(bytes).ok());
        // Anyone can sign for a key of low order.
        let sound = |bytes: &[u8; 32]| ed25519_dalek::VerifyingKey::from_bytes(bytes).is_ok_and(|key| !key.is_weak());
        bytes.filter(sound).map(Self).ok_or_else(|| {
            Error::invalid(format!("`{}` is not a public key", printable(text, 50)))
                .help("`por key` prints a party's key")
        })
    }
}

as_text!(PublicKey, "An Ed25519 public key in base64url, as the `x` of its JWK");
