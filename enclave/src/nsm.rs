//! The Nitro Secure Module, which signs attestation documents.

use aws_nitro_enclaves_nsm_api::api::{Request, Response};
use aws_nitro_enclaves_nsm_api::driver::{nsm_init, nsm_process_request};
use por_protocol::attestation::nitro::Document;
use por_protocol::{Kind, Result};

pub trait Nsm: Send + Sync {
    fn attest(&self, nonce: Option<&[u8]>, user_data: Option<&[u8]>, public_key: Option<&[u8]>) -> Result<Vec<u8>>;

    /// This enclave's measurements, and the hypervisor's time.
    fn describe(&self) -> Result<Document> {
        Document::peek(&self.attest(None, None, None)?)
    }
}

/// `/dev/nsm`, open for as long as the process lives.
pub struct Device(i32);

impl Device {
    pub fn open() -> Result<Self> {
        match nsm_init() {
            ..0 => Err(Kind::Unavailable.because("`/dev/nsm` cannot be opened").help("build the image with `nsm.ko`")),
            descriptor => Ok(Self(descriptor)),
        }
    }
}

impl Nsm for Device {
    fn attest(&self, nonce: Option<&[u8]>, user_data: Option<&[u8]>, public_key: Option<&[u8]>) -> Result<Vec<u8>> {
        let [nonce, user_data, public_key] =
            [nonce, user_data, public_key].map(|own| own.map(|own| own.to_vec().into()));
        match nsm_process_request(self.0, Request::Attestation { nonce, user_data, public_key }) {
            Response::Attestation { document } => Ok(document),
            other => Err(Kind::Unavailable.because(format!("the Nitro Secure Module answered {other:?}"))),
        }
    }
}
