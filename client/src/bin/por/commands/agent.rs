//! `por agent`: answers audits, refills challenges and announces trouble, unattended.

use std::time::Duration;

use clap::Args;
use por_client::Party;
use por_client::audit::Hook;
use por_client::witness::Workbench;
use por_protocol::api::{AmendmentState, AuditState, ExchangeState, Side};
use por_protocol::{Period, Result};
use serde_json::{Value, json};

use super::audit::Source;
use crate::context::Context;
use crate::report::Report;
use crate::show;

#[derive(Args)]
#[command(after_help = "Example: por agent --from postgres://clinic@db/clinic --every '10 minutes'")]
pub struct Agent {
    #[command(flatten)]
    source: Source,
    /// How often to look for work
    #[arg(long, value_name = "PERIOD", default_value = "1 minute")]
    every: Period,
    /// Look once and exit, as from cron. Exits 1 if anything went wrong
    #[arg(long)]
    once: bool,
    /// POST each new anomaly here, as JSON, and each notice, amendment, or audit that your data would fail
    #[arg(long, value_name = "URL", env = "POR_WEBHOOK", hide_env_values = true)]
    webhook: Option<String>,
    /// Run this shell command for each of the same, with the JSON on its standard input
    #[arg(long, value_name = "COMMAND")]
    on_anomaly: Option<String>,
}

/// Something that the agent did, or failed to do.
struct Event {
    json: Value,
    text: String,
    good: bool,
}

impl Agent {
    /// With `--json` it prints a line for each event, or with `--once` one list of them.
    pub fn run(self, context: &Context) -> Result<Report> {
        let (bench, webhook) = (context.bench()?, self.webhook.as_deref().map(Hook::web).transpose()?);
        let hooks: Vec<_> = webhook.into_iter().chain(self.on_anomaly.clone().map(Hook::Command)).collect();
        loop {
            let round = context.party().and_then(|party| self.round(&party, &bench, &hooks));
            if self.once {
                let events = round?;
                let text = if events.is_empty() {
                    "Nothing is due.".to_owned()
                } else {
                    show::lines(events.iter().map(|event| &event.text))
                };
                let report = Report::new(&events.iter().map(|event| &event.json).collect::<Vec<_>>(), text)?;
                return Ok(
                    report.failing_if(events.iter().any(|event| !event.good), "not everything that was due succeeded")
                );
            }
            for event in round.unwrap_or_else(|error| vec![Event::failure("looking for work", &error)]) {
                context.say(&if context.json { event.json.to_string() } else { event.text });
            }
            std::thread::sleep(Duration::from_secs(self.every.seconds() as u64));
        }
    }

