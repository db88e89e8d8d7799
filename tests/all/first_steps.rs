//! What a new user meets: help, completions, a drafted contract, and mistakes pointed out.

use por_protocol::contract::Terms;
use serde_json::json;

use crate::support::*;

/// Each command that has none beneath it, with its help.
fn helps(world: &World, command: &str) -> Vec<(String, String)> {
    let help = world.run("nobody", &format!("{command} --help")).exits(0).stdout;
    let Some((_, listed)) = help.split_once("Commands:\n") else { return vec![(command.to_owned(), help)] };
    let names = listed.lines().map_while(|line| line.split_whitespace().next()).filter(|name| *name != "help");
    names.flat_map(|name| helps(world, &format!("{command} {name}"))).collect()
}

#[test]
fn every_command_has_an_example_of_itself() {
    let all = helps(&World::offline(), "");
    assert!(all.len() > 50);
    for (command, help) in all {
        assert!(
            help.split_once("Example").is_some_and(|(_, rest)| rest.contains(&format!("por{command}"))),
            "{command}"
        );
    }
}

#[test]
fn bash_completes_a_command() {
    let script = r#"source <("$POR" completions bash); COMP_WORDS=(por contract pro) COMP_CWORD=2; _por por pro contract; echo "$COMPREPLY""#;
    assert_eq!(Run::of(World::offline().program("nobody", "bash").args(["-c", script])).exits(0).stdout, "propose\n");
}

#[test]
fn colour_and_progress_are_for_a_terminal_only() {
    let world = World::offline();
    let on_a_terminal = |line: &str, no_color| {
        let mut script = world.program("nobody", "script");
        script.args(["-qec", &format!("\"$POR\" {line}"), "/dev/null"]).env("TERM", "xterm").env("NO_COLOR", no_color);
        Run::of(&mut script).exits(0).stdout
    };
    assert!(on_a_terminal("--help", "").contains('\u{1B}') && !on_a_terminal("--help", "1").contains('\u{1B}'));
    let witness = "witness --data clinic --contract contract.toml --out out";
    assert_holds(on_a_terminal(witness, ""), "planning");
    assert_eq!(world.run("nobody", witness).exits(0).stderr, "");
}

#[test]
fn a_drafted_contract_has_keys_and_references_and_can_be_shared_under() {
    let world = World::new();
    world.write("clinic/doses.csv", "comment,result_id,number,mg\na,R01,1,5\nb,R01,2,5\nc,R02,1,9\n");
    world.write("clinic/wards.csv", "id,name\n1,North\n");
    world.write("high-doses.sql", "\u{FEFF}SELECT mg, 'it''s \"\\' AS odd\r\nFROM doses WHERE mg > $least\r\n");
    let command =
        "contract new --data clinic --query high-doses.sql --param least=int --destination lab --out new.toml";
    let witness = &world.ok("clinic", command)["terms"]["witness"];
    let proposed = |name: &str| json!([witness[name]["key"], witness[name]["references"]]);
    assert_eq!(proposed("doses"), json!([["result_id", "number"], { "result_id": "results" }]));
    assert_eq!(proposed("results"), json!([["r_id"], { "p_id": "patients" }]));
    assert_eq!((proposed("patients"), proposed("wards")), (json!([["p_id"], {}]), json!([null, null])));
    world.refused("clinic", command, "`new.toml` exists");
    world.agree(&read(world.path("new.toml")));
    let shared = world.ok("clinic", "share high-doses --from clinic --param least=5");
    assert_eq!(shared["record"]["results"][0]["rows"], 1);
}

#[test]
fn a_mistake_in_a_contract_is_underlined_with_a_guess() {
    let check = "\n[[check]]\nkind = \"group-size\"\nresult = \"outcomes\"\nrelation = \"patients\"\nat-least = 2\n";
    for (right, wrong, underlined, guess) in [
        ("auditors =", "auditor =", "auditor", "auditors"),
        ("answer-within", "answer_within", "answer_within", "answer-within"),
        ("[result.outcomes]", "[result.outcome]", "outcome", "outcomes"),
        ("group-size", "groupsize", "\"groupsize\"", "group-size"),
        ("at-least", "atleast", "atleast", "at-least"),
        ("relation = \"patients", "relation = \"patient", "\"patient\"", "patients"),
    ] {
        let error = Terms::from_toml(&(clinic_contract() + check).replace(right, wrong)).unwrap_err();
        assert_holds(&error, &format!("did you mean `{guess}`?"));
        let (line, marks) = error.excerpt.as_ref().unwrap().split_once('\n').unwrap();
        assert_holds(line, wrong);
        assert_eq!(&line[marks.find('^').unwrap()..marks.len()], underlined);
    }
}

#[test]
fn a_slip_in_a_name_is_not_taken_for_an_all_clear() {
    let world = World::new();
    world.exchange(&clinic_contract());
    assert_holds(&world.ok("clinic", "holds patient P01")["doubt"], "did you mean `patients`?");
    assert_holds(&world.ok("clinic", "holds patients P01 2")["doubt"], "the key of `patients` is `p_id text`");
    assert_eq!(
        world.ok("clinic", "holds patients P02"),
        json!({ "holds": [], "doubt": null, "complete": true, "gaps": [], "notes": [] })
    );
    world.edit("contract.toml", "\"lab\"", "\"lba\"");
    world.refused("clinic", "contract propose contract.toml", "did you mean `lab`?");
}
