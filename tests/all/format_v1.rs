//! What was stored in format version 1 must open in every later release. The fixture is never regenerated.

use por_protocol::api::AmendmentKind;
use std::sync::Arc;

use por_client::data::KeyColumns;
use por_client::evidence::bundle::Bundle;
use por_protocol::api::documents::Answer;
use por_protocol::api::{AuditState, AuditView, Direction, Side, TraceRequest};
use por_protocol::{Digest, SigningKey};

use crate::support::*;

const FIXTURE: &str = "tests/fixtures/format-1";

/// The parties' keys are derived here, as the master key is, so that none is committed.
pub fn open(world: World) -> InProcess {
    for party in ["clinic", "lab", "regulator"] {
        world.write(&format!("homes/{party}/key.pem"), SigningKey::from_seed(&Digest::of(party).0).to_pem().unwrap());
    }
    InProcess::open(world, TestClock::at("2026-12-01T00:00:00Z".parse().unwrap()), |store| Arc::new(store))
}

#[test]
fn a_store_receipts_and_answers_of_version_1_open_whole() {
    let world = World::offline();
    copy_folder(&repository(FIXTURE), &world.path(""));
    let lab = open(world);
    let exchange = lab.regulator.exchanges(None).unwrap()[0].id;
    for party in [&lab.clinic, &lab.lab] {
        assert_eq!(
            Bundle::read(&party.home.exchange(exchange))
                .unwrap()
                .verify(por_protocol::attestation::nitro::Root::AWS)
                .unwrap()
                .0
                .exchange,
            exchange
        );
    }
    // The engine and the built-in checks are left out, being large build output.
    assert!(
        lab.faults().len() == 2
            && lab.faults().iter().all(|fault| fault.contains("`objects/") && fault.ends_with("is missing"))
    );

    let answers: Vec<(Side, Answer)> = serde_json::from_str(&read(lab.world.path("answers.json"))).unwrap();
    assert_eq!(answers.len(), 2);
    for (side, answer) in answers {
        let party = if side == Side::Sender { &lab.clinic } else { &lab.lab };
        assert_eq!(
            party.api.post_signed::<AuditView>(&format!("/v1/audits/{}/answer", answer.audit), &answer).unwrap().state,
            AuditState::Accepted
        );
    }
    let received = lab.world.path("received");
    for audit in lab.after("30 days") {
        let (party, from) =
            if audit.side == Side::Sender { (&lab.clinic, None) } else { (&lab.lab, received.to_str()) };
        assert_eq!(
            party.answer_audit(bench(), audit.id, from, &KeyColumns::new()).unwrap().audit.state,
            AuditState::Accepted
        );
    }
    assert_eq!(lab.regulator.audits(exchange).unwrap().len(), 4);
    let trace = TraceRequest {
        direction: Direction::Backward,
        party: lab.lab.name().clone(),
        relation: "outcomes".to_owned(),
        key: vec!["2".to_owned()],
    };
    assert_eq!(
        lab.regulator.trace(&trace).unwrap().into_iter().flat_map(|row| row.key.unwrap()).collect::<Vec<_>>(),
        ["P04", "R04"]
    );
    lab.exchange(&clinic_contract());
}

#[test]
fn an_exchange_of_version_1_is_amended() {
    let world = World::offline();
    copy_folder(&repository(FIXTURE), &world.path(""));
    let lab = open(world);
    let amendment = lab.amend(&lab.clinic, AmendmentKind::Erase, ("patients", "P04"), "");
    lab.regulator.decide_amendment(amendment.id, true, "").unwrap();
    assert_eq!(lab.lab.notices(None, true).unwrap()[0].key, Some(vec!["2".to_owned()]));
    let audit = lab.clinic.open_audits().unwrap().into_iter().find(|own| own.side == Side::Sender).unwrap();
    assert_eq!(lab.answer(&audit).unwrap().audit.state, AuditState::Accepted);
    assert!(!is_in_any_file(lab.clinic.home.path(), "Eve"));
}

#[test]
#[ignore = "writes a fixture, which is done once for each format version"]
fn write_the_fixture() {
    let (lab, fixture) = (open(World::offline()), repository(FIXTURE));
    assert!(!fixture.exists(), "a released format's fixture must not change");
    let exchange = lab.exchange(&clinic_contract());
    let answers = Side::BOTH.map(|side| {
        let audit = lab.regulator.open_audit(exchange, side).unwrap();
        let party = if side == Side::Sender { &lab.clinic } else { &lab.lab };
        (side, party.prepare_answer(bench(), &audit, None, &KeyColumns::new()).unwrap().0)
    });
    write(fixture.join("answers.json"), serde_json::to_string_pretty(&answers).unwrap());
    keep_as_fixture(&lab.world, &fixture);
}

pub fn keep_as_fixture(world: &World, fixture: &std::path::Path) {
    for file in ["broker", "homes", "received"].into_iter().flat_map(|folder| files_under(&world.path(folder))) {
        let bytes = std::fs::read(&file).unwrap();
        if bytes.len() < 100_000 && !file.ends_with("key.pem") && !file.ends_with("stored.json") {
            write(fixture.join(file.strip_prefix(world.path("")).unwrap()), bytes);
        }
    }
}
