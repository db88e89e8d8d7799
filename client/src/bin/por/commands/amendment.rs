//! `por erase`, `por correct`, `por amendment` and `por notice`.

use std::collections::BTreeSet;
use std::path::PathBuf;

use clap::{Args, Subcommand};
use por_client::amendment::{Amending, read_keys};
use por_protocol::api::{
    AmendmentKind, AmendmentPlan, AmendmentScope, AmendmentState, AmendmentView, PlannedAmendment, Scheme,
};
use por_protocol::{Kind, Result};
use serde_json::json;

use crate::arguments::Keys;
use crate::context::Context;
use crate::report::Report;
use crate::show::{self, commas};

#[derive(Args)]
#[command(after_help = "Example: por erase patients P01 --cascade --reason 'request 2031-17'")]
pub struct Erase {
    #[command(flatten)]
    request: Request,
    /// Also the kept rows that reference them, along any chain
    #[arg(long)]
    cascade: bool,
}

#[derive(Args)]
#[command(
    after_help = "Example: por correct patients P01 --from postgres://clinic@db/clinic --reason 'wrong birth year'"
)]
pub struct Correct {
    #[command(flatten)]
    request: Request,
    /// Has the rows with their new values
    #[arg(long, value_name = "DATA", required = true)]
    from: Vec<String>,
}

#[derive(Args)]
struct Request {
    relation: String,
    /// One row's key: a value for each of its columns
    #[arg(id = "row", value_name = "KEY", required_unless_present = "file", allow_negative_numbers = true)]
    row: Vec<String>,
    /// Many rows' keys: CSV or Parquet with a header, and a column for each of the key's, in their order
    #[arg(long = "keys", value_name = "FILE", conflicts_with = "row")]
    file: Option<PathBuf>,
    /// For the auditors. The other party never sees it
    #[arg(long, value_name = "TEXT", required_unless_present = "dry_run")]
    reason: Option<String>,
    /// Only show what it would cover
    #[arg(long)]
    dry_run: bool,
    /// The key's columns, if exchanges know the relation by several keys
    #[arg(long, value_name = "COLUMN[,COLUMN]", value_delimiter = ',')]
    by: Vec<String>,
    /// Has the rows as they were shared, for an exchange that must move to row audits first.
    /// By default the saved witness, or where `por receive` put the result
    #[arg(long, value_name = "DATA")]
    before: Vec<String>,
    #[command(flatten)]
    keys: Keys,
}

#[derive(Subcommand)]
pub enum Command {
    /// List the amendments of one exchange, or of all that you have a part in
    #[command(after_help = "Example: por amendment list")]
    List { exchange: Option<String> },
    /// Put an amendment in force, wherever that is up to you
    #[command(after_help = "Example: por amendment approve 7be2")]
    Approve(Decision),
    /// Leave its rows bound as they were
    #[command(after_help = "Example: por amendment refuse 7be2 --reason 'needed for a claim'")]
    Refuse(Decision),
}

#[derive(Args)]
pub struct Decision {
    id: String,
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
}

#[derive(Subcommand)]
pub enum NoticeCommand {
    /// List those that await an answer. `por erase` or `por correct` of the row answers one
    #[command(after_help = "Example: por notice list")]
    List {
        exchange: Option<String>,
        /// Also those that are answered, and those that your own amendments have sent
        #[arg(long)]
        all: bool,
    },
    /// Answer a notice by keeping the row as it is
    #[command(after_help = "Example: por notice keep 41d0 --reason 'needed for a legal claim'")]
    Keep {
        id: String,
        /// For the auditors
        #[arg(long, value_name = "TEXT")]
        reason: String,
    },
}

impl Erase {
    pub fn run(self, context: &Context) -> Result<Report> {
        self.request.run(context, (AmendmentKind::Erase, self.cascade), Vec::new())
    }
}

impl Correct {
    pub fn run(self, context: &Context) -> Result<Report> {
        self.request.run(context, (AmendmentKind::Correct, false), self.from)
    }
}

