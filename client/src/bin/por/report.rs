//! What a command prints, and how it exits.

use std::io::{IsTerminal, Write};
use std::process::ExitCode;

use por_protocol::{Error, Kind, Result, printable};
use serde::Serialize;
use serde_json::Value;

pub struct Report {
    /// None if the command has printed all that it had to.
    json: Option<Value>,
    text: String,
    /// Whether the text is a document for a file or a pipe, which must arrive unchanged.
    is_verbatim: bool,
    /// Why the command exits with 1 although it has something to show.
    failure: Option<Error>,
}

impl Report {
    pub fn new(json: &impl Serialize, text: impl Into<String>) -> Result<Self> {
        Ok(Self {
            json: Some(serde_json::to_value(json).map_err(Error::internal)?),
            text: text.into(),
            ..Self::already_printed()
        })
    }

    pub fn already_printed() -> Self {
        Self { json: None, text: String::new(), is_verbatim: false, failure: None }
    }

    pub fn verbatim(self) -> Self {
        Self { is_verbatim: true, ..self }
    }

    /// Adds a field to the JSON object.
    pub fn with(mut self, name: &str, value: &impl Serialize) -> Result<Self> {
        let value = serde_json::to_value(value).map_err(Error::internal)?;
        self.json.as_mut().and_then(Value::as_object_mut).map(|object| object.insert(name.to_owned(), value));
        Ok(self)
    }

    /// For [`of_many`].
    pub fn into_outcome(self) -> (Value, String, bool) {
        (self.json.unwrap_or_default(), self.text, self.failure.is_none())
    }

    pub fn failing_if(self, failed: bool, why: &str) -> Self {
        Self { failure: failed.then(|| Kind::CheckFailed.because(why)), ..self }
    }
}

/// Its JSON, its text, and whether it is good.
type Outcome = Result<(Value, String, bool)>;

/// The outcomes of one command over many things, of which each has an id. `name` is that of their list in the JSON.
pub fn of_many(name: &str, outcomes: Vec<(String, Outcome)>, empty: &str) -> Result<Report> {
    let (mut done, mut problems, mut lines, mut bad) = (Vec::new(), Vec::new(), Vec::new(), 0);
    let is_unreachable =
        outcomes.iter().any(|(_, own)| own.as_ref().is_err_and(|error| error.kind == Kind::Unavailable));
    for (id, outcome) in outcomes {
        match outcome {
            Ok((json, text, is_good)) => {
                done.push(json);
                lines.push(text);
                bad += usize::from(!is_good);
            }
            Err(error) => {
                lines.push(format!("{id:.12} failed: {}", error.in_one_line()));
                problems.push(serde_json::json!({ "id": id, "problem": error }));
            }
        }
    }
    let (failed, kind) = (bad + problems.len(), if is_unreachable { Kind::Unavailable } else { Kind::CheckFailed });
    let failure = (failed > 0).then(|| kind.because(format!("{failed} of {} failed", lines.len())));
    let text = if lines.is_empty() { empty.to_owned() } else { lines.join("\n") };
    Ok(Report { failure, ..Report::new(&serde_json::json!({ name: done, "problems": problems }), text)? })
}

pub fn finish(outcome: Result<Report>, json: bool) -> ExitCode {
    let report = outcome.unwrap_or_else(|error| Report {
        json: serde_json::to_value(&error).ok(),
        failure: Some(error),
        ..Report::already_printed()
    });
    match report.json.filter(|_| json) {
        Some(value) => _ = writeln!(std::io::stdout(), "{value}"),
        None if report.text.is_empty() => {}
        None if report.is_verbatim && !std::io::stdout().is_terminal() => {
            _ = writeln!(std::io::stdout(), "{}", report.text.trim_end())
        }
        None => print(&report.text),
    }
    let Some(failure) = report.failure else { return ExitCode::SUCCESS };
    eprintln!("error: {}", harmless(&failure.to_string()));
    ExitCode::from(match failure.kind {
        Kind::Usage => 2,
        Kind::Unavailable | Kind::TooMany => 3,
        _ => 1,
    })
}

/// A reader that has gone, such as `head`, is no error.
pub fn print(text: &str) {
    _ = writeln!(std::io::stdout(), "{}", harmless(text.trim_end()));
}

/// Much of what is shown was written by another party, and must not steer the terminal.
fn harmless(text: &str) -> String {
    text.lines().map(|line| printable(&line.replace('\t', "    "), usize::MAX)).collect::<Vec<_>>().join("\n")
}
