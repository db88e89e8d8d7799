//! Encrypted archives, to and from staging URLs: the broker's own, or S3's.

use bytes::Bytes;
use por_protocol::api::{Download, Upload};
use por_protocol::archive::envelope;
use por_protocol::archive::{self, Members};
use por_protocol::limits::{self, MIB};
use por_protocol::{Error, Kind, Result};
use reqwest::blocking::{Client, RequestBuilder};
use reqwest::{Method, StatusCode};

use super::api::Connection;
use super::calls;
use crate::identity::home::Home;
use crate::tls;

/// A failure costs only one part.
const PART_BYTES: usize = 32 * MIB as usize;

#[derive(Clone, Copy)]
pub(crate) struct Staging<'a> {
    pub home: &'a Home,
    pub api: &'a Connection,
}

impl Staging<'_> {
    /// Encrypts an archive and stages it. Returns the upload's name.
    pub fn stage(&self, members: Members) -> Result<String> {
        let plain = archive::pack(&members)?;
        drop(members);
        limits::at_most(plain.len(), limits::ARCHIVE_BYTES, "bytes in an archive")?;
        let upload: Upload = self.api.post(&format!("/v1/uploads?parts={}", plain.len().div_ceil(PART_BYTES)), &())?;
        let mut rest = Bytes::from(envelope::seal(&upload.recipient, &plain)?);
        drop(plain);
        let part_bytes = rest.len().div_ceil(1 + upload.more_urls.len());
        for url in [&upload.url].into_iter().chain(&upload.more_urls) {
            // If the URL was used, an earlier try got through. If anyone else's did, the archive will not decrypt.
            self.put_staged(url, rest.split_to(part_bytes.min(rest.len())))?;
        }
        Ok(upload.upload)
    }

    pub fn unstage(&self, download: &Download) -> Result<Members> {
        archive::unpack(&envelope::open(&download.identity, &self.get_staged(&download.url)?)?)
    }

    /// Returns whether the URL was unused.
    pub fn put_staged(&self, url: &str, part: Bytes) -> Result<bool> {
        match calls::answer(self.staging_request(Method::PUT, url)?.header("if-none-match", "*").body(part), true)? {
            (StatusCode::PRECONDITION_FAILED | StatusCode::CONFLICT, _) => Ok(false),
            answer => calls::success(answer).map(|_| true),
        }
    }

    pub fn get_staged(&self, url: &str) -> Result<Bytes> {
        match calls::answer(self.staging_request(Method::GET, url)?, true)? {
            (StatusCode::NOT_FOUND, _) => {
                Err(Kind::NotFound.because("the result has timed out").help("ask the sender to share again"))
            }
            answer => calls::success(answer),
        }
    }

    /// The URL carries its own signature, and gets no token.
    fn staging_request(&self, method: Method, url: &str) -> Result<RequestBuilder> {
        if url.starts_with('/') {
            return self.api.without_token(method, url);
        }
        let client: Client = self.home.staging_client().map_or_else(|| calls::client(tls::public(None)?), Ok)?;
        Ok(client.request(method, reqwest::Url::parse(url).map_err(Error::internal)?))
    }
}
