//! `por attestation`.

use std::path::PathBuf;

use clap::Subcommand;
use por_client::files;
use por_protocol::attestation::nitro::{Document, Pcr, Root};
use por_protocol::{HexBytes, Kind, Result};
use serde_json::json;

use crate::arguments::Measured;
use crate::report::Report;
use crate::show;

#[derive(Subcommand)]
pub enum Command {
    /// Check a stored Nitro document against AWS's root, at the document's own time
    #[command(after_help = "Example: por attestation verify document.cbor --pcr0 8bb159f2…")]
    Verify {
        /// The document's raw bytes, or those in hexadecimal
        file: PathBuf,
        #[command(flatten)]
        measured: Measured,
    },
}

impl Command {
    pub fn run(self) -> Result<Report> {
        let Self::Verify { file, measured } = self;
        let unstated = || Kind::Usage.because("no image is named").help("give the one that you trust with `--pcr0`");
        let (measurements, bytes) = (measured.demanded().ok_or_else(unstated)?, files::read(&file)?);
        let bytes = String::from_utf8_lossy(&bytes).trim().parse().map_or(bytes, |HexBytes(decoded)| decoded);
        let document =
            Document::verify(&bytes, Root::AWS).map_err(|error| error.within(format!("`{}`", file.display())))?;
        measurements.check(&document)?;
        let pcrs = document.pcrs.iter().filter(|(_, pcr)| **pcr != Pcr::ZERO);
        let text = format!(
            "AWS's Nitro root vouches for the enclave {} at {}.\n{}",
            document.module_id,
            document.time(),
            show::lines(pcrs.map(|(index, pcr)| format!("  PCR{index}  {pcr}")))
        );
        let [nonce, user_data, public_key] =
            [&document.nonce, &document.user_data, &document.public_key].map(|field| field.clone().map(HexBytes));
        let json = json!({
            "valid": true, "module_id": document.module_id, "time": document.time(), "pcrs": document.pcrs,
            "nonce": nonce, "user_data": user_data, "public_key": public_key,
        });
        Report::new(&json, text)
    }
}
