//! Connects to PostgreSQL. TLS always checks the server's certificate and name, and only a server on
//! this machine is reached without it unless the URL says `sslmode=disable`.

use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use por_protocol::{Kind, Result};
use postgres::config::{Host, SslMode};
use postgres::{Client, Config};
use reqwest::Url;

use super::sql::failed;

/// Also returns the URL without its password, which is safe to show and to store.
pub fn connect(url: &str) -> Result<(Client, String)> {
    // No message quotes the URL, which may hold a password.
    let malformed = |why: String| {
        Kind::Usage
            .because(format!("the postgres:// URL is not valid: {why}"))
            .help("write postgres://USER@HOST:PORT/DATABASE")
    };
    let parsed = Url::parse(url).map_err(|error| malformed(error.to_string()))?;
    let option = |name: &str| parsed.query_pairs().find(|(own, _)| own == name).map(|(_, value)| value.into_owned());
    let mut config: Config = without(&parsed, &["sslmode", "sslrootcert"])
        .as_str()
        .parse()
        .map_err(|error: postgres::Error| malformed(error.to_string()))?;
    if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
        config.password(password);
    }
    let is_local = |host: &Host| match host {
        Host::Tcp(name) => name == "localhost" || name.parse::<IpAddr>().is_ok_and(|address| address.is_loopback()),
        Host::Unix(_) => true,
    };
    let root = option("sslrootcert").filter(|root| root != "system");
    let plain = match option("sslmode").as_deref() {
        Some("disable") => true,
        None | Some("allow" | "prefer") => {
            root.is_none()
                && config.get_hosts().iter().all(is_local)
                && config.get_hostaddrs().iter().all(IpAddr::is_loopback)
        }
        Some("require" | "verify-ca" | "verify-full") => false,
        Some(_) => return Err(malformed("its `sslmode` is unknown".to_owned())),
    };
    config.ssl_mode(if plain { SslMode::Disable } else { SslMode::Require }).connect_timeout(Duration::from_secs(20));
    let client = if plain {
        config.connect(postgres::NoTls)
    } else {
        config
            .connect(tokio_postgres_rustls::MakeRustlsConnect::new(crate::tls::public(root.as_deref().map(Path::new))?))
    };
    let mut shown = without(&parsed, &["password"]);
    _ = shown.set_password(None);
    Ok((
        client.map_err(|error| {
            failed(error).help("check the URL, its `sslmode` and its `sslrootcert`; a password can go in PGPASSWORD")
        })?,
        shown.into(),
    ))
}

fn without(url: &Url, options: &[&str]) -> Url {
    let kept = url
        .query()
        .unwrap_or_default()
        .split('&')
        .filter(|pair| !pair.is_empty() && !options.contains(&pair.split('=').next().unwrap_or_default()));
    let (query, mut url) = (kept.collect::<Vec<_>>().join("&"), url.clone());
    url.set_query(Some(query.as_str()).filter(|query| !query.is_empty()));
    url
}
