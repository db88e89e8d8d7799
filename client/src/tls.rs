//! TLS: to a broker it trusts one key, and to anything else the certificate authorities.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use por_protocol::{Digest, Error, Result};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, aws_lc_rs, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};

const WRONG_KEY: rustls::Error = rustls::Error::InvalidCertificate(CertificateError::ApplicationVerificationFailure);

/// Accepts one key: the one given, or else the first that it meets.
#[derive(Debug)]
pub struct Pin {
    pub key: OnceLock<Digest>,
    provider: Arc<CryptoProvider>,
}

fn provider() -> Arc<CryptoProvider> {
    Arc::new(aws_lc_rs::default_provider())
}

/// Trusts the authorities in a PEM file, or else those that this machine does.
pub fn public(authorities: Option<&Path>) -> Result<ClientConfig> {
    let certificates = match authorities {
        Some(file) => CertificateDer::pem_slice_iter(&crate::files::read(file)?).flatten().collect(),
        None => rustls_native_certs::load_native_certs().certs,
    };
    let mut roots = RootCertStore::empty();
    if roots.add_parsable_certificates(certificates).0 == 0 {
        return Err(Error::invalid("there is no certificate to check the server's against")
            .help("install `ca-certificates`, or for PostgreSQL name a PEM file with `sslrootcert` in the URL"));
    }
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
    Ok(builder.map_err(Error::internal)?.with_root_certificates(roots).with_no_client_auth())
}

pub fn pinned_to(key: Option<Digest>) -> Result<(ClientConfig, Arc<Pin>)> {
    let pin = Arc::new(Pin { key: key.map(OnceLock::from).unwrap_or_default(), provider: provider() });
    let builder = ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .map_err(Error::internal)?;
    Ok((builder.dangerous().with_custom_certificate_verifier(Arc::clone(&pin) as _).with_no_client_auth(), pin))
}

/// Whether a connection failed because the server's key is not the pinned one.
pub fn is_wrong_key(error: &(dyn std::error::Error + 'static)) -> bool {
    // An I/O error's `source` skips the error that it wraps.
    let inner = error.downcast_ref::<std::io::Error>().and_then(std::io::Error::get_ref);
    error.downcast_ref() == Some(&WRONG_KEY)
        || inner.map(|inner| inner as _).or(error.source()).is_some_and(is_wrong_key)
}

impl ServerCertVerifier for Pin {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let key = Digest::of(ParsedCertificate::try_from(certificate)?.subject_public_key_info());
        (*self.key.get_or_init(|| key) == key).then(ServerCertVerified::assertion).ok_or(WRONG_KEY)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signed, &self.provider.signature_verification_algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signed, &self.provider.signature_verification_algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}
