//! The first stored formats of mandates, further keys, recoveries, new keys of the broker, restores and the log of
//! heads must open in every later release. The fixture is never regenerated.

use ed25519_dalek::Signer as _;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use por_broker::cosigning::{Courier, Delivered};
use por_broker::{Config, Orders, Start};
use por_client::data::KeyColumns;
use por_client::evidence::bundle::Bundle;
use por_client::identity::Trust;
use por_client::identity::home::Home;
use por_client::identity::key_file::KeyFile;
use por_client::{Mandating, Party};
use por_protocol::api::{AuditState, KeyRole, RestoreView, Side, Signed};
use por_protocol::attestation::nitro::Root;
use por_protocol::crypto::cosigning::{Cosigner, Cosigners};
use por_protocol::{Digest, SigningKey};

use crate::format_v1::keep_as_fixture;
use crate::support::*;

const FIXTURE: &str = "tests/fixtures/bad-days-1";
const COSIGNER: &str = "cosigner.test";

/// Signs every checkpoint. A real cosigner's key would have to be committed.
struct Signer;

impl Courier for Signer {
    fn add_checkpoint(&self, _: &str, body: &str) -> Result<Delivered, String> {
        let (text, time) = (body.split("\n\n").nth(1).unwrap(), 1_796_083_200_u64);
        let signature = signing_key().sign(format!("cosignature/v1\ntime {time}\n{text}\n").as_bytes()).to_bytes();
        let signed = [cosigner_key().0.as_slice(), &time.to_be_bytes(), &signature].concat();
        Ok(Delivered { status: 200, body: format!("— {COSIGNER} {}\n", STANDARD.encode(signed)) })
    }
}

fn key_of(name: &str) -> SigningKey {
    SigningKey::from_seed(&Digest::of(name).0)
}

fn signing_key() -> ed25519_dalek::SigningKey {
    ed25519_dalek::SigningKey::from_bytes(&Digest::of(COSIGNER).0)
}

/// Its id, and the key behind its type.
fn cosigner_key() -> ([u8; 4], Vec<u8>) {
    let typed = [&[4], signing_key().verifying_key().as_bytes().as_slice()].concat();
    (*Digest::of([COSIGNER.as_bytes(), b"\n", &typed].concat()).0.first_chunk().unwrap(), typed)
}

