//! The REST API as a caller without `por` meets it.

use std::collections::BTreeSet;

use por_broker::platform::{Clock, SystemClock};
use por_client::Party;
use por_client::connection::Connection;
use por_client::identity::home::Membership;
use por_protocol::api::documents::{ContractEnd, ContractSignature, Token};
use por_protocol::api::{ContractView, Page, Signed, Upload};
use por_protocol::archive::envelope;
use por_protocol::crypto::jws::Jws;
use por_protocol::{Digest, Kind, SigningKey};
use serde_json::{Value, json};

use crate::support::*;

/// The status and the body of a call by curl.
fn curl(world: &World, method: &str, path: &str, token: Option<&str>) -> (String, Value) {
    let pin = world.ok("clinic", "token")["pin"].as_str().unwrap().to_owned();
    let mut command = world.program("clinic", "curl");
    command.args([
        "-sk",
        "--noproxy",
        "*",
        "--pinnedpubkey",
        &pin,
        "-X",
        method,
        "-w",
        "\n%{http_code} %{content_type}",
        &format!("{}{path}", world.url),
    ]);
    let output = Run::of(command.args(token.iter().flat_map(|token| ["--oauth2-bearer", token]))).exits(0).stdout;
    let (body, status) = output.rsplit_once('\n').unwrap();
    (status.to_owned(), body.parse().unwrap())
}

#[test]
fn every_route_but_three_needs_a_token_or_a_signed_url() {
    let world = World::new();
    let (_, document) = curl(&world, "GET", "/v1/openapi.json", None);
    let mut open = BTreeSet::new();
    for (pattern, operations) in document["paths"].as_object().unwrap() {
        for method in operations.as_object().unwrap().keys() {
            let path = pattern
                .split('/')
                .map(|part| if part.starts_with('{') { "1".repeat(64) } else { part.to_owned() })
                .collect::<Vec<_>>()
                .join("/");
            let signed_wrongly = format!("{path}?expires=99999999999&signature={}", "0".repeat(64));
            let (status, body) = curl(&world, &method.to_uppercase(), &signed_wrongly, None);
            match status.as_str() {
                "200 application/json" => _ = open.insert(pattern.as_str()),
                "403 application/problem+json" => assert_eq!(pattern, "/v1/staging/{name}"),
                other => assert_eq!(
                    (other, &body["type"]),
                    ("401 application/problem+json", &json!("urn:por:problem:unauthenticated")),
                    "{pattern}"
                ),
            }
        }
    }
    assert_eq!(open, BTreeSet::from(["/v1/attestation", "/v1/health", "/v1/openapi.json"]));
    for reference in document.to_string().split("\"$ref\":\"#").skip(1) {
        let pointer = reference.split('"').next().unwrap();
        assert!(document.pointer(pointer).is_some(), "{pointer} is not defined");
    }
    assert_eq!(curl(&world, "GET", "/v2/nothing", None).0, "404 application/problem+json");
}

#[test]
fn a_token_is_short_lived_and_bound_to_its_broker_and_key() {
    let world = World::new();
    let (api, now, stranger) = (world.party("clinic").api, SystemClock.now().0, SigningKey::from_seed(&[9; 32]));
    let good = Token { iss: api.key.public(), aud: api.broker, exp: now + 60, settings: Vec::new() };
    let call = |token: Jws| curl(&world, "GET", "/v1/contracts", Some(&token.0));
    assert_eq!(call(api.sign(&good).unwrap()).0, "200 application/json");
    for (token, cause) in [
        (api.sign(&Token { exp: now - 1, ..good.clone() }), "the token has expired"),
        (api.sign(&Token { exp: now + 86_400, ..good.clone() }), "lasts more than an hour"),
        (api.sign(&Token { aud: stranger.public(), ..good.clone() }), "the token is for another broker"),
        (Jws::sign(&good, &stranger), "is not signed by the key"),
        (Jws::sign(&Token { iss: stranger.public(), ..good.clone() }, &stranger), "no party has the token's key"),
        (Jws::sign_as("por-answer", &good, &api.key), "is not a `por-token`"),
    ] {
        let (status, problem) = call(token.unwrap());
        assert_eq!(status, "401 application/problem+json");
        assert_holds(&problem["detail"], cause);
    }
}

