//! Row audits: what a rejection names, samples, the move from challenges, and cheats.

use por_client::data::KeyColumns;
use por_protocol::api::documents::{Answer, Rotation};
use por_protocol::api::{AuditState, AuditView, PartyView, RotationRequest, Side};
use por_protocol::audit::rows::{Coefficients, Sealer, Sums, weighted};
use por_protocol::crypto::jws::Jws;
use por_protocol::{HexBytes, Nonce, SigningKey};
use serde_json::{Value, json};

use crate::support::*;

const ALL: &str = "SELECT id, illness, cost FROM visits";

/// Those of an exchange's latest audit, as its auditor sees them.
fn faults(world: &World, exchange: &str, side: &str) -> Vec<String> {
    let audits = world.ok("regulator", &format!("audit list {exchange}"));
    let latest = audits.as_array().unwrap().iter().rfind(|own| own["side"] == side).unwrap();
    let line = |own: &Value| format!("{} {} {}", own["relation"], own["key"][0], own["fault"]).replace('"', "");
    latest["faults"].as_array().unwrap().iter().map(line).collect()
}

#[test]
fn a_rejection_names_its_rows_and_can_be_closed_after_a_repair() {
    let world = World::new();
    let exchange = world.pass(&visits(&world, ALL, "audit.challenges = 1"), "data", "store/q.csv");
    std::fs::remove_dir_all(world.path(&format!("homes/clinic/exchanges/{exchange}/witness"))).unwrap();
    for _ in 0..3 {
        assert_eq!(world.audit(&exchange, "sender", "--from data"), "accepted");
    }
    copy_folder(&world.path("data"), &world.path("damaged"));
    world.edit("damaged/visits.csv", "11,2,mumps,50\n12,3,gout,63", "12,3,gout,64");
    assert_eq!(world.audit(&exchange, "sender", "--from damaged"), "rejected");
    assert_eq!(faults(&world, &exchange, "sender"), ["visits 11 missing", "visits 12 changed"]);
    assert!(!world.ok("lab", &format!("audit list {exchange}")).to_string().contains("visits"));
    assert_eq!(world.ok("regulator", "trace backward lab q 1")["rows"][0]["anomaly"], true);

    let close = format!("anomaly close {exchange} --side sender --reason restored");
    world.refused("regulator", &close, "since its last rejection");
    let sample = id(&world.ok("regulator", &format!("audit open {exchange} --sample 2")));
    assert_eq!(world.ok("clinic", &format!("audit answer {sample} --from data"))["sampled"], true);
    world.refused("regulator", &close, "since its last rejection");
    assert_eq!(world.audit(&exchange, "sender", "--from data"), "accepted");
    world.refused("clinic", &close, "only an auditor");
    let record = &world.ok("regulator", &close)["record"];
    assert_eq!((&record["anomalies"], &record["closed_anomalies"][0]["reason"]), (&json!([]), &json!("restored")));

    world.edit("store/q.csv", "gout", "goat");
    assert_eq!(world.audit(&exchange, "destination", ""), "rejected");
    assert_eq!(faults(&world, &exchange, "destination"), ["q 3 changed"]);
    world.ok("regulator", "ledger verify --dir broker");
}

#[test]
fn the_search_names_every_damaged_row_of_many_and_a_sample_only_its_own() {
    const ROWS: usize = 70_000;
    let (world, mut random) = (World::new(), fastrand::Rng::with_seed(3));
    let terms = visits(&world, "SELECT count(*) AS n, max(illness) AS last FROM visits", "");
    // One row is longer than a segment.
    let line = |row: usize| format!("{row},,{},1\n", if row == 9 { "x".repeat(20_000) } else { format!("v{row}") });
    let header = "id,person,illness,cost\n";
    world.write("data/visits.csv", header.to_owned() + &String::from_iter((0..ROWS).map(line)));
    let exchange = world.pass(&terms, "data", "store");

    let (mut damaged, mut wanted) = (header.to_owned(), Vec::new());
    for row in 0..ROWS {
        match if row == 9 {
            1
        } else if (65_000..66_000).contains(&row) {
            0
        } else {
            random.u32(..100)
        } {
            0 => wanted.push(format!("visits {row} missing")),
            1 => {
                damaged += &line(row).replace(",1\n", "x,1\n");
                wanted.push(format!("visits {row} changed"));
            }
            _ => damaged += &line(row),
        }
    }
    world.write("data/visits.csv", damaged);
    assert_eq!(world.audit(&exchange, "sender", "--from data"), "rejected");
    assert_eq!(faults(&world, &exchange, "sender"), wanted);

    let sample = id(&world.ok("regulator", &format!("audit open {exchange} --sample 1000")));
    let asked: Vec<Value> = world.party("clinic").api.list(&format!("/v1/audits/{sample}/sample"), None).unwrap();
    world.run("clinic", &format!("audit answer {sample} --from data")).exits(1);
    wanted.retain(|fault| asked.iter().any(|own| fault.starts_with(&format!("visits {} ", own["number"]))));
    assert_eq!((asked.len(), faults(&world, &exchange, "sender")), (1000, wanted));
    let sample = id(&world.ok("regulator", &format!("audit open {exchange} --sample 1000")));
    assert_eq!(world.ok("clinic", &format!("audit answer {sample}"))["state"], "accepted");
}

