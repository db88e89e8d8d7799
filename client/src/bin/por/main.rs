//! The `por` command.

mod allocator;
mod arguments;
mod commands;
mod compliance;
mod console;
mod context;
mod page;
mod report;
mod show;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use commands::{
    agent, amendment, attestation, audit, contract, demo, exchange, functions, identity, key, person, plugin, policy,
    restore, retention, serve, status, trace, verify, witness,
};
use context::Context;
use por_protocol::{Kind, Result};
use report::Report;

/// Share query results under a contract, and prove later that both sides still keep the evidence.
///
/// DATA is a file of Parquet, CSV, JSON Lines, xlsx or SQLite, a folder or a ZIP of them, or a postgres://, s3:// or adbc: URL.
/// A relation may be a folder of parts. After a path, ?dates=dmy|mdy, ?decimal=point|comma and ?null=WORD say how CSV is spelled.
/// A party's key, pins and receipts live in $POR_HOME. An id may be shortened to its first digits.
#[derive(Parser)]
#[command(
    name = "por",
    version,
    after_help = "Exit codes: 0 done, 1 refused or a check failed, 2 wrong usage, 3 something could not be reached."
)]
struct Cli {
    /// Print one JSON value
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Tell the whole story, on a throw-away broker
    #[command(after_help = "Example: por demo")]
    Demo,
    /// Run a broker
    Serve(serve::Serve),
    /// Join a broker, and pin its keys
    Join(identity::Join),
    /// Print this party's public key, or replace, add, list or revoke keys
    Key(key::Key),
    /// List parties, or set their attributes
    #[command(subcommand)]
    Party(identity::PartyCommand),
    /// Draft, propose, sign, show or end contracts
    #[command(subcommand)]
    Contract(contract::Command),
    /// Run a contract's queries over your data, and publish the result to its destination
    Share(exchange::Share),
    /// Fetch and verify an exchange's result
    Receive(exchange::Receive),
    /// Say where you stored each row of a result
    Finalize(exchange::Finalize),
    /// Show exchanges, hold them, or destroy their keys
    #[command(subcommand)]
    Exchange(exchange::Command),
    /// Open, answer or list audits
    #[command(subcommand)]
    Audit(audit::Command),
    /// Answer audits, refill challenges and announce anomalies, unattended
    Agent(agent::Agent),
    /// Present your data again, for more challenges or to move to row audits
    Refill(audit::Refill),
    /// Close the anomaly of a rejected audit, after a repair
    #[command(subcommand)]
    Anomaly(audit::AnomalyCommand),
    /// Ask that rows of yours be erased from every exchange that binds them
    Erase(amendment::Erase),
    /// Ask that audits expect new values in rows of yours
    Correct(amendment::Correct),
    /// List, approve or refuse erasures and corrections
    #[command(subcommand)]
    Amendment(amendment::Command),
    /// List or answer the notices that a sender's amendments have sent you
    #[command(subcommand)]
    Notice(amendment::NoticeCommand),
    /// Say what is wrong and what is due
    #[command(after_help = "Example: por status --json | jq .anomalies")]
    Status,
    /// Serve a page that shows contracts, exchanges, audits and traces
    Console(console::Console),
    /// Write a compliance report, as HTML or CSV
    Report(compliance::Command),
    /// Say whether some data would pass its audits, without spending a challenge
    Check(retention::Check),
    /// Record renamed tables and columns, and new keys
    Rekey(retention::Rekey),
    /// Say where a row went, or came from
    Trace(trace::Trace),
    /// Tell one person's story: who got their data, what binds it, and how it was amended
    Person(person::Person),
    /// Say which contracts still bind one of your rows
    Holds(trace::Holds),
    /// Turn a result row into the identifiers behind it
    Link(trace::Link),
    /// Derive a witness and a result, with no broker
    Witness(witness::Witness),
    /// List the operators and functions that a query may call
    #[command(after_help = "Example: por functions | grep date_trunc")]
    Functions,
    /// Write the bundle that `por verify` needs
    Export(verify::Export),
    /// Replay an exchange, with no broker
    Verify(verify::Verify),
    /// Check an enclave's attestation document
    #[command(subcommand)]
    Attestation(attestation::Command),
    /// Check ledgers
    #[command(subcommand)]
    Ledger(verify::LedgerCommand),
    /// List the restores of the broker from a backup, or accept the latest
    #[command(subcommand)]
    Restore(restore::Command),
    /// Write, test, publish or mandate policy packs
    #[command(subcommand)]
    Policy(policy::Command),
    /// Write, run or publish plugins
    #[command(subcommand)]
    Plugin(plugin::Command),
    /// Print a bearer token and the TLS key to pin, for a shell to `eval`
    #[command(after_help = "Example: eval \"$(por token)\"")]
    Token,
    /// Sign a JSON document, and print the JWS
    Sign(identity::Sign),
    /// Print a script that makes a shell complete `por`'s commands
    #[command(after_help = "Example: source <(por completions bash)")]
    Completions { shell: clap_complete::Shell },
}