#[test]
fn a_token_never_replaces_a_signature() {
    let world = World::new();
    let contract = id(&world.ok("clinic", "contract propose contract.toml")).parse().unwrap();
    let (clinic, lab) = (world.party("clinic").api, world.party("lab").api);
    for (jws, cause) in [
        (lab.token(), "is not a `por-contract-signature`"),
        (lab.sign(&ContractEnd { contract }), "is not a `por-contract-signature`"),
        (clinic.sign(&ContractSignature { contract }), "is not signed by the key"),
        (lab.sign(&ContractSignature { contract: por_protocol::ContractId([1; 32]) }), "is about another contract"),
    ] {
        assert_holds(
            lab.post::<Value>(&format!("/v1/contracts/{contract}/signatures"), &Signed { jws: jws.unwrap() })
                .unwrap_err(),
            cause,
        );
    }
    assert_eq!(world.ok("lab", &format!("contract show {contract}"))["state"], "proposed");
}

#[test]
fn an_outsider_cannot_tell_a_contract_from_one_that_does_not_exist() {
    let world = World::new();
    let exchange = world.exchange(&clinic_contract());
    let contract = id(&world.ok("lab", "contract show outcomes-under-40"));
    let audit = id(&world.ok("regulator", &format!("audit open {exchange}")));
    // One of them even audits another contract in the same ledger.
    ["stranger", "neighbour"].into_iter().for_each(|party| world.join(party));
    world.agree(&clinic_contract().replace("regulator", "neighbour"));
    world.write("watch.toml", clinic_contract().replace("regulator", "stranger"));
    world.refused("stranger", "contract propose watch.toml", "only the sender or the destination may propose");
    assert_eq!(world.ok("stranger", "ledger verify")["ledgers"].as_array().unwrap().len(), 1, "only the registry");
    for outsider in ["stranger", "neighbour"] {
        let api = world.party(outsider).api;
        for (route, real) in [
            ("contracts/ID", &contract),
            ("exchanges/ID", &exchange),
            ("exchanges/ID/audits", &exchange),
            ("exchanges/ID/result", &exchange),
            ("exchanges/ID/rows", &exchange),
            ("audits/ID", &audit),
        ] {
            let answer = |id: &str| {
                api.get::<Value>(&format!("/v1/{}", route.replace("ID", id)))
                    .map_err(|error| (error.kind, error.to_string().replace(id, "ID")))
            };
            assert_eq!(answer(real), answer(&"a".repeat(64)));
            assert_eq!(answer(real).unwrap_err().0, Kind::NotFound);
        }
        for list in ["contract list", "exchange list", "audit list"] {
            let listed = world.ok(outsider, list).to_string();
            assert!(!listed.contains(&contract) && !listed.contains(&exchange), "{listed}");
        }
    }
    let trace = "trace forward clinic patients P01";
    world.refused("stranger", trace, "you may not ask about the rows of `clinic`");
    assert_eq!(world.ok("neighbour", trace)["rows"], serde_json::json!([]), "it may ask, but only of its own contract");
}

#[test]
fn each_role_sees_only_the_salts_of_data_that_it_holds() {
    let world = World::new();
    let exchange = world.exchange(&clinic_contract());
    let salts = |party| {
        let view = world.ok(party, &format!("exchange show {exchange}"));
        view["record"]["salts"]
            .as_object()
            .unwrap()
            .iter()
            .filter(|(_, salt)| !salt.is_null())
            .map(|(name, _)| name.clone())
            .collect::<BTreeSet<_>>()
    };
    assert_eq!(salts("clinic"), ["kept", "request", "result", "witness"].map(String::from).into());
    assert_eq!(salts("lab"), ["kept", "mapping", "result"].map(String::from).into());
    assert_eq!(salts("regulator"), BTreeSet::new());

    let audit =
        world.party("regulator").open_audit(exchange.parse().unwrap(), por_protocol::api::Side::Sender).unwrap();
    world.ok("clinic", &format!("audit answer {}", audit.id));
    let seen = world.ok("regulator", &format!("audit show {}", audit.id));
    let hashes: BTreeSet<_> = seen
        .as_object()
        .unwrap()
        .iter()
        .filter(|(_, value)| value.as_str().is_some_and(|text| text.len() == 64))
        .map(|(name, _)| name.as_str())
        .collect();
    assert_eq!(hashes, ["exchange", "id", "nonce"].into(), "neither the answer nor the expected value");
}

