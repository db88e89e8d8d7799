//! A client of an earlier release is refused just what it cannot understand.

use serde_json::{Value, json};

use crate::support::*;

/// As the first release calls, with no header of its own, unless one is given.
fn call(world: &World, header: &str, path: &str, body: Option<Value>) -> Value {
    let script = r#"eval "$("$POR" token)"; url=$1 header=$2; shift 2
        curl -sk --noproxy '*' -H 'User-Agent:' -H "$header" -H "Authorization: Bearer $POR_TOKEN" "$url" "$@""#;
    let body = body.into_iter().flat_map(|body| ["--json".to_owned(), body.to_string()]);
    let url = format!("{}{path}", world.url);
    Run::of(world.program("lab", "bash").args(["-c", script, "bash", &url, header]).args(body)).exits(0).json()
}

#[test]
fn newer_terms_and_types_are_abridged_in_lists_and_refused_elsewhere() {
    let world = World::new();
    let plain = world.exchange(&clinic_contract());
    let spans = world
        .exchange(&clinic_contract().replace("p.age\n", "INTERVAL '1 month' AS age\n").replace("outcomes", "spans"));
    world.write("terms.toml", clinic_contract().replace("require = ", "types.age = 'int'\nrequire = "));
    let typed = id(&world.ok("clinic", "contract propose terms.toml"));
    let document = por_protocol::api::documents::ContractSignature { contract: typed.parse().unwrap() };
    let signature = json!({ "jws": world.party("lab").api.sign(&document).unwrap() });
    let (old, new) = ("Accept: */*", "Por-Vocabulary: 2");

    for (path, newer) in [("/v1/contracts", "\"types\""), ("/v1/exchanges", "\"interval\"")] {
        let [old, new, other] = [old, new, "User-Agent: mine"].map(|header| call(&world, header, path, None));
        assert_eq!(old["items"].as_array().unwrap().len(), new["items"].as_array().unwrap().len());
        assert_eq!([old, new, other].map(|page| page.to_string().contains(newer)), [false, true, true], "{path}");
    }
    assert_eq!(call(&world, old, &format!("/v1/exchanges/{plain}"), None)["id"], plain);
    for (path, body) in [
        (format!("/v1/contracts/{typed}"), None),
        (format!("/v1/contracts/{typed}/signatures"), Some(signature)),
        (format!("/v1/exchanges/{spans}"), None),
    ] {
        assert_holds(&call(&world, old, &path, body.clone())["detail"], "upgrade por");
        assert!(call(&world, new, &path, body)["id"].is_string(), "{path}");
    }
}
