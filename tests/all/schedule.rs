//! Audits over the years, on a clock that the test moves.

use por_client::data::KeyColumns;
use por_protocol::api::{AuditState, Direction, ExchangeState, HoldsRequest, Side, TraceRequest};
use por_protocol::{ExchangeId, Kind};

use crate::support::*;

fn with_challenges(count: u32) -> String {
    clinic_contract().replace("challenges = 100", &format!("challenges = {count}")).replace("6 years", "100 days")
}

#[test]
fn six_years_of_audits_use_a_nonce_each_and_then_stop() {
    let lab = InProcess::new();
    let exchange = lab.exchange(&clinic_contract());
    assert_eq!(lab.record(exchange).sides[0].challenges_reserved, 73);
    assert!(lab.after("29 days").is_empty());
    let (mut nonces, mut open) = (std::collections::BTreeSet::new(), lab.after("1 day"));
    while !open.is_empty() {
        assert_eq!(open.len(), 2);
        for audit in open {
            assert!(audit.opened_by.is_none() && nonces.insert(audit.nonce.clone().unwrap().0));
            assert_eq!(lab.answer(&audit).unwrap().audit.state, AuditState::Accepted);
        }
        open = lab.after("30 days");
    }
    assert_eq!(nonces.len(), 2 * 73);
    assert!(lab.anomalies(exchange).is_empty());
    assert_eq!(lab.regulator.exchange(exchange).unwrap().state, ExchangeState::Expired);
}

#[test]
fn downtime_opens_one_audit_and_a_later_answer_clears_an_unanswered_one() {
    let lab = InProcess::new();
    let exchange = lab.exchange(&clinic_contract());
    let missed = lab.after("200 days");
    assert_eq!(missed.len(), 2);
    assert!(lab.after("29 days").is_empty(), "the schedule starts afresh");
    assert_eq!(lab.anomalies(exchange), ["audit-unanswered sender", "audit-unanswered destination"]);
    assert_holds(lab.answer(&missed[0]).err().unwrap(), "the audit's deadline passed");

    std::fs::remove_file(lab.world.path("received/outcomes.parquet")).unwrap();
    lab.world.write(
        "received/outcomes.csv",
        "_id,outcome,treatment,age
1,Normal,Drug X,25
",
    );
    lab.after("1 day").iter().for_each(|audit| drop(lab.answer(audit).unwrap()));
    assert_eq!(lab.anomalies(exchange), ["audit-rejected destination", "audit-unanswered destination"]);
}

#[test]
fn a_rejection_stays_after_an_accepted_audit() {
    let lab = InProcess::new();
    let exchange = lab.exchange(&clinic_contract());
    lab.world.edit("clinic/patients.csv", "Eve", "Eva");
    let [first, second] = [(); 2].map(|()| lab.regulator.open_audit(exchange, Side::Sender).unwrap());
    lab.clinic.answer_audit(bench(), first.id, lab.world.path("clinic").to_str(), &KeyColumns::new()).unwrap();
    assert_eq!(lab.answer(&second).unwrap().audit.state, AuditState::Accepted);
    assert_eq!(lab.anomalies(exchange), ["audit-rejected sender"]);
}

#[test]
fn an_overdue_mapping_shows_until_it_arrives() {
    let lab = InProcess::new();
    let exchange = lab.share(lab.agree(&clinic_contract())).unwrap();
    lab.after("7 days");
    assert!(lab.anomalies(exchange).is_empty());
    lab.after("1 second");
    assert_eq!(lab.anomalies(exchange), ["mapping-overdue destination"]);
    lab.receive(exchange).unwrap();
    assert!(lab.anomalies(exchange).is_empty());
}

#[test]
fn an_auditor_cannot_spend_what_the_schedule_needs() {
    let lab = InProcess::new();
    let exchange = lab.exchange(&with_challenges(4));
    lab.regulator.open_audit(exchange, Side::Sender).unwrap();
    let refusal = lab.regulator.open_audit(exchange, Side::Sender).unwrap_err();
    assert_eq!(
        (refusal.kind, refusal.message.as_str()),
        (Kind::NoChallenges, "the sender has no challenges left but the 3 that the schedule needs")
    );
    assert_eq!([(); 4].map(|()| lab.after("30 days").len()), [2, 2, 2, 0]);
}

