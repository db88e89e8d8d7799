//! An honest restore from a backup, as docs/operating.md has it.

use crate::support::*;

const DECLARED: [&str; 2] = ["--restore=1", "--restore-reason=the disk failed"];

#[test]
fn parties_accept_a_declared_restore_and_no_spent_nonce_counts_again() {
    let mut world = World::new();
    let kept = world.exchange(&clinic_contract());
    assert_eq!(world.audit(&kept, "sender", ""), "accepted");
    world.back_up("backup");
    let spent = world.ok("regulator", &format!("audit open {kept} --side sender"))["nonce"].clone();
    let lost = world.pass(&row_contract().replace("name = \"", "name = \"second-"), "clinic", "second");
    world.join("uni");

    world.put_back("backup");
    world.start();
    world.refused("clinic", "status", "rolled back");
    world.refused("clinic", "restore accept", "declared no restore");

    world.restart_with(&DECLARED);
    let saved = format!("homes/clinic/exchanges/{lost}/receipt.json");
    let receipt = read(world.path(&saved));
    world.write(&saved, &receipt[..100]);
    world.refused("clinic", "restore accept", "is not a receipt bundle");
    world.write(&saved, receipt);
    let loss = world.ok("clinic", "restore accept --dry-run");
    assert_eq!(
        (&loss["receipts"][0]["exchange"], &loss["restore"]["reason"]),
        (&lost.clone().into(), &"the disk failed".into())
    );
    world.refused("clinic", "status", "rolled back");
    for party in ["clinic", "lab", "regulator"] {
        world.ok(party, "restore accept");
    }
    world.ok("uni", &format!("restore accept --invite {}", world.invite));
    let status = world.run("lab", "status").exits(0).stdout;
    assert_holds(&status, "restored from a backup");
    assert_holds(&status, &format!("Lost: the receipt of exchange {}", &lost[..8]));
    assert_eq!(world.ok("uni", "restore list")[0]["receipts"], serde_json::json!([]));

    world.refused("regulator", &format!("audit open {kept} --side sender"), "no challenges left");
    world.ok("clinic", &format!("refill {kept}"));
    let audit = world.ok("regulator", &format!("audit open {kept} --side sender"));
    assert!(audit["number"] == 1 && audit["nonce"].is_string() && audit["nonce"] != spent);
    assert_eq!(world.ok("clinic", &format!("audit answer {}", id(&audit)))["state"], "accepted");

    // A supervisor's next start voids nothing more, and the declaration excuses no later cut.
    world.restart_with(&DECLARED);
    world.back_up("later");
    assert_eq!(world.audit(&kept, "sender", ""), "accepted");
    assert_eq!(world.ok("lab", "restore list").as_array().unwrap().len(), 1);
    world.put_back("later");
    world.restart_with(&DECLARED);
    for party in ["clinic", "regulator"] {
        world.refused(party, "restore accept", "rolled back since the last restore");
    }
    world.ok("operator", "ledger verify --dir broker");
}

#[test]
fn a_party_that_lost_nothing_by_a_restore_takes_no_later_cut_for_it() {
    let mut world = World::new();
    let exchange = world.exchange(&row_contract());
    world.restart_with(&DECLARED);
    assert_holds(world.run("clinic", "status").exits(0).stdout, "the disk failed");
    world.back_up("later");
    world.join("uni");
    assert_eq!(world.audit(&exchange, "sender", ""), "accepted");
    world.put_back("later");
    world.start();
    world.refused("clinic", "restore accept", "rolled back since the last restore");
}

#[test]
fn a_sweep_takes_only_what_a_share_left_that_was_never_committed() {
    let mut world = World::new();
    let exchange = world.exchange(&row_contract());
    let contract = world.agree(&clinic_contract().replace("name = \"", "name = \"second-"));
    world.refused("operator", "ledger sweep --dir broker", "a broker is serving");
    copy_folder(&world.path("homes/clinic"), &world.path("homes/crashed"));
    let before = world.stored_objects();
    world.ok("crashed", &format!("share {contract} --from clinic"));
    world.kill();
    let new = world.stored_objects().into_iter().filter(|own| !before.contains(own));
    let (entries, left): (Vec<_>, Vec<_>) = new.partition(|own| own.to_string_lossy().contains("/ledgers/"));
    entries.iter().for_each(|own| std::fs::remove_file(own).unwrap());

    let swept = world.ok("operator", "ledger sweep --dir broker")["unused"].as_array().unwrap().len();
    assert!(swept > 3 && swept == files_under(&world.path("broker/swept")).len());
    assert!(left.iter().all(|own| own.exists() == own.to_string_lossy().contains("/staging/")));
    assert!(before.iter().all(|own| own.exists()));
    world.start();
    assert_eq!(world.audit(&exchange, "sender", ""), "accepted");
}

#[test]
fn the_entries_of_released_stores_cite_every_object() {
    for fixture in ["format-1", "living-1"] {
        let folder = repository(&format!("tests/fixtures/{fixture}/broker/store"));
        let findings =
            por_broker::ledger::verify(&por_broker::store::FolderStore::existing(folder.clone()), None, &[]).unwrap();
        // The fixtures leave out the guests, and beside such a fault nothing counts as unused.
        assert!(findings.unused.is_empty() && findings.faults.iter().all(|own| own.ends_with("is missing")));
        assert_eq!(files_under(&folder.join("objects")).len(), findings.objects - findings.faults.len());
    }
}

#[test]
fn an_audit_that_was_rejected_in_the_gap_gets_no_second_answer() {
    let mut world = World::new();
    let exchange = world.exchange(&row_contract());
    let audit = id(&world.ok("regulator", &format!("audit open {exchange} --side sender")));
    world.restart_with(&DECLARED);
    world.run("clinic", &format!("audit answer {audit}")).exits(1);
    assert_eq!(world.run("regulator", "status --json").json()["anomalies"][0]["kind"], "audit-unanswered");
    assert_eq!(world.audit(&exchange, "sender", ""), "accepted");
    assert_eq!(world.ok("regulator", "status")["anomalies"], serde_json::json!([]));
}

#[test]
fn an_erasure_that_is_lost_is_named_and_a_later_one_still_reaches_the_saved_witness() {
    let mut world = World::new();
    let terms = visits(&world, "SELECT id, illness FROM visits", "amendments.approval = 'none'");
    let exchange = world.pass(&terms, "data", "store");
    world.back_up("backup");
    world.ok("clinic", "erase visits 11 --reason asked");
    world.ok("clinic", "status");
    world.put_back("backup");
    world.restart_with(&DECLARED);
    assert_eq!(world.ok("clinic", "restore accept")["amended"][&exchange], 0);
    for key in ["12", "11"] {
        world.ok("clinic", &format!("erase visits {key} --reason asked"));
        world.ok("clinic", "status");
        assert!(!is_in_any_file(&world.path("homes/clinic"), "gout"));
    }
    assert_eq!(world.audit(&exchange, "sender", ""), "accepted");
}
