//! A broker on a folder and a loopback port, and three parties that call it.

use std::collections::BTreeMap;
use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::Arc;

use por_broker::platform::Platform;
use por_broker::{Broker, Config};
use por_client::contract::ContractFile;
use por_client::data::Data;
use por_client::data::KeyColumns;
use por_client::identity::Trust;
use por_client::identity::home::Home;
use por_client::witness::Workbench;
use por_client::{Entry, Party};
use por_protocol::contract::Terms;
use por_protocol::{ContractId, ExchangeId};
use tempfile::TempDir;

use crate::Result;

pub const PARTIES: &str =
    "name = 'bench'\nsender = 'a'\ndestination = 'b'\nauditors = ['auditor']\nretain = '1 year'\n";

pub struct Rig {
    pub sender: Party,
    pub destination: Party,
    pub auditor: Party,
    pub bench: Workbench,
    _server: tokio::runtime::Runtime,
    pub folder: TempDir,
}

/// A program that the same build made.
pub fn beside(program: &str) -> Result<PathBuf> {
    Ok(std::env::current_exe()?.with_file_name(program))
}

pub fn workbench() -> Result<Workbench> {
    Ok(Workbench::new(Workbench::compiler(beside("por")?), |_| {})?)
}

impl Rig {
    /// Starts from whatever the folder holds, with nothing in memory.
    pub fn start(folder: TempDir) -> Result<Self> {
        let bench = workbench()?;
        let broker = Broker::open(
            Platform::in_folder(&folder.path().join("broker"), Arc::clone(&bench.sandbox))?,
            Config::default(),
        )?;
        let (listener, server) = (TcpListener::bind("127.0.0.1:0")?, tokio::runtime::Runtime::new()?);
        let url = format!("https://{}", listener.local_addr()?);
        let listener = server.block_on(async { por_broker::http::from_tcp(listener) })?;
        server.spawn(por_broker::http::serve(Arc::clone(&broker), listener, std::future::pending()));
        let join = |name: &str| {
            Party::join(
                Home::at(folder.path().join(name))?,
                &url,
                name.parse()?,
                &Entry::Invite(&broker.invite()),
                &Trust::Unattested,
            )
        };
        let (sender, destination, auditor) = (join("a")?.0, join("b")?.0, join("auditor")?.0);
        Ok(Self { sender, destination, auditor, bench, _server: server, folder })
    }

    pub fn restart(self) -> Result<Self> {
        Self::start(self.folder)
    }

    /// A contract to share a table of this many rows, with `more` terms.
    pub fn agree(&self, rows: usize, more: &str) -> Result<ContractId> {
        let table: String = (0..rows).map(|row| format!("{row},{}\n", row * 7919 % rows)).collect();
        std::fs::write(self.folder.path().join("t.csv"), format!("id,v\n{table}"))?;
        self.agree_to(Terms::from_toml(&format!(
            "{PARTIES}queries.q = 'SELECT v FROM t'\nwitness.t.key = ['id']\n{more}"
        ))?)
    }

    pub fn agree_to(&self, terms: Terms) -> Result<ContractId> {
        Ok(self
            .destination
            .sign_contract(self.sender.propose(&ContractFile { terms, plugins: BTreeMap::new() })?.id)?
            .id)
    }

    pub fn exchange(&self, contract: ContractId) -> Result<ExchangeId> {
        let path = |name: &str| self.folder.path().join(name).display().to_string();
        let id = self
            .sender
            .share(&self.bench, contract, &mut Data::open(&path("t.csv"))?, &BTreeMap::new(), true)?
            .exchange
            .id;
        self.destination.receive_into(&self.bench, id, &path("received"), &KeyColumns::new())?;
        Ok(id)
    }
}
