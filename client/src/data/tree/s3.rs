//! Objects in S3, or in a server like it, read a block at a time.

use std::io;
use std::sync::Arc;

use aws_config::{BehaviorVersion, Region};
use aws_sdk_s3::error::{DisplayErrorContext, ProvideErrorMetadata, SdkError};
use bytes::Bytes;
use por_protocol::data::Content;
use por_protocol::{Error, Kind, Result};
use quick_cache::sync::Cache;

use crate::data::blob::Blob;
use crate::identity::aws;

const BLOCK: u64 = 4 << 20;
const CACHED_BLOCKS: usize = 32;

struct Bucket {
    name: String,
    client: aws_sdk_s3::Client,
    runtime: tokio::runtime::Runtime,
    blocks: Cache<(String, u64), Bytes>,
}

struct Object {
    bucket: Arc<Bucket>,
    key: String,
    size: u64,
    /// So that no read mixes two versions.
    tag: Option<String>,
}

/// The object that a URL without its scheme names, or else all beneath it. Also says whether it was the former.
pub fn list(url: &str) -> Result<(Vec<Blob>, bool)> {
    let (name, prefix) = url.trim_end_matches('/').split_once('/').unwrap_or((url.trim_end_matches('/'), ""));
    let bucket = Arc::new(Bucket::connect(name)?);
    let pages = bucket.client.list_objects_v2().bucket(name).prefix(prefix).into_paginator();
    let pages =
        bucket.runtime.block_on(async { pages.send().try_collect().await }).map_err(|error| bucket.failed(&error))?;
    let objects: Vec<_> =
        pages.iter().flat_map(|page| page.contents()).filter_map(|own| Some((own.key()?, own))).collect();
    let blob = |name: &str, key: &str, own: &aws_sdk_s3::types::Object| {
        let (size, tag) = (own.size().unwrap_or_default() as u64, own.e_tag().map(str::to_owned));
        Blob::of(name, Object { bucket: Arc::clone(&bucket), key: key.to_owned(), size, tag })
    };
    if let Some((key, own)) = objects.iter().find(|(key, own)| *key == prefix && own.size() != Some(0)) {
        return Ok((vec![blob(key.rsplit('/').next().unwrap_or(key), key, own)], true));
    }
    let folder = if prefix.is_empty() { String::new() } else { format!("{prefix}/") };
    let beneath = objects.iter().filter(|(key, _)| !key.ends_with('/'));
    Ok((beneath.filter_map(|(key, own)| Some(blob(key.strip_prefix(&folder)?, key, own))).collect(), false))
}

impl Bucket {
    /// The credentials and the region are given, so that the SDK looks for neither.
    fn connect(name: &str) -> Result<Self> {
        let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        let region =
            variable("AWS_REGION").or(variable("AWS_DEFAULT_REGION")).unwrap_or_else(|| "us-east-1".to_owned());
        let loader = aws_config::defaults(BehaviorVersion::latest())
            .region(Region::new(region))
            .credentials_provider(aws::credentials()?);
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .map_err(Error::internal)?;
        let is_elsewhere = variable("AWS_ENDPOINT_URL_S3").or(variable("AWS_ENDPOINT_URL")).is_some();
        let config = aws_sdk_s3::config::Builder::from(&runtime.block_on(loader.load())).force_path_style(is_elsewhere);
        Ok(Self {
            name: name.to_owned(),
            client: aws_sdk_s3::Client::from_conf(config.build()),
            runtime,
            blocks: Cache::new(CACHED_BLOCKS),
        })
    }

    fn failed<E: std::error::Error + ProvideErrorMetadata + 'static>(&self, error: &SdkError<E>) -> Error {
        let help = "check the URL, the credentials, AWS_REGION and AWS_ENDPOINT_URL";
        match error
            .as_service_error()
            .filter(|_| error.raw_response().is_none_or(|own| !own.status().is_server_error()))
        {
            Some(refusal) => Error::invalid(format!(
                "S3 refused a read of `{}`: {}",
                self.name,
                refusal.code().unwrap_or("it gave no reason")
            )),
            None => {
                let cause = DisplayErrorContext(error).to_string();
                Kind::Unavailable
                    .because(format!("S3 cannot be reached: {}", cause.split(" (").next().unwrap_or_default()))
            }
        }
        .help(help)
    }
}

impl Object {
    fn block(&self, number: u64) -> Result<Bytes> {
        let Bucket { name, client, runtime, blocks } = &*self.bucket;
        blocks.get_or_insert_with(&(self.key.clone(), number), || {
            let range = format!("bytes={}-{}", number * BLOCK, self.size.min((number + 1) * BLOCK) - 1);
            let request = client.get_object().bucket(name).key(&self.key).range(range).set_if_match(self.tag.clone());
            runtime.block_on(async {
                let body = request.send().await.map_err(|error| self.bucket.failed(&error))?.body.collect().await;
                let cut_short = |error| {
                    Kind::Unavailable.because(format!("S3's answer was cut short: {error}")).help("repeat the command")
                };
                body.map(|own| own.into_bytes()).map_err(cut_short)
            })
        })
    }
}

impl Content for Object {
    fn size(&self) -> u64 {
        self.size
    }

    fn piece(&self, start: u64, length: usize) -> io::Result<Bytes> {
        let mut bytes = Vec::with_capacity(length);
        while bytes.len() < length {
            let at = start + bytes.len() as u64;
            let block = self.block(at / BLOCK).map_err(io::Error::other)?;
            let rest = block
                .get((at % BLOCK) as usize..)
                .filter(|rest| !rest.is_empty())
                .ok_or(io::ErrorKind::UnexpectedEof)?;
            bytes.extend_from_slice(rest.get(..length - bytes.len()).unwrap_or(rest));
        }
        Ok(bytes.into())
    }
}