#[test]
fn lists_are_paged_across_ledgers() {
    let world = World::new();
    world.join("insurer");
    let terms = |number: usize| {
        clinic_contract()
            .replace("under-40", &number.to_string())
            .replace("\"lab\"", ["\"lab\"", "\"insurer\""][number % 2])
    };
    let all: BTreeSet<_> = (0..5).map(|number| world.agree(&terms(number))).collect();
    let (api, mut after, mut pages) = (world.party("regulator").api, Some(String::new()), Vec::new());
    while let Some(cursor) = after {
        let page: Page<ContractView> = api.get(&format!("/v1/contracts?limit=2&after={cursor}")).unwrap();
        pages.push(page.items.iter().map(|contract| contract.id.to_string()).collect::<Vec<_>>());
        after = page.next;
    }
    assert_eq!(pages.iter().map(Vec::len).collect::<Vec<_>>(), [2, 2, 1]);
    assert_eq!(pages.concat().into_iter().collect::<BTreeSet<_>>(), all);
}

#[test]
fn a_staging_url_takes_one_encrypted_put_and_times_out() {
    let lab = InProcess::new();
    let api = &lab.clinic.api;
    let upload: Upload = api.post("/v1/uploads", &()).unwrap();
    let put = |url: &str, bytes: Vec<u8>| lab.clinic.put_staged(url, bytes.into());
    let sealed = || envelope::seal(&upload.recipient, b"rows").unwrap();
    assert_holds(put(&upload.url, b"PK rows".to_vec()).unwrap_err(), "the upload is not encrypted");
    assert_holds(
        put(&upload.url.replace("expires=", "expires=1"), sealed()).unwrap_err(),
        "the staging URL is not valid",
    );
    assert!(put(&upload.url, sealed()).unwrap());
    assert!(!put(&upload.url, sealed()).unwrap(), "it has been used");
    assert_holds(lab.clinic.get_staged(&upload.url).unwrap_err(), "the staging URL is not valid");

    let exchange = lab.share(lab.agree(&clinic_contract())).unwrap();
    let staged = || lab.platform.store.list("staging").unwrap().len();
    assert_eq!(staged(), 2);
    lab.after("7 hours");
    assert_eq!(staged(), 1, "only the result is left");
    assert_holds(put(&upload.url, sealed()).unwrap_err(), "has expired");
    lab.after("37 days");
    assert_eq!(staged(), 0);
    assert_holds(lab.receive(exchange).unwrap_err(), "has timed out");
    assert_eq!(lab.record(exchange).sides[1].next_audit, None, "no duty starts without the result");
}

#[test]
fn joining_takes_the_invite_and_an_explicit_trust_and_then_pins_the_key() {
    let (world, other) = (World::new(), World::new());
    let join = |options: &str| format!("join {} {options}", world.url);
    let invited = format!("--name new --invite {}", world.invite);
    world.refused("new", &join(&invited), "the broker is not attested");
    world.refused("new", &join(&format!("{invited} --pcr0 {}", aws::IMAGE)), "`--pcr0` needs a broker in an enclave");
    world.refused("new", &join("--name new --invite guess --unattested"), "the invite code is wrong");
    world.refused(
        "new",
        &join(&format!("--name lab --invite {} --unattested", world.invite)),
        "the name `lab` is taken",
    );
    world.refused(
        "lab",
        &format!("join {} --name lab --invite {} --unattested", other.url, other.invite),
        "belongs to another broker",
    );

    let Party { membership, api, home } = world.party("lab");
    let elsewhere = Membership { url: other.url.clone(), ..membership.clone() };
    let mispinned = Membership { tls_key: Digest([0; 32]), ..membership };
    for membership in [elsewhere, mispinned] {
        let refusal = Connection::new(&membership, api.key.clone(), home.clock())
            .unwrap()
            .get::<Value>("/v1/health")
            .unwrap_err();
        assert_eq!(refusal.message, "the server's TLS key is not the pinned one");
    }
}
