//! Erasures and corrections: what one would cover, its request and approval, and the notices that it sends on.

mod decisions;
mod notices;
mod planning;
mod requests;
mod views;

use std::sync::Arc;

use crate::exchange::{Exchanges, Vaults};
use crate::identity::Identity;
use crate::ledger::Shelf;
use crate::platform::Clock;
use crate::registry::{Memberships, Packs, Parties};

/// For each amendment, the exchanges that it has a part in.
const PARTS: &str = "amended/";
/// For each party, the revision of each of its sides that has one.
const REVISIONS: &str = "revision/";

pub struct Amendments {
    pub shelf: Arc<Shelf>,
    pub identity: Arc<Identity>,
    pub clock: Arc<dyn Clock>,
    pub parties: Arc<Parties>,
    pub memberships: Arc<Memberships>,
    pub packs: Arc<Packs>,
    pub vaults: Arc<Vaults>,
    pub exchanges: Arc<Exchanges>,
}
