//! Amendments and notices.

use axum::extract::{Request, State};
use por_protocol::api::{
    AmendedRow, AmendmentPlan, AmendmentRequest, AmendmentScope, AmendmentView, NoticeView, Page, Paging, Revision,
    Signed,
};
use por_protocol::{AmendmentId, ExchangeId, NoticeId, limits};
use serde::Deserialize;
use utoipa::IntoParams;

use super::Shared;
use crate::http::extract::{JsonBody, Path, Query, read_json};
use crate::http::reply::{Reply, json};
use crate::registry::Caller;

super::routes!(
    plan_amendment,
    amend,
    list_amendments,
    get_amendment,
    decide_amendment,
    list_amended_rows,
    get_amendment_statement,
    list_revisions,
    list_notices,
    keep_row
);

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct OfExchange {
    exchange: Option<ExchangeId>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct WhichNotices {
    exchange: Option<ExchangeId>,
    /// Only those that have no answer yet.
    open: Option<bool>,
}

/// What an amendment would cover, and who would have to approve it. Nothing is recorded.
#[utoipa::path(
    post, path = "/v1/amendment-plans",
    request_body = AmendmentScope,
    responses((status = OK, body = AmendmentPlan))
)]
async fn plan_amendment(State(broker): Shared, caller: Caller, request: Request) -> Reply<AmendmentPlan> {
    let body: AmendmentScope = read_json(&broker, request, limits::ROWS_BODY_BYTES).await?;
    json(move || broker.amendments.plan(&caller, &body)).await
}

/// Requests an erasure or a correction, with a `por-amendment`.
#[utoipa::path(
    post, path = "/v1/amendments",
    request_body = AmendmentRequest,
    responses((status = OK, body = AmendmentView))
)]
async fn amend(State(broker): Shared, caller: Caller, request: Request) -> Reply<AmendmentView> {
    let body: AmendmentRequest = read_json(&broker, request, limits::ROWS_BODY_BYTES).await?;
    json(move || broker.amendments.amend(&caller, &body)).await
}

/// The amendments of the exchanges that you have a part in.
#[utoipa::path(
    get, path = "/v1/amendments",
    params(OfExchange, Paging),
    responses((status = OK, body = Page<AmendmentView>))
)]
async fn list_amendments(
    State(broker): Shared,
    caller: Caller,
    Query(filter): Query<OfExchange>,
    Query(paging): Query<Paging>,
) -> Reply<Page<AmendmentView>> {
    json(move || broker.amendments.list_amendments(&caller, filter.exchange, &paging)).await
}

/// An amendment.
#[utoipa::path(
    get, path = "/v1/amendments/{id}",
    params(("id" = AmendmentId, Path)),
    responses((status = OK, body = AmendmentView))
)]
async fn get_amendment(State(broker): Shared, caller: Caller, Path(id): Path<AmendmentId>) -> Reply<AmendmentView> {
    json(move || broker.amendments.amendment(&caller, id)).await
}

/// Approves or refuses one, with a `por-amendment-decision`.
#[utoipa::path(
    post, path = "/v1/amendments/{id}/decisions",
    params(("id" = AmendmentId, Path)),
    request_body = Signed,
    responses((status = OK, body = AmendmentView))
)]
async fn decide_amendment(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<AmendmentId>,
    JsonBody(body): JsonBody<Signed>,
) -> Reply<AmendmentView> {
    json(move || broker.amendments.decide(&caller, id, &body.jws)).await
}

/// Your own rows of an exchange that amendments are about.
#[utoipa::path(
    get, path = "/v1/exchanges/{id}/amended-rows",
    params(("id" = ExchangeId, Path), Paging),
    responses((status = OK, body = Page<AmendedRow>))
)]
async fn list_amended_rows(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<ExchangeId>,
    Query(paging): Query<Paging>,
) -> Reply<Page<AmendedRow>> {
    json(move || broker.amendments.amended_rows(&caller, id, &paging)).await
}

/// The broker's signed `por-amendments` of an exchange.
#[utoipa::path(
    get, path = "/v1/exchanges/{id}/amendments",
    params(("id" = ExchangeId, Path)),
    responses((status = OK, body = Signed))
)]
async fn get_amendment_statement(State(broker): Shared, caller: Caller, Path(id): Path<ExchangeId>) -> Reply<Signed> {
    json(move || broker.amendments.statement(&caller, id)).await
}

/// Your sides on which amendments have been decided.
#[utoipa::path(
    get, path = "/v1/revisions",
    params(Paging),
    responses((status = OK, body = Page<Revision>))
)]
async fn list_revisions(State(broker): Shared, caller: Caller, Query(paging): Query<Paging>) -> Reply<Page<Revision>> {
    json(move || broker.amendments.revisions(&caller, &paging)).await
}

/// The notices of the exchanges that you have a part in.
#[utoipa::path(
    get, path = "/v1/notices",
    params(WhichNotices, Paging),
    responses((status = OK, body = Page<NoticeView>))
)]
async fn list_notices(
    State(broker): Shared,
    caller: Caller,
    Query(filter): Query<WhichNotices>,
    Query(paging): Query<Paging>,
) -> Reply<Page<NoticeView>> {
    json(move || broker.amendments.list_notices(&caller, (filter.exchange, filter.open == Some(true)), &paging)).await
}

/// Answers a notice by keeping the row, with a `por-notice-kept`.
#[utoipa::path(
    post, path = "/v1/notices/{id}/answer",
    params(("id" = NoticeId, Path)),
    request_body = Signed,
    responses((status = OK, body = NoticeView))
)]
async fn keep_row(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<NoticeId>,
    JsonBody(body): JsonBody<Signed>,
) -> Reply<NoticeView> {
    json(move || broker.amendments.keep(&caller, id, &body.jws)).await
}
