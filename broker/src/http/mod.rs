//! The REST API, over TLS that ends here.

mod connections;
mod extract;
mod leftovers;
mod listener;
mod openapi;
mod operations;
mod reply;
mod roles;
mod routes;

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::{ConnectInfo, MatchedPath, Request, State};
use axum::middleware::{self, Next};
use axum::response::Response;
use axum_server::tls_rustls::{RustlsAcceptor, RustlsConfig};
use por_protocol::{Error, Kind, Result};
use rustls::pki_types::PrivatePkcs8KeyDer;

use crate::broker::Broker;
use connections::{Peer, most_connections};
pub use connections::{lift_open_files, raise_open_files};
pub use listener::{Duplex, Listener, Pending, Stream, from_tcp, serve_plain, tune};
pub use operations::serve_operations;
pub use reply::{Problem, blocking};

/// A stranger can make these last, so they do not keep their connection from being closed.
const OPEN_TO_ALL: [&str; 2] = ["GET /v1/attestation", "POST /v1/parties"];
const TICK: Duration = Duration::from_secs(1);
const JOBS_GRACE: Duration = Duration::from_secs(60);
const CALLS_GRACE: Duration = Duration::from_secs(10);
/// Time for a sender that is polling to learn how its job ended.
const LAST_POLL: Duration = Duration::from_millis(500);

/// Serves until `stop` ends, and then lets running exchanges and calls finish.
pub async fn serve(
    broker: Arc<Broker>,
    listener: Box<dyn Listener>,
    stop: impl Future<Output = ()> + Send + 'static,
) -> Result<()> {
    let app = routes::router()
        .split_for_parts()
        .0
        .fallback(async || Problem(Kind::NotFound.because("there is no such route").help("see /v1/openapi.json")))
        .method_not_allowed_fallback(async || {
            Problem(Kind::MethodNotAllowed.because("the route does not take this method").help("see /v1/openapi.json"))
        })
        .layer(middleware::from_fn_with_state(Arc::clone(&broker), observe))
        .layer(middleware::from_fn(leftovers::read_leftovers))
        .with_state(Arc::clone(&broker));
    let (handle, acceptor) = (axum_server::Handle::new(), RustlsAcceptor::new(tls(&broker)?));
    let stopping = handle.clone();
    tokio::spawn(async move {
        stop.await;
        _ = tokio::task::spawn_blocking(move || broker.drain(JOBS_GRACE)).await;
        tokio::time::sleep(LAST_POLL).await;
        stopping.graceful_shutdown(Some(CALLS_GRACE));
    });
    let server = listener::server(listener, most_connections()).acceptor(acceptor).handle(handle);
    let served = server.serve(app.into_make_service_with_connect_info::<Peer>()).await;
    served.map_err(|error| Kind::Unavailable.because(format!("the server stopped: {error}")))
}

/// Clients pin the key, so the certificate is only its wrapper.
fn tls(broker: &Broker) -> Result<RustlsConfig> {
    let names = vec!["localhost".to_owned(), "127.0.0.1".to_owned()];
    let key = broker.identity.tls_key_pair()?;
    let certificate =
        rcgen::CertificateParams::new(names).and_then(|params| params.self_signed(&key)).map_err(Error::internal)?;
    let builder = rustls::ServerConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()));
    let builder =
        builder.with_protocol_versions(&[&rustls::version::TLS13]).map_err(Error::internal)?.with_no_client_auth();
    let config =
        builder.with_single_cert(vec![certificate.der().clone()], PrivatePkcs8KeyDer::from(key.serialize_der()).into());
    Ok(RustlsConfig::from_config(Arc::new(config.map_err(Error::internal)?)))
}

/// Warms the broker up, and then keeps its schedule and announces its jobs every second, for ever.
pub async fn keep_schedule(broker: Arc<Broker>) {
    let (warming, announcing) = (Arc::clone(&broker), Arc::clone(&broker));
    std::thread::spawn(move || warming.warm_up().inspect_err(|error| tracing::error!("{}", error.message)));
    // Apart, so that a long round of the schedule does not make the jobs look dead.
    tokio::spawn(async move {
        loop {
            let broker = Arc::clone(&announcing);
            _ = tokio::task::spawn_blocking(move || broker.sharing.announce_jobs()).await;
            tokio::time::sleep(TICK).await;
        }
    });
    let cosigning = Arc::downgrade(&broker);
    std::thread::spawn(move || {
        while cosigning.upgrade().is_some_and(|broker| broker.cosign()) {
            std::thread::sleep(TICK);
        }
    });
    let mut last_failure = None;
    loop {
        let ticking = Arc::clone(&broker);
        let failure = reply::blocking(move || ticking.tick()).await.err().map(|Problem(error)| error.message);
        broker.metrics.schedule_failures.inc_by(failure.is_some().into());
        if let Some(message) = failure.as_ref().filter(|_| failure != last_failure) {
            tracing::error!("the schedule failed: {message}");
        }
        last_failure = failure;
        tokio::time::sleep(TICK).await;
    }
}

/// Logs and counts the route's pattern, and never its ids, its query or its body.
async fn observe(State(broker): State<Arc<Broker>>, request: Request, next: Next) -> Response {
    // A caller can make up a method, and would then be writing to the log.
    let method = ["GET", "POST", "PUT"].into_iter().find(|known| request.method() == *known).unwrap_or("OTHER");
    let route = format!("{method} {}", request.extensions().get::<MatchedPath>().map_or("", MatchedPath::as_str));
    let peer = request.extensions().get::<ConnectInfo<Peer>>().filter(|_| !OPEN_TO_ALL.contains(&route.as_str()));
    let (_call, start) = (peer.map(|own| own.begin_call()), Instant::now());
    let response = next.run(request).await;
    let (status, took) = (response.status().as_u16(), start.elapsed());
    tracing::info!(route, status, ms = took.as_millis() as u64);
    broker.metrics.count_request(route, status, took);
    response
}
