//! `por plugin`.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand, ValueEnum};
use por_client::contract::ContractFile;
use por_client::data::Data;
use por_client::files;
use por_client::witness::Job;
use por_protocol::contract::Check;
use por_protocol::{Digest, Error, Kind, Result};
use serde_json::json;

use crate::arguments::Parameters;
use crate::context::Context;
use crate::report::Report;
use crate::show;

#[derive(Subcommand)]
pub enum Command {
    /// Start a check from a working example
    #[command(after_help = "Example: por plugin new consent --language python && consent/build.sh consent.wasm")]
    New {
        dir: PathBuf,
        #[arg(long, default_value = "rust")]
        language: Language,
    },
    /// Run a check in the broker's own sandbox, over the witness that a contract and some data give
    Run(Run),
    /// Show a component's kind, digest and imports, or why the broker would refuse it
    #[command(after_help = "Example: por plugin inspect consent.wasm")]
    Inspect { file: PathBuf },
    /// Upload a component, so that contracts can pin it
    #[command(after_help = "Example: por plugin publish consent.wasm")]
    Publish { file: PathBuf },
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Language {
    Rust,
    Python,
    Javascript,
}

#[derive(Args)]
#[command(after_help = "Example: por plugin run consent.wasm --contract contract.toml --data exports/")]
pub struct Run {
    file: PathBuf,
    /// Its check of the same file name, or its only plugin check, gives the settings and what to read
    #[arg(long, value_name = "FILE.toml")]
    contract: PathBuf,
    #[arg(long)]
    data: String,
    /// In place of the contract's
    #[arg(long, value_name = "JSON")]
    settings: Option<String>,
    #[command(flatten)]
    parameters: Parameters,
}

/// Files of this repository, each with its name in a new plugin's folder.
macro_rules! templates {
    ($($from:literal => $to:literal),* $(,)?) => { &[$(($to, include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/../", $from)))),*] };
}

type Templates = &'static [(&'static str, &'static str)];

const WIT: Templates =
    templates!("wit/constraint.wit" => "wit/constraint.wit", "wit/verifier.wit" => "wit/verifier.wit");
const RUST: Templates = templates!(
    "client/templates/rust/Cargo.toml.in" => "Cargo.toml",
    "client/templates/rust/build.sh" => "build.sh",
    "examples/plugins/consent-rust/src/lib.rs" => "src/lib.rs",
    "guest-exec/guests/sdk/Cargo.toml" => "sdk/Cargo.toml",
    "guest-exec/guests/sdk/src/lib.rs" => "sdk/src/lib.rs",
    "guest-exec/guests/sdk/src/bindings.rs" => "sdk/src/bindings.rs",
    "guest-exec/guests/sdk/src/check.rs" => "sdk/src/check.rs",
    "guest-exec/guests/sdk/src/settings.rs" => "sdk/src/settings.rs",
    "guest-exec/guests/sdk/src/verifier.rs" => "sdk/src/verifier.rs",
    "guest-exec/guests/sdk/src/witness.rs" => "sdk/src/witness.rs",
    "scripts/lib.sh" => "sdk/toolchain.sh",
);
const PYTHON: Templates = templates!(
    "examples/plugins/consent-python/app.py" => "app.py",
    "examples/plugins/consent-python/build.sh" => "build.sh",
    "examples/plugins/consent-python/requirements.txt" => "requirements.txt",
);
const JAVASCRIPT: Templates = templates!(
    "examples/plugins/consent-js/check.js" => "check.js",
    "examples/plugins/consent-js/build.sh" => "build.sh",
    "examples/plugins/consent-js/package.json" => "package.json",
    "examples/plugins/consent-js/package-lock.json" => "package-lock.json",
);

impl Command {
    pub fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::New { dir, language } => new(&dir, language),
            Self::Run(run) => run.run(context),
            Self::Inspect { file } => {
                let bytes = files::read(&file)?;
                let (size, guest) = (bytes.len(), context.bench()?.sandbox.foreign(Digest::of(&bytes), || Ok(bytes))?);
                let text = format!(
                    "A {} of {size} bytes, with the digest {}. It imports:\n{}",
                    guest.kind,
                    guest.digest,
                    show::lines(guest.imports().iter().map(|name| format!("  {name}")))
                );
                Report::new(
                    &json!({ "id": guest.digest, "kind": guest.kind, "bytes": size, "imports": guest.imports() }),
                    text,
                )
            }
            Self::Publish { file } => {
                let view = context.party()?.publish_plugin(files::read(&file)?)?;
                Report::new(&view, format!("Published a {} with the digest {}.", view.kind, view.id))
            }
        }
    }
}

impl Run {
    fn run(self, context: &Context) -> Result<Report> {
        let (bytes, mut terms) = (files::read(&self.file)?, ContractFile::terms(&self.contract)?);
        let (at, check) = self.check_in(&terms.check, Digest::of(&bytes))?;
        terms.check.splice(at..terms.check.len().min(at + 1), [check.clone()]);
        let (parameters, fetch_plugin) = (self.parameters.values()?, |_| Ok(bytes.clone()));
        let job = Job::new(&terms, &parameters, &fetch_plugin)?;
        let verdict = context.bench()?.derive(job, &mut Data::open(&self.data)?, |plan, witness| {
            plan.run_check(&check, at + 1, &witness.evidence)
        })?;

        let usage = &verdict.usage;
        let summary = format!(
            "The check {}, using {} fuel and {:.1} MiB.",
            if verdict.passed { "passed" } else { "failed" },
            usage.fuel,
            usage.memory as f64 / 1_048_576.0
        );
        let details = verdict
            .findings
            .iter()
            .map(|finding| format!("  {finding}"))
            .chain(usage.output.iter().map(|line| format!("  | {line}")));
        let findings: Vec<_> = verdict
            .findings
            .iter()
            .map(|finding| json!({ "message": finding.message, "count": finding.count, "rows": finding.rows }))
            .collect();
        let outcome = json!({ "passed": verdict.passed, "findings": findings, "fuel": usage.fuel, "memory": usage.memory, "output": usage.output });
        Ok(Report::new(&outcome, show::lines([summary].into_iter().chain(details)))?
            .failing_if(!verdict.passed, "the check failed"))
    }

    /// The contract's check that this file stands in for, or a new one, and its position.
    fn check_in(&self, checks: &[Check], own: Digest) -> Result<(usize, Check)> {
        let plugins: Vec<_> = checks.iter().enumerate().filter(|(_, check)| check.plugin().is_some()).collect();
        let named = |check: &Check| {
            check
                .plugin()
                .and_then(|plugin| plugin.file)
                .is_some_and(|file| Path::new(&file).file_name() == self.file.file_name())
        };
        let found = plugins.iter().find(|(_, check)| named(check)).or(plugins.first().filter(|_| plugins.len() == 1));
        let blank = Check::Plugin {
            file: None,
            digest: None,
            settings: Default::default(),
            reads: Default::default(),
            relation: None,
            condition: None,
        };
        let (at, mut check) = found.map_or((checks.len(), blank), |(at, check)| (*at, (*check).clone()));
        if let Check::Plugin { digest, settings, .. } = &mut check {
            *digest = Some(own);
            if let Some(json) = &self.settings {
                *settings = serde_json::from_str(json)
                    .map_err(|error| Kind::Usage.because(format!("`--settings` is not a JSON object: {error}")))?;
            }
        }
        Ok((at, check))
    }
}

fn new(folder: &Path, language: Language) -> Result<Report> {
    if fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(Error::invalid(format!("`{}` is not empty", folder.display())).help("name a new folder"));
    }
    let (templates, source) = match language {
        Language::Rust => (RUST, "src/lib.rs"),
        Language::Python => (PYTHON, "app.py"),
        Language::Javascript => (JAVASCRIPT, "check.js"),
    };
    for (name, text) in templates.iter().chain(WIT) {
        let (path, mode) = (folder.join(name), if *name == "build.sh" { 0o755 } else { 0o644 });
        files::write(
            &path,
            if name.starts_with("sdk/") { text.replace("../../../wit", "../wit") } else { (*text).to_owned() }
                .as_bytes(),
        )?;
        fs::set_permissions(&path, fs::Permissions::from_mode(mode)).map_err(|error| files::failure(&path, &error))?;
    }
    let text = format!(
        "Edit {}, and build it with `{} check.wasm`.",
        folder.join(source).display(),
        folder.join("build.sh").display()
    );
    Report::new(&json!({ "dir": folder.to_string_lossy(), "source": source }), text)
}
