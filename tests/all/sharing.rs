//! The worked example, and its variations, through real processes.

use serde_json::json;

use crate::support::*;

#[test]
fn the_demo_tells_the_story_in_a_screenful() {
    let story = World::offline().run("nobody", "demo").exits(0).stdout;
    for part in ["outcomes-under-40", "lab outcomes:B01", "accepted", "lacks patients:P04: rejected", "`random`"] {
        assert_holds(&story, part);
    }
    assert!(story.lines().count() <= 24);
}

#[test]
fn the_worked_example_runs_from_contract_to_audit() {
    let mut world = World::new();
    // Long enough not to turn up in ciphertext by chance.
    world.edit("clinic/patients.csv", "Alice", "Alice Liddell");
    world.edit("clinic/results.csv", "Drug X", "Drug Xylometazoline");
    let proposed = world.ok("clinic", "contract propose contract.toml");
    assert_eq!((&proposed["state"], &proposed["awaiting"]), (&json!("proposed"), &json!(["lab"])));
    let signing = world.run("lab", &format!("contract sign {}", id(&proposed))).exits(0).stdout;
    for party in ["clinic", "lab", "regulator"] {
        assert_holds(&signing, world.ok(party, "key")["fingerprint"].as_str().unwrap());
    }

    let exchange = id(&world.ok("clinic", "share outcomes-under-40 --from clinic"));
    let saved = world.path(&format!("homes/clinic/exchanges/{exchange}/witness"));
    assert_eq!(rows_of(&read_parquet(saved.join("patients.parquet"))), ["P01|Alice Liddell|25", "P04|Eve|38"]);
    let secrets = ["Alice Liddell", "Xylometazoline", "r.outcome", "outcomes-under-40", "patients", &exchange];
    world.assert_broker_lacks(&secrets);

    world.ok("lab", &format!("receive {exchange} --out out"));
    assert_eq!(
        rows_of(&read_parquet(world.path("out/outcomes.parquet"))),
        ["1|R01|Normal|Drug Xylometazoline|25", "2|R04|Low|Placebo|38"]
    );
    world.edit("lab/outcomes.csv", "B03", "B02,Low,Placebo,38\nB01,Normal,Drug Xylometazoline,25\nB03");
    world.write("mapping.csv", "result,_row,relation,key\noutcomes,2,outcomes,B02\noutcomes,1,outcomes,B01\n");
    assert_eq!(world.ok("lab", &format!("finalize {exchange} --mapping mapping.csv"))["state"], "finalized");
    assert_eq!(files_under(&world.path("broker/store/staging")), Vec::<std::path::PathBuf>::new());

    world.kill();
    world.run("clinic", "status").exits(3);
    world.start();
    assert_eq!(world.trace("regulator", "forward clinic patients P01"), ["lab outcomes:B01"]);
    assert_eq!(world.trace("regulator", "forward clinic results R04"), ["lab outcomes:B02"]);
    assert_eq!(world.trace("regulator", "backward lab outcomes B02"), ["clinic patients:P04", "clinic results:R04"]);
    assert!(world.trace("regulator", "forward clinic patients P02").is_empty());
    for (side, from) in [
        ("sender", ""),
        ("sender", "--from clinic"),
        ("destination", ""),
        ("destination", "--from lab"),
        ("destination", "--from out"),
    ] {
        assert_eq!(world.audit(&exchange, side, from), "accepted", "{side} {from}");
    }
    for party in ["clinic", "lab"] {
        let kept =
            por_client::evidence::bundle::Bundle::read(&world.path(&format!("homes/{party}/exchanges/{exchange}")))
                .unwrap();
        assert!(
            kept.verify(por_protocol::attestation::nitro::Root::AWS).unwrap().0.mapping.is_some(),
            "{party} keeps the final receipt"
        );
    }

    // The name is kept without being shared.
    world.edit("clinic/patients.csv", "Eve", "Eva");
    world.edit("lab/outcomes.csv", "Low,Placebo,38", "Low,Placebo,39");
    assert_eq!(world.audit(&exchange, "sender", "--from clinic"), "rejected");
    assert_eq!(world.audit(&exchange, "destination", "--from lab"), "rejected");
    assert_eq!(world.ok("regulator", "status")["anomalies"].as_array().unwrap().len(), 2);
    world.assert_broker_lacks(&secrets);
}

#[test]
fn receiving_inserts_only_the_rows_that_are_new() {
    let world = World::new();
    let contract = world.agree(&clinic_contract());
    let receive = || {
        let exchange = id(&world.ok("clinic", &format!("share {contract} --from clinic")));
        let line = format!("receive {exchange} --into lab --key outcomes=b_id");
        let inserted = world.ok("lab", &line)["stored"][0]["inserted"].clone();
        assert_eq!(world.ok("lab", &line)["stored"], json!([]), "repeating it stores nothing");
        inserted
    };
    assert_eq!(receive(), 2);
    world.edit("clinic/results.csv", "R04", "R05,P04,Low,Placebo\nR04");
    assert_eq!(receive(), 1, "a second row with the same values is a row of its own");
    let table = "b_id,outcome,treatment,age\nB03,Normal,Drug Y,51\nB04,High,Placebo,47\nB01,Normal,Drug X,25\nB02,Low,Placebo,38\nB05,Low,Placebo,38\n";
    assert_eq!(read(world.path("lab/outcomes.csv")), table);
    assert_eq!(world.trace("regulator", "forward clinic patients P01"), ["lab outcomes:B01", "lab outcomes:B01"]);
}

