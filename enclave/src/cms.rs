//! KMS's `CiphertextForRecipient`: CMS enveloped data in BER, with RSA-OAEP and AES-256-CBC.
//!
//! It is not authenticated. Only TLS, which ends in the enclave, shows that it is from KMS.

use aws_lc_rs::cipher::{AES_256, DecryptionContext, PaddedBlockDecryptingKey, UnboundCipherKey};
use aws_lc_rs::rsa::{OAEP_SHA256_MGF1SHA256, OaepPrivateDecryptingKey};
use bcder::decode::{Constructed, DecodeError, Source};
use bcder::{ConstOid, Mode, OctetString, Oid, Tag};
use bytes::Bytes;
use por_protocol::crypto::cipher::SecretKey;
use por_protocol::{Error, Kind, Result};

pub const ENVELOPED_DATA: ConstOid = Oid(&[42, 134, 72, 134, 247, 13, 1, 7, 3]);
pub const RSAES_OAEP: ConstOid = Oid(&[42, 134, 72, 134, 247, 13, 1, 1, 7]);
pub const AES_256_CBC: ConstOid = Oid(&[96, 134, 72, 1, 101, 3, 4, 1, 42]);

pub struct Envelope {
    pub encrypted_key: Bytes,
    pub iv: Bytes,
    pub content: Bytes,
}

type Decoded<T, S> = Result<T, DecodeError<<S as Source>::Error>>;

impl Envelope {
    pub fn parse(ber: &[u8]) -> Result<Self> {
        let envelope = Mode::Ber.decode(ber, |outer| {
            outer.take_sequence(|info| {
                ENVELOPED_DATA.skip_if(info)?;
                info.take_constructed_if(Tag::CTX_0, |content| content.take_sequence(enveloped_data))
            })
        });
        envelope.map_err(|_| malformed())
    }

    pub fn open(&self, recipient: &OaepPrivateDecryptingKey) -> Result<SecretKey> {
        let open = || {
            let (mut buffer, mut content) = (vec![0; recipient.min_output_size()], self.content.to_vec());
            let key = recipient.decrypt(&OAEP_SHA256_MGF1SHA256, &self.encrypted_key, &mut buffer, None).ok()?;
            let cipher = PaddedBlockDecryptingKey::cbc_pkcs7(UnboundCipherKey::new(&AES_256, key).ok()?).ok()?;
            let plain = cipher.decrypt(&mut content, DecryptionContext::Iv128((*self.iv).try_into().ok()?)).ok()?;
            <[u8; 32]>::try_from(&*plain).ok()
        };
        open().map(SecretKey::new).ok_or_else(malformed)
    }
}

fn enveloped_data<S: Source>(data: &mut Constructed<'_, S>) -> Decoded<Envelope, S> {
    let _version = data.take_u8()?;
    let encrypted_key = data.take_set(|recipients| recipients.take_sequence(encrypted_key))?;
    data.take_sequence(|encrypted| {
        Oid::skip_in(encrypted)?;
        let iv = encrypted.take_sequence(|algorithm| {
            AES_256_CBC.skip_if(algorithm)?;
            OctetString::take_from(algorithm)
        })?;
        let content = encrypted.take_value_if(Tag::CTX_0, OctetString::from_content)?;
        Ok(Envelope { encrypted_key, iv: iv.into_bytes(), content: content.into_bytes() })
    })
}

fn encrypted_key<S: Source>(recipient: &mut Constructed<'_, S>) -> Decoded<Bytes, S> {
    let (_version, _key_id) = (recipient.take_u8()?, recipient.skip_one()?);
    recipient.take_sequence(|algorithm| {
        RSAES_OAEP.skip_if(algorithm)?;
        algorithm.skip_opt(|_, _, _| Ok(()))
    })?;
    OctetString::take_from(recipient).map(OctetString::into_bytes)
}

fn malformed() -> Error {
    Kind::Integrity.because("KMS's answer does not hold a key for this enclave")
}
