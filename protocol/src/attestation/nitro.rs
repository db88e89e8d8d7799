//! Attestation documents of AWS Nitro Enclaves: COSE_Sign1 over CBOR, under a chain of certificates.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use aws_lc_rs::signature::{ECDSA_P384_SHA384_FIXED, UnparsedPublicKey};
use coset::{CborSerializable, CoseSign1, TaggedCborSerializable, iana};
use rustls_pki_types::{CertificateDer, UnixTime};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use webpki::{EndEntityCert, KeyUsage};

use crate::{Digest, Error, Kind, Result, Timestamp, as_text, limits, printable};

/// The SHA-256 of the certificate at the top of a document's chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Root(pub Digest);

/// A platform configuration register. PCR0 measures the image, and PCR8 the certificate of whoever signed it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Pcr(pub [u8; 48]);

/// What the Nitro hypervisor says of an enclave.
#[derive(Clone, Debug)]
pub struct Document {
    /// The id of the enclave's Nitro Secure Module.
    pub module_id: String,
    /// Since 1970, by the hypervisor's clock.
    pub milliseconds: i64,
    /// By their index.
    pub pcrs: BTreeMap<u8, Pcr>,
    /// A key of the enclave's, for KMS to encrypt its answer to.
    pub public_key: Option<Vec<u8>>,
    /// Chosen by the enclave. A broker puts its statement's digest here.
    pub user_data: Option<Vec<u8>>,
    /// Chosen by whoever asked, to show that the document is fresh.
    pub nonce: Option<Vec<u8>>,
}

/// The enclaves that someone trusts.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Measurements {
    /// Any of these images. None is trusted if there are none.
    pub pcr0: Vec<Pcr>,
    /// If given, the image must also be signed by this signer.
    pub pcr8: Option<Pcr>,
}

#[derive(Deserialize)]
struct Payload {
    module_id: String,
    digest: String,
    timestamp: i64,
    pcrs: BTreeMap<u8, ByteBuf>,
    certificate: ByteBuf,
    /// The root first.
    cabundle: Vec<ByteBuf>,
    public_key: Option<ByteBuf>,
    user_data: Option<ByteBuf>,
    nonce: Option<ByteBuf>,
}

impl Root {
    /// AWS's Nitro Enclaves root, G1.
    pub const AWS: Self = Self(Digest(
        *b"\x64\x1a\x03\x21\xa3\xe2\x44\xef\xe4\x56\x46\x31\x95\xd6\x06\x31\
           \x7e\xd7\xcd\xcc\x3c\x17\x56\xe0\x98\x93\xf3\xc6\x8f\x79\xbb\x5b",
    ));
}

impl Pcr {
    /// What an unsigned image has as PCR8, and an enclave in debug mode as PCR0.
    pub const ZERO: Self = Self([0; 48]);
}

impl Document {
    /// Checks the chain at the document's own time, since its certificates last hours. Only a nonce shows that it is fresh.
    pub fn verify(bytes: &[u8], root: Root) -> Result<Self> {
        let (signed, payload) = parse(bytes)?;
        let certificate = CertificateDer::from(payload.certificate.as_slice());
        let leaf = EndEntityCert::try_from(&certificate).map_err(|_| refused("its certificate is malformed"))?;
        let key = UnparsedPublicKey::new(&ECDSA_P384_SHA384_FIXED, leaf.subject_public_key_info());
        signed
            .verify_signature(&[], |signature, message| key.verify(message, signature))
            .map_err(|_| refused("its signature is wrong"))?;
        verify_chain(&leaf, &payload, root)?;
        let document = Self::of(payload)?;
        if document.pcr(0) == Pcr::ZERO {
            return Err(refused("the enclave runs in debug mode, in which its operator can look inside")
                .help("start it without `--debug-mode`"));
        }
        Ok(document)
    }

    /// Checks nothing. It is for a document that comes straight from the reader's own device.
    pub fn peek(bytes: &[u8]) -> Result<Self> {
        Self::of(parse(bytes)?.1)
    }

    /// [`Pcr::ZERO`] if the document has none at that index.
    pub fn pcr(&self, index: u8) -> Pcr {
        self.pcrs.get(&index).copied().unwrap_or(Pcr::ZERO)
    }

    /// When it was made, rounded down to the second.
    pub fn time(&self) -> Timestamp {
        Timestamp(self.milliseconds.div_euclid(1000))
    }

