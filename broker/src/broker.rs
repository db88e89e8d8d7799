//! Hands each subject what it needs, and sees to the broker's own life: readiness, metrics and the passing of time.

use crate::oversight::Oversight;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::time::Duration;

use por_guest_exec::{BUILT_IN_CHECKS, QUERY_ENGINE, Sandbox};
use por_protocol::crypto::cosigning::Cosigned;
use por_protocol::{Kind, LedgerId, PublicKey, Result, limits};

use crate::admission::{Admission, machine_memory};
use crate::amendment::Amendments;
use crate::audit::{Audits, Refills};
use crate::cache::Cache;
use crate::config::{Config, Start};
use crate::contract::Contracts;
use crate::cosigning::{Cosigning, Heads, Web};
use crate::exchange::{
    CACHED_BYTES, CACHED_KEYS, Delivery, Exchanges, Jobs, Notices, Publisher, Sharing, Staging, Vaults,
};
use crate::identity::Identity;
use crate::ledger::{Ledgers, Shelf};
use crate::metrics::Metrics;
use crate::platform::{Clock, Platform};
use crate::rate::Rates;
use crate::registry::{Attestor, Caller, Components, Memberships, Packs, Parties};
use crate::restores::{Restores, latest_restore};
use crate::trace::{CACHED_LINEAGES, Columns, Traces};

const CACHED_CONTRACTS: usize = 2000;
const CACHED_PACKS: usize = 200;

/// Its methods block, and it keeps no state that the ledgers lack, apart from the progress of running jobs.
pub struct Broker {
    pub(crate) attestor: Attestor,
    pub(crate) parties: Arc<Parties>,
    pub(crate) packs: Arc<Packs>,
    pub(crate) components: Arc<Components>,
    pub(crate) memberships: Arc<Memberships>,
    pub(crate) contracts: Arc<Contracts>,
    pub(crate) staging: Arc<Staging>,
    pub(crate) exchanges: Arc<Exchanges>,
    pub(crate) delivery: Delivery,
    pub(crate) sharing: Arc<Sharing>,
    pub(crate) audits: Audits,
    pub(crate) refills: Refills,
    pub(crate) amendments: Arc<Amendments>,
    pub(crate) traces: Traces,
    pub(crate) oversight: Oversight,
    pub(crate) restores: Restores,
    cosigning: Option<Cosigning>,
    invite: String,
    pub(crate) identity: Arc<Identity>,
    pub(crate) admission: Arc<Admission>,
    pub(crate) metrics: Arc<Metrics>,
    shelf: Arc<Shelf>,
    sandbox: Arc<Sandbox>,
    clock: Arc<dyn Clock>,
    is_warm: AtomicBool,
    /// The minute in which staging was last swept.
    swept: AtomicI64,
}

impl Broker {
    /// Opens the broker in a store, or makes a new one there.
    pub fn open(platform: Platform, config: Config) -> Result<Arc<Self>> {
        Self::open_with(platform, config, Start::default())
    }

