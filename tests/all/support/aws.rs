//! A deployment on AWS: the enclave's and the relay's code as processes, on a real S3 server and simulated Nitro and KMS.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};
use std::sync::Arc;

use por_broker::platform::SystemClock;
use por_broker::store::Store;
use por_client::contract::ContractFile;
use por_client::data::Data;
use por_client::identity::Trust;
use por_client::identity::home::Home;
use por_client::witness::Workbench;
use por_client::{Entry, Party};
use por_enclave::{Network, S3Store};
use por_protocol::attestation::deployment::Settings;
use por_protocol::attestation::nitro::{Measurements, Pcr};
use por_protocol::contract::Terms;
use por_protocol::{ContractId, ExchangeId, Result};
use por_simulated::{Authority, Boot, Cloud, IDENTITIES, Identity, Sockets};
use serde_json::{Value, json};
use tokio::runtime::Runtime;

use super::{POR, World, bench, read, s3_server, terminate};

pub const IMAGE: Pcr = Pcr([1; 48]);
pub const OTHER_IMAGE: Pcr = Pcr([2; 48]);
pub const SIGNER: Pcr = Pcr([8; 48]);

pub struct Aws {
    pub nitro: Authority,
    pub cloud: Arc<Cloud>,
    /// For the next start.
    pub settings: Settings,
    /// Where the next relay sends what is meant for AWS.
    pub route: SocketAddr,
    pub runtime: Runtime,
    pub world: World,
}

/// A parent instance.
pub struct Instance {
    pub address: SocketAddr,
    pub operations: SocketAddr,
    pub invite: String,
    pub enclave: Process,
    pub relay: Process,
}

/// Killed when it is dropped.
pub struct Process(pub Child);

/// The buckets, as their owner can read and write them.
pub struct Buckets {
    pub store: Arc<dyn Store>,
    _relay: Process,
}

pub fn trusting(pcr0: &[Pcr], pcr8: Option<Pcr>) -> Trust {
    Trust::Enclave(Measurements { pcr0: pcr0.to_vec(), pcr8 })
}

pub fn agree(sender: &Party, destination: &Party, terms: &str) -> ContractId {
    let file = ContractFile { terms: Terms::from_toml(terms).unwrap(), plugins: BTreeMap::new() };
    destination.sign_contract(sender.propose(&file).unwrap().id).unwrap().id
}

impl Aws {
    pub fn new() -> Self {
        let settings = json!({
            "version": 1, "region": "eu-west-1", "account": IDENTITIES[0].account, "key_pcr": 0,
            "bucket": s3_server::new_bucket(), "staging_bucket": s3_server::new_bucket(),
            "iam_accounts": [IDENTITIES[2].account],
        });
        let settings: Settings = serde_json::from_value(settings).unwrap();
        let (nitro, runtime) = (Authority::generate(), Runtime::new().unwrap());
        let cloud = Cloud::start(&settings.hosts(), s3_server::address(), nitro.root(), &runtime);
        let aws = Self { nitro, route: cloud.address, cloud, settings, runtime, world: World::offline() };
        aws.world.write("aws-config", "[default]\ncredential_process = sh credentials.sh\n");
        aws.give_relays(&IDENTITIES[0], 3600);
        // An enclave can only read the cache.
        for guest in [&por_guest_exec::QUERY_ENGINE, &por_guest_exec::BUILT_IN_CHECKS] {
            bench().embedded(guest).unwrap();
        }
        aws
    }

    /// The credentials that a relay gets from now on, each time for so many seconds.
    pub fn give_relays(&self, identity: &Identity, seconds: u32) {
        let keys = json!({ "Version": 1, "AccessKeyId": identity.id, "SecretAccessKey": identity.secret, "Expiration": "%FT%TZ" });
        let script = format!("date -u -d '{seconds} seconds' '+{keys}'");
        por_client::files::write(&self.world.path("credentials.sh"), script.as_bytes()).unwrap();
    }

    pub fn start(&self) -> Instance {
        self.start_image(IMAGE, SIGNER).unwrap_or_else(|log| panic!("{log}"))
    }

