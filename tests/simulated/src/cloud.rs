//! One TLS address for all of AWS's hosts. It answers for KMS and STS, and passes S3's calls to a real server.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::http::request::Parts;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use por_broker::http::Listener;
use por_protocol::attestation::nitro::Root;
use rustls::pki_types::PrivatePkcs8KeyDer;
use serde_json::json;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio_rustls::TlsAcceptor;

use crate::{Authority, Kms, sts};

pub struct Cloud {
    pub address: SocketAddr,
    /// The certificate that vouches for its hosts.
    pub tls_root: Vec<u8>,
    pub kms: Kms,
    /// The head and the body of every call, after TLS.
    pub seen: Mutex<Vec<u8>>,
    /// Each befalls the next S3 PUT whose path holds the text.
    pub faults: Mutex<Vec<(&'static str, Fault)>>,
    s3: SocketAddr,
}

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    Refuse(u16, &'static str),
    /// The put happens, and the connection breaks.
    LoseAnswer,
}

type Reply = io::Result<Response<Full<Bytes>>>;

impl Cloud {
    pub fn start(hosts: &[String], s3: SocketAddr, nitro: Root, runtime: &Runtime) -> Arc<Self> {
        let authority = Authority::generate();
        let (certificate, key) = authority.issue(hosts);
        let tls = rustls::ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth();
        let tls = tls.with_single_cert(vec![certificate.into()], PrivatePkcs8KeyDer::from(key).into()).unwrap();
        let (tls, listener) = (TlsAcceptor::from(Arc::new(tls)), runtime.block_on(TcpListener::bind("127.0.0.1:0")));
        let (listener, (seen, faults)) = (listener.unwrap(), Default::default());
        let (address, tls_root) = (listener.local_addr().unwrap(), authority.certificate());
        let cloud = Arc::new(Self { address, tls_root, kms: Kms::new(nitro), seen, faults, s3 });
        let serving = Arc::clone(&cloud);
        runtime.spawn(async move {
            loop {
                let (stream, cloud) = (tls.accept(listener.next().await.unwrap()), Arc::clone(&serving));
                tokio::spawn(async move {
                    let Ok(stream) = stream.await else { return };
                    let service = service_fn(|request| cloud.answer(request));
                    _ = hyper::server::conn::http1::Builder::new()
                        .serve_connection(TokioIo::new(stream), service)
                        .await;
                });
            }
        });
        cloud
    }

    async fn answer(&self, request: Request<Incoming>) -> Reply {
        let (head, body) = request.into_parts();
        let body = body.collect().await.map_err(io::Error::other)?.to_bytes();
        self.seen.lock().unwrap().extend([format!("{head:?}").as_bytes(), &body].concat());
        let (status, json) = match head.headers["host"].to_str().unwrap().split('.').next() {
            Some("sts") => sts::caller_identity(&head.headers, &body),
            Some("kms") => {
                let action = head.headers["x-amz-target"].to_str().unwrap().trim_start_matches("TrentService.");
                let answer = self.kms.call(action, &serde_json::from_slice(&body)?);
                answer.map_or_else(|code| (400, json!({ "__type": code })), |answer| (200, answer))
            }
            _ => return self.s3_or_fault(head, body).await,
        };
        reply(status, json.to_string())
    }

    async fn s3_or_fault(&self, head: Parts, body: Bytes) -> Reply {
        let is_due = |(text, _): &mut (&str, Fault)| head.method == "PUT" && head.uri.path().contains(*text);
        let fault = self.faults.lock().unwrap().extract_if(.., is_due).next();
        match fault {
            None => self.s3(head, body).await,
            Some((_, Fault::Refuse(status, code))) => reply(status, format!("<Error><Code>{code}</Code></Error>")),
            Some((_, Fault::LoseAnswer)) => self.s3(head, body).await.and(Err(io::ErrorKind::TimedOut.into())),
        }
    }

    async fn s3(&self, head: Parts, body: Bytes) -> Reply {
        let stream = TcpStream::connect(self.s3).await?;
        stream.set_nodelay(true)?;
        let call = async {
            let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
            tokio::spawn(connection);
            let (head, body) = sender.send_request(Request::from_parts(head, Full::new(body))).await?.into_parts();
            hyper::Result::Ok(Response::from_parts(head, Full::new(body.collect().await?.to_bytes())))
        };
        call.await.map_err(io::Error::other)
    }
}

fn reply(status: u16, body: String) -> Reply {
    Response::builder().status(status).body(body.into()).map_err(io::Error::other)
}
