//! Bad input gets a clear error, and changes nothing.

use std::sync::Arc;

use arrow_array::{Decimal128Array, StringArray};

use crate::support::*;

#[test]
fn bad_data_is_refused_by_name() {
    let world = World::new();
    let share = format!("share {} --from clinic", world.agree(&clinic_contract()));
    let (before, patients) = (world.stored_objects(), read(world.path("clinic/patients.csv")));
    for (from, to, cause) in [
        ("P02,Bob", "P01,Bob", "relation `patients`: the key `p_id` is repeated: `P01`"),
        ("P02,Bob", ",Bob", "the key column `p_id` is NULL in row 2"),
        ("p_id,", "pid,", "the column `p_id` is missing"),
        (",age", ",years", "there is no column `p.age`"),
        (",name", ",nickname", "the `required-columns` check failed: the witness lacks `patients.name`"),
    ] {
        world.write("clinic/patients.csv", patients.replace(from, to));
        world.refused("clinic", &share, cause);
        world.refused("clinic", &format!("{share} --as-is"), cause);
    }
    world.refused("clinic", "share outcomes-under-40 --from nowhere", "`nowhere` does not exist");
    assert_eq!(world.stored_objects(), before);
    assert_eq!(world.ok("lab", "exchange list"), serde_json::json!([]));
}

#[test]
fn only_the_sender_shares_and_only_while_both_have_signed() {
    let world = World::new();
    let contract = id(&world.ok("clinic", "contract propose contract.toml"));
    let share = format!("share {contract} --from clinic");
    world.refused("clinic", &share, "the contract is not signed by `lab` yet");
    world.ok("regulator", &format!("contract sign {contract}"));
    world.refused("clinic", &share, "not signed by `lab` yet");
    world.ok("lab", &format!("contract sign {contract}"));
    world.refused("lab", &share, "only the sender, `clinic`, shares");
    let exchange = id(&world.ok("clinic", &share));
    world.refused("regulator", &format!("receive {exchange} --out out"), "only the destination, `lab`");
    world.refused("lab", &format!("audit open {exchange}"), "only an auditor");
    world.refused("regulator", &format!("audit open {exchange} --side destination"), "has not fetched the result");
}

#[test]
fn a_mapping_must_cover_exactly_the_result() {
    let world = World::new();
    let exchange = id(&world.ok("clinic", &format!("share {} --from clinic", world.agree(&clinic_contract()))));
    world.ok("lab", &format!("receive {exchange} --out out"));
    let (before, lab, finalize) =
        (world.stored_objects(), world.party("lab"), format!("finalize {exchange} --mapping mapping.csv"));
    for (second_row, cause) in [
        ("", "the mapping misses `_row` 2 of `outcomes`"),
        ("outcomes,2,t,b\noutcomes,3,t,c", "the mapping invents `_row` 3 of `outcomes`"),
        ("outcomes,1,t,b", "the mapping repeats `_row` 1 of `outcomes`"),
        ("outcome,2,t,b", "the mapping invents a result `outcome`"),
        ("outcomes,2,t,", "gives `_row` 2 of `outcomes` no relation or no key"),
    ] {
        let file = format!("result,_row,relation,key\noutcomes,1,t,a\n{second_row}");
        world.write("mapping.csv", &file);
        world.refused("lab", &finalize, cause);
        // The broker must not rely on `por` having looked.
        let statement = por_protocol::api::documents::MappingStatement {
            exchange: exchange.parse().unwrap(),
            sha256: por_protocol::Digest::of(&file),
            keys: Default::default(),
        };
        let (path, signed) = (format!("/v1/exchanges/{exchange}/mapping"), lab.api.sign(&statement).unwrap());
        assert_holds(
            lab.api
                .send_file::<serde_json::Value>(reqwest::Method::PUT, &path, Some(&signed), file.into())
                .unwrap_err(),
            cause,
        );
    }
    assert_eq!(world.stored_objects(), before);

    world.write("mapping.csv", "result,_row,relation,key\noutcomes,1,t,a\noutcomes,2,t,b\n");
    assert_eq!(world.ok("lab", &finalize), world.ok("lab", &finalize));
    world.edit("mapping.csv", "t,b", "t,c");
    world.refused("lab", &finalize, "finalised with another mapping");
}

#[test]
fn an_audit_takes_one_answer_and_challenges_run_out() {
    let world = World::new();
    let exchange =
        world.exchange(&clinic_contract().replace("challenges = 100\nevery = \"30 days\"", "challenges = 2"));
    let audit = id(&world.ok("regulator", &format!("audit open {exchange}")));
    world.refused("lab", &format!("audit answer {audit}"), "the audit is for `clinic` to answer");
    world.refused("clinic", &format!("audit answer {audit} --from lab"), "`lab` has no relation `patients`");
    world.edit("clinic/results.csv", "R01,P01,Normal,Drug X\n", "");
    world.refused(
        "clinic",
        &format!("audit answer {audit} --from clinic"),
        "the audit was rejected: the data lacks results:R01",
    );
    let before = world.stored_objects();
    world.refused("clinic", &format!("audit answer {audit}"), "the audit has had its one answer, which was rejected");
    assert_eq!(world.stored_objects(), before);

    assert_eq!(world.audit(&exchange, "sender", ""), "accepted");
    let refusal = world.refused("regulator", &format!("audit open {exchange}"), "the sender has no challenges left");
    assert_eq!(refusal.json()["type"], "urn:por:problem:no-challenges");
    assert_eq!(world.audit(&exchange, "destination", ""), "accepted");
}

