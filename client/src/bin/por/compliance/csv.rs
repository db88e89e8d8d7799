//! The report as CSV: a row for each side of each exchange.

use por_protocol::api::Scheme;
use por_protocol::api::{AuditState, ContractView, Side};
use por_protocol::printable;

use super::{Findings, History};
use crate::show::commas;

const HEADER: [&str; 26] = [
    "contract",
    "contract_id",
    "purpose",
    "exchange",
    "state",
    "published",
    "retain_until",
    "legal_hold",
    "attested",
    "side",
    "party",
    "audits_accepted",
    "audits_rejected",
    "audits_unanswered",
    "audits_open",
    "last_accepted",
    "next_audit",
    "challenges_left",
    "anomalies",
    "scheme",
    "audits_sampled",
    "rows_erased",
    "rows_corrected",
    "amendments_pending",
    "notices_open",
    "anomalies_closed",
];

/// With a byte-order mark, without which Excel takes it for Windows-1252.
pub fn table(findings: &Findings) -> String {
    let rows = findings.histories().flat_map(|(contract, history)| Side::BOTH.map(|side| row(contract, history, side)));
    let lines = [HEADER.map(str::to_owned)].into_iter().chain(rows).map(|row| row.map(|own| cell(&own)).join(","));
    lines.fold("\u{FEFF}".to_owned(), |text, line| text + &line + "\r\n")
}

fn row(
    contract: &ContractView,
    History { exchange, receipt, audits, .. }: &History,
    side: Side,
) -> [String; HEADER.len()] {
    let (record, terms) = (exchange.record.as_ref(), &contract.terms);
    let own = record.and_then(|record| record.side(side).ok());
    let sampled = audits.iter().filter(|audit| audit.side == side && audit.sampled).count();
    let audits = |state| audits.iter().filter(move |audit| audit.side == side && audit.state == state);
    let count = |state| commas(record.map(|_| audits(state).count()));
    [
        terms.name.clone(),
        contract.id.to_string(),
        terms.purpose.clone(),
        exchange.id.to_string(),
        exchange.state.to_string(),
        commas(record.map(|record| record.published)),
        commas(record.map(|record| record.retain_until)),
        commas(record.iter().flat_map(|record| &record.held_by)),
        commas(receipt.as_ref().map(|receipt| receipt.attested)),
        side.to_string(),
        terms.party(side).to_string(),
        count(AuditState::Accepted),
        count(AuditState::Rejected),
        count(AuditState::Unanswered),
        count(AuditState::Open),
        commas(audits(AuditState::Accepted).filter_map(|audit| audit.answered).max()),
        commas(own.and_then(|own| own.next_audit)),
        commas(own.filter(|own| own.scheme != Scheme::Rows).map(|own| own.challenges_left)),
        commas(exchange.anomalies().iter().filter(|anomaly| anomaly.side == side).map(|anomaly| anomaly.kind)),
        commas(own.map(|own| own.scheme)),
        commas(record.map(|_| sampled)),
        commas(own.and_then(|own| own.erased)),
        commas(own.and_then(|own| own.corrected)),
        commas(own.map(|own| own.pending_amendments)),
        commas(record.filter(|_| side == Side::Destination).map(|own| own.open_notices)),
        commas(record.map(|own| own.closed_anomalies.iter().filter(|closed| closed.anomaly.side == side).count())),
    ]
}

/// A spreadsheet starts a formula at one of these signs, even within quotes, and may split a line at `;` as well as at `,`.
fn cell(text: &str) -> String {
    let (mut safe, mut may_start) = (String::new(), true);
    for c in printable(text, usize::MAX).chars() {
        safe.extend((may_start && "=+-@＝＋－＠".contains(c)).then_some('\''));
        may_start = matches!(c, ',' | ';') || (may_start && (c.is_whitespace() || c == '"'));
        safe.push(c);
    }
    format!("\"{}\"", safe.replace('"', "\"\""))
}