impl Request {
    fn run(self, context: &Context, (kind, cascade): (AmendmentKind, bool), from: Vec<String>) -> Result<Report> {
        let (header, keys) = self.file.as_deref().map_or(Ok((Vec::new(), vec![self.row])), read_keys)?;
        let (party, scope) =
            (context.party()?, AmendmentScope { kind, relation: self.relation, keys, by: self.by, cascade });
        // A file with no header would lose its first row in silence.
        let as_row = AmendmentScope {
            keys: vec![header.clone(), header.iter().map(|own| own.to_uppercase()).collect()],
            ..scope.clone()
        };
        if scope.keys.is_empty() || (!header.is_empty() && party.plan_amendment(&as_row)?.unknown.len() < 2) {
            return Err(Kind::Invalid
                .because("the file of keys has no header, or no row")
                .help("name the key's columns in its first line"));
        }
        let plan = party.plan_amendment(&scope)?;
        warn(&plan);
        if let Some(doubt) = scope
            .keys
            .first()
            .filter(|_| plan.exchanges.is_empty())
            .map(|key| party.doubt_about(&scope.relation, key))
            .transpose()?
            .flatten()
        {
            eprintln!("warning: {}", por_protocol::printable(&doubt, 1000));
        }
        if self.dry_run {
            return Report::new(&plan, planned(&plan.exchanges));
        }
        let amending = Amending {
            scope,
            reason: self.reason.unwrap_or_default(),
            from,
            before: self.before,
            keys: self.keys.columns()?,
        };
        let view = party.amend(&context.bench()?, &amending, &plan)?;
        let next = match (view.state, kind) {
            (AmendmentState::Approved, AmendmentKind::Erase) => {
                "\nNo audit asks for what is erased. Delete it from your own tables."
            }
            (AmendmentState::Approved, AmendmentKind::Correct) => "\nAudits expect the new values now.",
            _ => "\nUntil it is approved, audits ask for the rows as they were.",
        };
        Report::new(&view, show::amendment(&view) + next)?.with("unknown", &plan.unknown)?.with("gaps", &plan.gaps)
    }
}

impl Command {
    pub fn run(self, context: &Context) -> Result<Report> {
        let party = context.party()?;
        let (approved, Decision { id, reason }) = match self {
            Self::List { exchange } => {
                return list(&party.amendments(exchange.map(|id| party.exchange_id(&id)).transpose()?)?);
            }
            Self::Approve(decision) => (true, decision),
            Self::Refuse(decision) => (false, decision),
        };
        let view = party.decide_amendment(party.amendment_id(&id)?, approved, &reason.unwrap_or_default())?;
        Report::new(&view, show::amendment(&view))
    }
}

impl NoticeCommand {
    pub fn run(self, context: &Context) -> Result<Report> {
        let party = context.party()?;
        match self {
            Self::List { exchange, all } => {
                let mut notices = party.notices(exchange.map(|id| party.exchange_id(&id)).transpose()?, !all)?;
                let sent: BTreeSet<_> = party
                    .exchanges(None)?
                    .into_iter()
                    .filter(|own| own.sender == *party.name())
                    .map(|own| own.id)
                    .collect();
                notices.retain(|own| all || !sent.contains(&own.exchange));
                let rows = notices.iter().map(|own| {
                    [
                        own.id.short(),
                        own.kind.to_string(),
                        own.party.to_string(),
                        show::noticed_row(own),
                        own.exchange.short(),
                        commas(own.due),
                        own.state.to_string(),
                    ]
                });
                let text = show::table(
                    ["id", "kind", "party", "row", "exchange", "due", "state"],
                    rows,
                    "No notice awaits an answer.",
                );
                let is_asked = notices.iter().any(|own| own.party == *party.name() && own.state.is_unanswered());
                let hint =
                    is_asked.then(|| "Answer each with `por erase`, `por correct` or `por notice keep`.".to_owned());
                Report::new(&json!({ "notices": notices }), show::lines([text].into_iter().chain(hint)))
            }
            Self::Keep { id, reason } => {
                let kept = party.keep_row(party.notice_id(&id)?, &reason)?;
                Report::new(&kept, show::notice(&kept))
            }
        }
    }
}

fn warn(plan: &AmendmentPlan) {
    if !plan.unknown.is_empty() {
        let keys: Vec<_> = plan.unknown.iter().map(|key| por_protocol::printable(&key.join(","), 100)).collect();
        eprintln!("warning: no exchange has a row with the key {}", show::some(&keys));
    }
    plan.gaps.iter().for_each(|gap| {
        eprintln!("warning: it may not cover every copy: {}", por_protocol::printable(&gap.message, 1000))
    });
}

fn planned(all: &[PlannedAmendment]) -> String {
    let row = |own: &PlannedAmendment| {
        let approval = if own.approvers.is_empty() { "not needed".to_owned() } else { commas(&own.approvers) };
        let first = if own.is_binding && own.scheme != Scheme::Rows { "moves to row audits" } else { "" };
        [own.exchange.short(), own.side.to_string(), show::some(&own.ids), approval, first.to_owned()]
    };
    show::table(["exchange", "as", "rows", "approval", "first"], all.iter().map(row), "There is nothing to amend.")
}

fn list(all: &[AmendmentView]) -> Result<Report> {
    let row = |own: &AmendmentView| {
        [
            own.id.short(),
            own.kind.to_string(),
            own.party.to_string(),
            show::some(&own.ids),
            own.exchanges.len().to_string(),
            own.state.to_string(),
            commas(&own.reason),
        ]
    };
    let text = show::table(
        ["id", "kind", "party", "rows", "exchanges", "state", "reason"],
        all.iter().map(row),
        "There is no amendment.",
    );
    Report::new(&json!({ "amendments": all }), text)
}