    /// Whether its user data is exactly this digest.
    pub fn vouches_for(&self, digest: Digest) -> bool {
        self.user_data.as_deref() == Some(&digest.0)
    }

    fn of(payload: Payload) -> Result<Self> {
        let pcr = |(index, value): (u8, ByteBuf)| Some((index, Pcr(value.into_vec().try_into().ok()?)));
        let pcrs = payload.pcrs.into_iter().map(pcr).collect::<Option<_>>().filter(|_| payload.digest == "SHA384");
        Ok(Self {
            module_id: payload.module_id,
            milliseconds: payload.timestamp,
            pcrs: pcrs.ok_or_else(|| refused("its PCRs are not SHA-384"))?,
            public_key: payload.public_key.map(ByteBuf::into_vec),
            user_data: payload.user_data.map(ByteBuf::into_vec),
            nonce: payload.nonce.map(ByteBuf::into_vec),
        })
    }
}

impl Measurements {
    /// Refuses another image or signer. It does not verify the document itself.
    pub fn check(&self, document: &Document) -> Result<()> {
        let wrong = |index| {
            Kind::Integrity
                .because(format!("the enclave's PCR{index} is {}, which you do not trust", document.pcr(index)))
        };
        if !self.pcr0.contains(&document.pcr(0)) {
            return Err(wrong(0).help("if you have rebuilt that image and got the same value, add it with `--pcr0`"));
        }
        if self.pcr8.is_some_and(|signer| signer != document.pcr(8)) {
            return Err(wrong(8).help("the image is not signed by the signer that `--pcr8` names"));
        }
        Ok(())
    }
}

fn parse(bytes: &[u8]) -> Result<(CoseSign1, Payload)> {
    limits::at_most(bytes.len(), limits::ATTESTATION_BYTES, "bytes in an attestation document")?;
    let malformed =
        || refused("it is not a Nitro attestation document").help("give its raw bytes, a COSE_Sign1 in CBOR");
    let signed =
        CoseSign1::from_slice(bytes).or_else(|_| CoseSign1::from_tagged_slice(bytes)).map_err(|_| malformed())?;
    let payload = signed.payload.as_deref().and_then(|payload| ciborium::from_reader(payload).ok());
    let is_es384 = signed.protected.header.alg == Some(coset::Algorithm::Assigned(iana::Algorithm::ES384));
    let payload = payload.filter(|_| is_es384 && signed.unprotected.is_empty()).ok_or_else(malformed)?;
    Ok((signed, payload))
}

fn verify_chain(leaf: &EndEntityCert<'_>, payload: &Payload, root: Root) -> Result<()> {
    /// id-kp-serverAuth. Nitro's certificates name no purpose, and webpki wants one to look for.
    const PURPOSE: &[u8] = &[0x2B, 6, 1, 5, 5, 7, 3, 1];
    let chain: Vec<_> = payload.cabundle.iter().map(|der| CertificateDer::from(der.as_slice())).collect();
    let (top, intermediates) = chain
        .split_first()
        .filter(|(top, _)| Digest::of(top) == root.0)
        .ok_or_else(|| refused("its chain does not start at AWS's Nitro root"))?;
    let broken = |error: webpki::Error| refused(&format!("its chain of certificates is broken ({error})"));
    let anchors = [webpki::anchor_from_trusted_cert(top).map_err(broken)?];
    let time = UnixTime::since_unix_epoch(Duration::from_millis(payload.timestamp.max(0) as u64));
    let (algorithms, usage) = ([webpki::aws_lc_rs::ECDSA_P384_SHA384], KeyUsage::required_if_present(PURPOSE));
    leaf.verify_for_usage(&algorithms, &anchors, intermediates, time, usage, None, None).map(drop).map_err(broken)
}

fn refused(why: &str) -> Error {
    Kind::Integrity.because(format!("the attestation does not verify: {why}"))
}

impl fmt::Display for Pcr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl fmt::Debug for Pcr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Pcr {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut bytes = [0; 48];
        hex::decode_to_slice(text, &mut bytes).map(|()| Self(bytes)).map_err(|_| {
            Error::invalid(format!("`{}` is not a PCR", printable(text, 100)))
                .help("give the 96 hexadecimal digits that building the image prints")
        })
    }
}

as_text!(Pcr, "96 hexadecimal digits: a PCR");
