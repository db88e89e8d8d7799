//! `por status`.

use por_protocol::Result;
use por_protocol::api::{AmendmentState, ContractState, ExchangeState};
use serde_json::json;

use crate::context::Context;
use crate::report::Report;
use crate::show::{self, count};

const NOTICES_SHOWN: usize = 20;

pub fn run(context: &Context) -> Result<Report> {
    let party = context.party()?;
    let (contracts, exchanges, audits) = (party.contracts()?, party.exchanges(None)?, party.open_audits()?);
    let anomalies = exchanges.iter().flat_map(|own| own.anomalies().iter().map(|anomaly| (own.id, anomaly)));
    let to_sign: Vec<_> = contracts
        .iter()
        .filter(|own| own.state == ContractState::Proposed && own.awaiting.contains(party.name()))
        .map(|own| own.id)
        .collect();
    let to_receive: Vec<_> = exchanges
        .iter()
        .filter(|own| own.state == ExchangeState::Published && own.destination == *party.name())
        .map(|own| own.id)
        .collect();

    let mut text = vec![format!(
        "{} at {} ({}): {}, {}.",
        party.name(),
        party.membership.url,
        show::attested(party.membership.is_attested()),
        count(contracts.len(), "contract"),
        count(exchanges.len(), "exchange")
    )];
    text.extend(
        anomalies
            .clone()
            .map(|(id, anomaly)| format!("ANOMALY in exchange {}: {}", id.short(), show::anomaly(anomaly))),
    );
    text.extend(audits.iter().map(show::audit));
    text.extend(to_sign.iter().map(|id| format!("Contract {} awaits your signature.", id.short())));
    text.extend(to_receive.iter().map(|id| format!("Exchange {} awaits your mapping.", id.short())));
    let (mut pending, notices) = (party.amendments(None)?, party.notices(None, true)?);
    pending.retain(|own| own.state == AmendmentState::Pending);
    let to_decide: Vec<_> = pending
        .iter()
        .filter(|own| own.exchanges.iter().any(|part| part.awaiting.contains(party.name())))
        .map(|own| own.id)
        .collect();
    text.extend(pending.iter().map(show::amendment).chain(notices.iter().take(NOTICES_SHOWN).map(show::notice)));
    text.extend(
        (!to_decide.is_empty())
            .then(|| "Decide with `por amendment approve ID` or `por amendment refuse ID`.".to_owned()),
    );
    text.extend(
        (notices.len() > NOTICES_SHOWN)
            .then(|| format!("`por notice list` shows all {}.", count(notices.len(), "notice"))),
    );
    text.extend((text.len() == 1).then(|| "Nothing is wrong, and nothing is due.".to_owned()));
    let anomalies = anomalies.map(|(id, own)| json!({ "exchange": id, "kind": own.kind, "side": own.side, "party": own.party, "since": own.since, "audit": own.audit }));
    let anomalies: Vec<_> = anomalies.collect();
    let summary = json!({ "party": party.name(), "attested": party.membership.is_attested(), "anomalies": anomalies, "open_audits": audits, "to_sign": to_sign, "to_receive": to_receive });
    Report::new(&summary, show::lines(text))?
        .with("pending_amendments", &pending)?
        .with("to_decide", &to_decide)?
        .with("open_notices", &notices)
}
