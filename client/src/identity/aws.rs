//! A party's AWS identity. Its secret key signs here, and goes nowhere.

use std::process::Command;
use std::time::{Duration, UNIX_EPOCH};

pub use aws_credential_types::Credentials;
use aws_sigv4::http_request::{SignableBody, SignableRequest, SigningSettings, sign};
use aws_sigv4::sign::v4::SigningParams;
use por_protocol::attestation::deployment::Settings;
use por_protocol::attestation::iam::{AwsProof, BODY};
use por_protocol::{Error, Result, Timestamp};

/// From the environment, or else from the AWS CLI, which knows profiles, single sign-on and roles.
pub fn credentials() -> Result<Credentials> {
    let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
    let from_environment =
        || Some((variable("AWS_ACCESS_KEY_ID")?, variable("AWS_SECRET_ACCESS_KEY")?, variable("AWS_SESSION_TOKEN")));
    let from_cli = || {
        let output =
            Command::new("aws").args(["configure", "export-credentials", "--format", "process"]).output().ok()?;
        let exported: serde_json::Value = serde_json::from_slice(&output.stdout).ok()?;
        let field = |name| Some(exported.get(name)?.as_str()?.to_owned());
        Some((field("AccessKeyId")?, field("SecretAccessKey")?, field("SessionToken")))
    };
    let (id, secret, token) = from_environment().or_else(from_cli).ok_or_else(|| {
        Error::invalid("there are no AWS credentials")
            .help("set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or sign in with the AWS CLI")
    })?;
    Ok(Credentials::new(id, secret, token, None, "por"))
}

/// Signs a call to STS with these headers.
pub fn prove(
    credentials: &Credentials,
    settings: &Settings,
    headers: &[(&str, String)],
    now: Timestamp,
) -> Result<AwsProof> {
    let (identity, url) = (credentials.clone().into(), format!("https://{}/", settings.host("sts")));
    let parameters = SigningParams::builder()
        .identity(&identity)
        .region(&settings.region)
        .name("sts")
        .time(UNIX_EPOCH + Duration::from_secs(now.0 as u64))
        .settings(SigningSettings::default());
    let headers = headers.iter().map(|(name, value)| (*name, value.as_str()));
    let request = SignableRequest::new("POST", url, headers, SignableBody::Bytes(BODY.as_bytes()));
    let signed = sign(request.map_err(Error::internal)?, &parameters.build().map_err(Error::internal)?.into());
    let (added, signature) = signed.map_err(Error::internal)?.into_parts();
    let date = added.headers().find(|(name, _)| *name == "x-amz-date").map_or("", |(_, date)| date);
    let day = date.split('T').next().unwrap_or_default();
    Ok(AwsProof {
        credential: format!("{}/{day}/{}/sts/aws4_request", credentials.access_key_id(), settings.region),
        date: date.to_owned(),
        signature,
        security_token: credentials.session_token().map(str::to_owned),
    })
}
