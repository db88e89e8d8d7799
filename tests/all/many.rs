//! Many exchanges, and many clients at once.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use por_broker::platform::{Clock, SystemClock};
use por_client::data::KeyColumns;
use por_protocol::api::{AmendmentKind, AuditState, Direction, ExchangeSummary, HoldsRequest, Side, TraceRequest};
use por_protocol::{ExchangeId, Kind};
use serde_json::json;

use crate::support::*;

fn monthly(lab: &InProcess, retain: &str) -> por_protocol::ContractId {
    lab.agree(&format!(
        "name = 'monthly'\nsender = 'clinic'\ndestination = 'lab'\nauditors = ['regulator']\nretain = '{retain}'
         queries.q = 'SELECT n FROM t'\naudit.scheme = 'rows'\nwitness.t.key = ['day', 'n']"
    ))
}

fn share(lab: &InProcess, contract: por_protocol::ContractId, numbers: &BTreeSet<u8>) -> ExchangeId {
    lab.world.write(
        "clinic/t.csv",
        String::from_iter(
            ["n,day\n".to_owned()].into_iter().chain(numbers.iter().map(|n| format!("{n},2030-01-31\n"))),
        ),
    );
    lab.clock.advance("1 minute");
    lab.share(contract).unwrap()
}

#[test]
fn traces_holds_and_summaries_agree_with_a_plain_model_as_exchanges_come_and_go() {
    let (lab, mut random, mut model) = (InProcess::new(), fastrand::Rng::with_seed(3), BTreeMap::new());
    let (brief, long) = (monthly(&lab, "1 day"), monthly(&lab, "6 years"));
    let mut fetched = BTreeSet::new();
    for round in 0..24 {
        let numbers = BTreeSet::from_iter((0..3).map(|_| random.u8(..30)));
        let id = share(&lab, if round == 5 { brief } else { long }, &numbers);
        match round % 8 {
            3 => {
                _ = fetched
                    .insert(lab.lab.receive_to(bench(), id, &lab.world.path(&format!("out-{round}"))).unwrap().0.id)
            }
            7 => {}
            _ => lab.receive(id).unwrap(),
        }
        model.insert(id, numbers);
        if round == 15 {
            lab.clock.advance("2 days");
            let old = lab.clinic.exchanges(Some(brief)).unwrap()[0].id;
            model.remove(&lab.regulator.destroy(old).unwrap().id);
        }

        for n in (0..4).map(|_| random.u8(..30)) {
            let having = BTreeSet::from_iter(model.iter().filter(|(_, own)| own.contains(&n)).map(|(id, _)| *id));
            // Not as the ids are stored.
            let (relation, key) = ("T".to_owned(), vec!["2030-01-31 00:00:00".to_owned(), format!("0{n}")]);
            let holds = lab.clinic.holds(&HoldsRequest { relation: relation.clone(), key: key.clone() }).unwrap();
            assert_eq!(BTreeSet::from_iter(holds.iter().map(|own| own.exchange)), having, "{n} in round {round}");
            let request =
                TraceRequest { direction: Direction::Forward, party: lab.clinic.name().clone(), relation, key };
            let trace = lab.regulator.whole_trace(&request).unwrap();
            assert_eq!(BTreeSet::from_iter(trace.rows.iter().map(|own| own.exchange)), having);
            assert_eq!(trace.coverage.gaps.len(), having.intersection(&fetched).count() + usize::from(round >= 15));
        }
        let (party, now) = (&lab.lab, lab.clock.now());
        let sorted = |mut all: Vec<ExchangeSummary>| {
            all.sort_by_key(|own| own.id);
            json!(all)
        };
        let mut all = Vec::from_iter(party.exchanges(None).unwrap().into_iter().map(ExchangeSummary::from));
        assert_eq!(sorted(party.summaries().unwrap()), sorted(all.clone()));
        all.retain(|own| own.is_pressing(party.name(), now));
        let pressing = party.pressing(party.name(), now).unwrap();
        assert_eq!((pressing.total, sorted(pressing.items)), (round + 1, sorted(all)));
    }
}

#[test]
fn audits_that_wait_for_the_disk_share_entries_and_none_is_acknowledged_and_lost() {
    let plan = Arc::new(Mutex::new(Plan::default()));
    let lab = InProcess::open(World::offline(), TestClock::at(SystemClock.now()), |store| {
        Arc::new(Faulty(store, Arc::clone(&plan)))
    });
    let contract = monthly(&lab, "6 years");
    let exchanges = Vec::from_iter((0..12).map(|n| share(&lab, contract, &[n].into())));
    let entries = || files_under(&lab.world.path("broker/store/ledgers")).len();
    let (before, parties) = (entries(), (&lab.regulator, &lab.clinic));
    *plan.lock().unwrap() =
        Plan { write_time: std::time::Duration::from_millis(100), failing_writes: 3..5, ..Plan::default() };

    let audit = |id: &ExchangeId| {
        let opened = parties.0.open_audit(*id, Side::Sender)?;
        parties.1.answer_audit(bench(), opened.id, None, &KeyColumns::new()).map(|own| own.audit)
    };
    let outcomes = std::thread::scope(|scope| {
        let running = Vec::from_iter(exchanges.iter().map(|id| scope.spawn(move || [audit(id), audit(id)])));
        Vec::from_iter(running.into_iter().flat_map(|own| own.join().unwrap()))
    });
    let (accepted, failed): (Vec<_>, Vec<_>) = outcomes.into_iter().partition(Result::is_ok);
    assert!(!failed.is_empty() && failed.into_iter().all(|own| own.unwrap_err().kind == Kind::Unavailable));
    assert!(entries() - before < 2 * accepted.len());

    let lab = InProcess::open(lab.stop(), TestClock::at(SystemClock.now()), |store| Arc::new(store));
    let stored = exchanges
        .iter()
        .flat_map(|id| lab.regulator.audits(*id).unwrap())
        .filter(|own| own.state == AuditState::Accepted);
    assert_eq!(
        BTreeSet::from_iter(stored.map(|own| own.id)),
        accepted.into_iter().map(|own| own.unwrap().id).collect()
    );
    assert_eq!(lab.faults(), Vec::<String>::new());
}

#[test]
fn a_trace_follows_a_corrected_reference_of_a_row_that_is_erased_since() {
    let lab = InProcess::new();
    let terms = visits(
        &lab.world,
        "SELECT id FROM visits WHERE cost = $cost",
        "parameters.cost = 'int'\namendments.approval = 'none'",
    );
    let contract = lab.agree(&terms);
    let exchanges = ["70", "63"].map(|cost| {
        lab.clock.advance("1 minute");
        let parameters = [("cost".to_owned(), cost.to_owned())].into();
        lab.clinic.share(bench(), contract, &mut lab.data("data"), &parameters, false).unwrap().exchange.id
    });
    exchanges.iter().for_each(|id| lab.receive(*id).unwrap());
    lab.world.edit("data/visits.csv", "12,3,", "12,2,");
    lab.amend(&lab.clinic, AmendmentKind::Correct, ("visits", "12"), "data");
    lab.amend(&lab.clinic, AmendmentKind::Erase, ("visits", "12"), "");
    let (party, key) = (lab.clinic.name().clone(), vec!["2".to_owned()]);
    let rows =
        lab.regulator.trace(&TraceRequest { direction: Direction::Forward, party, relation: "people".into(), key });
    assert_eq!(Vec::from_iter(rows.unwrap().iter().map(|own| own.exchange)), [exchanges[1]]);
}
