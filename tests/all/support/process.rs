//! A scratch folder in which real `por` processes run, each party with a home of its own.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};

use por_client::Party;
use por_client::identity::home::Home;
use serde_json::Value;
use tempfile::TempDir;

use super::{POR, assert_holds, copy_folder, files_under, read, repository, write};

pub struct World {
    folder: TempDir,
    pub server: Option<Child>,
    /// What `por serve` is given, beside its folder.
    pub options: Vec<String>,
    pub url: String,
    pub invite: String,
    /// The address of `--operations`.
    pub operations: String,
    /// What cosigners must be told of.
    pub cosigned_log: Value,
}

pub struct Run {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

pub fn id(json: &Value) -> String {
    json["id"].as_str().unwrap().to_owned()
}

/// A long run can name a faster build.
fn program() -> String {
    std::env::var("POR_UNDER_TEST").unwrap_or(POR.to_owned())
}

impl World {
    /// With the worked example's `clinic/` and `lab/`, and no broker.
    pub fn offline() -> Self {
        let world = Self {
            folder: TempDir::new().unwrap(),
            server: None,
            options: Vec::new(),
            url: String::new(),
            invite: String::new(),
            operations: String::new(),
            cosigned_log: Value::Null,
        };
        copy_folder(&repository("examples/clinic"), world.folder.path());
        world
    }

    /// With a broker that `clinic`, `lab` and `regulator` have joined.
    pub fn new() -> Self {
        Self::with_options(&[])
    }

    pub fn with_options(options: &[&str]) -> Self {
        let mut world = Self::offline();
        world.options = ["--regulator", &id(&world.ok("regulator", "key"))]
            .iter()
            .chain(options)
            .map(|option| (*option).to_owned())
            .collect();
        world.start();
        ["clinic", "lab", "regulator"].into_iter().for_each(|party| world.join(party));
        world
    }

    pub fn start(&mut self) {
        self.start_after("true");
    }

    /// Starts the broker from a shell that has run `setup`.
    pub fn start_after(&mut self, setup: &str) {
        let log = std::fs::File::options().create(true).append(true).open(self.path("broker.log")).unwrap();
        let mut command = self.program("operator", "sh");
        command
            .args(["-c", &format!("{setup}; exec \"$@\""), "sh", &program(), "serve", "--dir", "broker", "--json"])
            .args(&self.options);
        // A port that was free a moment ago can be in use by another test's client.
        for _ in 0..50 {
            let server =
                self.server.insert(command.stdout(Stdio::piped()).stderr(log.try_clone().unwrap()).spawn().unwrap());
            let first: Value =
                BufReader::new(server.stdout.take().unwrap()).lines().next().unwrap().unwrap().parse().unwrap();
            if let Some((url, invite)) = first["url"].as_str().zip(first["invite"].as_str()) {
                (self.url, self.invite) = (url.to_owned(), invite.to_owned());
                self.operations = first["operations"].as_str().unwrap_or_default().to_owned();
                self.cosigned_log = first["cosigned_log"].clone();
                return;
            }
            self.kill();
            assert_holds(&first["detail"], "cannot listen");
            std::thread::sleep(std::time::Duration::from_millis(200));
        }
        panic!("the broker's port stayed in use");
    }

    pub fn kill(&mut self) {
        if let Some(mut server) = self.server.take() {
            _ = server.kill();
            server.wait().unwrap();
        }
    }

    /// Starts the broker again, this once with these options too.
    pub fn restart_with(&mut self, more: &[&str]) {
        self.kill();
        let usual = self.options.clone();
        self.options.extend(more.iter().map(|own| (*own).to_owned()));
        self.start();
        self.options = usual;
    }

    /// Stops the broker, and replaces its folder by a copy.
    pub fn put_back(&mut self, backup: &str) {
        self.kill();
        std::fs::remove_dir_all(self.path("broker")).unwrap();
        copy_folder(&self.path(backup), &self.path("broker"));
    }

    pub fn back_up(&mut self, backup: &str) {
        self.kill();
        copy_folder(&self.path("broker"), &self.path(backup));
        self.start();
    }

    pub fn join(&self, party: &str) {
        self.ok(party, &format!("join {} --name {party} --invite {} --unattested", self.url, self.invite));
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        write(self.path(name), bytes);
    }

    #[track_caller]
    pub fn edit(&self, name: &str, from: &str, to: &str) {
        let text = read(self.path(name));
        assert_holds(&text, from);
        self.write(name, text.replace(from, to));
    }

