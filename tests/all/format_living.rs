//! The first stored formats of row audits, amendments and notices must open in every later release. The fixture is
//! never regenerated.

use por_client::data::KeyColumns;
use por_protocol::api::{AmendmentKind, AuditState, AuditView, Fault, NoticeState, PersonRequest, Side};

use crate::format_v1::{keep_as_fixture, open};
use crate::support::*;

const FIXTURE: &str = "tests/fixtures/living-1";
const SQL: &str = "SELECT v.id, name FROM visits v JOIN people p ON p.id = person";

fn answer(lab: &InProcess, audit: &AuditView, from: &str) -> AuditView {
    let party = if audit.side == Side::Sender { &lab.clinic } else { &lab.lab };
    party.answer_audit(bench(), audit.id, lab.world.path(from).to_str(), &KeyColumns::new()).unwrap().audit
}

#[test]
fn tags_amendments_notices_and_searches_open_whole() {
    let world = World::offline();
    copy_folder(&repository(FIXTURE), &world.path(""));
    let lab = open(world);
    let exchange = lab.regulator.exchanges(None).unwrap()[0].id;
    let audits = lab.regulator.audits(exchange).unwrap();
    assert_eq!((audits[0].faults[0].key.concat(), audits[0].faults[0].fault), ("12".to_owned(), Fault::Changed));
    assert_eq!(lab.record(exchange).closed_anomalies[0].reason.as_deref(), Some("restored"));
    assert_eq!((audits[2].sample, lab.answer(&audits[2]).unwrap().audit.state), (Some(2), AuditState::Accepted));
    assert_eq!(lab.lab.notices(None, false).unwrap()[0].state, NoticeState::Kept);

    let pending =
        lab.regulator.amendments(None).unwrap().into_iter().find(|own| own.kind == AmendmentKind::Correct).unwrap();
    lab.regulator.decide_amendment(pending.id, true, "").unwrap();
    let open = |side| lab.regulator.open_audit(exchange, side).unwrap();
    assert_eq!(lab.answer(&open(Side::Sender)).unwrap().audit.state, AuditState::Accepted);
    assert!(is_in_any_file(lab.clinic.home.path(), "Carl"));
    assert_eq!(answer(&lab, &open(Side::Destination), "received").state, AuditState::Accepted);
    let person = lab.clinic.person(&PersonRequest {
        party: lab.clinic.name().clone(),
        relation: "people".to_owned(),
        key: vec!["1".to_owned()],
    });
    assert_eq!(person.unwrap().referring.len(), 2);
    lab.exchange(&row_contract());
}

#[test]
#[ignore = "writes a fixture, which is done once for each format version"]
fn write_the_fixture() {
    let (lab, fixture) = (open(World::offline()), repository(FIXTURE));
    assert!(!fixture.exists(), "a released format's fixture must not change");
    let contract = lab.agree(&visits(&lab.world, SQL, ""));
    let exchange =
        lab.clinic.share(bench(), contract, &mut lab.data("data"), &Default::default(), false).unwrap().exchange.id;
    lab.receive(exchange).unwrap();
    copy_folder(&lab.world.path("data"), &lab.world.path("other"));
    lab.world.edit("other/visits.csv", "12,3,", "12,1,");
    for from in ["other", "data"] {
        answer(&lab, &lab.regulator.open_audit(exchange, Side::Sender).unwrap(), from);
    }
    lab.regulator.close_anomaly(exchange, Side::Sender, "restored").unwrap();
    lab.regulator
        .decide_amendment(lab.amend(&lab.clinic, AmendmentKind::Erase, ("people", "2"), "").id, true, "")
        .unwrap();
    lab.lab.keep_row(lab.lab.notices(None, true).unwrap()[0].id, "needed").unwrap();
    lab.world.edit("other/people.csv", "Cal", "Carl");
    lab.amend(&lab.clinic, AmendmentKind::Correct, ("people", "3"), "other");
    lab.regulator.open_sampled_audit(exchange, Side::Sender, Some(2)).unwrap();
    keep_as_fixture(&lab.world, &fixture);
}
