//! `por demo`: the example in examples/clinic, through a real broker on a loopback port.

use std::collections::BTreeMap;
use std::net::TcpListener;
use std::path::Path;
use std::sync::Arc;

use por_broker::platform::Platform;
use por_broker::{Broker, Config, http};
use por_client::audit::Answered;
use por_client::contract::ContractFile;
use por_client::data::Data;
use por_client::data::KeyColumns;
use por_client::identity::Trust;
use por_client::identity::home::Home;
use por_client::witness::Workbench;
use por_client::{Entry, Party, files};
use por_guest_exec::QUERY_ENGINE;
use por_protocol::api::{AuditState, Direction, Side, TraceRequest};
use por_protocol::{Error, ExchangeId, Kind, Result};
use serde_json::json;

use super::serve::{runtime, url_of};
use crate::context::Context;
use crate::report::Report;
use crate::show::{self, commas, count};

macro_rules! example {
    ($($name:literal),*) => { [$(($name, include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/clinic/", $name)))),*] };
}

const FILES: [(&str, &str); 4] =
    example!("contract.toml", "clinic/patients.csv", "clinic/results.csv", "lab/outcomes.csv");

struct Story<'a> {
    context: &'a Context,
    bench: Workbench,
    folder: &'a Path,
    clinic: Party,
    lab: Party,
    regulator: Party,
    steps: Vec<(String, String)>,
}

pub fn run(context: &Context) -> Result<Report> {
    let scratch = tempfile::tempdir().map_err(|error| files::failure(&std::env::temp_dir(), &error))?;
    let (folder, bench) = (scratch.path(), context.bench()?);
    FILES.iter().try_for_each(|(name, text)| files::write(&folder.join(name), text.as_bytes()))?;
    bench.embedded(&QUERY_ENGINE)?;
    let broker =
        Broker::open(Platform::in_folder(&folder.join("broker"), Arc::clone(&bench.sandbox))?, Config::default())?;
    let (listener, runtime) = (TcpListener::bind("127.0.0.1:0").map_err(Error::internal)?, runtime()?);
    let (url, invite) = (url_of(&listener)?, broker.invite());
    runtime.spawn(async { http::serve(broker, http::from_tcp(listener)?, std::future::pending()).await });

    let join = |name: &str| {
        Ok(Party::join(
            Home::at(folder.join("homes").join(name))?,
            &url,
            name.parse()?,
            &Entry::Invite(&invite),
            &Trust::Unattested,
        )?
        .0)
    };
    let join: &dyn Fn(&str) -> Result<Party> = &join;
    let mut story = Story {
        context,
        bench,
        folder,
        clinic: join("clinic")?,
        lab: join("lab")?,
        regulator: join("regulator")?,
        steps: Vec::new(),
    };
    let exchange = story.share()?;
    story.trace()?;
    story.audit(exchange)?;
    story.refuse_randomness()?;
    let steps: Vec<_> = story.steps.iter().map(|(title, text)| json!({ "title": title, "text": text })).collect();
    Report::new(&json!({ "id": exchange, "steps": steps }), "")
}

impl Story<'_> {
    fn share(&mut self) -> Result<ExchangeId> {
        let contract = self.lab.sign_contract(self.clinic.propose(&self.contract()?)?.id)?;
        let terms = &contract.terms;
        let query = show::lines(terms.queries.values().flat_map(|sql| sql.lines()).map(|line| format!("  {line}")));
        self.tell(
            "Contract",
            format!("A clinic and a lab sign `{}`. Both keep the evidence for {}.\n{query}", terms.name, terms.retain),
        );

        let shared = self.clinic.share(
            &self.bench,
            contract.id,
            &mut Data::open(&self.path("clinic"))?,
            &BTreeMap::new(),
            false,
        )?;
        let kept =
            commas(shared.kept.iter().map(|kept| format!("{} of {} {}", kept.rows, kept.source_rows, kept.relation)));
        let key = KeyColumns::from([("outcomes".to_owned(), vec!["b_id".to_owned()])]);
        let (_, stored) = self.lab.receive_into(&self.bench, shared.exchange.id, &self.path("lab"), &key)?;
        let inserted = count(stored.iter().map(|table| table.inserted).sum::<usize>(), "row");
        self.tell("Share", format!("The broker runs the query in a sandbox. The clinic must keep {kept}.\nThe lab checks the receipt, stores {inserted}, and says where."));
        Ok(shared.exchange.id)
    }

    fn trace(&mut self) -> Result<()> {
        let trace = |direction, party: &Party, relation: &str, key: &str| -> Result<String> {
            let request = TraceRequest {
                direction,
                party: party.name().clone(),
                relation: relation.to_owned(),
                key: vec![key.to_owned()],
            };
            Ok(commas(self.regulator.trace(&request)?.iter().map(show::trace_row)))
        };
        let (forward, backward) = (
            trace(Direction::Forward, &self.clinic, "patients", "P01")?,
            trace(Direction::Backward, &self.lab, "outcomes", "B02")?,
        );
        self.tell(
            "Trace",
            format!(
                "A regulator asks where patient P01 went: {forward}.\nAnd where the lab's B02 came from: {backward}."
            ),
        );
        Ok(())
    }

    fn audit(&mut self, exchange: ExchangeId) -> Result<()> {
        let first = self.audit_clinic(exchange, AuditState::Accepted)?;
        self.tell("Audit", format!("The clinic answers a fresh nonce from its live tables: {}.\nThe regulator sees the verdict, and no value.", first.audit.state));

        let patients = self.folder.join("clinic/patients.csv");
        files::write(
            &patients,
            show::lines(files::read_text(&patients)?.lines().filter(|line| !line.starts_with("P04"))).as_bytes(),
        )?;
        self.tell("Migration", "The clinic moves to a new system, and patient P04 is lost on the way.".to_owned());
        let second = self.audit_clinic(exchange, AuditState::Rejected)?;
        let anomalies = self.regulator.exchange(exchange)?.record.map(|record| record.anomalies).unwrap_or_default();
        let seen = commas(anomalies.iter().map(show::anomaly));
        self.tell(
            "Audit",
            format!(
                "The next answer lacks {}: {}.\nThe regulator sees: {seen}.",
                commas(&second.missing),
                second.audit.state
            ),
        );
        Ok(())
    }

    fn refuse_randomness(&mut self) -> Result<()> {
        let mut contract = self.contract()?;
        contract
            .terms
            .queries
            .insert("outcomes".to_owned(), "SELECT outcome, treatment FROM results WHERE random() < 0.5".to_owned());
        match self.clinic.propose(&contract) {
            Err(refusal) if refusal.kind == Kind::PolicyDenied => {
                self.tell(
                    "Policy",
                    format!(
                        "A query that could not be replayed is refused:\n{}",
                        refusal.to_string().replacen(": ", ":\n", 1)
                    ),
                );
                Ok(())
            }
            other => other.and_then(|_| Err(Error::internal("a query with `random()` was allowed"))),
        }
    }

    fn audit_clinic(&self, exchange: ExchangeId, expected: AuditState) -> Result<Answered> {
        let audit = self.regulator.open_audit(exchange, Side::Sender)?;
        let answered =
            self.clinic.answer_audit(&self.bench, audit.id, Some(&self.path("clinic")), &KeyColumns::new())?;
        let verdict = answered.audit.state;
        (verdict == expected)
            .then_some(answered)
            .ok_or_else(|| Error::internal(format!("an audit that should be {expected} was {verdict}")))
    }

    fn contract(&self) -> Result<ContractFile> {
        ContractFile::read(&self.folder.join("contract.toml"))
    }

    fn path(&self, name: &str) -> String {
        self.folder.join(name).display().to_string()
    }

    fn tell(&mut self, title: &str, text: String) {
        if !self.context.json {
            self.context.say(&format!(
                "{}. {title:<10} {}",
                self.steps.len() + 1,
                text.replace('\n', &format!("\n{:14}", ""))
            ));
        }
        self.steps.push((title.to_owned(), text));
    }
}