fn open(world: World, orders: Orders) -> InProcess {
    for party in ["clinic", "lab", "regulator"] {
        world.write(&format!("homes/{party}/key.pem"), key_of(party).to_pem().unwrap());
    }
    let (id, typed) = cosigner_key();
    let key = format!("{COSIGNER}+{:08x}+{}", u32::from_be_bytes(id), STANDARD.encode(typed)).parse().unwrap();
    let cosigners = Cosigners { quorum: 1, all: vec![Cosigner { key, url: format!("https://{COSIGNER}") }] };
    let start = Start { orders, cosigners: Some(cosigners), courier: Some(Arc::new(Signer)) };
    let config = Config { regulators: vec![key_of("regulator").public()], ..Config::default() };
    let clock = TestClock::at("2026-12-01T00:00:00Z".parse().unwrap());
    let lab = InProcess::open_with(world, clock, (config, start), |store| Arc::new(store));
    let broker = Arc::downgrade(&lab.broker);
    std::thread::spawn(move || {
        while broker.upgrade().is_some_and(|own| own.cosign()) {
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
    });
    lab
}

#[test]
fn mandates_keys_restores_and_cosignatures_open_whole() {
    let world = World::offline();
    copy_folder(&repository(FIXTURE), &world.path(""));
    world.write("homes/uni/key.pem", key_of("uni").to_pem().unwrap());
    let lab = open(world, Orders::default());
    let (uni, exchange) = (lab.join("uni"), lab.regulator.exchanges(None).unwrap()[0].id);

    assert_eq!(lab.broker.invite(), read(lab.world.path("invite")));
    assert_eq!(lab.clinic.membership.successions.len(), 1);
    assert_eq!(uni.keep_all_receipts().unwrap(), 1);
    for party in [&lab.clinic, &uni] {
        let bundle = Bundle::read(&party.home.exchange(exchange)).unwrap();
        assert!(bundle.cosigned_at(&bundle.verify(Root::AWS).unwrap().0).unwrap().is_some());
    }
    let restores = lab.clinic.restores().unwrap();
    assert_eq!((restores[0].restore.reason.as_str(), restores[0].receipts.len()), ("flood", 1));
    let mandate = &lab.clinic.mandates().unwrap()[0];
    assert!(mandate.oversight && mandate.covers == [lab.lab.name().clone()]);

    let view = uni.party(uni.name()).unwrap();
    let live = view.other_keys.iter().filter(|own| own.revoked.is_none()).map(|own| own.role);
    assert_eq!((view.recoveries.len(), Vec::from_iter(live)), (1, vec![KeyRole::Recover, KeyRole::Read]));
    let (audit, from) = (lab.regulator.open_audit(exchange, Side::Destination).unwrap(), lab.world.path("received"));
    let answered = uni.answer_audit(bench(), audit.id, from.to_str(), &KeyColumns::new()).unwrap();
    assert_eq!(answered.audit.state, AuditState::Accepted);
    assert!(lab.faults().iter().all(|fault| fault.contains("`objects/") && fault.ends_with("is missing")));
}

#[test]
#[ignore = "writes a fixture, which is done once for each format version"]
fn write_the_fixture() {
    let (lab, fixture) = (open(World::offline(), Orders::default()), repository(FIXTURE));
    assert!(!fixture.exists(), "a released format's fixture must not change");
    let (uni, safe) = (lab.join("uni"), lab.world.path("safe.key"));
    uni.add_key(KeyRole::Recover, &safe, None).unwrap();
    let contract = aws::agree(&lab.clinic, &uni, &row_contract().replace("\"lab\"", "\"uni\""));
    let exchange = lab.share(contract).unwrap();
    uni.receive_into(bench(), exchange, lab.world.path("received").to_str().unwrap(), &KeyColumns::new()).unwrap();

    std::fs::remove_dir_all(uni.home.path()).unwrap();
    let home = Home::at(uni.home.path().to_owned()).unwrap().with_clock(Arc::clone(&lab.clock) as _);
    lab.world.write("homes/uni/recovered-key.pem", key_of("uni").to_pem().unwrap());
    let (url, key) = (&uni.membership.url, KeyFile::read(&safe).unwrap());
    let uni = Party::join_with(home, url, uni.name().clone(), &key, &Trust::Unattested).unwrap().0;
    uni.add_key(KeyRole::Read, &lab.world.path("read.key"), None).unwrap();
    let mandating = Mandating { pack: "gdpr".into(), parties: vec![lab.lab.name().clone()], ..Mandating::default() };
    lab.regulator.mandate_with(Mandating { oversight: true, ..mandating }).unwrap();

    let kept = ["broker", "homes"];
    kept.iter().for_each(|own| copy_folder(&lab.world.path(own), &lab.world.path("backup").join(own)));
    let jws = Bundle::read(&lab.clinic.home.exchange(lab.share(contract).unwrap())).unwrap().receipt;
    let world = lab.stop();
    kept.iter().for_each(|own| std::fs::remove_dir_all(world.path(own)).unwrap());
    copy_folder(&world.path("backup"), &world.path(""));

    let restore_reason = Some("flood".to_owned());
    let lab =
        open(world, Orders { invite_generation: Some(1), key_generation: Some(1), restore: Some(1), restore_reason });
    lab.clinic.api.post::<RestoreView>("/v1/lost-receipts", &Signed { jws }).unwrap();
    lab.broker.cosign();
    write(fixture.join("invite"), lab.broker.invite());
    keep_as_fixture(&lab.stop(), &fixture);
}
