//! What the broker makes of requests and archives that `por` would never send.

use std::io::{Cursor, Write};

use bytes::Bytes;
use por_client::Party;
use por_protocol::api::documents::ShareRequest;
use por_protocol::api::{ContractView, ExchangeState, ExchangeView};
use por_protocol::archive::manifest::Manifest;
use por_protocol::archive::{self, Members};
use por_protocol::data::{Database, Relation};
use por_protocol::{Digest, Nonce, Result};
use serde_json::{Value, json};
use zip::write::SimpleFileOptions;

use crate::support::*;

struct Sender {
    world: World,
    party: Party,
    contract: ContractView,
    members: Members,
}

impl Sender {
    fn new(sign: bool) -> Self {
        let world = World::new();
        let contract = if sign {
            world.agree(&clinic_contract())
        } else {
            id(&world.ok("clinic", "contract propose contract.toml"))
        };
        world.ok("clinic", "witness --data clinic --contract contract.toml --out out");
        let party = world.party("clinic");
        let contract = party.contract(contract.parse().unwrap()).unwrap();
        let relations = contract.terms.witness.iter().map(|(name, own)| {
            Relation::new(name, &own.key, read_parquet(world.path(&format!("out/witness/{name}.parquet"))))
        });
        let members = Manifest::write(
            &Database::new(relations.collect::<Result<_>>().unwrap()).unwrap(),
            &contract.terms,
            Nonce([1; 32]),
        )
        .unwrap();
        Self { world, party, contract, members }
    }

    fn request(&self, manifest: &[u8]) -> ShareRequest {
        let ContractView { id, digests, terms, .. } = &self.contract;
        let (destination, parameters, manifest) = (terms.destination.clone(), Default::default(), Digest::of(manifest));
        ShareRequest {
            contract: *id,
            destination,
            queries: digests.queries,
            checks: digests.checks,
            parameters,
            manifest,
            nonce: String::new(),
        }
    }

    fn send(&self, request: &ShareRequest, body: Vec<u8>) -> Result<ExchangeView> {
        let (api, path) = (&self.party.api, format!("/v1/contracts/{}/exchanges", self.contract.id));
        let mut exchange: ExchangeView =
            api.send_file(reqwest::Method::POST, &path, Some(&api.sign(request)?), body)?;
        while exchange.state == ExchangeState::Running {
            std::thread::sleep(std::time::Duration::from_millis(20));
            exchange = self.party.exchange(exchange.id)?;
        }
        exchange.problem.clone().map_or(Ok(exchange), Err)
    }

    fn send_members(&self, members: &Members) -> Result<ExchangeView> {
        let body = archive::pack(members).unwrap();
        let request = ShareRequest { nonce: Digest::of(&body).to_string(), ..self.request(&members[0].1) };
        self.send(&request, body)
    }
}

#[test]
fn a_request_binds_the_contract_and_runs_once() {
    let sender = Sender::new(true);
    let (good, body, before) =
        (sender.request(&sender.members[0].1), archive::pack(&sender.members).unwrap(), sender.world.stored_objects());
    for (request, cause) in [
        (
            ShareRequest { queries: Digest::of("SELECT * FROM patients"), ..good.clone() },
            "the request is for other queries than the contract's",
        ),
        (
            ShareRequest { checks: Digest::of(""), ..good.clone() },
            "the request is for other checks than the contract's",
        ),
        (ShareRequest { destination: "regulator".parse().unwrap(), ..good.clone() }, "about another destination"),
        (ShareRequest { manifest: Digest::of(""), ..good.clone() }, "the request was signed for other data"),
    ] {
        assert_holds(sender.send(&request, body.clone()).unwrap_err(), cause);
    }
    assert_eq!(sender.world.stored_objects(), before);

    let first = sender.send(&good, body.clone()).unwrap();
    let after = sender.world.stored_objects();
    assert_eq!(sender.send(&good, body.clone()).unwrap().id, first.id);
    assert_eq!(sender.world.stored_objects(), after);
    assert_ne!(sender.send(&ShareRequest { nonce: "again".to_owned(), ..good }, body).unwrap().id, first.id);
}

#[test]
fn the_broker_itself_refuses_an_unsigned_contract() {
    let sender = Sender::new(false);
    assert_holds(sender.send_members(&sender.members).unwrap_err(), "the contract is not signed by `lab` yet");
}

