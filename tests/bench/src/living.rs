//! Row audits and erasure, each beside what it should cost about as much as.

use std::collections::BTreeMap;
use std::time::Duration;

use por_client::data::{Data, KeyColumns};
use por_protocol::api::documents::Amendment;
use por_protocol::api::{
    AmendmentKind, AmendmentRequest, AmendmentScope, AmendmentState, AmendmentView, AuditState, Side,
};
use por_protocol::contract::Terms;
use por_protocol::{ContractId, ExchangeId, Nonce};

use crate::exchange::{target, tpch_terms};
use crate::rig::{PARTIES, Rig};
use crate::{Result, median};

const BY_ROWS: &str = "audit.scheme = 'rows'\namendments.approval = 'none'";

/// Each database has a table `t (id, v)`: the first of 100,000 rows, and the second of 10 million.
pub fn run(tpch: &str, databases: [&String; 2]) -> Result<()> {
    let rig = Rig::start(tempfile::tempdir()?)?;
    // The first exchange also stores the guests.
    rig.exchange(rig.agree(10, "")?)?;
    let measure = |scheme: &str| {
        let (contract, mut last) = (rig.agree_to(tpch_terms(scheme)?)?, None);
        let sharing = median(3, || share(&rig, contract, tpch).map(|id| last = Some(id)))?;
        let id = last.ok_or("nothing was shared")?;
        Result::Ok([
            sharing,
            median(5, || audit(&rig, id, None, &[]))?,
            median(3, || audit(&rig, id, None, &[tpch.to_owned()]))?,
        ])
    };
    let (challenges, rows) = (measure("sha256")?, measure("rows")?);
    compare(("Sharing with row tags", rows[0]), ("With 100 challenges", challenges[0]), 1.2);
    compare(("A row audit from the saved witness", rows[1]), ("Its SHA-256 audit", challenges[1]), 2.0);
    compare(("A row audit from the source", rows[2]), ("Its SHA-256 audit", challenges[2]), 2.0);
    compare(("An audit of the TPC-H exchange from its source", rows[2]), ("From the saved witness", rows[1]), 5.0);
    compare(("The same with SHA-256 challenges", challenges[2]), ("From the saved witness", challenges[1]), 5.0);
    drop(rig);
    let [small, large] = [erasing(1000)?, erasing(1_000_000)?];
    compare(("Erasing one row of a million, at the broker", large), ("One of a thousand", small), 3.0);
    let [small, large] = databases.map(|url| sampling(url));
    compare(("A sample of 460 rows from PostgreSQL, with 10 million kept", large?), ("With 100,000 kept", small?), 2.0);
    Ok(())
}

fn share(rig: &Rig, contract: ContractId, from: &str) -> Result<ExchangeId> {
    Ok(rig.sender.share(&rig.bench, contract, &mut Data::open(from)?, &BTreeMap::new(), false)?.exchange.id)
}

/// From its opening to its verdict.
fn audit(rig: &Rig, id: ExchangeId, sample: Option<u32>, from: &[String]) -> Result<()> {
    let audit = rig.auditor.open_sampled_audit(id, Side::Sender, sample)?;
    let verdict = rig.sender.answer_audit_from(&rig.bench, audit.id, from, &KeyColumns::new())?.audit.state;
    if verdict == AuditState::Accepted { Ok(()) } else { Err("an honest audit failed".into()) }
}

fn erasing(rows: usize) -> Result<Duration> {
    let (rig, mut row) = (Rig::start(tempfile::tempdir()?)?, 0);
    rig.exchange(rig.agree(rows, BY_ROWS)?)?;
    let api = &rig.sender.api;
    median(9, || {
        row += 1;
        let scope = AmendmentScope {
            kind: AmendmentKind::Erase,
            relation: "t".to_owned(),
            keys: vec![vec![row.to_string()]],
            by: Vec::new(),
            cascade: false,
        };
        let jws = api.sign(&Amendment {
            broker: api.broker,
            scope,
            reason: "asked".to_owned(),
            corrections: None,
            expires: api.soon(),
            nonce: Nonce([row; 32]),
        })?;
        let view: AmendmentView = api.post("/v1/amendments", &AmendmentRequest { jws, corrections: Vec::new() })?;
        if view.state == AmendmentState::Approved { Ok(()) } else { Err("an erasure is not in force".into()) }
    })
}

fn sampling(url: &str) -> Result<Duration> {
    let rig = Rig::start(tempfile::tempdir()?)?;
    let terms = format!("{PARTIES}queries.q = 'SELECT sum(v) AS total FROM t'\nwitness.t.key = ['id']\n{BY_ROWS}");
    let id = share(&rig, rig.agree_to(Terms::from_toml(&terms)?)?, url)?;
    median(9, || audit(&rig, id, Some(460), &[url.to_owned()]))
}

pub fn compare((what, own): (&str, Duration), (beside, theirs): (&str, Duration), most: f64) {
    let (ratio, shown) =
        (own.div_duration_f64(theirs), |label: &str, time: Duration| format!("{label}: {} ms", time.as_millis()));
    target(&shown(what, own), &shown(beside, theirs), ratio, &format!("at most {most}×"), ratio <= most);
}