    /// One exchange's trouble stops no other's audit.
    fn round(&self, party: &Party, bench: &Workbench, hooks: &[Hook]) -> Result<Vec<Event>> {
        let (from, keys, mut events) = (&self.source.from, self.source.keys.columns()?, Vec::new());
        let mut alerts = Vec::new();
        let audits: Vec<_> = party.open_audits()?.into_iter().filter(|audit| audit.party == *party.name()).collect();
        for (audit, answered) in
            audits.iter().zip(party.answer_audits(bench, &audits, from, &keys, Some(&|_, _| false)))
        {
            events.push(match answered.map(|own| own.audit) {
                Ok(done) => Event {
                    text: show::audit(&done),
                    good: done.state == AuditState::Accepted,
                    json: json!({ "event": "answered", "audit": done }),
                },
                Err(error) => {
                    // The problem can quote row ids, which stay on this machine.
                    let text = format!("{} cannot answer audit {}, which is due by {}", audit.party, audit.id.short(), audit.deadline);
                    alerts.push((audit.id.to_string(), json!({ "event": "cannot-answer", "text": text, "exchange": audit.exchange, "audit": audit.id })));
                    Event::failure(&format!("answering audit {}", audit.id.short()), &error)
                }
            });
        }
        let exchanges = party.exchanges(None)?;
        for exchange in
            exchanges.iter().filter(|own| matches!(own.state, ExchangeState::Published | ExchangeState::Finalized))
        {
            let own_side = [(Side::Sender, &exchange.sender), (Side::Destination, &exchange.destination)]
                .into_iter()
                .find(|(_, name)| *name == party.name());
            let own = own_side.zip(exchange.record.as_ref()).and_then(|((side, _), record)| record.side(side).ok());
            if own.is_some_and(|own| own.challenges_left == 0) {
                let id = exchange.id;
                events.push(match party.refill_from(bench, id, from, &keys) {
                    Ok(_) => Event {
                        text: format!("Refilled exchange {}.", id.short()),
                        good: true,
                        json: json!({ "event": "refilled", "exchange": id }),
                    },
                    Err(error) => Event::failure(&format!("refilling exchange {}", id.short()), &error),
                });
            }
        }
        for (exchange, anomaly) in
            exchanges.iter().flat_map(|own| own.anomalies().iter().map(|anomaly| (own.id, anomaly)))
        {
            let text = format!("In exchange {}, {}", exchange.short(), show::anomaly(anomaly));
            let id = format!(
                "{exchange} {} {} {} {:?}",
                anomaly.kind,
                anomaly.side,
                anomaly.since,
                anomaly.audit.map(|id| id.to_string())
            );
            alerts.push((id, json!({ "event": "anomaly", "text": text, "exchange": exchange, "anomaly": anomaly })));
        }
        alerts.extend(amendment_alerts(party)?);
        for hook in hooks {
            for (id, alert) in &alerts {
                match hook.announce(&party.home, id, alert) {
                    Ok(is_new) => events.extend(is_new.then(|| Event::announced(alert))),
                    // A hook that hangs would otherwise cost its time limit once for each alert.
                    Err(error) => {
                        events.push(Event::failure("announcing", &error));
                        break;
                    }
                }
            }
        }
        Ok(events)
    }
}

/// Row ids and reasons stay on this machine.
fn amendment_alerts(party: &Party) -> Result<Vec<(String, Value)>> {
    let mut alerts = Vec::new();
    for own in party.amendments(None)? {
        let (id, is_asked) = (own.id.short(), own.exchanges.iter().any(|part| part.awaiting.contains(party.name())));
        let (event, text) = match own.state {
            _ if is_asked => (
                "amendment-to-decide",
                format!("Amendment {id} of {} awaits the decision of {}", own.party, party.name()),
            ),
            AmendmentState::Approved | AmendmentState::Refused if own.party == *party.name() => {
                ("amendment-decided", format!("Amendment {id} of {} is {}", own.party, own.state))
            }
            _ => continue,
        };
        alerts.push((
            format!("{event} {}", own.id),
            json!({ "event": event, "text": text, "amendment": own.id, "state": own.state }),
        ));
    }
    for own in party.notices(None, true)?.into_iter().filter(|own| own.party == *party.name()) {
        let text =
            format!("{} has notice {} to answer, in exchange {}", own.party, own.id.short(), own.exchange.short());
        alerts.push((
            own.id.to_string(),
            json!({ "event": "notice", "text": text, "notice": own.id, "exchange": own.exchange, "due": own.due }),
        ));
    }
    Ok(alerts)
}

impl Event {
    fn announced(alert: &Value) -> Self {
        Self {
            text: format!("Announced: {}.", alert.get("text").and_then(Value::as_str).unwrap_or_default()),
            good: true,
            json: json!({ "event": "announced", "alert": alert }),
        }
    }

    fn failure(doing: &str, error: &por_protocol::Error) -> Self {
        Self {
            text: format!("Failed {doing}: {}", error.in_one_line()),
            good: false,
            json: json!({ "event": "failed", "doing": doing, "problem": error }),
        }
    }
}