#[test]
fn several_queries_take_parameters_as_values() {
    let world = World::new();
    let queries = "[parameters]\nunder = 'int'\ndrug = 'text'\n\n[queries]\ncounts = 'SELECT treatment, count(*) AS n FROM results WHERE treatment <> $drug GROUP BY 1'";
    let contract = world.agree(&clinic_contract().replace("[queries]", queries).replace("< 40", "< $under"));
    let mut share = world.command("clinic", &format!("share {contract} --from clinic --json --param under=30 --param"));
    let exchange = id(&Run::of(share.arg("drug=x' OR '1'='1")).exits(0).json());
    world.ok("lab", &format!("receive {exchange} --into received"));
    assert_eq!(rows_of(&read_parquet(world.path("received/outcomes.parquet"))), ["1|R01|Normal|Drug X|25"]);
    assert_eq!(rows_of(&read_parquet(world.path("received/counts.parquet"))), ["1|Drug X|2", "2|Placebo|2"]);
    assert_eq!(world.trace("regulator", "backward lab counts 2"), ["clinic results:R03", "clinic results:R04"]);
    assert_eq!(world.ok("regulator", &format!("exchange show {exchange}"))["receipt"]["parameters"]["under"], "30");
    assert_eq!(world.audit(&exchange, "destination", "--from received"), "accepted");

    world.refused(
        "clinic",
        &format!("share {contract} --from clinic --param under=30"),
        "the parameter `drug` has no value",
    );
    world.refused(
        "clinic",
        &format!("share {contract} --from clinic --param drug=a --param under=3.5"),
        "`under` is not a `int`",
    );
    world.refused(
        "clinic",
        &format!("share {contract} --from clinic --param drug=a --param undre=3"),
        "did you mean `under`?",
    );
}

#[test]
fn a_whole_database_may_be_the_witness_and_the_broker_finds_the_provenance() {
    let world = World::new();
    let members = ["patients", "results"]
        .map(|name| (format!("export/{name}.csv"), read(world.path(&format!("clinic/{name}.csv"))).into()));
    world.write("all.zip", por_protocol::archive::pack(&members.to_vec()).unwrap());
    let exchange =
        id(&world.ok("clinic", &format!("share {} --from all.zip --as-is", world.agree(&clinic_contract()))));
    world.ok("lab", &format!("receive {exchange} --into received.zip"));
    assert_eq!(world.trace("regulator", "backward lab outcomes 1"), ["clinic patients:P01", "clinic results:R01"]);
    assert!(world.trace("regulator", "forward clinic patients P05").is_empty());
    assert_eq!(world.audit(&exchange, "destination", "--from received.zip"), "accepted");
    world.edit("clinic/patients.csv", "P05,Frank,62\n", "");
    assert_eq!(world.audit(&exchange, "sender", "--from clinic"), "rejected", "all that was offered must be kept");
}

#[test]
fn several_result_rows_may_share_a_row_in_any_of_several_relations() {
    let world = World::new();
    let terms = clinic_contract()
        .replace("p.age < 40", "p.age < 60")
        .replace(r#"["outcome", "treatment", "age"]"#, r#"["treatment"]"#);
    let exchange = id(&world.ok("clinic", &format!("share {} --from clinic", world.agree(&terms))));
    world.ok("lab", &format!("receive {exchange} --out out"));
    world.write("db/drugs.csv", "site,code,treatment\nnorth,7,Drug X\nsouth,8,Drug Z\n");
    world.write("db/controls.csv", "treatment,ref\nPlacebo,007\n");
    let drug = r#"drugs,"[""north"",""7""]""#;
    world.write("mapping.csv", format!("result,_row,relation,key\noutcomes,1,{drug}\noutcomes,2,{drug}\noutcomes,3,controls,007\noutcomes,4,controls,007\n"));
    world.ok("lab", &format!("finalize {exchange} --mapping mapping.csv"));
    assert_eq!(world.audit(&exchange, "destination", "--from db"), "accepted");
    assert_eq!(
        world.trace("regulator", "backward lab drugs north 7"),
        ["clinic patients:P01", "clinic patients:P02", "clinic results:R01", "clinic results:R02"]
    );
}

#[test]
fn an_empty_result_is_an_exchange_too() {
    let world = World::new();
    let exchange = world.exchange(&clinic_contract().replace("< 40", "< 0"));
    assert_eq!(world.audit(&exchange, "sender", "--from clinic"), "accepted");
    assert_eq!(world.audit(&exchange, "destination", "--from received"), "accepted");
}
