//! One HTTPS call, tried again where that is safe, and its failures in words.

use std::time::Duration;

use bytes::Bytes;
use por_protocol::{Error, Kind, Result};
use reqwest::StatusCode;
use reqwest::blocking::{Client, RequestBuilder};

use crate::tls;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);
/// Long enough to send the largest archive, and for the broker to compile a plugin.
const CALL_TIMEOUT: Duration = Duration::from_secs(3600);
/// In milliseconds. Behind a load balancer, the next try reaches another broker.
const PAUSES: [u64; 6] = [20, 100, 300, 1000, 2000, 4000];
const TRIES_AFTER_FAILURE: usize = 3;

pub fn client(tls: rustls::ClientConfig) -> Result<Client> {
    let builder =
        Client::builder().tls_backend_preconfigured(tls).https_only(true).redirect(reqwest::redirect::Policy::none());
    builder.connect_timeout(CONNECT_TIMEOUT).timeout(CALL_TIMEOUT).build().map_err(Error::internal)
}

/// A call that was turned away, or never connected, did nothing. Any other is only sent again if it is `repeatable`.
pub fn answer(request: RequestBuilder, repeatable: bool) -> Result<(StatusCode, Bytes)> {
    let once = |request: RequestBuilder| request.send().and_then(|reply| Ok((reply.status(), reply.bytes()?)));
    for (tries, pause) in PAUSES.into_iter().enumerate() {
        let Some(outcome) = request.try_clone().map(once) else { break };
        let again = match &outcome {
            Ok((StatusCode::TOO_MANY_REQUESTS, _)) => true,
            _ if tries >= TRIES_AFTER_FAILURE => false,
            Ok((status, _)) => repeatable && status.is_server_error(),
            Err(error) => !error.is_timeout() && (repeatable || error.is_connect()),
        };
        if !again {
            return outcome.map_err(|error| unreachable(&error));
        }
        std::thread::sleep(Duration::from_millis(pause));
    }
    once(request).map_err(|error| unreachable(&error))
}

pub fn success((status, body): (StatusCode, Bytes)) -> Result<Bytes> {
    if status.is_success() {
        return Ok(body);
    }
    Err(serde_json::from_slice(&body).unwrap_or_else(|_| {
        Kind::Unavailable
            .because(format!("the broker or its store answered {status}"))
            .help("repeat the command; if that fails too, upgrade `por`")
    }))
}

fn unreachable(error: &reqwest::Error) -> Error {
    let causes = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source());
    let cause = causes.last().map(ToString::to_string).unwrap_or_default();
    if tls::is_wrong_key(error) {
        return Kind::Integrity
            .because("the server's TLS key is not the pinned one")
            .help("this is not the broker that you joined; nothing was sent to it");
    }
    let origin = error.url().map(|url| url.origin().ascii_serialization()).unwrap_or_default();
    Kind::Unavailable
        .because(format!("the broker at {origin} cannot be reached: {cause}"))
        .help("repeat the command when it is back; that is always safe")
}
