//! Contracts.

use axum::extract::State;
use por_protocol::ContractId;
use por_protocol::api::{ContractChanges, ContractVerdict, ContractView, Page, Paging, Signed};
use por_protocol::contract::Terms;

use super::Shared;
use crate::http::extract::{JsonBody, Path, Query};
use crate::http::reply::{Reply, json};
use crate::registry::Caller;

super::routes!(
    propose_contract,
    check_contract,
    list_contracts,
    get_contract,
    contract_changes,
    sign_contract,
    end_contract
);

/// Proposes a `por-contract`, and thereby signs it.
#[utoipa::path(post, path = "/v1/contracts", request_body = Signed, responses((status = OK, body = ContractView)))]
async fn propose_contract(
    State(broker): Shared,
    caller: Caller,
    JsonBody(body): JsonBody<Signed>,
) -> Reply<ContractView> {
    json(move || broker.contracts.propose(&caller, &body.jws)).await
}

/// The verdict that proposing these terms would get.
#[utoipa::path(
    post, path = "/v1/contract-checks",
    request_body = Terms,
    responses((status = OK, body = ContractVerdict))
)]
async fn check_contract(
    State(broker): Shared,
    caller: Caller,
    JsonBody(body): JsonBody<Terms>,
) -> Reply<ContractVerdict> {
    json(move || broker.contracts.check_terms(&caller, &body)).await
}

/// The contracts that you have a part in.
#[utoipa::path(get, path = "/v1/contracts", params(Paging), responses((status = OK, body = Page<ContractView>)))]
async fn list_contracts(
    State(broker): Shared,
    caller: Caller,
    Query(paging): Query<Paging>,
) -> Reply<Page<ContractView>> {
    json(move || broker.contracts.list_contracts(&caller, &paging)).await
}

/// A contract.
#[utoipa::path(
    get, path = "/v1/contracts/{id}",
    params(("id" = ContractId, Path)),
    responses((status = OK, body = ContractView))
)]
async fn get_contract(State(broker): Shared, caller: Caller, Path(id): Path<ContractId>) -> Reply<ContractView> {
    json(move || broker.contracts.contract(&caller, id)).await
}

/// How the meaning and the result types of a contract's SQL have changed since the first release.
#[utoipa::path(
    get, path = "/v1/contracts/{id}/changes",
    params(("id" = ContractId, Path)),
    responses((status = OK, body = ContractChanges))
)]
async fn contract_changes(State(broker): Shared, caller: Caller, Path(id): Path<ContractId>) -> Reply<ContractChanges> {
    json(move || broker.exchanges.contract_changes(&caller, id)).await
}

/// Signs a contract, with a `por-contract-signature`.
#[utoipa::path(
    post, path = "/v1/contracts/{id}/signatures",
    params(("id" = ContractId, Path)),
    request_body = Signed,
    responses((status = OK, body = ContractView))
)]
async fn sign_contract(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<ContractId>,
    JsonBody(body): JsonBody<Signed>,
) -> Reply<ContractView> {
    json(move || broker.contracts.sign_contract(&caller, id, &body.jws)).await
}

/// Ends a contract, with a `por-contract-end`.
#[utoipa::path(
    post, path = "/v1/contracts/{id}/end",
    params(("id" = ContractId, Path)),
    request_body = Signed,
    responses((status = OK, body = ContractView))
)]
async fn end_contract(
    State(broker): Shared,
    caller: Caller,
    Path(id): Path<ContractId>,
    JsonBody(body): JsonBody<Signed>,
) -> Reply<ContractView> {
    json(move || broker.contracts.end_contract(&caller, id, &body.jws)).await
}
