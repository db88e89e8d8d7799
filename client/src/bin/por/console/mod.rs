//! `por console`: a page on loopback that acts with the party's own key.

mod api;

use std::net::ToSocketAddrs;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, Uri, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use clap::Args;
use por_broker::http::Problem;
use por_client::Party;
use por_client::identity::home::Home;
use por_pipeline::machine::random;
use por_protocol::{Error, Kind, Nonce, Result};
use serde_json::json;
use subtle::ConstantTimeEq;

use crate::commands::serve::{bind, runtime};
use crate::context::Context;
use crate::report::Report;

macro_rules! assets {
    ($($name:literal)*) => { &[$(($name, include_str!(concat!("../../../../console/", $name)))),*] };
}

const ASSETS: &[(&str, &str)] = assets!(
    "api.js" "audits.js" "console.css" "contract.js" "dialog.js" "dom.js" "exchange.js"
    "findings.js" "graph.js" "icon.svg" "index.html" "main.js" "overview.js" "pages.css"
    "parts.css" "parts.js" "stops.js" "tables.js" "trace-form.js" "trace.js" "words.js"
);

const HEADERS: [(&str, &str); 5] = [
    ("content-security-policy", "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
    ("cache-control", "no-store"),
];

#[derive(Args)]
#[command(after_help = "Example: por console --listen 127.0.0.1:8400")]
pub struct Console {
    /// A loopback address. By default, a free port
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:0")]
    listen: String,
}

struct Guard {
    /// The names that this very server goes by. Any other is a web page's trick.
    hosts: [String; 2],
    authorization: String,
}

impl Console {
    pub fn run(self, context: &Context) -> Result<Report> {
        let (home, token) = (Party::offline(Home::from_environment()?)?.home, Nonce(random()?));
        if self.listen.to_socket_addrs().is_ok_and(|mut all| all.any(|address| !address.ip().is_loopback())) {
            return Err(Kind::Usage
                .because("the console signs with your key, so it only listens on loopback")
                .help("from another machine, reach it with `ssh -L`"));
        }
        let listener = bind(&self.listen, "--listen")?;
        let address = listener.local_addr().map_err(Error::internal)?;
        let hosts = [address.to_string(), format!("localhost:{}", address.port())];
        let guard = Arc::new(Guard { hosts, authorization: format!("Bearer {token}") });
        let app = Router::new().nest("/api", api::router(home)).fallback(asset);
        let url = format!("http://{address}/#token={token}");
        context.say(&if context.json { json!({ "url": url }).to_string() } else { format!("Open {url}") });
        let app = app.layer(middleware::from_fn_with_state(guard, guarded));
        runtime()?
            .block_on(async { por_broker::http::serve_plain(app, por_broker::http::from_tcp(listener)?).await })?;
        Ok(Report::already_printed())
    }
}

impl Guard {
    fn check(&self, request: &Request) -> Result<()> {
        let header = |name| request.headers().get(name).map(HeaderValue::as_bytes);
        let host = self.hosts.iter().find(|own| header(header::HOST) == Some(own.as_bytes()));
        let is_foreign =
            |own: &String| header(header::ORIGIN).is_some_and(|origin| origin != format!("http://{own}").as_bytes());
        if host.is_none_or(is_foreign) {
            return Err(Kind::Forbidden.because("the request is from or for another site"));
        }
        let has_token = header(header::AUTHORIZATION).unwrap_or_default().ct_eq(self.authorization.as_bytes());
        if request.uri().path().starts_with("/api/") && !bool::from(has_token) {
            return Err(Kind::Unauthenticated
                .because("the token is wrong")
                .help("open the address that `por console` printed"));
        }
        Ok(())
    }
}

async fn guarded(State(guard): State<Arc<Guard>>, request: Request, next: Next) -> Response {
    let mut response = match guard.check(&request) {
        Ok(()) => next.run(request).await,
        Err(refusal) => Problem(refusal).into_response(),
    };
    for (name, value) in HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

async fn asset(uri: Uri) -> Result<impl IntoResponse, Problem> {
    let wanted = uri.path().strip_prefix('/').filter(|name| !name.is_empty()).unwrap_or("index.html");
    let (name, text) = ASSETS
        .iter()
        .find(|(name, _)| *name == wanted)
        .ok_or_else(|| Kind::NotFound.because("there is no such page"))?;
    let media_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    Ok(([(header::CONTENT_TYPE, media_type)], *text))
}
