//! Exchanges, from sharing to the end of retention.

use axum::Json;
use axum::extract::{FromRequest, Request, State};
use axum::http::StatusCode;
use axum::response::Response;
use por_protocol::api::{Download, ExchangeView, Page, Paging, Signed, Staged, Summaries};
use por_protocol::{ContractId, ExchangeId, limits};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{File, PARQUET, Shared};
use crate::exchange::{Selection, ShareBody};
use crate::http::extract::{JsonBody, Path, Query, read_body, signature};
use crate::http::reply::{Problem, Reply, file, json};
use crate::registry::Caller;

super::routes!(
    share,
    list_exchanges,
    list_summaries,
    get_exchange,
    create_download,
    get_results,
    get_result,
    finalize,
    rekey,
    get_rows,
    refill,
    set_legal_hold,
    destroy_exchange
);

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filter {
    contract: Option<ContractId>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Which {
    /// For a sender: the ids at sharing, before any rekey.
    original: Option<bool>,
    /// In the form in which the broker stores them, which only `por` reads.
    packed: Option<bool>,
}

/// Starts an exchange, with a `por-request`.
///
/// Either send JSON that names a staged archive, or send the data itself with the request in `Por-Signature`.
#[utoipa::path(
    post, path = "/v1/contracts/{id}/exchanges",
    params(("id" = ContractId, Path), ("Por-Signature" = Option<String>, Header, description = "A `por-request`")),
    request_body(content((Staged = "application/json"), (File = "application/zip"), (File = "application/vnd.apache.parquet"))),
    responses((status = ACCEPTED, body = ExchangeView))
)]
async fn share(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<ContractId>,
    request: Request,
) -> Result<(StatusCode, Json<ExchangeView>), Problem> {
    let is_json = request
        .headers()
        .get("content-type")
        .is_some_and(|media_type| media_type.as_bytes().starts_with(b"application/json"));
    let (signed, body) = if is_json {
        let JsonBody(Staged { jws, upload }) = JsonBody::from_request(request, &broker).await?;
        (jws, ShareBody::Staged(upload))
    } else {
        (signature(request.headers())?, ShareBody::Inline(read_body(&broker, request, limits::ARCHIVE_BYTES).await?))
    };
    Ok((StatusCode::ACCEPTED, json(move || broker.sharing.share(&caller, id, &signed, body)).await?))
}

/// The published exchanges that you have a part in.
#[utoipa::path(
    get, path = "/v1/exchanges",
    params(Filter, Paging),
    responses((status = OK, body = Page<ExchangeView>))
)]
async fn list_exchanges(
    State(broker): Shared,
    caller: Caller,
    Query(filter): Query<Filter>,
    Query(paging): Query<Paging>,
) -> Reply<Page<ExchangeView>> {
    json(move || broker.exchanges.list_exchanges(&caller, filter.contract, &paging)).await
}

/// The same exchanges in brief, and how many there are.
#[utoipa::path(
    get, path = "/v1/exchange-summaries", params(Selection, Paging), responses((status = OK, body = Summaries))
)]
async fn list_summaries(
    State(broker): Shared,
    caller: Caller,
    Query(selection): Query<Selection>,
    Query(paging): Query<Paging>,
) -> Reply<Summaries> {
    json(move || broker.exchanges.summaries(&caller, &selection, &paging)).await
}

/// An exchange: its progress, or its receipts and audits.
#[utoipa::path(
    get, path = "/v1/exchanges/{id}",
    params(("id" = ExchangeId, Path)),
    responses((status = OK, body = ExchangeView))
)]
async fn get_exchange(State(broker): Shared, caller: Caller, Path(id): Path<ExchangeId>) -> Reply<ExchangeView> {
    json(move || broker.sharing.exchange(&caller, id)).await
}

/// Where the encrypted result is staged, and its key. Your duties as the destination start here.
#[utoipa::path(
    post, path = "/v1/exchanges/{id}/downloads",
    params(("id" = ExchangeId, Path)),
    responses((status = OK, body = Download))
)]
async fn create_download(State(broker): Shared, caller: Caller, Path(id): Path<ExchangeId>) -> Reply<Download> {
    json(move || broker.delivery.download(&caller, id)).await
}

/// All results, as an archive. Your duties as the destination start here.
#[utoipa::path(
    get, path = "/v1/exchanges/{id}/result",
    params(("id" = ExchangeId, Path)),
    responses((status = OK, body = File, content_type = "application/zip"))
)]
async fn get_results(State(broker): Shared, caller: Caller, Path(id): Path<ExchangeId>) -> Result<Response, Problem> {
    file("application/zip", move || broker.delivery.result(&caller, id, None)).await
}

