//! SQL that PostgreSQL refuses, and that the first release answered.

use crate::support::*;

/// A number is compared with text.
fn accidental() -> String {
    clinic_contract().replace("p.age < 40", "p.age < 40 AND p.age::text <> 0")
}

#[test]
fn an_accident_is_refused_in_all_that_is_new() {
    let world = World::new();
    world.write("terms.toml", accidental());
    world.write("q.sql", "SELECT p_id FROM patients WHERE age::text <> 0");
    for command in [
        "witness --data clinic --query q.sql --key patients=p_id --out out",
        "contract new --data clinic --query q.sql --destination lab",
        "contract check terms.toml --data clinic",
    ] {
        assert_holds(world.refused("clinic", command, "text").stderr, "^");
    }
    // Only data shows the types, so the contract can be signed, but nothing is shared under it.
    let contract = world.agree(&accidental());
    for options in ["", "--as-is"] {
        world.refused("clinic", &format!("share {contract} --from clinic {options}"), "text");
    }
    assert_eq!(world.ok("clinic", "exchange list"), serde_json::json!([]));
}

#[test]
fn a_contracts_file_may_be_signed_already_so_its_accident_runs_with_a_warning() {
    let world = World::offline();
    world.write("terms.toml", accidental());
    let run = world.run("clinic", "witness --data clinic --contract terms.toml --out out").exits(0);
    assert_holds(&run.stderr, "a new contract would be refused");
    assert_holds(&run.stderr, "help: ");
    assert_eq!(read_parquet(world.path("out/result/outcomes.parquet")).num_rows(), 2);
}

#[test]
fn a_schema_never_stands_for_another_relation() {
    let world = World::offline();
    world.write("data/person.csv", "id\n1\n");
    world.write("q.sql", "SELECT id FROM cdm.person");
    let witness = "witness --data data --query q.sql --key person=id --out out";
    world.ok("clinic", witness);
    assert_eq!(
        world.ok("clinic", "contract new --data data --query q.sql --destination lab")["terms"]["witness"]["person"]["key"]
            [0],
        "id"
    );
    world.write("data/cdm.person.csv", "id\n2\n");
    world.refused("clinic", witness, "`person` is another relation");
}