#[test]
fn a_query_that_passes_a_limit_publishes_nothing() {
    let world = World::new();
    let hungry = "[queries]\nbig = 'SELECT count(DISTINCT value) AS n FROM generate_series(1, 50000000)'";
    for (limits, cause) in [
        ("fuel = 1000000", "the query ran out of fuel: its limit is 1000000"),
        ("memory = '64 MiB'", "the query ran out of memory: its limit is 64 MiB"),
    ] {
        let contract = world.agree(&format!("{}\n[limits]\n{limits}", clinic_contract().replace("[queries]", hungry)));
        let before = world.stored_objects();
        world.refused("clinic", &format!("share {contract} --from clinic"), cause);
        world.refused("clinic", &format!("share {contract} --from clinic --as-is"), cause);
        assert_eq!(world.stored_objects(), before);
    }
}

#[test]
fn an_error_that_quotes_a_value_reaches_only_the_sender() {
    let world = World::new();
    world.edit("clinic/patients.csv", "Alice", "Alice Liddell");
    let contract = world.agree(&clinic_contract().replace("p.age < 40", "CAST(p.name AS INT) > 0"));
    world.refused("clinic", &format!("share {contract} --from clinic --as-is"), "Alice Liddell");
    world.assert_broker_lacks(&["Alice Liddell"]);
    assert_eq!(world.ok("lab", "exchange list"), serde_json::json!([]));
}

#[test]
fn a_store_that_would_change_a_value_is_an_error_now() {
    let world = World::new();
    let exchange = id(&world.ok(
        "clinic",
        &format!("share {} --from clinic", world.agree(&clinic_contract().replace("p.age\n", "p.age / 2.0 AS age\n"))),
    ));
    let text = |value| Arc::new(StringArray::from(vec![value])) as _;
    let whole_years = Arc::new(Decimal128Array::from(vec![51]).with_precision_and_scale(5, 0).unwrap());
    let table = parquet(vec![("outcome", text("High")), ("treatment", text("None")), ("age", whole_years)]);
    world.write("narrow/outcomes.parquet", &table);
    world.refused(
        "lab",
        &format!("receive {exchange} --into narrow"),
        "column `age` cannot be read as `decimal(5,0)` without loss",
    );
    assert_eq!(std::fs::read(world.path("narrow/outcomes.parquet")).unwrap(), table);

    world.write("clash/outcomes.csv", "r_id,outcome,treatment,age\nR01,High,Drug X,12.5\n");
    world.refused(
        "lab",
        &format!("receive {exchange} --into clash --key outcomes=r_id"),
        "`r_id` = `R01`, with another value in `outcome`",
    );
    world.write("short/outcomes.csv", "outcome,age\nHigh,1\n");
    world.refused("lab", &format!("receive {exchange} --into short"), "the table has no column `treatment`");
    assert_eq!(world.ok("lab", &format!("exchange show {exchange}"))["state"], "published");
}

#[test]
fn a_mistake_in_a_contract_is_pointed_at() {
    let world = World::new();
    for (from, to, cause) in [
        ("6 years", "6 yeers", "5 | retain = \"6 yeers\"\n    |          ^^^^^^^^^"),
        ("require =", "requires =", "there is no term `requires` here"),
        ("require =", "requires =", "did you mean `require`?"),
        ("[result.outcomes]", "[result.outcome]", "did you mean `outcomes`?"),
        ("destination = \"lab\"", "destination = \"clinic\"", "a party has two roles"),
        ("destination = \"lab\"", "destination = \"lav\"", "no party called `lav` has joined"),
        ("outcomes = ", "\"../x\" = ", "`../x` cannot be the name of a query"),
        ("challenges = 100", "challenges = 10001", "more than 10000 challenges"),
        ("p.age < 40", "p.age < random()", "rule `immutable-functions`: `random`"),
    ] {
        world.write("bad.toml", clinic_contract().replace(from, to));
        world.refused("clinic", "contract propose bad.toml", cause);
    }
    assert_eq!(world.ok("clinic", "contract list"), serde_json::json!([]));
}

#[test]
fn wrong_usage_exits_with_2_and_still_prints_json() {
    let world = World::offline();
    assert_eq!(world.run("clinic", "share --json").exits(2).json()["type"], "urn:por:problem:usage");
    world.run("clinic", "receive 1234 --into a --out b").exits(2);
    world.refused("clinic", "contract list", "has not joined a broker");
}

#[test]
fn fetching_never_overwrites_an_earlier_result() {
    let world = World::new();
    let share = format!("share {} --from clinic", world.agree(&clinic_contract()));
    let first = id(&world.ok("clinic", &share));
    world.edit("clinic/results.csv", "Low", "High");
    let second = id(&world.ok("clinic", &share));
    (0..2).for_each(|_| drop(world.ok("lab", &format!("receive {first} --out out"))));
    world.refused("lab", &format!("receive {second} --out out"), "`out/outcomes.parquet` already holds other rows");
    assert_eq!(world.audit(&first, "destination", ""), "accepted");
}
