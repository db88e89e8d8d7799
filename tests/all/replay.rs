//! `por verify`, with the broker gone.

use por_client::evidence::bundle::Bundle;
use por_protocol::api::receipt::Receipt;
use por_protocol::crypto::jws::Jws;

use crate::support::*;

#[test]
fn a_replay_accepts_exactly_the_valid_and_satisfying_witnesses() {
    let mut world = World::new();
    let terms = format!(
        "{}[[check]]\nkind = 'format'\nrelation = 'patients'\ncolumn = 'name'\npattern = '[A-Z][a-z]+'",
        clinic_contract()
    );
    let exchange = world.exchange(&terms);
    ["clinic", "lab"]
        .into_iter()
        .for_each(|party| drop(world.ok(party, &format!("export {exchange} --out {party}.zip"))));
    world.kill();
    assert_eq!(
        Bundle::read(&world.path("lab.zip")).unwrap().components[&por_guest_exec::QUERY_ENGINE.digest],
        por_guest_exec::QUERY_ENGINE.bytes
    );

    let kept = format!("homes/clinic/exchanges/{exchange}");
    let verify = |receipt: &str, witness: &str| format!("verify {receipt} --witness {witness} --result received");
    assert_eq!(world.ok("judge", &verify("clinic.zip", &format!("{kept}/witness")))["same_witness"], true);
    assert_eq!(world.ok("judge", &verify(&format!("{kept}/receipt.json"), "clinic"))["same_witness"], false);
    assert!(world.ok("judge", &verify("lab.zip", "clinic"))["same_witness"].is_null());

    let patients = read(world.path("clinic/patients.csv"));
    for (from, to, cause) in [
        ("Eve,38", "Eve,39", "the witness is not valid"),
        ("Bob,45", "Bob,35", "the witness is not valid"),
        ("Eve", "eve", "check 1 (`format`) failed"),
        (",name", ",nickname", "`patients.name`"),
    ] {
        world.write("clinic/patients.csv", patients.replace(from, to));
        world.refused("judge", &verify("lab.zip", "clinic"), cause);
    }
    world.write("forged/outcomes.csv", "r_id,outcome,treatment,age\nR01,Normal,Drug X,25\nR04,High,Placebo,38\n");
    world.refused(
        "judge",
        &format!("verify clinic.zip --witness {kept}/witness --result forged"),
        "is not the result that the receipt binds",
    );
}

#[test]
fn a_bundle_with_any_part_forged_does_not_verify() {
    let lab = InProcess::new();
    let [one, other] = ["under-40", "again"].map(|name| {
        let exchange = lab.exchange(&clinic_contract().replace("under-40", name));
        Bundle::read(&lab.lab.home.exchange(exchange)).unwrap()
    });
    let (receipt, ..) = one.verify(por_protocol::attestation::nitro::Root::AWS).unwrap();
    let by_the_lab = Jws::sign(&Receipt { attested: true, ..receipt }, &lab.lab.api.key).unwrap();
    let mut short_proof = one.inclusion.clone();
    short_proof.hashes.pop();
    for (forged, cause) in [
        (Bundle { receipt: by_the_lab, ..one.clone() }, "is not signed by the key"),
        (
            Bundle { receipt: other.receipt.clone(), inclusion: other.inclusion.clone(), ..one.clone() },
            "it is not for this contract",
        ),
        (Bundle { inclusion: other.inclusion.clone(), ..one.clone() }, "is not proved to be in ledger"),
        (Bundle { inclusion: short_proof, ..one.clone() }, "is not proved to be in ledger"),
        (
            Bundle { signatures: other.signatures.clone(), ..one.clone() },
            "the contract's signature by `lab` is not valid",
        ),
        (Bundle { signatures: Default::default(), ..one.clone() }, "`lab` has not signed the contract"),
        (Bundle { attestation: one.receipt.clone(), ..one.clone() }, "is not a `por-broker`"),
    ] {
        assert_holds(forged.verify(por_protocol::attestation::nitro::Root::AWS).unwrap_err(), cause);
    }
}
