//! Erasures and corrections: approval, refusals, notices, saved copies and replays.

use serde_json::{Value, json};

use crate::support::*;

const NAMED: &str = "SELECT v.id, name, illness FROM visits v JOIN people p ON p.id = person";

fn approved(world: &World, party: &str, request: &str) -> String {
    let amendment = id(&world.ok(party, &format!("{request} --reason private-reason")));
    assert_eq!(world.ok("regulator", &format!("amendment approve {amendment}"))["state"], "approved");
    amendment
}

/// The unanswered ones, each as `kind relation:key`.
fn notices(world: &World, party: &str) -> Vec<String> {
    let line = |own: &Value| format!("{} {}:{}", own["kind"], own["relation"], own["key"][0]).replace('"', "");
    let mut all: Vec<_> = world.ok(party, "notice list")["notices"].as_array().unwrap().iter().map(line).collect();
    all.sort();
    all
}

#[test]
fn an_erasure_binds_until_it_is_approved_and_then_travels_hop_by_hop() {
    let world = World::new();
    world.join("uni");
    let challenged = visits(&world, NAMED, "").replace("audit.scheme = 'rows'", "");
    let (first, second) =
        (world.pass(&challenged, "data", "store/q.csv"), world.pass(&onward("_id", "'regulator'"), "store", "uni"));

    let plan = world.ok("clinic", "erase people 2 --cascade --dry-run");
    assert_eq!(
        plan["exchanges"][0]["ids"],
        json!([{ "relation": "people", "key": ["2"] }, { "relation": "visits", "key": ["11"] }])
    );
    assert_eq!(world.ok("clinic", "amendment list")["amendments"], json!([]));
    let amendment = id(&world.ok("clinic", "erase people 2 --cascade --reason private-reason"));
    assert_eq!(id(&world.ok("clinic", "erase people 2 --cascade --reason again")), amendment);
    world.edit("data/people.csv", "2,Benedict\n", "");
    world.edit("data/visits.csv", "11,2,mumps,50\n", "");
    assert_eq!(world.audit(&first, "sender", "--from data"), "rejected", "an amendment that nobody approved");
    for party in ["clinic", "lab"] {
        world.refused(party, &format!("amendment approve {amendment}"), "`regulator` to decide");
    }
    assert!(notices(&world, "lab").is_empty());
    assert_eq!(world.ok("regulator", "status")["to_decide"], json!([amendment]));

    world.ok("regulator", &format!("amendment approve {amendment}"));
    assert_eq!(world.ok("clinic", "holds people 2")["holds"], json!([]));
    assert!(!is_in_any_file(&world.path("homes/clinic"), "Benedict"));
    assert_eq!([world.audit(&first, "sender", "--from data"), world.audit(&first, "sender", "")], ["accepted"; 2]);
    assert_eq!(world.trace("regulator", "forward clinic people 2"), ["lab q:2", "uni r:4"]);

    assert_eq!((notices(&world, "lab"), notices(&world, "uni")), (vec!["erase q:2".to_owned()], vec![]));
    for command in ["notice list", "amendment list", "status", "report"] {
        let shown = world.ok("lab", command).to_string();
        assert!(!shown.contains("private-reason") && !shown.contains(r#""relation":"people""#), "{command}");
    }
    assert_eq!(world.ok("lab", "erase q 2 --reason notice")["state"], "approved");
    assert_eq!((notices(&world, "lab"), notices(&world, "uni")), (vec![], vec!["erase r:4".to_owned()]));
    assert!(!is_in_any_file(&world.path("homes/lab"), "mumps"));
    let store: Vec<_> =
        read(world.path("store/q.csv")).lines().filter(|line| !line.contains("mumps")).map(str::to_owned).collect();
    world.write("store/q.csv", store.join("\n"));
    assert_eq!(
        [world.audit(&first, "destination", ""), world.audit(&second, "sender", "--from store")],
        ["accepted"; 2]
    );
    assert_eq!(world.ok("lab", "erase q 1 --reason own-wish")["state"], "pending");

    let notice = id(&world.ok("uni", "notice list")["notices"][0]);
    world.refused("lab", &format!("notice keep {notice} --reason no"), "only the destination");
    assert_eq!(world.ok("uni", &format!("notice keep {notice} --reason claim"))["state"], "kept");
    world.assert_broker_lacks(&["Benedict", "private-reason"]);
    world.ok("regulator", "ledger verify --dir broker");
}

#[test]
fn after_a_correction_audits_expect_the_new_values_and_no_longer_the_old() {
    let world = World::new();
    let exchange = world.pass(&visits(&world, NAMED, ""), "data", "store/q.csv");
    world.refused("clinic", "correct people 2 --from data --reason none", "nothing to correct");
    copy_folder(&world.path("data"), &world.path("new"));
    world.edit("new/people.csv", "Benedict", "Bennet");
    let refused = id(&world.ok("clinic", "correct people 2 --from new --reason typo"));
    world.ok("regulator", &format!("amendment refuse {refused}"));
    world.refused("regulator", &format!("amendment approve {refused}"), "refused already");
    assert_eq!(world.audit(&exchange, "sender", ""), "accepted");
    assert!(!is_in_any_file(&world.path("homes/clinic"), "Bennet"));

    approved(&world, "clinic", "correct people 2 --from new");
    assert_eq!(
        ["--from new", "", "--from data"].map(|from| world.audit(&exchange, "sender", from)),
        ["accepted", "accepted", "rejected"]
    );
    assert!(!is_in_any_file(&world.path("homes/clinic"), "Benedict"));
    assert_eq!(
        world.run("clinic", "check --from data --json").exits(1).json()["exchanges"][0]["differing"][0]["key"],
        json!(["2"])
    );
    assert_eq!(notices(&world, "lab"), ["correct q:2"]);
    world.edit("store/q.csv", "Benedict", "Bennet");
    world.ok("lab", "correct q 2 --from store --reason notice");
    assert_eq!((world.audit(&exchange, "destination", ""), notices(&world, "lab")), ("accepted".to_owned(), vec![]));

    world.write("keys.csv", "2\n3\n");
    world.refused("clinic", "erase people --keys keys.csv --reason asked", "no header");
    world.write("keys.csv", "id\n2\n3\n99\n");
    approved(&world, "clinic", "erase people --keys keys.csv");
    assert_eq!((world.audit(&exchange, "sender", ""), notices(&world, "lab").len()), ("accepted".to_owned(), 2));
    assert!(!is_in_any_file(&world.path("homes/clinic"), "Bennet"));
}

#[test]
fn only_a_row_that_is_about_the_amended_one_gets_a_notice() {
    for (sql, erased, wanted) in [
        ("SELECT illness, count(*) AS n FROM visits GROUP BY 1 ORDER BY 1", "visits 10", [].as_slice()),
        ("SELECT illness, count(*) AS n FROM visits GROUP BY 1 ORDER BY 1", "visits 12", &["erase q:2"]),
        ("SELECT person, sum(cost) AS total FROM visits GROUP BY 1 ORDER BY 1", "people 1 --cascade", &["erase q:1"]),
        ("SELECT sum(cost) AS total FROM visits", "people 1 --cascade", &[]),
        ("SELECT DISTINCT illness FROM visits ORDER BY 1", "visits --keys flu.csv", &["erase q:1"]),
        ("SELECT id FROM visits WHERE cost > (SELECT avg(cost) FROM visits) ORDER BY 1", "visits 12", &["erase q:2"]),
        ("SELECT id, rank() OVER (ORDER BY cost) AS place FROM visits ORDER BY 1", "visits 11", &["erase q:2"]),
        ("SELECT id FROM visits ORDER BY 1", "people 1", &["erase q:1", "erase q:4"]),
    ] {
        let world = World::new();
        world.write("flu.csv", "id\n10\n13\n");
        world.pass(&visits(&world, sql, "amendments.approval = 'none'"), "data", "store");
        assert_eq!(world.ok("clinic", &format!("erase {erased} --reason asked"))["state"], "approved");
        assert_eq!(notices(&world, "lab"), wanted, "{sql}");
    }
}

#[test]
fn a_hold_a_term_or_a_pack_refuses_it_whole() {
    let world = World::new();
    let terms = visits(&world, NAMED, "");
    let (exchange, erase) = (world.pass(&terms, "data", "store"), "erase people 2 --reason asked");
    world.refused("clinic", "erase peeple 2 --reason asked", "did you mean `people`");
    world.ok("regulator", &format!("exchange hold {exchange}"));
    world.refused("clinic", erase, "legal hold");
    world.ok("regulator", &format!("exchange release {exchange}"));
    let pending = id(&world.ok("clinic", erase));
    world.ok("regulator", &format!("exchange hold {exchange}"));
    world.refused("regulator", &format!("amendment approve {pending}"), "legal hold");
    world.ok("regulator", &format!("exchange release {exchange}"));

    for pack in ["sec-17a-4", "federal-records"] {
        world.ok("regulator", &format!("policy mandate {pack} --party clinic"));
        world.refused("clinic", "erase people 1 --reason asked", pack);
        world.ok("regulator", &format!("policy mandate {pack} --lift"));
    }
    world.pass(&format!("amendments.approval = 'never'\n{terms}"), "data", "store");
    world.refused("clinic", "erase people 1 --reason asked", "allows no amendment");
    assert_eq!(world.ok("clinic", "amendment list")["amendments"].as_array().unwrap().len(), 1);
}

#[test]
fn with_no_auditor_the_other_party_decides() {
    let world = World::new();
    world.pass(&visits(&world, NAMED, "").replace("'regulator'", ""), "data", "store");
    let amendment = id(&world.ok("clinic", "erase people 2 --reason asked"));
    world.refused("regulator", &format!("amendment approve {amendment}"), "there is no amendment");
    let alerts = world.ok("lab", "agent --once --on-anomaly true");
    assert_eq!(alerts[0]["alert"]["event"], "amendment-to-decide");
    assert_eq!(world.ok("lab", &format!("amendment approve {amendment}"))["state"], "approved");
    assert_eq!(world.ok("lab", "agent --once --on-anomaly true")[0]["alert"]["event"], "notice");
}

#[test]
fn a_replay_says_what_can_no_longer_be_derived_and_checks_the_rest() {
    let world = World::new();
    let exchange = id(&world.ok("clinic", &format!("share {} --from data", world.agree(&visits(&world, NAMED, "")))));
    world.ok("lab", &format!("receive {exchange} --out copy"));
    copy_folder(&world.path("copy"), &world.path("as-received"));
    world.ok("lab", &format!("receive {exchange} --into store"));
    approved(&world, "clinic", "erase people 2 --cascade");
    world.ok("clinic", &format!("export {exchange} --out bundle.zip"));
    let saved = format!("homes/clinic/exchanges/{exchange}/witness");
    let verify = |witness: &str, result: &str| format!("verify bundle.zip --witness {witness} --result {result}");
    assert_eq!(
        world.ok("nobody", &verify(&saved, "copy"))["shortfall"]["underivable"],
        json!([{ "result": "q", "rows": [2] }])
    );
    copy_folder(&world.path("data"), &world.path("forged"));
    world.edit("forged/people.csv", "2,Benedict\n3,Cal", "3,Carl");
    world.refused("nobody", &verify("forged", "copy"), "that no amended row went into");

    world.ok("lab", "erase q 2 --reason notice");
    assert!(!is_in_any_file(&world.path("copy"), "Benedict"));
    assert_eq!(world.audit(&exchange, "destination", "--from copy"), "accepted");
    world.ok("clinic", &format!("export {exchange} --out bundle.zip"));
    assert_eq!(world.ok("nobody", &verify("data", "copy"))["shortfall"]["amended_by_destination"], 1);
    world.refused("nobody", &verify(&saved, "copy"), "nothing ties");
    world.ok("nobody", &verify(&saved, "as-received"));
}

#[test]
fn a_corrected_reference_says_whose_row_it_is() {
    let world = World::new();
    world.pass(
        &visits(&world, "SELECT id, illness FROM visits WHERE id <> 12 ORDER BY 1", "amendments.approval = 'none'"),
        "data",
        "store",
    );
    world.edit("data/visits.csv", "10,1,", "10,3,");
    world.edit("data/visits.csv", "13,1,", "13,2,");
    for row in ["10", "13"] {
        world.ok("clinic", &format!("correct visits {row} --from data --reason mixed-up"));
    }
    let cascade = |person: &str| {
        let plan = world.ok("clinic", &format!("erase people {person} --cascade --dry-run"));
        Vec::from_iter(
            plan["exchanges"][0]["ids"]
                .as_array()
                .unwrap()
                .iter()
                .map(|own| own["key"][0].as_str().unwrap().to_owned()),
        )
        .join(" ")
    };
    assert_eq!(["1", "2", "3"].map(cascade), ["1", "2 11 13", "10"]);
    assert_eq!(world.trace("regulator", "forward clinic people 3"), ["lab q:1"]);
}

#[test]
fn an_erased_row_stays_apart_from_its_equal_and_from_the_next_holder_of_its_id() {
    let world = World::new();
    let terms = visits(&world, "SELECT name FROM people ORDER BY 1", "amendments.approval = 'none'");
    let exchange = world.pass(&terms, "data", "store");
    world.ok("clinic", "erase people 1 --reason asked");
    world.write("data/people.csv", "id,name\n1,Benedict\n2,Cal\n");
    world.write("ids.csv", "relation,old,new\npeople,2,1\npeople,3,2\n");
    world.ok("clinic", "rekey --from data --mapping ids.csv");
    assert_eq!(
        (world.trace("regulator", "forward clinic people 1"), world.audit(&exchange, "sender", "--from data")),
        (vec!["lab q:2".to_owned()], "accepted".to_owned())
    );

    world.write("log/log.csv", "name\nAnn\nAnn\nBen\n");
    let exchange =
        world.pass(&(terms.replace("FROM people", "FROM log") + "\nwitness.log.key = ['*']"), "log", "other");
    let first = world.trace("regulator", "backward lab q 4").concat().replace("clinic log:", "").replace("-2", "-1");
    world.ok("clinic", &format!("erase log {first} --reason asked"));
    world.write("log/log.csv", "name\nAnn\nBen\n");
    assert_eq!(world.audit(&exchange, "sender", "--from log"), "accepted");
    world.write("log/log.csv", "name\nBen\n");
    assert_eq!(world.audit(&exchange, "sender", "--from log"), "rejected");
}

#[test]
fn a_notice_goes_on_through_a_key_whose_columns_are_in_another_order() {
    let world = World::new();
    world.join("uni");
    world.pass(
        &visits(&world, "SELECT person, cost, illness FROM visits", "amendments.approval = 'none'"),
        "data",
        "store --key q=person,cost",
    );
    world.pass(&onward("cost', 'person", "'regulator'"), "store", "uni");
    world.ok("clinic", "erase visits 11 --reason asked");
    assert_eq!(world.ok("lab", "erase q 2 50 --reason notice")["state"], "approved");
    assert_eq!(notices(&world, "uni"), ["erase r:4"]);
}