#[test]
fn a_manifest_must_agree_with_its_archive() {
    let sender = Sender::new(true);
    let before = sender.world.stored_objects();
    for (pointer, value, cause) in [
        ("/relations/0/schema/rows", json!(3), "disagrees with its archive: `patients` has 2 rows, not 3"),
        ("/relations/0/length", json!(1), "`patients.parquet` has another length or digest"),
        ("/relations/1/sha256", json!(Digest::of("")), "`results.parquet` has another length or digest"),
        ("/relations/0/schema/columns/1/name", json!("nickname"), "`patients` has other columns"),
        ("/relations/0/schema/columns/1/type", json!("int"), "column `name` cannot be read as `int`"),
        ("/relations/0/schema/key", json!(["name"]), "gives `patients` another key"),
        ("/destination", json!("regulator"), "names other parties than the contract"),
        ("/version", json!(2), "the manifest is of version 2"),
    ] {
        let (mut members, mut manifest) =
            (sender.members.clone(), serde_json::from_slice::<Value>(&sender.members[0].1).unwrap());
        *manifest.pointer_mut(pointer).unwrap() = value;
        members[0].1 = manifest.to_string().into();
        assert_holds(sender.send_members(&members).unwrap_err(), cause);
    }
    let [manifest, patients, results] = sender.members.clone().try_into().unwrap();
    for (members, cause) in [
        (vec![manifest.clone(), patients.clone()], "a declared member is missing, or out of order"),
        (vec![manifest.clone(), results.clone(), patients.clone()], "a declared member is missing, or out of order"),
        (
            vec![manifest, patients, results, ("extra.parquet".to_owned(), Bytes::new())],
            "the member `extra.parquet` is not declared",
        ),
    ] {
        assert_holds(sender.send_members(&members).unwrap_err(), cause);
    }
    assert_eq!(sender.world.stored_objects(), before);
}

#[test]
fn the_broker_itself_checks_keys() {
    let sender = Sender::new(true);
    for (keys, cause) in [
        ([Some("P01"), Some("P01")], "the key `p_id` is repeated"),
        ([Some("P01"), None], "the key column `p_id` is NULL"),
    ] {
        let patients = parquet(vec![("p_id", std::sync::Arc::new(arrow_array::StringArray::from(keys.to_vec())))]);
        let body =
            archive::pack(&vec![("patients.parquet".to_owned(), patients.into()), sender.members[2].clone()]).unwrap();
        assert_holds(sender.send(&sender.request(&body), body.clone()).unwrap_err(), cause);
    }
}

#[test]
fn odd_zip_files_are_refused() {
    type Writer = zip::ZipWriter<Cursor<Vec<u8>>>;
    let zip = |fill: &dyn Fn(&mut Writer)| {
        let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
        fill(&mut writer);
        writer.finish().unwrap().into_inner()
    };
    let with_files = |names: &[&str]| {
        zip(&|writer| {
            names.iter().for_each(|name| {
                writer
                    .start_file(name, SimpleFileOptions::default())
                    .map(|()| writer.write_all(b"rows").unwrap())
                    .unwrap()
            })
        })
    };
    let mut repeated = with_files(&["twin-a", "twin-b"]);
    memchr::memmem::find_iter(&repeated.clone(), b"twin-b").for_each(|at| repeated[at + 5] = b'a');
    let many: Vec<_> = (0..1001).map(|number| number.to_string()).collect();
    for (bytes, cause) in [
        (with_files(&["/etc/t.parquet"]), "has a path that leads outside it"),
        (with_files(&["a/../../t.parquet"]), "has a path that leads outside it"),
        (with_files(&["C:\\t.parquet"]), "has a path that leads outside it"),
        (
            zip(&|writer| writer.add_symlink("t.parquet", "elsewhere", SimpleFileOptions::default()).unwrap()),
            "is a link",
        ),
        (repeated, "the archive repeats a member"),
        (with_files(&many.iter().map(String::as_str).collect::<Vec<_>>()), "more than 1000 members"),
        (b"PK, but no more".to_vec(), "this is not a readable ZIP file"),
    ] {
        assert_holds(archive::unpack(&bytes).unwrap_err(), cause);
    }
    assert_eq!(
        archive::unpack(&with_files(&["a", "b"])).unwrap(),
        [("a".to_owned(), Bytes::from("rows")), ("b".to_owned(), Bytes::from("rows"))]
    );
}
