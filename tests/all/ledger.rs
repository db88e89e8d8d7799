//! The ledgers: proofs, their index, tampering, and rollback.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use base64::Engine;
use por_broker::ledger::Ledgers;
use por_broker::store::FolderStore;
use por_protocol::api::documents::AuditRequest;
use por_protocol::api::{AuditView, Side, Signed};
use por_protocol::crypto::cipher::SecretKey;
use por_protocol::crypto::proofs::{Checkpoint, leaf_hash};
use por_protocol::{Digest, LedgerId, SigningKey};
use serde_json::Value;

use crate::support::*;

fn ledgers(folder: &std::path::Path) -> Ledgers {
    Ledgers::new(Arc::new(FolderStore::create(folder.to_owned()).unwrap()), SecretKey::new([1; 32]))
}

#[test]
fn proofs_are_judged_as_the_rfc_6962_vectors_say() {
    let Some(folder) = shared("data/merkle-proofs") else { return };
    let digest = |value: &Value| {
        Some(Digest(base64::engine::general_purpose::STANDARD.decode(value.as_str()?).ok()?.try_into().ok()?))
    };
    let tree = |size: &Value, root: &Value| {
        Some(Checkpoint { ledger: LedgerId::REGISTRY, size: size.as_u64()?, root: digest(root)? })
    };
    let mut accepted = 0;
    for line in ["inclusion.jsonl", "consistency.jsonl"].map(|name| read(folder.join(name))).concat().lines() {
        let case: Value = line.parse().unwrap();
        // A hash of another length cannot even be written down here.
        let holds = || {
            let proof = case["proof"].as_array().into_iter().flatten().map(digest).collect::<Option<Vec<_>>>()?;
            Some(match case["leafIdx"].as_u64() {
                Some(index) => {
                    tree(&case["treeSize"], &case["root"])?.includes(index, digest(&case["leafHash"])?, &proof)
                }
                None => {
                    let [old, new] = ["root1", "root2"].map(|root| stretched(&case[root]));
                    tree(&case["size2"], &new)?.extends(&tree(&case["size1"], &old)?, &proof)
                }
            })
        };
        assert_eq!(holds().unwrap_or(false), case["wantErr"] == false, "{line}");
        accepted += usize::from(case["wantErr"] == false);
    }
    assert!(accepted >= 10);
}

/// Some vectors give placeholder text for a root that is only compared.
fn stretched(root: &Value) -> Value {
    let base64 = base64::engine::general_purpose::STANDARD;
    let bytes = base64.decode(root.as_str().unwrap_or_default()).unwrap();
    if bytes.len() == 32 { root.clone() } else { base64.encode(Digest::of(bytes).0).into() }
}

#[test]
fn two_writers_keep_one_map_one_tree_and_every_proof() {
    let folder = tempfile::tempdir().unwrap();
    let (writers, mut random) =
        ([(); 2].map(|()| ledgers(folder.path()).open(LedgerId([5; 32]))), fastrand::Rng::with_seed(1));
    let (mut model, mut checkpoints) = (BTreeMap::new(), Vec::new());
    for step in 0..70_u32 {
        let changes: Vec<_> = (0..3)
            .map(|_| (format!("{}/{}", random.u8(..2), random.u8(..30)), Some(step).filter(|_| random.u8(..4) > 0)))
            .collect();
        let change = |entry: &mut por_broker::ledger::Transaction| {
            changes
                .iter()
                .try_for_each(|(key, value)| if value.is_some() { entry.put(key, value) } else { entry.remove(key) })
        };
        writers[random.usize(..2)].commit(change).unwrap();
        changes.into_iter().for_each(|(key, value)| {
            _ = if let Some(value) = value { model.insert(key, value) } else { model.remove(&key) }
        });

        let state = ledgers(folder.path()).open(LedgerId([5; 32])).snapshot().unwrap();
        assert_eq!(state.scan("", "").collect::<Result<BTreeMap<String, u32>, _>>().unwrap(), model);
        assert!(
            state
                .scan::<u32>("1/", "2")
                .map(|found| format!("1/{}", found.unwrap().0))
                .eq(model.keys().filter(|key| key.as_str() > "1/2").cloned())
        );
        checkpoints.push(state.checkpoint());
        for (old, index) in checkpoints.iter().zip(0..) {
            let (leaf, proof) = state.inclusion_proof(index).unwrap();
            assert!(state.checkpoint().extends(old, &state.consistency_proof(old.size).unwrap()));
            assert!(state.checkpoint().includes(index, leaf_hash(leaf.as_bytes()), &proof));
        }
    }

    std::thread::scope(|scope| {
        let count = |entry: &mut por_broker::ledger::Transaction| {
            entry.put("count", &(entry.get::<u32>("count")?.unwrap_or(0) + 1))
        };
        writers.iter().for_each(|writer| _ = scope.spawn(move || (0..40).for_each(|_| writer.commit(count).unwrap())));
    });
    assert_eq!(writers[0].snapshot().unwrap().get::<u32>("count").unwrap(), Some(80));
}

