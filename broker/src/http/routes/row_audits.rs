//! Row audits: their keys, samples and searches.

use axum::extract::{Request, State};
use por_protocol::api::{Page, Paging, RowFault, RowKey, SampledRow, Search, Signed, Trial, TrialVerdict, Wrapped};
use por_protocol::{AuditId, ExchangeId, limits};

use super::Shared;
use crate::http::extract::{JsonBody, Path, Query, read_json};
use crate::http::reply::{Reply, json};
use crate::registry::Caller;

super::routes!(get_wrapping_key, get_row_key, try_answer, list_sample, get_search, answer_search, list_faults);

/// Your wrapping key, encrypted to your signing key.
#[utoipa::path(
    get, path = "/v1/wrapping-key",
    responses((status = OK, body = Wrapped))
)]
async fn get_wrapping_key(State(broker): Shared, caller: Caller) -> Reply<Wrapped> {
    json(move || broker.parties.wrapped_key(&caller)).await
}

/// Your row key of an exchange, encrypted.
#[utoipa::path(
    get, path = "/v1/exchanges/{id}/row-key",
    params(("id" = ExchangeId, Path)),
    responses((status = OK, body = RowKey))
)]
async fn get_row_key(State(broker): Shared, caller: Caller, Path(id): Path<ExchangeId>) -> Reply<RowKey> {
    json(move || broker.audits.row_key(&caller, id)).await
}

/// Whether an answer over all your rows would be accepted. Nothing is recorded.
#[utoipa::path(
    post, path = "/v1/exchanges/{id}/trials",
    params(("id" = ExchangeId, Path)),
    request_body = Trial,
    responses((status = OK, body = TrialVerdict))
)]
async fn try_answer(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<ExchangeId>,
    JsonBody(body): JsonBody<Trial>,
) -> Reply<TrialVerdict> {
    json(move || broker.audits.trial(&caller, id, &body)).await
}

/// The rows that a sampled audit asks for.
#[utoipa::path(
    get, path = "/v1/audits/{id}/sample",
    params(("id" = AuditId, Path), Paging),
    responses((status = OK, body = Page<SampledRow>))
)]
async fn list_sample(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<AuditId>,
    Query(paging): Query<Paging>,
) -> Reply<Page<SampledRow>> {
    json(move || broker.audits.sample(&caller, id, &paging)).await
}

/// What the search after a rejection asks for next.
#[utoipa::path(
    get, path = "/v1/audits/{id}/search",
    params(("id" = AuditId, Path)),
    responses((status = OK, body = Search))
)]
async fn get_search(State(broker): Shared, caller: Caller, Path(id): Path<AuditId>) -> Reply<Search> {
    json(move || broker.audits.search(&caller, id)).await
}

/// Answers a round of that search, with a `por-search`.
#[utoipa::path(
    post, path = "/v1/audits/{id}/search",
    params(("id" = AuditId, Path)),
    request_body = Signed,
    responses((status = OK, body = Search))
)]
async fn answer_search(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<AuditId>,
    request: Request,
) -> Reply<Search> {
    let body: Signed = read_json(&broker, request, limits::ROWS_BODY_BYTES).await?;
    json(move || broker.audits.answer_search(&caller, id, &body.jws)).await
}

/// The rows that the search has found to be missing or changed.
#[utoipa::path(
    get, path = "/v1/audits/{id}/faults",
    params(("id" = AuditId, Path), Paging),
    responses((status = OK, body = Page<RowFault>))
)]
async fn list_faults(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<AuditId>,
    Query(paging): Query<Paging>,
) -> Reply<Page<RowFault>> {
    json(move || broker.audits.faults(&caller, id, &paging)).await
}
