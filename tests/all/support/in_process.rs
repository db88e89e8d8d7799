//! A real broker on a loopback port, but in this process, so that a test owns its clock and its store.

use por_client::amendment::Amending;
use por_protocol::api::{AmendmentKind, AmendmentScope, AmendmentView};
use std::collections::BTreeMap;
use std::net::TcpListener;
use std::path::Path;
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, LazyLock};

use por_broker::platform::{Clock, LocalKey, Platform, SystemClock};
use por_broker::store::{FolderStore, Store};
use por_broker::{Broker, Config, Start};
use por_client::audit::Answered;
use por_client::data::Data;
use por_client::data::KeyColumns;
use por_client::identity::Trust;
use por_client::identity::home::Home;
use por_client::witness::Workbench;
use por_client::{Entry, Party};
use por_protocol::api::{AuditView, Published};
use por_protocol::crypto::cipher::SecretKey;
use por_protocol::{ContractId, ExchangeId, Result, Timestamp};

use super::{POR, World};

pub struct InProcess {
    pub broker: Arc<Broker>,
    pub platform: Platform,
    pub clock: Arc<TestClock>,
    pub clinic: Party,
    pub lab: Party,
    pub regulator: Party,
    _server: tokio::runtime::Runtime,
    pub world: World,
}

/// Stands still until it is moved.
pub struct TestClock(AtomicI64);

pub fn bench() -> &'static Workbench {
    static BENCH: LazyLock<Workbench> =
        LazyLock::new(|| Workbench::new(Workbench::compiler(POR.into()), |_| {}).unwrap());
    &BENCH
}

impl TestClock {
    pub fn at(time: Timestamp) -> Arc<Self> {
        Arc::new(Self(AtomicI64::new(time.0 * 1000)))
    }

    pub fn advance(&self, period: &str) {
        self.0.store(self.now().plus(period.parse().unwrap()).0 * 1000, Ordering::SeqCst);
    }
}

impl Clock for TestClock {
    fn milliseconds(&self) -> i64 {
        self.0.load(Ordering::SeqCst)
    }
}

impl InProcess {
    pub fn new() -> Self {
        Self::open(World::offline(), TestClock::at(SystemClock.now()), |store| Arc::new(store))
    }

    /// Serves whatever store and homes `world` holds.
    pub fn open(world: World, clock: Arc<TestClock>, wrap: impl FnOnce(FolderStore) -> Arc<dyn Store>) -> Self {
        Self::open_with(world, clock, Default::default(), wrap)
    }

    pub fn open_with(
        world: World,
        clock: Arc<TestClock>,
        (config, start): (Config, Start),
        wrap: impl FnOnce(FolderStore) -> Arc<dyn Store>,
    ) -> Self {
        let store = wrap(FolderStore::create(world.path("broker/store")).unwrap());
        let keys = Arc::new(LocalKey(SecretKey::new([7; 32])));
        let platform = Platform {
            store,
            keys,
            clock: Arc::clone(&clock) as _,
            sandbox: Arc::clone(&bench().sandbox),
            enclave: None,
        };
        let broker = Broker::open_with(platform.clone(), config, start).unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("https://{}", listener.local_addr().unwrap());
        let server = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap();
        let listener = server.block_on(async { por_broker::http::from_tcp(listener) }).unwrap();
        server.spawn(por_broker::http::serve(Arc::clone(&broker), listener, std::future::pending()));
        let [clinic, lab, regulator] = ["clinic", "lab", "regulator"].map(|name| {
            let home = Home::at(world.path("homes").join(name)).unwrap().with_clock(Arc::clone(&clock) as _);
            Party::join(home, &url, name.parse().unwrap(), &Entry::Invite(&broker.invite()), &Trust::Unattested)
                .unwrap()
                .0
        });
        Self { broker, platform, clock, clinic, lab, regulator, _server: server, world }
    }

    /// Ends the broker with no warning, and leaves its store and the homes.
    pub fn stop(self) -> World {
        self.world
    }

    pub fn join(&self, name: &str) -> Party {
        let (home, url) = (
            Home::at(self.world.path("homes").join(name)).unwrap().with_clock(Arc::clone(&self.clock) as _),
            &self.clinic.membership.url,
        );
        Party::join(home, url, name.parse().unwrap(), &Entry::Invite(&self.broker.invite()), &Trust::Unattested)
            .unwrap()
            .0
    }

    pub fn agree(&self, terms: &str) -> ContractId {
        super::aws::agree(&self.clinic, &self.lab, terms)
    }

    pub fn share(&self, contract: ContractId) -> Result<ExchangeId> {
        Ok(self.clinic.share(bench(), contract, &mut self.data("clinic"), &BTreeMap::new(), true)?.exchange.id)
    }

    pub fn receive(&self, exchange: ExchangeId) -> Result<()> {
        self.lab
            .receive_into(bench(), exchange, &self.world.path("received").to_string_lossy(), &KeyColumns::new())
            .map(drop)
    }

    pub fn exchange(&self, terms: &str) -> ExchangeId {
        let exchange = self.share(self.agree(terms)).unwrap();
        self.receive(exchange).unwrap();
        exchange
    }

    pub fn answer(&self, audit: &AuditView) -> Result<Answered> {
        let party = if audit.party == *self.clinic.name() { &self.clinic } else { &self.lab };
        party.answer_audit(bench(), audit.id, None, &KeyColumns::new())
    }

    /// `from` is the folder with a correction's values.
    pub fn amend(
        &self,
        party: &Party,
        kind: AmendmentKind,
        (relation, key): (&str, &str),
        from: &str,
    ) -> AmendmentView {
        let scope = AmendmentScope {
            kind,
            relation: relation.to_owned(),
            keys: vec![vec![key.to_owned()]],
            by: Vec::new(),
            cascade: kind == AmendmentKind::Erase,
        };
        let (plan, from) = (party.plan_amendment(&scope).unwrap(), vec![self.world.path(from).display().to_string()]);
        party
            .amend(
                bench(),
                &Amending { scope, reason: "asked".to_owned(), from, before: Vec::new(), keys: KeyColumns::new() },
                &plan,
            )
            .unwrap()
    }

    /// Lets time pass with the broker down, and then runs its schedule. Returns the open audits.
    pub fn after(&self, period: &str) -> Vec<AuditView> {
        self.clock.advance(period);
        self.broker.tick().unwrap();
        self.regulator.open_audits().unwrap()
    }

    pub fn record(&self, exchange: ExchangeId) -> Published {
        self.regulator.exchange(exchange).unwrap().record.unwrap()
    }

    /// Each as `kind side`.
    pub fn anomalies(&self, exchange: ExchangeId) -> Vec<String> {
        self.record(exchange).anomalies.iter().map(|anomaly| format!("{} {}", anomaly.kind, anomaly.side)).collect()
    }

    pub fn data(&self, name: impl AsRef<Path>) -> Data {
        Data::open(&self.world.path("").join(name).to_string_lossy()).unwrap()
    }

    pub fn faults(&self) -> Vec<String> {
        por_broker::ledger::verify(&*self.platform.store, Some(&*self.platform.keys), &[]).unwrap().faults
    }
}
