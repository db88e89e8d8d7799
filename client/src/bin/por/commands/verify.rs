//! Checking the broker's word: receipts and ledgers.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use por_client::data::Data;
use por_client::evidence::bundle::Bundle;
use por_client::files;
use por_pipeline::machine::{Clock, SystemClock};
use por_protocol::attestation::nitro::Root;
use por_protocol::crypto::cosigning::CosignerKey;
use por_protocol::{Kind, LedgerId, Result};
use serde_json::json;

use crate::arguments::{Measured, Parameters};
use crate::context::Context;
use crate::report::Report;
use crate::show::{self, count};

#[derive(Args)]
#[command(after_help = "Example: por export 3fa1 --out exchange.zip")]
pub struct Export {
    exchange: String,
    /// By default <exchange>.zip. It holds salts, but no data
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

#[derive(Args)]
#[command(after_help = "Example: por verify exchange.zip --witness witness/ --result received/")]
pub struct Verify {
    /// What `por export` wrote, or a receipt.json from $POR_HOME
    receipt: PathBuf,
    #[arg(long, value_name = "DATA")]
    witness: String,
    #[arg(long, value_name = "DATA")]
    result: String,
    #[command(flatten)]
    measured: Measured,
    /// Demand this cosigner's signature, beside the quorum that the broker's statement names
    #[arg(long, value_name = "KEY")]
    cosigner: Vec<CosignerKey>,
    // Only for the contract's secrets.
    #[command(flatten)]
    secrets: Parameters,
}

#[derive(Subcommand)]
pub enum LedgerCommand {
    /// Check that your ledgers only grew, or with --dir every object of a store
    #[command(after_help = "Example: por ledger verify --dir /srv/por")]
    Verify {
        /// A broker's folder. $POR_HOME's checkpoints, if it has any, also reveal entries lost at the end
        #[arg(long)]
        dir: Option<PathBuf>,
    },
    /// Move what crashed shares have left out of a stopped broker's store, into DIR/swept
    #[command(after_help = "Example: por ledger sweep --dir /srv/por")]
    Sweep {
        #[arg(long)]
        dir: PathBuf,
    },
}

impl Export {
    pub fn run(self, context: &Context) -> Result<Report> {
        let party = context.party()?;
        let id = party.exchange_id(&self.exchange)?;
        let out = self.out.unwrap_or_else(|| format!("{}.zip", id.short()).into());
        files::write(&out, &party.export(id)?.to_zip()?)?;
        Report::new(&json!({ "id": id, "file": out.to_string_lossy() }), format!("Wrote {}.", out.display()))
    }
}

impl Verify {
    pub fn run(self, context: &Context) -> Result<Report> {
        let bundle = Bundle::read(&self.receipt)?;
        self.measured.demanded().iter().try_for_each(|measurements| bundle.check_enclave(measurements, Root::AWS))?;
        let replay = context.bench()?.replay_with_secrets(
            &bundle,
            Root::AWS,
            &self.secrets.values()?,
            &mut Data::open(&self.witness)?,
            &mut Data::open(&self.result)?,
        )?;
        let pcr0 = replay.enclave.as_ref().map(|document| document.pcr(0));
        let (receipt, contract) = (&replay.receipt, &replay.proposal.contract);
        let same = match replay.same_witness {
            Some(true) => ", and is the very one that was shared",
            Some(false) => ", though it is not the one that was shared",
            None => "",
        };
        let keys = contract.keys.iter().map(|(name, key)| format!("  {name:<14} {}", key.fingerprint()));
        let (shortfall, amended) = (&replay.shortfall, replay.amendments.iter().flat_map(|own| &own.amendments));
        let verdict = match (shortfall.unbound, shortfall.checks_skipped) {
            (true, _) => "does not replay: the witness and the result agree where no amendment touches them, but neither is the receipt's".to_owned(),
            (false, true) => "replays in part: the witness gives every row that no amendment touches, and the contract's checks were not run".to_owned(),
            (false, false) => format!("replays: the witness is valid and satisfying{same}"),
        };
        let underivable = shortfall.underivable.iter().map(|own| {
            format!("In `{}`, these can no longer be derived: `_row` {}.", own.result, show::some(&own.rows))
        });
        let copy = (shortfall.amended_by_destination > 0).then(|| {
            format!(
                "The destination's amendments account for {} of the result.",
                count(shortfall.amended_by_destination, "row")
            )
        });
        let (cosigners, cosigned) = bundle.cosigned_at(receipt)?.unzip();
        // Only a broker that names cosigners has had the receipt's place in their checkpoint checked.
        let note = bundle.cosigned.as_ref().filter(|_| cosigned.is_some()).map(|own| &own.head.checkpoint);
        if let Some(key) = self.cosigner.iter().find(|key| note.and_then(|own| key.find(own)).is_none()) {
            return Err(Kind::Integrity.because(format!("{} has not countersigned the receipt", key.name)));
        }
        let notes = amended.map(show::amendment).chain(underivable).chain(copy);
        let notes = notes.chain(cosigned.map(|at| show::cosigned(at, SystemClock.now())));
        let notes = String::from_iter(notes.map(|own| own + "\n"));
        let text = format!(
            "Exchange {} under `{}` {verdict}.\n{notes}That rests on these keys, which you should recognise:\n  {:<14} {} ({})\n{}",
            receipt.exchange.short(),
            contract.terms.name,
            "the broker",
            contract.broker.fingerprint(),
            pcr0.map_or("unattested".to_owned(), |pcr0| format!("in an enclave with PCR0 {pcr0}")),
            show::lines(keys.chain(cosigners.iter().map(show::cosigners))),
        );
        let report = Report::new(
            &json!({ "id": receipt.exchange, "valid": !shortfall.unbound, "same_witness": replay.same_witness, "receipt": receipt, "broker": contract.broker, "keys": contract.keys, "pcr0": pcr0 }),
            text,
        )?;
        let report = report
            .with("amendments", &replay.amendments.as_ref().map(|own| &own.amendments))?
            .with("cosigned", &cosigned)?
            .with("shortfall", shortfall)?;
        Ok(report.failing_if(
            shortfall.unbound,
            "nothing ties this witness and this result to the receipt; give the result as it was received",
        ))
    }
}

impl LedgerCommand {
    pub fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::Sweep { dir } => return super::store::sweep(&dir),
            Self::Verify { dir: Some(dir) } => return super::store::verify(&dir),
            Self::Verify { dir: None } => {}
        }
        let party = context.party()?;
        party.api.list::<LedgerId>("/v1/ledgers", None)?.into_iter().try_for_each(|id| party.follow_ledger(id))?;
        let checkpoints = party.home.checkpoints(&party.api.broker)?;
        let ledgers: Vec<_> =
            checkpoints.iter().map(|own| json!({ "id": own.ledger, "size": own.size, "root": own.root })).collect();
        Report::new(
            &json!({ "ledgers": ledgers }),
            format!("All that you have seen of {} is still there.", count(ledgers.len(), "ledger")),
        )
    }
}
