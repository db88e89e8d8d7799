//! `por status`.

use por_pipeline::machine::{Clock, SystemClock};
use por_protocol::Result;
use por_protocol::api::{AmendmentState, ContractState, ExchangeState, PartyView, Summaries};
use serde_json::json;
use std::collections::BTreeSet;

use crate::context::Context;
use crate::report::Report;
use crate::show::{self, commas, count};

const NOTICES_SHOWN: usize = 20;

pub fn run(context: &Context) -> Result<Report> {
    let party = context.party()?;
    let (contracts, audits, now) = (party.contracts()?, party.open_audits()?, SystemClock.now());
    let Summaries { items: exchanges, total, .. } = party.pressing(party.name(), now)?;
    let anomalies = exchanges.iter().flat_map(|own| own.anomalies.iter().map(|anomaly| (own.id, anomaly)));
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
        count(total as usize, "exchange")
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
    let (mut mandates, overseen) = (party.mandates()?, party.overseen()?);
    let overseers = contracts.iter().flat_map(|own| &own.overseers);
    let overseers: BTreeSet<_> = overseers
        .chain(
            mandates.iter().filter(|own| own.oversight && own.covers.contains(party.name())).map(|own| &own.regulator),
        )
        .filter(|own| *own != party.name())
        .cloned()
        .collect();
    text.extend(mandates.iter().filter(|own| own.regulator == *party.name()).flat_map(show::departures));
    let objections =
        exchanges.iter().flat_map(|exchange| exchange.objections.iter().map(|own| (exchange.contract, own)));
    let coming: BTreeSet<_> = objections.filter(|(_, own)| own.starts > Some(now)).collect();
    text.extend(coming.into_iter().map(|(id, own)| format!("In contract {}, {own}.", id.short())));
    let (own, restores) = (party.party(party.name())?, party.restores()?);
    let (is_cosigned, cosigned) = (party.membership.cosigners.is_some(), party.cosigned_at()?);
    if is_cosigned && cosigned.is_none_or(|at| now.0 - at.0 > show::COSIGNATURE_LATE_SECONDS) {
        text.push("The cosigners are LATE: what has happened since they last signed could be cut unseen.".to_owned());
    }
    let ending = own.other_keys.iter().filter(|key| key.is_live(now)).filter_map(|key| Some((key.key, key.revoked?)));
    text.extend(
        ending
            .map(|(key, at)| format!("Your recovery key {key} ends at {at}. If you did not ask for that, use it now.")),
    );
    let is_quiet = text.len() == 1
        && overseen.exchanges.iter().all(|own| {
            own.anomalies.is_empty() && own.objections.is_empty() && own.audits_due.iter().all(|due| !due.open)
        });
    mandates.retain(|own| own.regulator == *party.name() || own.covers.contains(party.name()));
    text.extend(mandates.iter().filter(|own| own.starts > Some(now)).map(show::mandate));
    text.extend((!overseers.is_empty()).then(|| {
        format!("Your contracts are overseen by {}; `por policy list` shows the mandates.", commas(&overseers))
    }));
    text.extend(show::overseen(&overseen));
    let members: BTreeSet<_> = contracts.iter().flat_map(|own| own.terms.members()).chain([party.name()]).collect();
    let mut recovered: Vec<PartyView> = party.api.list("/v1/parties", None)?;
    recovered.retain(|other| !other.recoveries.is_empty() && members.contains(&other.name));
    text.extend(recovered.iter().flat_map(show::recoveries).chain(restores.iter().map(show::declared)));
    text.extend(cosigned.map(|at| show::cosigned(at, now)).into_iter().chain(show::recovery_reminder(&own)));
    let recoveries = recovered
        .iter()
        .flat_map(|other| other.recoveries.iter().map(|own| json!({ "party": other.name, "at": own.at })));
    text.extend(is_quiet.then(|| "Nothing is wrong, and nothing is due.".to_owned()));
    let anomalies = anomalies.map(|(id, own)| json!({ "exchange": id, "kind": own.kind, "side": own.side, "party": own.party, "since": own.since, "audit": own.audit }));
    let anomalies: Vec<_> = anomalies.collect();
    let summary = json!({ "party": party.name(), "attested": party.membership.is_attested(), "anomalies": anomalies, "open_audits": audits, "to_sign": to_sign, "to_receive": to_receive });
    Report::new(&summary, show::lines(text))?
        .with("pending_amendments", &pending)?
        .with("to_decide", &to_decide)?
        .with("open_notices", &notices)?
        .with("has_recovery_key", &own.has_recovery_key())?
        .with("recoveries", &Vec::from_iter(recoveries))?
        .with("restores", &restores)?
        .with("cosigned", &cosigned)?
        .with("mandates", &mandates)?
        .with("overseers", &overseers)?
        .with("oversight", &overseen)
}
