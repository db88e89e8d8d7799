//! What a party demands of a broker before it sends anything.

use por_protocol::api::Attestation;
use por_protocol::attestation::deployment::Deployment;
use por_protocol::attestation::nitro::{Document, Measurements, Root};
use por_protocol::crypto::jws::Jws;
use por_protocol::{Digest, HexBytes, Kind, Result};
use serde::{Deserialize, Serialize};

/// Which brokers a party is willing to join.
pub enum Trust {
    /// It accepts a broker outside an enclave.
    Unattested,
    /// It accepts only an enclave with these measurements.
    Enclave(Measurements),
    /// It has not said. Every broker is refused, with the flag that would accept it.
    Unstated,
}

/// What joining an enclave pinned.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PinnedEnclave {
    /// What each later attestation must show.
    pub measurements: Measurements,
    /// The KMS key and the settings that were accepted. Others need a new join.
    pub deployment: Deployment,
}

impl Trust {
    /// The caller has made sure that the attestation's statement is the signed one.
    pub(crate) fn judge(&self, attestation: &Attestation, root: Root) -> Result<Option<PinnedEnclave>> {
        let statement = &attestation.statement;
        let unattested =
            || Kind::Forbidden.because("the broker is not attested, so its operator could read what you send");
        let (measurements, deployment) = match (self, &statement.deployment) {
            (Self::Unattested, _) => return Ok(None),
            (Self::Enclave(measurements), Some(deployment)) => (measurements, deployment),
            (Self::Enclave(_), None) => return Err(unattested().help("`--pcr0` needs a broker in an enclave")),
            (Self::Unstated, None) => return Err(unattested().help("pass `--unattested` if you trust the operator")),
            (Self::Unstated, Some(_)) => {
                return Err(Kind::Forbidden
                    .because("the broker says that it runs in an enclave, and you have not said which image you trust")
                    .help("pass `--pcr0` with the value that building the image prints"));
            }
        };
        let document = vouching_document(&attestation.jws, attestation.document.as_ref(), root)?;
        if document.nonce.as_deref() != statement.nonce.as_ref().map(|nonce| nonce.0.as_slice()) {
            return Err(Kind::Integrity.because("the attestation is not fresh: it holds another nonce"));
        }
        measurements.check(&document)?;
        if deployment.settings.key_pcr == 8 && measurements.pcr8.is_none() {
            return Err(Kind::Forbidden
                .because(format!("any image by the signer {} can get this broker's keys", document.pcr(8)))
                .help("if you trust that signer, name it with `--pcr8`"));
        }
        Ok(Some(PinnedEnclave { measurements: measurements.clone(), deployment: deployment.clone() }))
    }
}

impl PinnedEnclave {
    pub(crate) fn must_cover(&self, now: &Self) -> Result<()> {
        let is_known = |settings| self.deployment.all_settings().any(|known| known == settings);
        if now.deployment.kms_key == self.deployment.kms_key && now.deployment.all_settings().all(is_known) {
            return Ok(());
        }
        Err(Kind::Integrity
            .because("the broker has been started with other settings than those that you accepted")
            .help("run `por join` again, which shows them; nothing was sent"))
    }
}

/// The enclave's document, once it is known to vouch for this very statement.
pub(crate) fn vouching_document(statement: &Jws, document: Option<&HexBytes>, root: Root) -> Result<Document> {
    let document = document.map(|bytes| Document::verify(&bytes.0, root)).transpose()?;
    document.filter(|document| document.vouches_for(Digest::of(&statement.0))).ok_or_else(|| {
        Kind::Integrity
            .because("no attestation vouches for the broker's statement")
            .help("something between you and the enclave is speaking for it")
    })
}