#[test]
fn a_checkpoint_is_a_c2sp_note_that_only_its_signer_can_make() {
    let (key, checkpoint) =
        (SigningKey::from_seed(&[1; 32]), Checkpoint { ledger: LedgerId([0xAB; 32]), size: 7, root: Digest([0; 32]) });
    let (note, origin) = (checkpoint.sign(&key).unwrap(), format!("proof-of-retention/{}", checkpoint.ledger));
    assert!(note.starts_with(&format!("{origin}\n7\n{}=\n\n— {origin} ", "A".repeat(43))));
    assert_eq!(Checkpoint::open(&note, checkpoint.ledger, &key.public()).unwrap(), checkpoint);
    assert!(Checkpoint::open(&note.replace("\n7\n", "\n8\n"), checkpoint.ledger, &key.public()).is_err());
    assert!(Checkpoint::open(&note, LedgerId::REGISTRY, &key.public()).is_err());
    assert!(Checkpoint::open(&note, checkpoint.ledger, &SigningKey::from_seed(&[2; 32]).public()).is_err());
}

#[test]
fn verifying_names_any_object_that_is_altered_missing_or_swapped() {
    let mut world = World::new();
    let exchange = world.exchange(&clinic_contract());
    assert_eq!(world.audit(&exchange, "sender", ""), "accepted");
    world.ok("clinic", "ledger verify");
    world.kill();
    let verify = "ledger verify --dir broker";
    assert_eq!(world.ok("clinic", verify)["with_key"], true);

    let (objects, store) = (world.stored_objects(), world.path("broker/store"));
    let name = |file: &std::path::Path| format!("`{}`", file.strip_prefix(&store).unwrap().display());
    for (file, next) in objects.iter().zip(objects.iter().cycle().skip(1)) {
        let (bytes, other) = (std::fs::read(file).unwrap(), std::fs::read(next).unwrap());
        let flipped = |at: usize| [&bytes[..at], &[bytes[at] ^ 1], &bytes[at + 1..]].concat();
        for damaged in [Some(flipped(bytes.len() - 1)), Some(flipped(bytes.len().min(400) / 2)), Some(other), None] {
            damaged.map_or_else(|| std::fs::remove_file(file).unwrap(), |damaged| write(file, damaged));
            assert_holds(&world.refused("clinic", verify, "the store has").json()["faults"], &name(file));
        }
        write(file, bytes);
    }

    std::fs::remove_file(world.path("broker/master.key")).unwrap();
    assert_eq!(world.ok("nobody", verify)["with_key"], false);
    let entries: Vec<_> = objects.iter().filter(|file| file.to_string_lossy().contains("ledgers/")).collect();
    let (first, second) = (std::fs::read(entries[1]).unwrap(), std::fs::read(entries[2]).unwrap());
    write(entries[1], second);
    write(entries[2], first);
    assert_holds(
        &world.refused("nobody", verify, "2 faults").json()["faults"],
        &format!("{} is swapped or out of order", name(entries[1])),
    );
}