    /// As [`Self::open`], with cosigners or with the operator's orders.
    pub fn open_with(platform: Platform, config: Config, start: Start) -> Result<Arc<Self>> {
        let (Platform { store, keys, clock, sandbox, enclave }, Start { orders, cosigners, courier }) =
            (platform, start);
        let identity = Identity::read_or_create(&*store, &*keys)?;
        let shelf = Arc::new(Shelf::new(Ledgers::new(store.clone(), identity.root_key.clone()), clock.clone()));
        let restore = latest_restore(&shelf.registry()?)?;
        let is_restored = orders.restore > Some(restore);
        let cosigning = cosigners.clone().map(|cosigners| {
            let heads = Heads::new(shelf.clone(), &identity.receipt_key(), restore.max(orders.restore.unwrap_or(0)));
            let courier = courier.unwrap_or_else(|| Arc::new(Web));
            Cosigning::new(heads, cosigners, courier, identity.heads_key(), clock.clone())
        });
        let cosigning = cosigning.transpose()?;
        // A new log's cosigners cannot have been told of it yet, so only being behind stops what a start must write.
        let standing = cosigning.as_ref().filter(|_| !is_restored).and_then(|own| own.round().err());
        shelf.bar(standing.filter(|error| error.kind == Kind::Integrity));
        let identity = Arc::new(identity.succeeded(&shelf, orders.key_generation.unwrap_or(0), clock.now())?);
        let admission = Arc::new(Admission::new(config.memory.unwrap_or_else(machine_memory)));
        let metrics = Arc::new(Metrics::new());

        let attestor = Attestor {
            shelf: shelf.clone(),
            identity: identity.clone(),
            config: config.clone(),
            enclave: enclave.clone(),
            cosigners,
            turn: tokio::sync::Mutex::default(),
        };
        let parties = Arc::new(Parties {
            shelf: shelf.clone(),
            identity: identity.clone(),
            clock: clock.clone(),
            config: config.clone(),
            enclave: enclave.clone(),
            rates: Rates::new(config.calls_per_second.unwrap_or(limits::CALLS_PER_SECOND)),
        });
        let packs = Arc::new(Packs { shelf: shelf.clone(), parties: parties.clone(), rules: Cache::new(CACHED_PACKS) });
        let components = Arc::new(Components {
            shelf: shelf.clone(),
            identity: identity.clone(),
            store: store.clone(),
            sandbox: sandbox.clone(),
        });
        let memberships =
            Arc::new(Memberships { shelf: shelf.clone(), identity: identity.clone(), parties: parties.clone() });
        let contracts = Arc::new(Contracts {
            shelf: shelf.clone(),
            clock: clock.clone(),
            parties: parties.clone(),
            sandbox: sandbox.clone(),
            memberships: memberships.clone(),
            packs: packs.clone(),
            components: components.clone(),
            admission: admission.clone(),
            proposals: Cache::new(CACHED_CONTRACTS),
        });
        let vaults = Arc::new(Vaults {
            identity: identity.clone(),
            store: store.clone(),
            keys: keys.clone(),
            admission: admission.clone(),
            cached_keys: Cache::new(CACHED_KEYS),
            cached_objects: Cache::new(CACHED_BYTES),
            sketches: Default::default(),
        });
        let staging = Arc::new(Staging { identity: identity.clone(), clock: clock.clone(), store: store.clone() });
        let notices = Notices { identity: identity.clone(), clock: clock.clone(), store: store.clone() };
        let exchanges = Arc::new(Exchanges {
            shelf: shelf.clone(),
            identity: identity.clone(),
            clock: clock.clone(),
            memberships: memberships.clone(),
            contracts: contracts.clone(),
            vaults: vaults.clone(),
            rosters: Default::default(),
        });
        let delivery = Delivery {
            clock: clock.clone(),
            admission: admission.clone(),
            vaults: vaults.clone(),
            exchanges: exchanges.clone(),
            staging: staging.clone(),
        };
        let publisher = Publisher {
            parties: parties.clone(),
            shelf: shelf.clone(),
            clock: clock.clone(),
            packs: packs.clone(),
            components: components.clone(),
            contracts: contracts.clone(),
            vaults: vaults.clone(),
            exchanges: exchanges.clone(),
            staging: staging.clone(),
            attested: enclave.is_some(),
        };
        let sharing = Arc::new(Sharing {
            identity: identity.clone(),
            clock: clock.clone(),
            sandbox: sandbox.clone(),
            packs: packs.clone(),
            components: components.clone(),
            admission: admission.clone(),
            contracts: contracts.clone(),
            exchanges: exchanges.clone(),
            staging: staging.clone(),
            jobs: Jobs::default(),
            notices,
            publisher,
            metrics: metrics.clone(),
            stopping: AtomicBool::new(false),
        });
        let audits = Audits {
            shelf: shelf.clone(),
            clock: clock.clone(),
            parties: parties.clone(),
            memberships: memberships.clone(),
            packs: packs.clone(),
            components: components.clone(),
            admission: admission.clone(),
            vaults: vaults.clone(),
            exchanges: exchanges.clone(),
        };
        let refills = Refills {
            parties: parties.clone(),
            packs: packs.clone(),
            clock: clock.clone(),
            components: components.clone(),
            admission: admission.clone(),
            vaults: vaults.clone(),
            exchanges: exchanges.clone(),
            staging: staging.clone(),
        };
        let amendments = Arc::new(Amendments {
            shelf: shelf.clone(),
            identity: identity.clone(),
            clock: clock.clone(),
            parties: parties.clone(),
            memberships: memberships.clone(),
            packs: packs.clone(),
            vaults: vaults.clone(),
            exchanges: exchanges.clone(),
        });
        let columns = Columns {
            sandbox: sandbox.clone(),
            admission: admission.clone(),
            vaults: vaults.clone(),
            known: Cache::new(CACHED_LINEAGES),
        };
        let traces = Traces {
            amendments: amendments.clone(),
            columns,
            clock: clock.clone(),
            packs: packs.clone(),
            contracts: contracts.clone(),
            vaults: vaults.clone(),
            exchanges: exchanges.clone(),
        };

        let oversight = Oversight {
            shelf: shelf.clone(),
            clock: clock.clone(),
            sandbox: sandbox.clone(),
            admission: admission.clone(),
            memberships: memberships.clone(),
            packs: packs.clone(),
            contracts: contracts.clone(),
            vaults: vaults.clone(),
        };
        let restores = Restores {
            shelf: shelf.clone(),
            identity: identity.clone(),
            clock: clock.clone(),
            memberships: memberships.clone(),
            contracts: contracts.clone(),
            exchanges: exchanges.clone(),
        };
        if let Some(number) = orders.restore {
            restores.declare(number, orders.restore_reason.as_deref().unwrap_or_default())?;
        }
        attestor.record_settings()?;
        parties.replace_invite(orders.invite_generation.unwrap_or(0))?;
        let invite = parties.invite()?;
        if let Some(cosigning) = &cosigning {
            let (origin, key) = cosigning.log();
            tracing::info!(origin, key, "each cosigner must be told of this log");
            // From here on, its outcome decides whether anything is written.
            _ = cosigning.round();
        }
        let (is_warm, swept) = Default::default();
        Ok(Arc::new(Self {
            attestor,
            parties,
            packs,
            components,
            memberships,
            contracts,
            staging,
            exchanges,
            delivery,
            sharing,
            audits,
            refills,
            amendments,
            traces,
            oversight,
            restores,
            cosigning,
            invite,
            identity,
            admission,
            metrics,
            shelf,
            sandbox,
            clock,
            is_warm,
            swept,
        }))
    }