    /// The error is the relay's log.
    pub fn start_image(&self, pcr0: Pcr, pcr8: Pcr) -> Result<Instance, String> {
        let (mut relay, sockets) = self.relay();
        let (module, cache) = (self.nitro.module(pcr0, pcr8), Workbench::compiler(POR.into()).cache);
        let boot = json!(Boot { module, sockets, tls_root: self.cloud.tls_root.clone(), cache });
        // The kernel kills it at the first byte that it writes to a file.
        let mut command = self.world.program("enclave", "sh");
        command.args(["-c", "ulimit -f 0; exec \"$@\"", "sh"]).arg(simulated("enclave")).arg(boot.to_string());
        let enclave = Process(command.env_clear().stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap());
        let Some(first) = BufReader::new(relay.0.stdout.take().unwrap()).lines().next() else {
            return Err(self.log());
        };
        let first: Value = first.unwrap().parse().unwrap();
        let address = |field| first[field].as_str().unwrap().trim_start_matches("https://").parse().unwrap();
        let invite = first["invite"].as_str().unwrap().to_owned();
        Ok(Instance { address: address("url"), operations: address("operations"), invite, enclave, relay })
    }

    /// A relay with no enclave yet, and the folder of its sockets.
    pub fn relay(&self) -> (Process, PathBuf) {
        let folder = tempfile::TempDir::new_in(self.world.path("")).unwrap().keep();
        let settings = folder.join("settings.json");
        super::write(&settings, json!(self.settings).to_string());
        let log = std::fs::File::options().create(true).append(true).open(self.world.path("relay.log")).unwrap();
        let mut command = self.world.program("relay", simulated("relay"));
        command
            .env_clear()
            .envs([("PATH", "/usr/bin:/bin"), ("AWS_CONFIG_FILE", "aws-config"), ("AWS_EC2_METADATA_DISABLED", "true")])
            .env("HOME", &folder)
            .args(["--listen=127.0.0.1:0", "--operations=127.0.0.1:0", "--recording=relay.bytes"])
            .args([Path::new("--sockets"), &folder, Path::new("--settings"), &settings])
            .args(self.settings.hosts().map(|host| format!("--route={host}={}", self.route)));
        (Process(command.stdout(Stdio::piped()).stderr(log).spawn().unwrap()), folder)
    }

    pub fn log(&self) -> String {
        read(self.world.path("relay.log"))
    }

    pub fn buckets(&self) -> Buckets {
        let (relay, folder) = self.relay();
        super::eventually("the relay listens", || folder.join("8000").exists());
        let (transport, handle) = (Arc::new(Sockets { folder, recording: None }), self.runtime.handle().clone());
        let network = Network::new(transport, self.tls_roots(), Arc::new(SystemClock), &self.settings, handle);
        Buckets { store: Arc::new(S3Store::new(&network.unwrap(), &self.settings)), _relay: relay }
    }

    /// As a party reaches S3.
    pub fn client(&self) -> reqwest::blocking::Client {
        let tls = rustls::ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(self.tls_roots())
            .with_no_client_auth();
        let builder = reqwest::blocking::Client::builder().tls_backend_preconfigured(tls).no_proxy();
        self.settings.hosts().iter().fold(builder, |own, host| own.resolve(host, self.cloud.address)).build().unwrap()
    }

    pub fn home(&self, name: &str) -> Home {
        Home::at(self.world.path("homes").join(name)).unwrap().with_simulated_cloud(self.nitro.root(), self.client())
    }

    pub fn join(&self, name: &str, at: SocketAddr, entry: &Entry<'_>, trust: &Trust) -> Result<Party> {
        Ok(Party::join(self.home(name), &format!("https://{at}"), name.parse()?, entry, trust)?.0)
    }

    /// The clinic, the lab and the regulator.
    pub fn parties(&self, at: SocketAddr, invite: &str) -> [Party; 3] {
        let trust = trusting(&[IMAGE, OTHER_IMAGE], Some(SIGNER));
        ["clinic", "lab", "regulator"].map(|name| self.join(name, at, &Entry::Invite(invite), &trust).unwrap())
    }

    pub fn share(&self, sender: &Party, contract: ContractId) -> Result<ExchangeId> {
        let mut data = Data::open(&self.world.path("clinic").to_string_lossy())?;
        Ok(sender.share(bench(), contract, &mut data, &BTreeMap::new(), false)?.exchange.id)
    }

    fn tls_roots(&self) -> rustls::RootCertStore {
        let mut roots = rustls::RootCertStore::empty();
        roots.add(self.cloud.tls_root.clone().into()).unwrap();
        roots
    }
}

impl Instance {
    /// As its supervisor would. Both processes must end well.
    pub fn stop(mut self) {
        terminate(&self.relay.0);
        assert!(self.enclave.0.wait().unwrap().success() && self.relay.0.wait().unwrap().success());
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        self.0.wait().unwrap();
    }
}

fn simulated(part: &str) -> PathBuf {
    Path::new(POR).with_file_name(format!("simulated-{part}"))
}
