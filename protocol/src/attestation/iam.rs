//! Joining with an AWS identity: the party signs a call to STS, and the broker makes that call.
//!
//! Only the signature travels. The broker builds the call itself, so a party cannot aim it elsewhere,
//! and a signature made for another broker, key or name does not fit it.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Digest, Error, PartyName, PublicKey, Result};

/// The body of a POST to `https://sts.REGION.amazonaws.com/`.
pub const BODY: &str = "Action=GetCallerIdentity&Version=2011-06-15";

/// The parts of a Signature Version 4 over the call.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AwsProof {
    /// The access key's id and the scope, as after `Credential=`.
    pub credential: String,
    /// As in `x-amz-date`.
    pub date: String,
    /// In hexadecimal, as after `Signature=`.
    pub signature: String,
    /// Of temporary credentials.
    pub security_token: Option<String>,
}

/// The headers that a party signs, beside those that signing adds.
pub fn own_headers(broker: &PublicKey, key: &PublicKey, name: &PartyName) -> [(&'static str, String); 2] {
    [
        ("content-type", "application/x-www-form-urlencoded".to_owned()),
        ("x-por-binding", Digest::of(format!("por-iam-1\n{broker}\n{key}\n{name}")).to_string()),
    ]
}

impl AwsProof {
    /// Every header of the call.
    pub fn headers(&self, host: String, own: [(&'static str, String); 2]) -> Result<Vec<(&'static str, String)>> {
        let Self { credential, date, signature, security_token } = self;
        let is_made_of = |text: &String, marks: &str| {
            text.len() <= 8192 && text.chars().all(|c| c.is_ascii_alphanumeric() || marks.contains(c))
        };
        if ![credential, date, signature].into_iter().all(|part| is_made_of(part, "/-_"))
            || !security_token.iter().all(|token| is_made_of(token, "/+=-_."))
        {
            return Err(Error::invalid("`aws` does not hold the parts of a signature").help("see docs/aws.md"));
        }
        let mut headers: Vec<_> = own.into_iter().chain([("host", host), ("x-amz-date", date.clone())]).collect();
        headers.extend(security_token.clone().map(|token| ("x-amz-security-token", token)));
        headers.sort();
        let signed = headers.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(";");
        headers.push((
            "authorization",
            format!("AWS4-HMAC-SHA256 Credential={credential}, SignedHeaders={signed}, Signature={signature}"),
        ));
        Ok(headers)
    }
}
