//! age encryption, for what is staged. The operator can keep ciphertext for ever, so the keys are the
//! post-quantum hybrid kind, which the `age` command reads from version 1.3.

use std::io::Read;
use std::str::FromStr;

use age::pq;
use age::secrecy::ExposeSecret;

use crate::{Error, Result};

/// A one-time age key, as its identity and its recipient.
pub fn new_key() -> (String, String) {
    let identity = pq::Identity::generate();
    (identity.to_string().expose_secret().to_owned(), identity.to_public().to_string())
}

/// Encrypts to a recipient from [`new_key`].
pub fn seal(recipient: &str, plain: &[u8]) -> Result<Vec<u8>> {
    let recipient = pq::Recipient::from_str(recipient).map_err(|_| Error::invalid("this is not an age recipient"))?;
    age::encrypt(&recipient, plain).map_err(Error::internal)
}

/// Decrypts, and fails if anything was changed or cut off.
pub fn open(identity: &str, sealed: &[u8]) -> Result<Vec<u8>> {
    let identity = pq::Identity::from_str(identity).map_err(|_| Error::invalid("this is not an age identity"))?;
    let mut plain = Vec::with_capacity(sealed.len());
    let reader = age::Decryptor::new_buffered(sealed).and_then(|file| file.decrypt([&identity as _].into_iter()));
    match reader.ok().and_then(|mut reader| reader.read_to_end(&mut plain).ok()) {
        Some(_) => Ok(plain),
        None => Err(Error::invalid("the archive does not decrypt")
            .help("encrypt it with age to the upload's `recipient`, and send it whole")),
    }
}