fn main() -> ExitCode {
    if let Some(code) = por_guest_exec::start_process() {
        return code;
    }
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(usage) if usage.use_stderr() && std::env::args_os().any(|argument| argument == "--json") => {
            let text = usage.render().to_string();
            let cause = text
                .split("\n\n")
                .next()
                .unwrap_or_default()
                .trim_start_matches("error: ")
                .split_whitespace()
                .collect::<Vec<_>>()
                .join(" ");
            return report::finish(Err(Kind::Usage.because(cause).help("see `por help`")), true);
        }
        Err(usage) => usage.exit(),
    };
    if !matches!(cli.command, Command::Serve(_) | Command::Agent(_) | Command::Console(_)) {
        allocator::keep_freed_memory();
    }
    let context = Context::new(cli.json);
    let outcome = run(cli.command, &context);
    context.clear_progress();
    report::finish(outcome, cli.json)
}

fn run(command: Command, context: &Context) -> Result<Report> {
    match command {
        Command::Demo => demo::run(context),
        Command::Serve(serve) => serve.run(context),
        Command::Join(join) => join.run(),
        Command::Key(key) => key.run(context),
        Command::Party(party) => party.run(context),
        Command::Contract(contract) => contract.run(context),
        Command::Share(share) => share.run(context),
        Command::Receive(receive) => receive.run(context),
        Command::Finalize(finalize) => finalize.run(context),
        Command::Exchange(exchange) => exchange.run(context),
        Command::Audit(audit) => audit.run(context),
        Command::Agent(agent) => agent.run(context),
        Command::Refill(refill) => refill.run(context),
        Command::Anomaly(anomaly) => anomaly.run(context),
        Command::Erase(erase) => erase.run(context),
        Command::Correct(correct) => correct.run(context),
        Command::Amendment(amendment) => amendment.run(context),
        Command::Notice(notice) => notice.run(context),
        Command::Person(person) => person.run(context),
        Command::Status => status::run(context),
        Command::Console(console) => console.run(context),
        Command::Report(report) => report.run(context),
        Command::Check(check) => check.run(context),
        Command::Rekey(rekey) => rekey.run(context),
        Command::Trace(trace) => trace.run(context),
        Command::Holds(holds) => holds.run(context),
        Command::Link(link) => link.run(context),
        Command::Witness(witness) => witness.run(context),
        Command::Functions => functions::run(context),
        Command::Export(export) => export.run(context),
        Command::Verify(verify) => verify.run(context),
        Command::Attestation(attestation) => attestation.run(),
        Command::Ledger(ledger) => ledger.run(context),
        Command::Restore(restore) => restore.run(),
        Command::Policy(policy) => policy.run(context),
        Command::Plugin(plugin) => plugin.run(context),
        Command::Token => identity::token(),
        Command::Sign(sign) => sign.run(),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "por", &mut script);
            let script = String::from_utf8_lossy(&script);
            Ok(Report::new(&serde_json::json!({ "script": script }), script)?.verbatim())
        }
    }
}