    /// The code that lets a party join, as of this start.
    pub fn invite(&self) -> String {
        self.invite.clone()
    }

    /// The origin and the verifier key of the log that its cosigners must be told of.
    pub fn cosigned_log(&self) -> Option<(String, String)> {
        self.cosigning.as_ref().map(Cosigning::log)
    }

    /// Has the new heads countersigned. Returns false if there are no cosigners.
    pub fn cosign(&self) -> bool {
        let failed = self.cosigning.as_ref().map(|own| own.round().is_err());
        self.metrics.cosigning_failures.inc_by((failed == Some(true)).into());
        failed.is_some()
    }

    pub(crate) fn cosigned(&self, caller: &Caller, id: LedgerId, entry: Option<u64>) -> Result<Cosigned> {
        let none = || {
            Kind::Conflict
                .because("the broker has been started without cosigners")
                .help("tell the operator and the auditors; `por join` again accepts that")
        };
        // Old cosignatures must not make a store that is behind look well.
        self.shelf.check_unbarred().or_else(|why| if why.kind == Kind::Integrity { Err(why) } else { Ok(()) })?;
        self.cosigning.as_ref().ok_or_else(none)?.heads.cosigned(&self.memberships.readable(caller, id)?, entry)
    }

    /// The first key that signed receipts and checkpoints, which names the broker.
    pub fn receipt_key(&self) -> PublicKey {
        self.identity.receipt_key()
    }

    /// Opens the audits that are due, and deletes what has timed out.
    pub fn tick(&self) -> Result<()> {
        self.sharing.jobs.forget_old_failures(self.clock.now());
        let (scheduled, minute) = (self.audits.keep_schedule(), self.clock.now().0 / 60);
        let is_new = self.swept.swap(minute, Ordering::Relaxed) != minute;
        let swept = if is_new { self.staging.sweep_staging() } else { Ok(()) };
        swept.and(scheduled)
    }

    /// Compiles the guests, so that the first contract need not wait for them.
    pub fn warm_up(&self) -> Result<()> {
        [&QUERY_ENGINE, &BUILT_IN_CHECKS].into_iter().try_for_each(|own| self.sandbox.embedded(own).map(drop))?;
        self.is_warm.store(true, Ordering::Relaxed);
        Ok(())
    }

    /// Whether a load balancer should send calls here.
    pub fn check_ready(&self) -> Result<()> {
        self.sharing.must_not_be_stopping()?;
        if !self.is_warm.load(Ordering::Relaxed) {
            return Err(Kind::Unavailable.because("the broker is compiling its engine"));
        }
        self.shelf.registry().map(drop)
    }

    pub fn metrics_text(&self) -> String {
        let (metrics, (used, waiting)) = (&self.metrics, self.admission.work.load());
        metrics.running.set(self.sharing.jobs.running().len() as i64);
        metrics.waiting.set((waiting + self.admission.reading.load().1) as i64);
        metrics.memory_used.set(used as i64);
        metrics.memory_size.set(self.admission.work.size as i64);
        metrics.text()
    }

    /// Takes no more exchanges, and waits for those that are running.
    pub fn drain(&self, patience: Duration) {
        self.sharing.drain(patience);
    }
}
