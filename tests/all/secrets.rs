//! Pseudonyms by `hmac`, whose key the destination never sees.

use crate::support::*;

const SECRET: &str = "correct horse battery staple";

fn contract(columns: &str) -> String {
    format!(
        "name = 'pseudonyms'\nsender = 'clinic'\ndestination = 'lab'\nauditors = ['regulator']\nretain = '1 year'
        secrets = ['pepper']\nparameters.pepper = 'text'\nwitness.patients.key = ['p_id']
        queries.q = \"SELECT {columns} AS who FROM patients WHERE p_id = 'P01'\""
    )
}

#[test]
fn a_secret_reaches_neither_the_destination_nor_a_disk_of_the_broker() {
    let world = World::new();
    world.write("pepper", format!("{SECRET}\n"));
    let contract = world.agree(&contract("encode(hmac(p_id, $pepper, 'sha256'), 'hex')"));
    world.refused("clinic", &format!("share {contract} --from clinic --param pepper=short"), "16");
    let exchange = id(&world.ok("clinic", &format!("share {contract} --from clinic --param-file pepper=pepper")));
    world.ok("lab", &format!("receive {exchange} --out received"));
    // By Python's `hmac`.
    let wanted = "1|f2064b48e8a77ece1a4784b8e62138c35cd780391afeb7356de129d69e7a0189";
    assert_eq!(rows_of(&read_parquet(world.path("received/q.parquet"))), [wanted]);

    for party in ["lab", "regulator"] {
        assert!(!world.ok(party, &format!("exchange show {exchange}")).to_string().contains(SECRET));
    }
    for file in files_under(&world.path("homes")) {
        assert!(!contains(&std::fs::read(&file).unwrap(), SECRET), "{}", file.display());
    }
    world.assert_broker_lacks(&[SECRET]);

    world.ok("lab", &format!("export {exchange} --out bundle.zip"));
    let verify = "verify bundle.zip --witness clinic --result received";
    world.refused("nobody", verify, "pepper");
    world.refused("nobody", &format!("{verify} --param pepper=0123456789abcdef"), "a secret is wrong");
    world.ok("nobody", &format!("{verify} --param-file pepper=pepper"));
}

#[test]
fn a_secret_is_only_ever_the_key_of_hmac() {
    let world = World::offline();
    world.write("pepper", SECRET);
    for columns in [
        "$pepper",
        "length($pepper)",
        "hmac($pepper, 'key', 'sha256')",
        "hmac(p_id, left($pepper, 1), 'sha256')",
        "hmac(p_id, $pepper, $pepper)",
        "(SELECT count(*) WHERE $pepper > 'c')",
    ] {
        world.write("terms.toml", contract(columns));
        let line = "witness --data clinic --contract terms.toml --param-file pepper=pepper --out out";
        assert!(!world.refused("clinic", line, "secret").stderr.contains("horse"), "{columns}");
    }
}
