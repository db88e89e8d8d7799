//! `por person`, for a terminal and as a page that the person could be sent.

use std::path::PathBuf;

use clap::Args;
use por_client::files;
use por_protocol::api::{
    self, AmendmentKind, AmendmentState, AmendmentView, Disclosure, NoticeState, NoticeView, PersonRequest,
};
use por_protocol::provenance::whereabouts::RowId;
use por_protocol::{PartyName, Result, Timestamp};

use super::trace::{Row, warn_of};
use crate::context::Context;
use crate::page::{HEAD, element, facts};
use crate::report::Report;
use crate::show::{self, count};

#[derive(Args)]
#[command(after_help = "Example: por person patients P01 --out P01.html")]
pub struct Person {
    #[command(flatten)]
    row: Row,
    /// As an auditor, the party that holds the row
    #[arg(long)]
    party: Option<PartyName>,
    /// Also write it as a page that the person could be sent
    #[arg(long, value_name = "FILE.html")]
    out: Option<PathBuf>,
}

/// A heading, and sentences that each may have facts beneath them.
type Section = (&'static str, Vec<(String, Vec<(&'static str, String)>)>);

impl Person {
    pub fn run(self, context: &Context) -> Result<Report> {
        let (party, id) = (context.party()?, RowId { relation: self.row.relation, key: self.row.key });
        let holder = self.party.unwrap_or_else(|| party.name().clone());
        let person =
            party.person(&PersonRequest { party: holder, relation: id.relation.clone(), key: id.key.clone() })?;
        warn_of(&person.coverage);
        let referring = if person.referring.is_empty() {
            String::new()
        } else {
            format!(" and {} linked to it", count(person.referring.len(), "record"))
        };
        let about = format!(
            "This is about the record {id} at {}{referring}, as of {}.",
            person.party,
            day(party.home.clock().now())
        );
        let (mut page, mut text) = (
            vec![HEAD.to_owned(), element("title", "Your data"), element("h1", "Your data"), element("p", &about)],
            vec![about],
        );
        for (heading, items) in sections(&person).into_iter().filter(|(_, items)| !items.is_empty()) {
            page.push(element("h2", heading));
            text.push(format!("\n{heading}"));
            for (sentence, details) in items {
                text.push(format!("  {sentence}"));
                text.extend(details.iter().map(|(name, value)| format!("    {name}: {value}")));
                page.push(element("p", sentence));
                page.extend((!details.is_empty()).then(|| facts(details)));
            }
        }
        self.out.iter().try_for_each(|file| files::write(file, page.concat().as_bytes()))?;
        text.extend(self.out.map(|file| format!("\nWrote {}.", file.display())));
        Report::new(&person, show::lines(text))
    }
}

/// They hold no reason and no other party's id, since those may speak of other people.
fn sections(person: &api::Person) -> [Section; 4] {
    let plain = |all: Vec<String>| all.into_iter().map(|own| (own, Vec::new())).collect::<Vec<_>>();
    let or_nothing = |all: Vec<_>, certain| {
        if all.is_empty() { plain(vec![show::nothing_found(&person.coverage, certain).to_owned()]) } else { all }
    };
    let holds = person.holds.iter().map(|own| {
        let hold = if own.legal_hold { ", and for as long as a legal hold lasts" } else { "" };
        format!(
            "The agreement “{}” binds {} to keep it until {}{hold}.",
            own.contract_name,
            person.party,
            day(own.until)
        )
    });
    let mut changes: Vec<_> =
        person.amendments.iter().map(amendment).chain(person.notices.iter().map(notice)).collect();
    changes.dedup();
    let limits = show::coverage(&person.coverage)
        .into_iter()
        .chain(person.coverage.doubt.iter().map(|own| format!("Doubt: {own}")));
    [
        (
            "Who received it",
            or_nothing(person.disclosures.iter().map(disclosure).collect(), "No recorded exchange shared it."),
        ),
        ("How long it must be kept", or_nothing(plain(holds.collect()), "No agreement binds it.")),
        ("Erasures and corrections", plain(changes)),
        ("What this cannot tell", plain(limits.collect())),
    ]
}

fn disclosure(own: &Disclosure) -> (String, Vec<(&'static str, String)>) {
    let how = match (own.assumed, own.hops) {
        (true, _) => "may have shared it with",
        (false, 1) => "shared it with",
        (false, _) => "passed it on to",
    };
    let purpose = if own.purpose.is_empty() { "none is stated" } else { &own.purpose };
    let mut details = vec![
        ("Purpose", purpose.to_owned()),
        ("It went into", count(own.rows, "row")),
        ("The agreement lasts until", day(own.retain_until)),
    ];
    details.extend(show::column_uses(&own.columns));
    details
        .extend(own.went_on.then(|| ("Afterwards", "it went on under an agreement that is not shown here".to_owned())));
    (
        format!(
            "On {}, {} {how} {}, under the agreement “{}”.",
            day(own.published),
            own.sender,
            own.recipient,
            own.contract_name
        ),
        details,
    )
}

fn amendment(own: &AmendmentView) -> String {
    let outcome = match own.state {
        AmendmentState::Pending => "awaits a decision",
        AmendmentState::Approved => "is in force",
        AmendmentState::Refused if own.exchanges.iter().any(|part| part.state == AmendmentState::Approved) => {
            "was refused in part"
        }
        AmendmentState::Refused => "was refused",
    };
    format!("On {}, {} asked to {} it. That {outcome}.", day(own.requested), own.party, own.kind)
}

fn notice(own: &NoticeView) -> String {
    let answer = match own.state {
        NoticeState::Open => "has not answered yet",
        NoticeState::Overdue => "has not answered in time",
        NoticeState::Erased => "says that it has erased its copy",
        NoticeState::Corrected => "says that it has corrected its copy",
        NoticeState::Kept => "keeps its copy as it is",
    };
    let what = if own.kind == AmendmentKind::Erase { "erasure" } else { "correction" };
    format!("On {}, {} was told of the {what}. It {answer}.", day(own.issued), own.party)
}

fn day(time: Timestamp) -> String {
    time.to_string().chars().take("2030-01-31".len()).collect()
}
