//! Announces what needs a person, through a webhook or a command.

use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Duration;

use por_protocol::{Digest, Error, Kind, Result};
use reqwest::Url;
use serde_json::Value;

use crate::identity::home::Home;
use crate::{files, tls};

const ANNOUNCED: &str = "announced";
const TIMEOUT: Duration = Duration::from_secs(30);

/// Where alerts go, each as one JSON value.
#[derive(Clone)]
pub enum Hook {
    /// Gets a POST.
    Web(Url),
    /// Run by `sh`. What it announces is only ever on its standard input.
    Command(String),
}

impl Hook {
    /// Takes an `https://` URL, or an `http://` one on this machine.
    pub fn web(url: &str) -> Result<Self> {
        let is_local =
            |url: &Url| url.scheme() == "http" && matches!(url.host_str(), Some("127.0.0.1" | "[::1]" | "localhost"));
        Url::parse(url).ok().filter(|url| url.scheme() == "https" || is_local(url)).map(Self::Web).ok_or_else(|| {
            Kind::Usage.because("the webhook is not an https:// URL").help("plain http:// is only for this machine")
        })
    }

    /// Does nothing if this hook has taken an alert with this `id` before. Returns whether it took one now.
    pub fn announce(&self, home: &Home, id: &str, alert: &Value) -> Result<bool> {
        let own = match self {
            Self::Web(url) => url.as_str(),
            Self::Command(line) => line,
        };
        let mark = home.path().join(ANNOUNCED).join(Digest::of(format!("{own}\n{id}")).to_string());
        if mark.exists() {
            return Ok(false);
        }
        match self {
            Self::Web(url) => post(url, alert),
            Self::Command(line) => run(line, alert),
        }?;
        files::write(&mark, b"").map(|()| true)
    }
}

fn post(url: &Url, alert: &Value) -> Result<()> {
    let client = reqwest::blocking::Client::builder().tls_backend_preconfigured(tls::public(None)?);
    let client =
        client.redirect(reqwest::redirect::Policy::none()).timeout(TIMEOUT).build().map_err(Error::internal)?;
    // A webhook's URL is often its password.
    match client.post(url.clone()).json(alert).send().map_err(reqwest::Error::without_url) {
        Ok(reply) if reply.status().is_success() => Ok(()),
        Ok(reply) => Err(failed(format!("the webhook answered {}", reply.status()))),
        Err(error) => Err(failed(format!("the webhook cannot be reached: {error}"))),
    }
}

fn run(line: &str, alert: &Value) -> Result<()> {
    let child = Command::new("sh").args(["-c", line]).stdin(Stdio::piped()).stdout(std::io::stderr()).spawn();
    let mut child = child.map_err(|error| failed(format!("the hook did not start: {error}")))?;
    _ = child.stdin.take().map(|mut input| writeln!(input, "{alert}"));
    // One that hangs must not keep the agent from its audits.
    let start = std::time::Instant::now();
    while start.elapsed() < TIMEOUT && child.try_wait().is_ok_and(|ended| ended.is_none()) {
        std::thread::sleep(Duration::from_millis(20));
    }
    _ = child.kill();
    let status = child.wait().map_err(Error::internal)?;
    status.success().then_some(()).ok_or_else(|| failed(format!("the hook failed ({status})")))
}

fn failed(why: String) -> Error {
    Kind::Unavailable.because(why).help("it is tried again in the next round")
}
