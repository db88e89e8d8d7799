//! Ids, digests and names, each a type of its own.

use std::fmt;
use std::str::FromStr;

use sha2::{Digest as _, Sha256};

use crate::{Error, as_text, printable};

macro_rules! hex_id {
    ($name:ident, $what:literal) => {
        #[doc = concat!("32 bytes, written in hexadecimal: ", $what, ".")]
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub [u8; 32]);

        impl $name {
            /// Enough of it to tell it apart by eye.
            pub fn short(&self) -> String {
                self.to_string().chars().take(12).collect()
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&hex::encode(self.0))
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }

        impl FromStr for $name {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self, Error> {
                let mut bytes = [0; 32];
                hex::decode_to_slice(text, &mut bytes).map(|()| Self(bytes)).map_err(|_| {
                    Error::invalid(format!("`{}` is not {}", printable(text, 70), $what))
                        .help("give 64 hexadecimal digits")
                })
            }
        }

        as_text!($name, concat!("64 hexadecimal digits: ", $what), "^[0-9a-fA-F]{64}$");
    };
}

hex_id!(Digest, "a SHA-256 digest");
hex_id!(Nonce, "a nonce or a salt");
hex_id!(ContractId, "a contract's id");
hex_id!(ExchangeId, "an exchange's id");
hex_id!(AuditId, "an audit's id");
hex_id!(AmendmentId, "an amendment's id");
hex_id!(NoticeId, "a notice's id");
hex_id!(LedgerId, "a ledger's id");

impl Digest {
    /// The plain SHA-256 of the bytes.
    pub fn of(bytes: impl AsRef<[u8]>) -> Self {
        Self(Sha256::digest(bytes).into())
    }

    /// The SHA-256 of the salt and then the bytes.
    pub fn salted(salt: &Nonce, bytes: impl AsRef<[u8]>) -> Self {
        Self(Sha256::new().chain_update(salt.0).chain_update(bytes).finalize().into())
    }
}

impl LedgerId {
    /// The ledger of parties, keys, packs and mandates.
    pub const REGISTRY: Self = Self([0; 32]);
}

/// Bytes of any length, written in hexadecimal.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HexBytes(pub Vec<u8>);

impl fmt::Display for HexBytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(&self.0))
    }
}

impl FromStr for HexBytes {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        hex::decode(text).map(Self).map_err(|_| Error::invalid("a value is not hexadecimal"))
    }
}

as_text!(HexBytes, "Bytes, in hexadecimal");

/// Restricted so that no name can pass for another.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PartyName(String);

impl PartyName {
    /// Always ASCII, and safe in a path or a URL.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for PartyName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl FromStr for PartyName {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        check_slug(text, "a party's name").map(|()| Self(text.to_owned()))
    }
}

as_text!(PartyName, "Up to 64 lower-case letters, digits, `-` and `_`", "^[a-z0-9][a-z0-9_-]{0,63}$");

pub(crate) fn check_slug(text: &str, what: &str) -> Result<(), Error> {
    let allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    if text.len() <= 64 && text.starts_with(allowed) && text.chars().all(|c| allowed(c) || c == '-' || c == '_') {
        return Ok(());
    }
    Err(Error::invalid(format!("`{}` cannot be {what}", printable(text, 70)))
        .help("use up to 64 lower-case letters, digits, `-` and `_`, starting with a letter or digit"))
}
