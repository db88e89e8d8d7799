//! Audits from many clients at once, all in one pair's ledger, with and without a large share beside them.

use crate::exchange::target;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use por_client::Party;
use por_client::connection::Connection;
use por_client::data::{Data, Wanted};
use por_protocol::api::documents::{Answer, AuditRequest};
use por_protocol::api::{AuditState, AuditView, Side};
use por_protocol::audit::challenge;
use por_protocol::data::{Database, Relation};
use por_protocol::{Error, ExchangeId, HexBytes, Nonce};

use crate::rig::Rig;
use crate::{Result, timed};

const CLIENTS: usize = 50;
const ALONE: Duration = Duration::from_secs(10);

/// An auditor's and a sender's connections, and an exchange that is theirs alone.
struct Client {
    auditor: Connection,
    sender: Connection,
    exchange: ExchangeId,
    audits: u32,
}

pub fn run(rig: &Rig, share: &dyn Fn() -> Result<()>) -> Result<()> {
    let (mut clients, witness) = clients(rig)?;
    println!(
        "\n| {CLIENTS} clients | Seconds | Audits a second | Median, ms | 99th percentile, ms |\n|---|--:|--:|--:|--:|"
    );
    println!("| None, beside a share | {:.1} | | | |", timed(share)?.0.as_secs_f64());
    for (label, meanwhile) in [("Alone", &wait as &dyn Fn() -> Result<()>), ("Beside a share", share)] {
        let (seconds, times) = audit_while(&mut clients, &witness, meanwhile)?;
        let percentile = |rank| times.get(times.len() * rank / 100).map_or(0, Duration::as_millis);
        println!(
            "| {label} | {seconds:.1} | {:.0} | {} | {} |",
            times.len() as f64 / seconds,
            percentile(50),
            percentile(99)
        );
    }
    Ok(())
}

/// Prints a row of the table of targets.
pub fn scaling(rig: &Rig) -> Result<()> {
    let (mut clients, witness) = clients(rig)?;
    let (first, _) = clients.split_at_mut(1);
    let rate =
        |clients: &mut [Client]| audit_while(clients, &witness, &wait).map(|(seconds, all)| all.len() as f64 / seconds);
    let (one, all) = (rate(first)?, rate(&mut clients)?);
    let (what, beside) =
        (format!("Audits a second, with {CLIENTS} clients: {all:.0}"), format!("One client: {one:.0}"));
    target(&what, &beside, all / one, "at least 10×", all >= 10.0 * one);
    Ok(())
}

fn wait() -> Result<()> {
    std::thread::sleep(ALONE);
    Ok(())
}

/// And the witness of each one's exchange.
fn clients(rig: &Rig) -> Result<(Vec<Client>, Database)> {
    let contract = rig.agree(10, "audit.challenges = 4000")?;
    let connect = |party: &Party| Party::offline(party.home.clone()).map(|party| party.api);
    let client = |_| {
        Ok(Client {
            auditor: connect(&rig.auditor)?,
            sender: connect(&rig.sender)?,
            exchange: rig.exchange(contract)?,
            audits: 0,
        })
    };
    let clients = (0..CLIENTS).map(client).collect::<Result<Vec<_>>>()?;
    let columns = ["id", "v"].map(|name| Wanted::inferred(name.to_owned()));
    let rows = Data::open(&rig.folder.path().join("t.csv").to_string_lossy())?.read("t", &columns)?;
    Ok((clients, Database::new(vec![Relation::new("t", &["id".to_owned()], rows)?])?))
}

/// The seconds that it took, and each audit's time, ascending.
fn audit_while(
    clients: &mut [Client],
    witness: &Database,
    meanwhile: &dyn Fn() -> Result<()>,
) -> Result<(f64, Vec<Duration>)> {
    let (start, is_over) = (Instant::now(), AtomicBool::new(false));
    let mut times = std::thread::scope(|scope| -> Result<Vec<Duration>> {
        let running: Vec<_> =
            clients.iter_mut().map(|own| scope.spawn(|| own.audit_until(&is_over, witness))).collect();
        let outcome = meanwhile();
        is_over.store(true, Ordering::Relaxed);
        let times = running.into_iter().map(|thread| Ok(thread.join().map_err(|_| "a client panicked")??));
        outcome.and(times.collect::<Result<Vec<_>>>()).map(|times| times.concat())
    })?;
    times.sort();
    Ok((start.elapsed().as_secs_f64(), times))
}

impl Client {
    /// How long each audit took, from opening it to its verdict.
    fn audit_until(&mut self, is_over: &AtomicBool, witness: &Database) -> por_protocol::Result<Vec<Duration>> {
        let (exchange, mut times) = (self.exchange, Vec::new());
        while !is_over.load(Ordering::Relaxed) {
            let (start, number, expires) = (Instant::now(), self.audits, self.auditor.soon());
            let request =
                AuditRequest { exchange, side: Side::Sender, number, expires, nonce: String::new(), sample: None };
            let audit: AuditView = self.auditor.post_signed(&format!("/v1/exchanges/{exchange}/audits"), &request)?;
            let nonce =
                audit.nonce.and_then(|nonce| nonce.0.try_into().ok()).ok_or_else(|| Error::internal("no nonce"))?;
            let answer = Answer {
                audit: audit.id,
                answer: HexBytes(challenge::answer(&exchange, &Nonce(nonce), witness)?.0.into()),
            };
            let judged: AuditView = self.sender.post_signed(&format!("/v1/audits/{}/answer", audit.id), &answer)?;
            if judged.state != AuditState::Accepted {
                return Err(Error::internal("a right answer was rejected"));
            }
            self.audits += 1;
            times.push(start.elapsed());
        }
        Ok(times)
    }
}