#[test]
fn a_broker_restored_from_an_old_copy_is_caught_and_shows_no_nonce_early() {
    let mut world = World::new();
    let exchange = world.exchange(&clinic_contract());
    world.kill();
    copy_folder(&world.path("broker"), &world.path("backup"));
    world.start();
    let (regulator, clinic, path) =
        (world.party("regulator").api, world.party("clinic").api, format!("/v1/exchanges/{exchange}/audits"));
    let request = |number| {
        let expires = por_broker::platform::Clock::now(&por_broker::platform::SystemClock).plus_seconds(600);
        AuditRequest {
            exchange: exchange.parse().unwrap(),
            side: Side::Sender,
            number,
            expires,
            nonce: String::new(),
            sample: None,
        }
    };
    let requests = [0, 1].map(|number| Signed { jws: regulator.sign(&request(number)).unwrap() });
    let shown = requests.each_ref().map(|signed| regulator.post::<AuditView>(&path, signed).unwrap());
    world.ok("clinic", &format!("audit answer {}", shown[0].id));

    world.kill();
    std::fs::remove_dir_all(world.path("broker")).unwrap();
    copy_folder(&world.path("backup"), &world.path("broker"));
    world.start();
    world.refused("clinic", "status", "the broker has been rolled back");
    world.refused("clinic", "ledger verify --dir broker", "the store has");

    // All that the copy can be made to show is what the real one already has.
    assert_holds(clinic.post_signed::<AuditView>(&path, &request(0)).unwrap_err(), "only an auditor");
    assert_holds(clinic.get::<AuditView>(&format!("/v1/audits/{}", shown[0].id)).unwrap_err(), "there is no audit");
    assert_holds(regulator.post::<AuditView>(&path, &requests[1]).unwrap_err(), "1 is not the next audit's number");
    let replayed =
        [0, 0, 1, 1, 0].map(|number| regulator.post::<AuditView>(&path, &requests[number]).unwrap().nonce.unwrap().0);
    assert_eq!(BTreeSet::from(replayed), shown.map(|audit| audit.nonce.unwrap().0).into());

    // Nor does it help the copy to grow past what the client remembers.
    (2..5).for_each(|number| drop(regulator.post_signed::<AuditView>(&path, &request(number)).unwrap()));
    world.refused("clinic", "status", "now has other ones");
}

#[test]
fn fifty_concurrent_audits_get_fifty_nonces() {
    let lab = InProcess::new();
    let exchange = lab.exchange(&clinic_contract().replace("challenges = 100", "challenges = 200"));
    let nonces: BTreeSet<_> = std::thread::scope(|scope| {
        let threads: Vec<_> =
            (0..50).map(|_| scope.spawn(|| lab.regulator.open_audit(exchange, Side::Sender).unwrap())).collect();
        threads.into_iter().map(|thread| thread.join().unwrap().nonce.unwrap().0).collect()
    });
    assert_eq!((nonces.len(), lab.record(exchange).sides[0].audits), (50, 50));
}

#[test]
fn a_registry_cut_short_does_not_bring_a_replaced_key_back() {
    let mut world = World::new();
    let contract = world.agree(&clinic_contract());
    let (old_key, before) = (world.party("lab").api, world.stored_objects());
    world.ok("lab", "key rotate");
    let exchange = id(&world.ok("clinic", &format!("share {contract} --from clinic")));
    world.kill();
    let is_new_in_registry =
        |file: &std::path::PathBuf| !before.contains(file) && file.parent().unwrap().ends_with("0".repeat(64));
    world.stored_objects().into_iter().filter(is_new_in_registry).for_each(|file| std::fs::remove_file(file).unwrap());
    world.start();
    assert_holds(
        old_key.get_bytes(&format!("/v1/exchanges/{exchange}/result")).unwrap_err(),
        "its registry lacks an entry",
    );
}