/// One query's result. Your duties as the destination start here.
#[utoipa::path(
    get, path = "/v1/exchanges/{id}/result/{query}",
    params(("id" = ExchangeId, Path), ("query" = String, Path)),
    responses((status = OK, body = File, content_type = "application/vnd.apache.parquet"))
)]
async fn get_result(
    State(broker): Shared,
    caller: Caller,
    Path((id, query)): Path<(ExchangeId, String)>,
) -> Result<Response, Problem> {
    file(PARQUET, move || broker.delivery.result(&caller, id, Some(&query))).await
}

/// Returns the mapping: `result`, `_row`, `relation` and `key`.
#[utoipa::path(
    put, path = "/v1/exchanges/{id}/mapping",
    params(("id" = ExchangeId, Path), ("Por-Signature" = String, Header, description = "A `por-mapping`")),
    request_body(content((File = "application/vnd.apache.parquet"), (File = "text/csv"))),
    responses((status = OK, body = ExchangeView))
)]
async fn finalize(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<ExchangeId>,
    request: Request,
) -> Reply<ExchangeView> {
    let (signed, bytes) = (signature(request.headers())?, read_body(&broker, request, limits::MAPPING_BYTES).await?);
    json(move || broker.delivery.finalize(&caller, id, &signed, bytes)).await
}

/// Replaces your row ids, in the form in which `rows` gives them.
#[utoipa::path(
    post, path = "/v1/exchanges/{id}/rekeys",
    params(("id" = ExchangeId, Path), ("Por-Signature" = String, Header, description = "A `por-rekey`")),
    request_body(content((File = "application/vnd.apache.parquet"), (File = "text/csv"))),
    responses((status = OK, body = ExchangeView))
)]
async fn rekey(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<ExchangeId>,
    request: Request,
) -> Reply<ExchangeView> {
    let (signed, bytes) = (signature(request.headers())?, read_body(&broker, request, limits::MAPPING_BYTES).await?);
    json(move || broker.delivery.rekey(&caller, id, &signed, bytes)).await
}

/// Your row ids, in canonical order: `witness` or `result`, `_row`, `relation` and `key`.
#[utoipa::path(
    get, path = "/v1/exchanges/{id}/rows",
    params(("id" = ExchangeId, Path), Which),
    responses((status = OK, content((File = "application/vnd.apache.parquet"), (File = "application/octet-stream"))))
)]
async fn get_rows(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<ExchangeId>,
    Query(which): Query<Which>,
) -> Result<Response, Problem> {
    let original = which.original.unwrap_or(false);
    match which.packed {
        Some(true) => {
            file("application/octet-stream", move || broker.delivery.packed_row_ids(&caller, id, original)).await
        }
        _ => file(PARQUET, move || broker.delivery.row_ids(&caller, id, original)).await,
    }
}

/// Makes more challenges from a staged archive of the same data, with a `por-refill`.
#[utoipa::path(
    post, path = "/v1/exchanges/{id}/refills",
    params(("id" = ExchangeId, Path)),
    request_body = Staged,
    responses((status = OK, body = ExchangeView))
)]
async fn refill(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<ExchangeId>,
    JsonBody(body): JsonBody<Staged>,
) -> Reply<ExchangeView> {
    json(move || broker.refills.refill(&caller, id, &body)).await
}

/// Places or lifts an auditor's `por-legal-hold`.
#[utoipa::path(
    put, path = "/v1/exchanges/{id}/legal-hold",
    params(("id" = ExchangeId, Path)),
    request_body = Signed,
    responses((status = OK, body = ExchangeView))
)]
async fn set_legal_hold(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<ExchangeId>,
    JsonBody(body): JsonBody<Signed>,
) -> Reply<ExchangeView> {
    json(move || broker.exchanges.set_legal_hold(&caller, id, &body.jws)).await
}

/// Destroys an expired exchange's key, with a `por-destroy`.
#[utoipa::path(
    post, path = "/v1/exchanges/{id}/destruction",
    params(("id" = ExchangeId, Path)),
    request_body = Signed,
    responses((status = OK, body = ExchangeView))
)]
async fn destroy_exchange(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<ExchangeId>,
    JsonBody(body): JsonBody<Signed>,
) -> Reply<ExchangeView> {
    json(move || broker.exchanges.destroy(&caller, id, &body.jws)).await
}
