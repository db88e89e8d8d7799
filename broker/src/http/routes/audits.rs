//! Audits, traces and holds. Row ids go in bodies, which no proxy logs.

use axum::extract::State;
use por_protocol::api::{
    AuditView, ColumnUse, ExchangeView, Holds, HoldsRequest, Page, Paging, Person, PersonRequest, Signed, Source,
    Trace, TraceRequest,
};
use por_protocol::{AuditId, ExchangeId};

use super::Shared;
use crate::http::extract::{JsonBody, Path, Query};
use crate::http::reply::{Reply, json};
use crate::registry::Caller;

super::routes!(
    open_audit,
    list_audits,
    list_open_audits,
    get_audit,
    answer_audit,
    trace,
    list_sources,
    list_holds,
    close_anomaly,
    person,
    list_columns
);

/// Opens an audit, with an auditor's `por-audit-request`.
#[utoipa::path(
    post, path = "/v1/exchanges/{id}/audits",
    params(("id" = ExchangeId, Path)),
    request_body = Signed,
    responses((status = OK, body = AuditView))
)]
async fn open_audit(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<ExchangeId>,
    JsonBody(body): JsonBody<Signed>,
) -> Reply<AuditView> {
    json(move || broker.audits.open_audit(&caller, id, &body.jws)).await
}

/// An exchange's audits.
#[utoipa::path(
    get, path = "/v1/exchanges/{id}/audits",
    params(("id" = ExchangeId, Path), Paging),
    responses((status = OK, body = Page<AuditView>))
)]
async fn list_audits(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<ExchangeId>,
    Query(paging): Query<Paging>,
) -> Reply<Page<AuditView>> {
    json(move || broker.audits.list_audits(&caller, id, &paging)).await
}

/// The audits that can still be answered.
#[utoipa::path(get, path = "/v1/audits", params(Paging), responses((status = OK, body = Page<AuditView>)))]
async fn list_open_audits(
    State(broker): Shared,
    caller: Caller,
    Query(paging): Query<Paging>,
) -> Reply<Page<AuditView>> {
    json(move || broker.audits.list_open_audits(&caller, &paging)).await
}

/// An audit.
#[utoipa::path(
    get, path = "/v1/audits/{id}",
    params(("id" = AuditId, Path)),
    responses((status = OK, body = AuditView))
)]
async fn get_audit(State(broker): Shared, caller: Caller, Path(id): Path<AuditId>) -> Reply<AuditView> {
    json(move || broker.audits.audit(&caller, id)).await
}

/// Answers an audit, once, with a `por-answer`. The verdict is its `state`.
#[utoipa::path(
    post, path = "/v1/audits/{id}/answer",
    params(("id" = AuditId, Path)),
    request_body = Signed,
    responses((status = OK, body = AuditView))
)]
async fn answer_audit(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<AuditId>,
    JsonBody(body): JsonBody<Signed>,
) -> Reply<AuditView> {
    json(move || broker.audits.answer_audit(&caller, id, &body.jws)).await
}

/// Where a row went, or came from.
#[utoipa::path(
    post, path = "/v1/traces",
    params(Paging),
    request_body = TraceRequest,
    responses((status = OK, body = Trace))
)]
async fn trace(
    State(broker): Shared,
    caller: Caller,
    Query(paging): Query<Paging>,
    JsonBody(body): JsonBody<TraceRequest>,
) -> Reply<Trace> {
    json(move || broker.traces.trace(&caller, &body, &paging)).await
}

/// The exchanges that still bind one of your rows.
#[utoipa::path(
    post, path = "/v1/holds",
    params(Paging),
    request_body = HoldsRequest,
    responses((status = OK, body = Holds))
)]
async fn list_holds(
    State(broker): Shared,
    caller: Caller,
    Query(paging): Query<Paging>,
    JsonBody(body): JsonBody<HoldsRequest>,
) -> Reply<Holds> {
    json(move || broker.traces.covered_holds(&caller, &body, &paging)).await
}

/// The sender's rows behind one result row.
#[utoipa::path(
    get, path = "/v1/exchanges/{id}/result/{query}/{row}/sources",
    params(("id" = ExchangeId, Path), ("query" = String, Path), ("row" = u32, Path), Paging),
    responses((status = OK, body = Page<Source>))
)]
async fn list_sources(
    State(broker): Shared,
    caller: Caller,
    Path((id, query, row)): Path<(ExchangeId, String, u32)>,
    Query(paging): Query<Paging>,
) -> Reply<Page<Source>> {
    json(move || broker.traces.sources(&caller, (id, &query, row), &paging)).await
}

/// Closes the anomaly of a rejected audit, with an auditor's `por-anomaly-closing`.
#[utoipa::path(
    post, path = "/v1/exchanges/{id}/anomaly-closings",
    params(("id" = ExchangeId, Path)),
    request_body = Signed,
    responses((status = OK, body = ExchangeView))
)]
async fn close_anomaly(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<ExchangeId>,
    JsonBody(body): JsonBody<Signed>,
) -> Reply<ExchangeView> {
    json(move || broker.audits.close_anomaly(&caller, id, &body.jws)).await
}

/// All that is known of one row, and of the kept rows that reference it.
#[utoipa::path(
    post, path = "/v1/persons",
    request_body = PersonRequest,
    responses((status = OK, body = Person))
)]
async fn person(State(broker): Shared, caller: Caller, JsonBody(body): JsonBody<PersonRequest>) -> Reply<Person> {
    json(move || broker.traces.person(&caller, &body)).await
}

/// What an exchange's queries did with each of the sender's columns.
#[utoipa::path(
    get, path = "/v1/exchanges/{id}/columns",
    params(("id" = ExchangeId, Path), Paging),
    responses((status = OK, body = Page<ColumnUse>))
)]
async fn list_columns(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<ExchangeId>,
    Query(paging): Query<Paging>,
) -> Reply<Page<ColumnUse>> {
    json(move || broker.traces.list_columns(&caller, id, &paging)).await
}
