//! Signed documents: compact JWS with EdDSA, told apart by `typ`.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, DecodingKey, Header, Validation};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Error, Kind, PublicKey, Result, SigningKey};

/// A JSON document with a `typ` of its own, so that no signature can pass for one of another kind.
pub trait Document: Serialize + DeserializeOwned {
    /// The `typ` in its JWS header.
    const TYP: &'static str;
}

/// A JWS in compact form.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(transparent)]
pub struct Jws(pub String);

impl Jws {
    /// Signs the document's JSON under its own `typ`.
    pub fn sign<D: Document>(document: &D, key: &SigningKey) -> Result<Self> {
        Self::sign_as(D::TYP, document, key)
    }

    /// Signs any JSON under any `typ`, without checking that they fit.
    pub fn sign_as(typ: &str, payload: &impl Serialize, key: &SigningKey) -> Result<Self> {
        let mut header = Header::new(Algorithm::EdDSA);
        header.typ = Some(typ.to_owned());
        jsonwebtoken::encode(&header, payload, &key.for_jws()?).map(Self).map_err(Error::internal)
    }

    /// Checks the `typ` and the signature. Times and audience are left to the caller.
    pub fn verify<D: Document>(&self, key: &PublicKey) -> Result<D> {
        let document = self.peek()?;
        // Documents state their own times and audience, which their readers check against a clock of their own.
        let mut rules = Validation::new(Algorithm::EdDSA);
        rules.required_spec_claims.clear();
        (rules.validate_exp, rules.validate_aud) = (false, false);
        let signer = DecodingKey::from_ed_components(&key.to_string()).map_err(Error::internal)?;
        match jsonwebtoken::decode::<serde::de::IgnoredAny>(&self.0, &signer, &rules) {
            Ok(_) => Ok(document),
            Err(_) => Err(Kind::Forbidden
                .because(format!("the `{}` is not signed by the key {}", D::TYP, key.fingerprint()))
                .help("sign it with the party's current key, using EdDSA")),
        }
    }

    /// Reads the document without checking who signed it.
    pub fn peek<D: Document>(&self) -> Result<D> {
        let header = jsonwebtoken::decode_header(&self.0).map_err(|_| malformed())?;
        if header.typ.as_deref() != Some(D::TYP) || header.crit.is_some() {
            return Err(Error::invalid(format!("the signed document is not a `{}`", D::TYP))
                .help(format!("put `\"typ\": \"{}\"` in the JWS header, and no `crit`", D::TYP)));
        }
        serde_json::from_slice(&self.payload()?)
            .map_err(|error| Error::invalid(format!("the `{}` is not valid: {error}", D::TYP)))
    }

    /// Stands for this document before a reader that is too old for it, which then fails with `reason` in its error.
    pub fn withheld(&self, reason: &str) -> Self {
        let (header, payload) = (self.0.split('.').next().unwrap_or_default(), serde_json::json!({ reason: null }));
        Self(format!("{header}.{}.", URL_SAFE_NO_PAD.encode(payload.to_string())))
    }

    /// The very bytes that were signed.
    pub fn payload(&self) -> Result<Vec<u8>> {
        match self.0.split('.').collect::<Vec<_>>()[..] {
            [_, payload, _] => URL_SAFE_NO_PAD.decode(payload).map_err(|_| malformed()),
            _ => Err(malformed()),
        }
    }
}

impl fmt::Display for Jws {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

fn malformed() -> Error {
    Error::invalid("this is not a JWS in compact form").help("`por sign` makes one")
}
