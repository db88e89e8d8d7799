//! The report as one printable page.

use crate::page::{self, HEAD, element, table};
use por_protocol::Result;
use por_protocol::api::{AmendmentView, NoticeView};
use por_protocol::api::{AuditView, ContractView, SideView};

use super::{Agreement, Findings, History};
use crate::show::{self, commas, count};

pub fn page(findings: &Findings) -> Result<String> {
    let Findings { party, made, contracts } = findings;
    let title = format!("Retention report for {}", party.name);
    let trust = match party.is_attested() {
        true => "runs in an attested enclave",
        false => "is not attested, so its verdicts rest on trust in its operator",
    };
    let anomalies: Vec<_> = findings
        .histories()
        .flat_map(|(contract, History { exchange, .. })| {
            exchange
                .anomalies()
                .iter()
                .map(|own| [contract.terms.name.clone(), exchange.id.short(), show::anomaly(own)])
        })
        .collect();
    let extent =
        format!("{} under {}", count(findings.histories().count(), "exchange"), count(contracts.len(), "contract"));
    let verdict = match anomalies.len() {
        0 => element("p class=\"good\"", format!("No anomaly in {extent}.")),
        1 => element("p class=\"bad\"", format!("1 anomaly in {extent}.")),
        several => element("p class=\"bad\"", format!("{several} anomalies in {extent}.")),
    };
    let broker = format!("The broker at {}, with the key {}, {trust}.", party.url, party.receipt_key.fingerprint());
    let mut parts = vec![HEAD.to_owned(), element("title", &title), element("h1", &title)];
    parts.extend([
        element("p", format!("Made at {made}. {broker}")),
        verdict,
        table(["Contract", "Exchange", "Anomaly"], anomalies),
    ]);
    for Agreement { contract, exchanges } in contracts {
        parts.extend([element("h2", &contract.terms.name), element("pre", show::contract(contract)?)]);
        parts.extend(exchanges.iter().map(|own| history(contract, own)));
    }
    Ok(parts.concat())
}

fn history(contract: &ContractView, History { exchange, receipt, audits, amendments, notices }: &History) -> String {
    let heading = element("h3", format!("Exchange {}: {}", exchange.id.short(), exchange.state));
    let Some((record, receipt)) = exchange.record.as_ref().zip(receipt.as_ref()) else { return heading };
    let facts = [
        ("Id", exchange.id.to_string()),
        ("Published", record.published.to_string()),
        ("Kept until", record.retain_until.to_string()),
        ("Legal hold by", commas(&record.held_by)),
        ("Parameters", commas(record.parameters.iter().map(|(name, value)| format!("{name} = {value}")))),
        ("Results", show::lines(record.results.iter().map(show::relation))),
        ("Policies", commas(receipt.policies.iter().map(|pin| &pin.name))),
        ("Receipt", format!("verified: entry {} of the ledger {}", receipt.entry, receipt.ledger.short())),
    ];
    let side = |own: &SideView| {
        let party = format!("{} ({})", contract.terms.party(own.side), own.side);
        [party, own.audits.to_string(), commas(own.next_audit), show::standing(own)]
    };
    let amendment = |own: &AmendmentView| {
        let (rows, by) =
            (own.exchanges.iter().filter_map(|part| part.rows), own.exchanges.iter().flat_map(|part| &part.decided_by));
        [
            own.requested.to_string(),
            own.party.to_string(),
            own.kind.to_string(),
            commas(rows),
            commas(&own.reason),
            commas(by),
            own.state.to_string(),
        ]
    };
    let notice = |own: &NoticeView| {
        [
            own.issued.to_string(),
            own.kind.to_string(),
            show::noticed_row(own),
            commas(own.due),
            own.state.to_string(),
            commas(&own.remark),
        ]
    };
    let audit = |own: &AuditView| {
        let by = own.opened_by.as_ref().map_or("the schedule".to_owned(), ToString::to_string);
        [own.opened.to_string(), own.party.to_string(), by, commas(own.answered), show::verdict(own)]
    };
    [
        heading,
        page::facts(facts),
        table(["Party", "Audits", "Next audit", "Standing"], record.sides.iter().map(side).collect()),
        table(["Audit opened", "Of", "By", "Answered", "Verdict"], audits.iter().map(audit).collect()),
        table(["Closed anomaly"], record.closed_anomalies.iter().map(|own| [show::closed_anomaly(own)]).collect()),
        table(
            ["Amendment asked for", "By", "To", "Rows", "Reason", "Decided by", "State"],
            amendments.iter().map(amendment).collect(),
        ),
        table(["Notice issued", "Kind", "Row", "Due", "State", "Reason"], notices.iter().map(notice).collect()),
    ]
    .concat()
}