#[test]
fn a_side_moves_from_challenges_with_its_open_audit_and_keeps_its_row_key_through_a_rotation() {
    let world = World::new();
    let exchange = world.exchange(&clinic_contract());
    world.refused("regulator", &format!("audit open {exchange} --sample 1"), "--scheme rows");
    let open = id(&world.ok("regulator", &format!("audit open {exchange}")));
    copy_folder(&world.path("clinic"), &world.path("altered"));
    world.edit("altered/results.csv", "Placebo", "Other");
    world.edit("altered/results.csv", "Drug X", "Other");
    world.refused("clinic", &format!("refill {exchange} --scheme rows --from altered"), "not what the receipt binds");
    world.ok("clinic", &format!("refill {exchange} --scheme rows"));
    world.ok("clinic", "key rotate");
    assert_eq!(world.ok("clinic", &format!("audit answer {open} --from clinic"))["scheme"], "rows");
    assert_eq!(world.audit(&exchange, "destination", ""), "accepted");
}

#[test]
fn a_year_of_exchanges_is_received_opened_and_answered_in_bulk() {
    let world = World::new();
    let contract =
        world.agree(&visits(&world, "SELECT id, illness FROM visits WHERE id = $id", "parameters.id = 'int'"));
    let other = world.exchange(&clinic_contract());
    let shared: Vec<_> = (10..14)
        .map(|row| id(&world.ok("clinic", &format!("share {contract} --from data --param id={row}"))))
        .collect();
    let ids = |all: &Value, field: &str| {
        Vec::from_iter(all.as_array().unwrap().iter().map(|own| own[field].as_str().unwrap().to_owned()))
    };
    assert_eq!(ids(&world.ok("lab", "receive --all --into store --contract visits")["exchanges"], "id"), shared);
    assert_eq!(ids(&world.ok("regulator", "audit open --all")["audits"], "id").len(), 10);
    assert_eq!(ids(&world.ok("lab", "audit answer --all")["audits"], "state"), ["accepted"; 5]);
    world.edit("data/visits.csv", "12,3,gout", "12,3,goat");
    let answered = world.run("clinic", "audit answer --all --contract visits --from data --json").exits(1).json();
    let rejected = answered["audits"].as_array().unwrap().iter().filter(|own| own["state"] == "rejected");
    assert_eq!(ids(&rejected.cloned().collect(), "exchange"), [shared[2].clone()]);
    assert_eq!(ids(&world.ok("clinic", "audit list"), "exchange"), [other]);
}

#[test]
fn on_a_terminal_a_failing_answer_is_sent_only_if_the_user_says_so() {
    let world = World::new();
    let exchange = world.pass(&visits(&world, ALL, ""), "data", "store");
    let audit = id(&world.ok("regulator", &format!("audit open {exchange}")));
    world.edit("data/visits.csv", "11,2,mumps,50\n", "");
    for (reply, state) in [("", "open"), ("y", "rejected")] {
        let script =
            format!("echo {reply} | script --quiet --command '\"$POR\" audit answer {audit} --from data' /dev/null");
        assert_holds(Run::of(world.program("clinic", "sh").args(["-c", &script])).stdout, "it lacks visits:11");
        assert_eq!(world.ok("clinic", &format!("audit show {audit}"))["state"], state);
    }
}

