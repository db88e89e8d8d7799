//! Several brokers on one bucket, behind a load balancer.

use std::collections::BTreeSet;
use std::sync::Mutex;

use por_client::Party;
use por_client::data::KeyColumns;
use por_protocol::api::{AuditState, Side};
use por_protocol::{Kind, Result};
use por_simulated::Wire;

use crate::support::aws::*;
use crate::support::*;

/// As the error tells a user to.
fn repeated<T>(mut command: impl FnMut() -> Result<T>) -> T {
    let mut done = None;
    eventually("the command succeeds", || {
        done = command().inspect_err(|error| assert_eq!(error.kind, Kind::Unavailable, "{error}")).ok();
        done.is_some()
    });
    done.unwrap()
}

#[test]
fn three_brokers_keep_one_ledger_while_one_is_killed() {
    let aws = &Aws::new();
    let [doomed, second, third] = std::thread::scope(|scope| {
        [(); 3].map(|()| scope.spawn(|| aws.start())).map(|starting| starting.join().unwrap())
    });
    assert!(doomed.invite == second.invite && second.invite == third.invite, "first starts that race make one broker");
    let wire = Wire::to(vec![doomed.address, second.address, third.address], &aws.runtime);
    let [clinic, lab, regulator] = aws.parties(wire.address, &doomed.invite);
    let contract = agree(&clinic, &lab, &clinic_contract());
    let audited = aws.share(&clinic, contract).unwrap();
    let (shared, connect) = (Mutex::new(vec![audited]), |name| Party::connect(aws.home(name)));
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                for _ in 0..3 {
                    let exchange = repeated(|| aws.share(&connect("clinic")?, contract));
                    shared.lock().unwrap().push(exchange);
                }
            });
            scope.spawn(|| {
                for _ in 0..4 {
                    repeated(|| connect("regulator")?.open_audit(audited, Side::Sender));
                }
            });
        }
        eventually("the first broker is at work", || {
            !get(doomed.operations, "/metrics").contains("por_jobs_running 0") || shared.lock().unwrap().len() > 5
        });
        drop(doomed);
    });

    let listed: BTreeSet<_> = repeated(|| regulator.exchanges(None)).iter().map(|exchange| exchange.id).collect();
    assert!(listed.len() >= 9 && shared.into_inner().unwrap().iter().all(|id| listed.contains(id)));
    let audits = repeated(|| regulator.audits(audited));
    let nonces: BTreeSet<_> = audits.iter().map(|audit| audit.nonce.clone().unwrap().0).collect();
    assert!(audits.len() >= 12 && nonces.len() == audits.len());
    for audit in audits {
        let answered = repeated(|| connect("clinic")?.answer_audit(bench(), audit.id, None, &KeyColumns::new()));
        assert_eq!(answered.audit.state, AuditState::Accepted);
    }
    for survivor in [&second, &third] {
        *wire.targets.lock().unwrap() = vec![survivor.address];
        assert_eq!(connect("clinic").unwrap().exchanges(None).unwrap().len(), listed.len());
    }
    let seen = clinic.home.checkpoints(&clinic.api.broker).unwrap();
    let findings = por_broker::ledger::verify(&*aws.buckets().store, None, &seen).unwrap();
    assert_eq!((findings.ledgers, findings.faults), (2, Vec::new()));
}

#[test]
fn an_exchange_is_taken_over_from_a_broker_that_dies() {
    let aws = Aws::new();
    let (doomed, heir) = (aws.start(), aws.start());
    let wire = Wire::to(vec![doomed.address], &aws.runtime);
    let [clinic, lab, _] = aws.parties(wire.address, &doomed.invite);
    let contract = agree(&clinic, &lab, &clinic_contract());
    // Throttling holds the exchange up before it can commit.
    aws.cloud.faults.lock().unwrap().extend([("objects/", por_simulated::Fault::Refuse(503, "SlowDown")); 7]);
    let exchange = std::thread::scope(|scope| {
        let sharing = scope.spawn(|| aws.share(&clinic, contract));
        eventually("the exchange is stuck", || aws.cloud.faults.lock().unwrap().len() < 5);
        *wire.targets.lock().unwrap() = vec![heir.address];
        drop(doomed);
        aws.cloud.faults.lock().unwrap().clear();
        sharing.join().unwrap().unwrap()
    });
    assert_holds(get(heir.operations, "/metrics"), "por_exchanges_total{outcome=\"published\"} 1");
    assert_eq!(lab.exchanges(None).unwrap().iter().map(|own| own.id).collect::<Vec<_>>(), [exchange]);
}
