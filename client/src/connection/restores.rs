//! Going on after a restore that the operator has declared.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use por_protocol::api::receipt::Receipt;
use por_protocol::api::{Restore, RestoreView, Revision};
use por_protocol::crypto::jws::Jws;
use por_protocol::crypto::proofs::InclusionProof;
use por_protocol::{Digest, Error, ExchangeId, Kind, LedgerId, Result};
use serde::Serialize;

use super::checkpoints::Ledgers;
use crate::evidence::bundle::{Bundle, RECEIPT};
use crate::files;

const ACCEPTED: &str = "restore.jws";

/// A restore, with the broker's signatures checked.
#[derive(Serialize)]
pub struct Declared {
    /// What the broker signed.
    pub restore: Restore,
    /// How many entries the backup had of each of this party's ledgers.
    pub kept: BTreeMap<LedgerId, u64>,
    /// The lost receipts that have been handed back, as far as this party may see them.
    pub receipts: Vec<Receipt>,
    #[serde(skip)]
    jws: Jws,
}

/// What one party loses by a restore.
#[derive(Serialize)]
pub struct Loss {
    /// The latest that was declared.
    pub restore: Restore,
    /// For each ledger that was cut: how many entries the party had seen, and how many the backup had.
    pub ledgers: BTreeMap<LedgerId, (u64, u64)>,
    /// Those that it holds, and that their ledgers no longer do.
    pub receipts: Vec<Receipt>,
    /// The exchanges that have lost amendments which its saved copies reflect, and how many are left.
    pub amended: BTreeMap<ExchangeId, u32>,
}

impl Ledgers<'_> {
    pub fn restores(&self) -> Result<Vec<Declared>> {
        let keys = &self.api.broker_keys;
        let verified = |RestoreView { jws, kept, receipts }| {
            let receipts = receipts.iter().map(|own| keys.verify(own)).collect::<Result<_>>()?;
            Ok(Declared { restore: keys.verify(&jws)?, kept, receipts, jws })
        };
        self.api.list_if_offered("/v1/restores")?.into_iter().map(verified).collect()
    }

    pub fn loss(&self) -> Result<Loss> {
        self.find_loss().map(|(loss, ..)| loss)
    }

    pub fn accept_restore(&self) -> Result<Loss> {
        let (loss, declaration, lost) = self.find_loss()?;
        loss.amended.iter().try_for_each(|(id, revision)| self.home.rewind_scrubbing(*id, *revision))?;
        for jws in lost {
            self.api.post::<RestoreView>("/v1/lost-receipts", &por_protocol::api::Signed { jws })?;
        }
        let folder = self.folder_of(&declaration);
        for &ledger in loss.ledgers.keys() {
            let file = self.home.checkpoint_file(ledger);
            files::write(&folder.join(ledger.to_string()), &files::read(&file)?)?;
            fs::remove_file(&file).map_err(|error| files::failure(&file, &error))?;
        }
        self.pass_restores(u64::MAX)?;
        self.api.list::<LedgerId>("/v1/ledgers", None)?.into_iter().try_for_each(|own| self.follow_ledger(own))?;
        Ok(loss)
    }

    /// Notes the restores among the registry's first entries. None of them can excuse a loss from then on.
    pub(super) fn pass_restores(&self, entries: u64) -> Result<()> {
        let mut passed = self.restores()?;
        passed.retain(|own| own.kept.get(&LedgerId::REGISTRY).is_none_or(|at| *at < entries) && !self.has_passed(own));
        passed.iter().try_for_each(|own| files::write(&self.folder_of(&own.jws).join(ACCEPTED), own.jws.0.as_bytes()))
    }

    fn find_loss(&self) -> Result<(Loss, Jws, Vec<Jws>)> {
        let undeclared = |why: &str| Kind::Integrity.because(why).help("tell the operator and the auditors");
        let mut all = self.restores()?;
        let latest = all.pop().ok_or_else(|| undeclared("the operator has declared no restore"))?;
        let unseen = || all.iter().chain([&latest]).filter(|own| !self.has_passed(own));
        let kept = |ledger| unseen().map(|own| own.kept.get(&ledger).copied().unwrap_or(0)).min().unwrap_or(0);
        let (mut ledgers, has_seen) = (BTreeMap::new(), self.has_passed(&latest));
        for known in self.home.checkpoints(&self.api.broker)? {
            match self.latest_after(known.ledger, Some(&known)) {
                Err(error) if error.kind == Kind::Integrity => {
                    ledgers.insert(known.ledger, (known.size, kept(known.ledger)));
                }
                other => _ = other?,
            }
        }
        // One declaration must not excuse a later cut.
        if has_seen && !ledgers.is_empty() {
            return Err(undeclared("the broker has been rolled back since the last restore that was declared"));
        }
        let (mut receipts, mut lost, mut amended) = (Vec::new(), Vec::new(), BTreeMap::new());
        let revisions: Vec<Revision> = self.api.list("/v1/revisions", None)?;
        for folder in fs::read_dir(self.home.path().join("exchanges")).into_iter().flatten().flatten() {
            // A share that was cut short leaves a folder with no receipt.
            if !folder.path().join(RECEIPT).exists() {
                continue;
            }
            let unreadable =
                |error: Error| error.help("put the file back from a backup, or move it out of `$POR_HOME`");
            let signed = Bundle::read(&folder.path()).map_err(unreadable)?.receipt;
            let receipt: Receipt = self.api.broker_keys.verify(&signed)?;
            let left = revisions.iter().find(|own| own.exchange == receipt.exchange).map_or(0, |own| own.revision);
            amended.extend((self.home.scrubbed_revision(receipt.exchange) > left).then_some((receipt.exchange, left)));
            if !self.is_committed(&receipt, &signed)? {
                receipts.push(receipt);
                lost.push(signed);
            }
        }
        Ok((Loss { restore: latest.restore, ledgers, receipts, amended }, latest.jws, lost))
    }

    fn has_passed(&self, declared: &Declared) -> bool {
        self.folder_of(&declared.jws).join(ACCEPTED).exists()
    }

    fn is_committed(&self, Receipt { ledger, entry, .. }: &Receipt, signed: &Jws) -> Result<bool> {
        match self.api.get::<InclusionProof>(&format!("/v1/ledgers/{ledger}/entries/{entry}")) {
            Err(error) if error.kind == Kind::NotFound => Ok(false),
            proof => {
                Ok(proof?.verify(*ledger, *entry, &self.api.broker_keys.latest())?.receipt
                    == Some(Digest::of(&signed.0)))
            }
        }
    }

    fn folder_of(&self, declaration: &Jws) -> PathBuf {
        self.home.path().join("restores").join(Digest::of(&declaration.0).to_string())
    }
}