#[test]
fn cheats_fail() {
    let lab = InProcess::new();
    let contract = lab.agree(&visits(&lab.world, ALL, ""));
    let exchange =
        lab.clinic.share(bench(), contract, &mut lab.data("data"), &Default::default(), false).unwrap().exchange.id;
    let open = || lab.regulator.open_audit(exchange, Side::Sender).unwrap();
    let honest =
        |audit: &AuditView| lab.clinic.prepare_answer(bench(), audit, None, &KeyColumns::new()).unwrap().0.answer;
    let send = |audit: &AuditView, answer| {
        lab.clinic
            .api
            .post_signed::<AuditView>(&format!("/v1/audits/{}/answer", audit.id), &Answer { audit: audit.id, answer })
    };
    let verdict = |answer| send(&open(), answer).unwrap().state;

    let first = open();
    let replayed = honest(&first);
    assert_eq!(send(&first, replayed.clone()).unwrap().state, AuditState::Accepted);
    assert_eq!(verdict(replayed.clone()), AuditState::Rejected, "a replayed answer");

    let sums = |answer: &HexBytes| Sums::from_answer(&answer.0).unwrap().1;
    let own_nonce = AuditView { nonce: Some(HexBytes(vec![0; 32])), ..first.clone() };
    assert_eq!(
        verdict(HexBytes(sums(&honest(&own_nonce)).plus(&sums(&replayed)).to_answer(0))),
        AuditState::Rejected,
        "saved sums"
    );
    assert_eq!(verdict(HexBytes(Sums::default().to_answer(0))), AuditState::Rejected, "no rows at all");

    lab.world.edit("data/visits.csv", "mumps,50\n12,3,gout,63", "gout,63\n12,3,mumps,50");
    let swapped =
        lab.clinic.answer_audit(bench(), open().id, lab.world.path("data").to_str(), &KeyColumns::new()).unwrap().audit;
    assert_eq!(Vec::from_iter(swapped.faults.iter().map(|own| own.key.concat())), ["11", "12"], "swapped rows");

    // Without its wrapping key, a party could keep sealed rows that nobody can open.
    let new = SigningKey::from_seed(&[9; 32]);
    let rotation = Rotation {
        broker: lab.clinic.api.broker,
        party: lab.clinic.name().clone(),
        old: lab.clinic.api.key.public(),
        new: new.public(),
    };
    for wrapping_key in [None, Some(HexBytes(vec![1; 32]))] {
        let request = RotationRequest {
            by_old: lab.clinic.api.sign(&rotation).unwrap(),
            by_new: Jws::sign(&rotation, &new).unwrap(),
            wrapping_key,
        };
        assert_holds(
            lab.clinic.api.post::<PartyView>("/v1/rotations", &request).unwrap_err(),
            "lacks your wrapping key",
        );
    }

    let last = open();
    assert_holds(send(&last, HexBytes(vec![0; 32])).unwrap_err(), "no verdict");
    assert_eq!(send(&last, honest(&last)).unwrap().state, AuditState::Accepted);
}

#[test]
fn the_vectors_hold() {
    let vectors: Value = read(repository("tests/vectors/row-audits-1.json")).parse().unwrap();
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let bytes = |value: &Value| text(value).parse::<HexBytes>().unwrap().0;
    let (exchange, side) = (text(&vectors["exchange"]).parse().unwrap(), text(&vectors["side"]).parse().unwrap());
    let (sealer, nonce) = (
        Sealer::new(&bytes(&vectors["row_key"]), &exchange, side).unwrap(),
        text(&vectors["nonce"]).parse::<Nonce>().unwrap(),
    );
    let (coefficients, mut expected) = (Coefficients::new(&text(&vectors["secret"]).parse().unwrap()), 0);
    for row in vectors["rows"].as_array().unwrap() {
        let (number, mut sealed) = (row["number"].as_u64().unwrap() as u32, bytes(&row["cells"]));
        sealer.seal(number, &mut sealed).unwrap();
        let tags: Vec<_> = coefficients.tags(&sealed).collect();
        assert_eq!(
            (sealed, json!(Vec::from_iter(tags.iter().map(u64::to_string)))),
            (bytes(&row["sealed"]), row["tags"].clone())
        );
        expected = weighted(expected, &nonce, number, &tags);
    }
    let sums = Sums::from_bytes(&bytes(&vectors["sums"])).unwrap();
    assert!(coefficients.accept(&sums, expected) && !coefficients.accept(&sums, expected + 1));
}