    pub fn program(&self, party: &str, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(self.folder.path())
            .env("POR_HOME", self.path("homes").join(party))
            .env("POR", POR)
            .stdin(Stdio::null());
        command
    }

    /// `line` is split at spaces.
    pub fn command(&self, party: &str, line: &str) -> Command {
        let mut command = self.program(party, program());
        command.args(line.split_whitespace());
        command
    }

    pub fn run(&self, party: &str, line: &str) -> Run {
        Run::of(&mut self.command(party, line))
    }

    #[track_caller]
    pub fn ok(&self, party: &str, line: &str) -> Value {
        self.run(party, &format!("{line} --json")).exits(0).json()
    }

    /// Asserts that the command exits with 1, saying `cause`.
    #[track_caller]
    pub fn refused(&self, party: &str, line: &str, cause: &str) -> Run {
        let run = self.run(party, &format!("{line} --json")).exits(1);
        assert_holds(&run.stderr, cause);
        run
    }

    /// The party as a library, for calls that `por` would not make.
    pub fn party(&self, name: &str) -> Party {
        Party::connect(Home::at(self.path("homes").join(name)).unwrap()).unwrap()
    }

    /// Has the sender propose these terms, and the destination sign them.
    #[track_caller]
    pub fn agree(&self, terms: &str) -> String {
        self.write("terms.toml", terms);
        let parties = por_protocol::contract::Terms::from_toml(terms).unwrap();
        let contract = id(&self.ok(parties.sender.as_str(), "contract propose terms.toml"));
        id(&self.ok(parties.destination.as_str(), &format!("contract sign {contract}")))
    }

    /// Shares `clinic/` under these terms, and has the lab store the result in `received/`.
    #[track_caller]
    pub fn exchange(&self, terms: &str) -> String {
        let exchange = id(&self.ok("clinic", &format!("share {} --from clinic", self.agree(terms))));
        id(&self.ok("lab", &format!("receive {exchange} --into received")))
    }

    /// Has the sender share `from`, and the destination store the result in `into`.
    #[track_caller]
    pub fn pass(&self, terms: &str, from: &str, into: &str) -> String {
        let parties = por_protocol::contract::Terms::from_toml(terms).unwrap();
        let exchange = id(&self.ok(parties.sender.as_str(), &format!("share {} --from {from}", self.agree(terms))));
        id(&self.ok(parties.destination.as_str(), &format!("receive {exchange} --into {into}")))
    }

    /// Opens an audit and answers it with these options. Returns the verdict.
    #[track_caller]
    pub fn audit(&self, exchange: &str, side: &str, options: &str) -> String {
        let audit = self.ok("regulator", &format!("audit open {exchange} --side {side}"));
        let run = self.run(audit["party"].as_str().unwrap(), &format!("audit answer {} {options} --json", id(&audit)));
        let state = run.json()["state"].as_str().unwrap_or_else(|| panic!("{}", run.stderr)).to_owned();
        run.exits(i32::from(state != "accepted"));
        state
    }

    /// Each row of a trace, as `party relation:key`, or as `party` where the id is not shown.
    #[track_caller]
    pub fn trace(&self, party: &str, question: &str) -> Vec<String> {
        let line = |row: &Value| match row["key"].as_array() {
            Some(key) => format!(
                "{} {}:{}",
                row["party"],
                row["relation"],
                key.iter().map(Value::to_string).collect::<Vec<_>>().join(",")
            ),
            None => row["party"].to_string(),
        };
        self.ok(party, &format!("trace {question}"))["rows"]
            .as_array()
            .unwrap()
            .iter()
            .map(|row| line(row).replace('"', ""))
            .collect()
    }

    pub fn stored_objects(&self) -> Vec<PathBuf> {
        files_under(&self.path("broker/store"))
    }

    /// Asserts that none of these is in the broker's folder or its log.
    #[track_caller]
    pub fn assert_broker_lacks(&self, values: &[&str]) {
        for file in files_under(&self.path("broker")).into_iter().chain([self.path("broker.log")]) {
            let bytes = std::fs::read(&file).unwrap_or_default();
            for value in values {
                assert!(!super::contains(&bytes, value), "`{value}` is in {}", file.display());
            }
        }
    }
}

impl Drop for World {
    fn drop(&mut self) {
        self.kill();
    }
}

impl Run {
    pub fn of(command: &mut Command) -> Self {
        command.output().unwrap().into()
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "\n{}\n{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        self.stdout.parse().unwrap_or_else(|_| panic!("not one JSON value:\n{}\n{}", self.stdout, self.stderr))
    }
}

impl From<Output> for Run {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { code: output.status.code().unwrap_or(-1), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}
