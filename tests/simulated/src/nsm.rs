//! A Nitro Secure Module whose documents chain to a root that was made a moment ago.

use std::time::{SystemTime, UNIX_EPOCH};

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P384_SHA384_FIXED_SIGNING, EcdsaKeyPair};
use ciborium::{Value, cbor};
use coset::{CborSerializable, CoseSign1Builder, HeaderBuilder, iana};
use por_protocol::attestation::nitro::{Pcr, Root};
use por_protocol::{Digest, Result};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, PKCS_ECDSA_P384_SHA384};
use serde::{Deserialize, Serialize};

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

#[derive(Clone, Serialize, Deserialize)]
pub struct Module {
    root: Vec<u8>,
    certificate: Vec<u8>,
    key: Vec<u8>,
    pcr0: Pcr,
    pcr8: Pcr,
}

impl Authority {
    pub fn generate() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, "a test's root");
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate_for(&PKCS_ECDSA_P384_SHA384).unwrap()).unwrap())
    }

    pub fn certificate(&self) -> Vec<u8> {
        self.0.der().to_vec()
    }

    pub fn root(&self) -> Root {
        Root(Digest::of(self.0.der()))
    }

    /// A certificate for these hosts, and its key.
    pub(crate) fn issue(&self, hosts: &[String]) -> (Vec<u8>, Vec<u8>) {
        let key = KeyPair::generate_for(&PKCS_ECDSA_P384_SHA384).unwrap();
        (CertificateParams::new(hosts).unwrap().signed_by(&key, &self.0).unwrap().der().to_vec(), key.serialize_der())
    }

    pub fn module(&self, pcr0: Pcr, pcr8: Pcr) -> Module {
        let (certificate, key) = self.issue(&[]);
        Module { root: self.certificate(), certificate, key, pcr0, pcr8 }
    }
}

impl Module {
    pub fn root(&self) -> Root {
        Root(Digest::of(&self.root))
    }
}

impl por_enclave::Nsm for Module {
    fn attest(&self, nonce: Option<&[u8]>, user_data: Option<&[u8]>, public_key: Option<&[u8]>) -> Result<Vec<u8>> {
        let bytes = |bytes: &[u8]| Value::from(bytes);
        let fields = cbor!({
            "module_id" => "simulated",
            "digest" => "SHA384",
            "timestamp" => SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis() as u64,
            "pcrs" => { 0 => bytes(&self.pcr0.0), 8 => bytes(&self.pcr8.0) },
            "certificate" => bytes(&self.certificate),
            "cabundle" => [bytes(&self.root)],
            "public_key" => public_key.map(bytes),
            "user_data" => user_data.map(bytes),
            "nonce" => nonce.map(bytes),
        });
        let mut payload = Vec::new();
        ciborium::into_writer(&fields.unwrap(), &mut payload).unwrap();
        let key = EcdsaKeyPair::from_pkcs8(&ECDSA_P384_SHA384_FIXED_SIGNING, &self.key).unwrap();
        let signed = CoseSign1Builder::new()
            .protected(HeaderBuilder::new().algorithm(iana::Algorithm::ES384).build())
            .payload(payload)
            .create_signature(&[], |message| key.sign(&SystemRandom::new(), message).unwrap().as_ref().to_vec());
        Ok(signed.build().to_vec().unwrap())
    }
}
