//! For the operator, in plain HTTP on a port of its own: health, readiness and metrics.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::routing::get;

use super::listener::{Listener, serve_plain};
use super::reply::{Problem, blocking};
use crate::broker::Broker;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub async fn serve_operations(broker: Arc<Broker>, listener: Box<dyn Listener>) {
    let ready = async |State(broker): State<Arc<Broker>>| match blocking(move || broker.check_ready()).await {
        Ok(()) => (StatusCode::OK, "ready\n".to_owned()),
        Err(Problem(why)) => (StatusCode::SERVICE_UNAVAILABLE, why.message + "\n"),
    };
    let metrics =
        async |State(broker): State<Arc<Broker>>| ([(header::CONTENT_TYPE, OPEN_METRICS)], broker.metrics_text());
    let app = Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics));
    if let Err(error) = serve_plain(app.with_state(broker), listener).await {
        tracing::error!("the operations port stopped: {error}");
    }
}