#[test]
fn too_few_challenges_are_flagged_and_refilled_only_from_the_same_data() {
    let lab = InProcess::new();
    let exchange = lab.exchange(&with_challenges(1));
    assert_holds(
        &lab.lab.contracts().unwrap()[0].warnings[0],
        "the schedule needs 3 challenges and the contract gives 1",
    );
    lab.after("30 days").iter().for_each(|audit| drop(lab.answer(audit).unwrap()));
    assert!(lab.after("30 days").is_empty());
    assert_eq!(lab.anomalies(exchange), ["refill-not-made sender", "refill-not-made destination"]);

    let keys = KeyColumns::new();
    lab.world.edit("clinic/patients.csv", "Eve", "Eva");
    assert_holds(
        lab.clinic.refill(bench(), exchange, lab.world.path("clinic").to_str(), &keys).unwrap_err(),
        "the data is not what the receipt binds",
    );
    [&lab.clinic, &lab.lab].into_iter().for_each(|party| drop(party.refill(bench(), exchange, None, &keys).unwrap()));
    assert!(lab.anomalies(exchange).is_empty());
    let verdicts: Vec<_> = lab.after("1 second").iter().map(|audit| lab.answer(audit).unwrap().audit.state).collect();
    assert_eq!(verdicts, [AuditState::Accepted; 2]);
}

#[test]
fn the_obligation_ends_unless_it_is_held_and_then_the_key_can_go() {
    let lab = InProcess::new();
    let exchange: ExchangeId = lab.exchange(&with_challenges(10));
    let holds = || {
        lab.clinic.holds(&HoldsRequest { relation: "patients".to_owned(), key: vec!["P01".to_owned()] }).unwrap().len()
    };
    assert_holds(lab.clinic.destroy(exchange).unwrap_err(), "the exchange must be kept until");
    assert_holds(lab.clinic.set_legal_hold(exchange, true).unwrap_err(), "only an auditor");
    lab.regulator.set_legal_hold(exchange, true).unwrap();
    lab.after("1 year");
    assert_holds(lab.clinic.destroy(exchange).unwrap_err(), "under the legal hold of `regulator`");
    assert_eq!(holds(), 1);
    assert!(lab.record(exchange).sides.iter().all(|side| side.next_audit.is_some()), "the schedule goes on");
    assert_eq!(
        lab.answer(&lab.regulator.open_audit(exchange, Side::Sender).unwrap()).unwrap().audit.state,
        AuditState::Accepted
    );

    lab.regulator.set_legal_hold(exchange, false).unwrap();
    assert_eq!(holds(), 0);
    assert_holds(lab.regulator.open_audit(exchange, Side::Sender).unwrap_err(), "the exchange's retention ended");
    assert_holds(lab.clinic.destroy(exchange).unwrap_err(), "an audit of the exchange is still open");
    lab.after("4 days");
    let trace = TraceRequest {
        direction: Direction::Forward,
        party: lab.clinic.name().clone(),
        relation: "patients".to_owned(),
        key: vec!["P01".to_owned()],
    };
    let state = || (lab.platform.store.list("keys").unwrap().len(), lab.regulator.trace(&trace).unwrap().len());
    assert_eq!(state(), (3, 1));
    assert_eq!(lab.clinic.destroy(exchange).unwrap().state, ExchangeState::Destroyed);
    assert_eq!(state(), (2, 0));
    assert_eq!(lab.faults(), Vec::<String>::new());
    assert_eq!(lab.regulator.audits(exchange).unwrap().len(), 3, "the verdicts remain");
}

#[test]
fn the_agent_answers_the_real_brokers_schedule_and_refills() {
    let world = World::new();
    let exchange = world.exchange(&with_challenges(1).replace("30 days", "1 second"));
    let quiet = std::process::Stdio::null;
    let mut agent =
        world.command("clinic", "agent --from clinic --every").arg("1 second").stdout(quiet()).spawn().unwrap();
    let accepted = || {
        world
            .ok("regulator", &format!("audit list {exchange}"))
            .as_array()
            .unwrap()
            .iter()
            .filter(|audit| audit["state"] == "accepted")
            .count()
    };
    let outcome =
        (0..600).inspect(|_| std::thread::sleep(std::time::Duration::from_millis(300))).any(|_| accepted() >= 2);
    agent.kill().and_then(|()| agent.wait()).unwrap();
    assert!(outcome, "a second audit takes a refill");
    let events = world.ok("lab", "agent --once");
    assert_eq!([&events[0]["audit"]["state"], &events[1]["event"]], ["accepted", "refilled"]);
}

#[test]
fn a_refill_is_due_even_without_a_schedule() {
    let lab = InProcess::new();
    let exchange = lab.exchange(&with_challenges(1).replace("every = \"30 days\"", ""));
    lab.answer(&lab.regulator.open_audit(exchange, Side::Sender).unwrap()).unwrap();
    assert!(lab.anomalies(exchange).is_empty());
    lab.after("3 days");
    assert_eq!(lab.anomalies(exchange), ["refill-not-made sender"]);
}
