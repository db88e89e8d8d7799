//! Parties, packs, mandates and components.

use axum::extract::{Request, State};
use axum::response::Response;
use por_protocol::api::RotationRequest;
use por_protocol::api::{ComponentView, Join, MandateView, PackView, Page, Paging, PartyView, Signed, SignedRotation};
use por_protocol::{Digest, PartyName, limits};

use super::{File, Shared};
use crate::http::extract::{JsonBody, Path, Query, bearer, read_body, read_json};
use crate::http::reply::{Problem, Reply, file, json};
use crate::registry::Caller;

super::routes!(
    join,
    list_parties,
    get_party,
    set_attributes,
    rotate_key,
    publish_pack,
    list_packs,
    get_pack,
    set_mandate,
    list_mandates,
    publish_plugin,
    get_component
);

/// Joins, with the key that signs the token.
#[utoipa::path(post, path = "/v1/parties", request_body = Join, responses((status = OK, body = PartyView)))]
async fn join(State(broker): Shared, request: Request) -> Reply<PartyView> {
    let key = broker.parties.token_key(&bearer(request.headers())?)?;
    let join: Join = read_json(&broker, request, limits::JOIN_BYTES).await?;
    json(move || broker.parties.join(key, &join)).await
}

/// Everyone who has joined.
#[utoipa::path(get, path = "/v1/parties", params(Paging), responses((status = OK, body = Page<PartyView>)))]
async fn list_parties(State(broker): Shared, _: Caller, Query(paging): Query<Paging>) -> Reply<Page<PartyView>> {
    json(move || broker.parties.list_parties(&paging)).await
}

/// A party's key and attributes.
#[utoipa::path(
    get, path = "/v1/parties/{name}",
    params(("name" = PartyName, Path)),
    responses((status = OK, body = PartyView))
)]
async fn get_party(State(broker): Shared, _: Caller, Path(name): Path<PartyName>) -> Reply<PartyView> {
    json(move || broker.parties.party(&name)).await
}

/// Sets another party's attributes, with a regulator's `por-attributes`.
#[utoipa::path(
    put, path = "/v1/parties/{name}/attributes",
    params(("name" = PartyName, Path)),
    request_body = Signed,
    responses((status = OK, body = PartyView))
)]
async fn set_attributes(
    State(broker): Shared,
    caller: Caller,
    Path(name): Path<PartyName>,
    JsonBody(body): JsonBody<Signed>,
) -> Reply<PartyView> {
    json(move || broker.parties.set_attributes(&caller, &name, &body.jws)).await
}

/// Replaces your key.
#[utoipa::path(post, path = "/v1/rotations", request_body = RotationRequest, responses((status = OK, body = PartyView)))]
async fn rotate_key(
    State(broker): Shared,
    caller: Caller,
    JsonBody(body): JsonBody<RotationRequest>,
) -> Reply<PartyView> {
    let RotationRequest { by_old, by_new, wrapping_key } = body;
    json(move || broker.parties.rotate_key_with(&caller, &SignedRotation { by_old, by_new }, wrapping_key.as_ref()))
        .await
}

/// Publishes a regulator's `por-pack`.
#[utoipa::path(post, path = "/v1/policies", request_body = Signed, responses((status = OK, body = PackView)))]
async fn publish_pack(State(broker): Shared, caller: Caller, JsonBody(body): JsonBody<Signed>) -> Reply<PackView> {
    json(move || broker.packs.publish_pack(&caller, &body.jws)).await
}

/// The latest version of each pack.
#[utoipa::path(get, path = "/v1/policies", params(Paging), responses((status = OK, body = Page<PackView>)))]
async fn list_packs(State(broker): Shared, _: Caller, Query(paging): Query<Paging>) -> Reply<Page<PackView>> {
    json(move || broker.packs.list_packs(&paging)).await
}

/// A pack, by name or digest.
#[utoipa::path(
    get, path = "/v1/policies/{name}",
    params(("name" = String, Path)),
    responses((status = OK, body = PackView))
)]
async fn get_pack(State(broker): Shared, _: Caller, Path(name): Path<String>) -> Reply<PackView> {
    json(move || broker.packs.pack(&name)).await
}

/// Sets or lifts a regulator's `por-mandate`.
#[utoipa::path(post, path = "/v1/mandates", request_body = Signed, responses((status = OK, body = MandateView)))]
async fn set_mandate(State(broker): Shared, caller: Caller, JsonBody(body): JsonBody<Signed>) -> Reply<MandateView> {
    json(move || broker.packs.set_mandate(&caller, &body.jws)).await
}

/// The mandates in force.
#[utoipa::path(get, path = "/v1/mandates", params(Paging), responses((status = OK, body = Page<MandateView>)))]
async fn list_mandates(State(broker): Shared, _: Caller, Query(paging): Query<Paging>) -> Reply<Page<MandateView>> {
    json(move || broker.packs.list_mandates(&paging)).await
}

/// Publishes a constraint or a verifier.
#[utoipa::path(
    post, path = "/v1/components",
    request_body(content = File, content_type = "application/wasm"),
    responses((status = OK, body = ComponentView))
)]
async fn publish_plugin(State(broker): Shared, _: Caller, request: Request) -> Reply<ComponentView> {
    let bytes = read_body(&broker, request, limits::COMPONENT_BYTES).await?;
    json(move || broker.components.publish_plugin(&bytes)).await
}

/// A plugin, or an engine that a receipt names.
#[utoipa::path(
    get, path = "/v1/components/{digest}",
    params(("digest" = Digest, Path)),
    responses((status = OK, body = File, content_type = "application/wasm"))
)]
async fn get_component(State(broker): Shared, _: Caller, Path(digest): Path<Digest>) -> Result<Response, Problem> {
    file("application/wasm", move || broker.components.component(digest)).await
}
