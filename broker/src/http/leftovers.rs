//! Reads what a refusal has left of a small body. Otherwise the connection closes, and a client that is still sending
//! sees that and not the refusal.

use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use axum::body::{Body, HttpBody, to_bytes};
use axum::extract::Request;
use axum::http::{HeaderValue, header};
use axum::middleware::Next;
use axum::response::Response;
use bytes::Bytes;
use http_body::Frame;

use crate::cache::locked;

const MOST_BYTES: usize = 64 << 10;
const PATIENCE: Duration = Duration::from_secs(1);

struct Lent(Arc<Mutex<Body>>);

impl HttpBody for Lent {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        Pin::new(&mut *locked(&self.0)).poll_frame(task)
    }
}

pub async fn read_leftovers(request: Request, next: Next) -> Response {
    // Such a client sends nothing until it is asked to.
    let waits = request.headers().contains_key(header::EXPECT);
    let (parts, body) = request.into_parts();
    let body = Arc::new(Mutex::new(body));
    let mut response = next.run(Request::from_parts(parts, Body::new(Lent(Arc::clone(&body))))).await;
    let rest = std::mem::take(&mut *locked(&body));
    if rest.is_end_stream() {
        return response;
    }
    let is_small = !waits && rest.size_hint().lower() <= MOST_BYTES as u64;
    if !is_small || !matches!(tokio::time::timeout(PATIENCE, to_bytes(rest, MOST_BYTES)).await, Ok(Ok(_))) {
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    response
}
