//! Whatever fails, and whenever: nothing acknowledged is lost, nothing half-done is published, no
//! nonce is shown twice, and repeating the command finishes the job.

use std::collections::BTreeSet;
use std::ops::Range;
use std::process::Stdio;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use por_broker::platform::{Clock, SystemClock};
use por_protocol::api::{AuditState, ExchangeState, Side};
use por_protocol::{Kind, Result};

use crate::support::*;

/// Runs `command` on fresh state from `prepare`, failing each store operation in turn, and then repeats it.
fn fail_each_operation<S>(
    prepare: impl Fn(&InProcess) -> S,
    command: impl Fn(&InProcess, &S) -> Result<()>,
    check: impl Fn(&InProcess, &S),
) {
    let plan = Arc::new(Mutex::new(Plan::default()));
    let lab = InProcess::open(World::offline(), TestClock::at(SystemClock.now()), |store| {
        Arc::new(Faulty(store, Arc::clone(&plan)))
    });
    lab.exchange(&clinic_contract().replace("challenges = 100", "challenges = 2000"));
    let attempt = |failing: Range<usize>, take_effect: bool| {
        let state = prepare(&lab);
        *plan.lock().unwrap() = Plan { failing: failing.clone(), take_effect, ..Plan::default() };
        let outcome = command(&lab, &state);
        let seen = std::mem::take(&mut *plan.lock().unwrap()).seen;
        if let Err(error) = outcome {
            assert_eq!(error.kind, Kind::Unavailable, "at {failing:?}: {error}");
            command(&lab, &state).unwrap_or_else(|error| panic!("repeating after {failing:?}: {error}"));
        }
        check(&lab, &state);
        seen.get(failing.start).copied()
    };
    let mut writes = 0;
    for at in 0.. {
        let Some(is_write) = attempt(at..at + 1, false) else { break };
        if is_write {
            writes += 1;
            attempt(at..at + 1, true);
            // It happened, and the store is not even there to say so.
            attempt(at..usize::MAX, true);
        }
    }
    assert!(writes > 0);
    assert_eq!(lab.faults(), Vec::<String>::new());
}

#[test]
fn a_share_survives_the_failure_of_any_store_operation() {
    let prepare = |lab: &InProcess| {
        let contract = lab.agree(&clinic_contract().replace("challenges = 100", "challenges = 80"));
        (contract, lab.lab.exchanges(Some(contract)).unwrap().len())
    };
    fail_each_operation(
        prepare,
        |lab, (contract, _)| lab.share(*contract).map(drop),
        |lab, (contract, before)| {
            let all = lab.lab.exchanges(Some(*contract)).unwrap();
            assert_eq!(all.len(), before + 1, "one exchange, however often it was asked for");
            assert!(
                all.iter().all(|exchange| lab
                    .clinic
                    .home
                    .exchange(exchange.id)
                    .join("witness/patients.parquet")
                    .exists())
            );
        },
    );
}

#[test]
fn receiving_survives_the_failure_of_any_store_operation() {
    let prepare = |lab: &InProcess| lab.share(lab.lab.contracts().unwrap()[0].id).unwrap();
    fail_each_operation(
        prepare,
        |lab, exchange| lab.receive(*exchange),
        |lab, exchange| {
            assert_eq!(lab.lab.exchange(*exchange).unwrap().state, ExchangeState::Finalized);
            assert!(lab.lab.check(*exchange, &mut lab.data("received"), &Default::default()).unwrap().passes);
            assert_eq!(read_parquet(lab.world.path("received/outcomes.parquet")).num_rows(), 2);
        },
    );
}

#[test]
fn an_audit_survives_the_failure_of_any_store_operation() {
    let prepare = |lab: &InProcess| lab.regulator.exchanges(None).unwrap()[0].id;
    let audit = |lab: &InProcess, exchange: &_| {
        lab.regulator.open_audit(*exchange, Side::Sender)?;
        lab.clinic.open_audits()?.iter().try_for_each(|audit| lab.answer(audit).map(drop))
    };
    fail_each_operation(prepare, audit, |lab, exchange| {
        let audits = lab.regulator.audits(*exchange).unwrap();
        assert!(audits.iter().all(|audit| audit.state == AuditState::Accepted));
        assert_eq!(
            audits.iter().map(|audit| &audit.nonce.as_ref().unwrap().0).collect::<BTreeSet<_>>().len(),
            audits.len()
        );
    });
}

#[test]
fn the_real_process_survives_being_killed_at_random() {
    let mut world = World::new();
    let (contract, mut random, count) = (
        world.agree(&clinic_contract()),
        fastrand::Rng::with_seed(rounds("POR_KILL_SEED", 7)),
        rounds("POR_KILL_ROUNDS", 8),
    );
    let (mut durations, mut interrupted, mut shown) = (std::collections::BTreeMap::new(), 0, BTreeSet::new());
    // Kills the broker somewhere within the time that the step took before, and repeats the command if it failed.
    let mut survive = |world: &mut World, party: &str, line: String| {
        let (step, line, start) = (line.chars().take(7).collect::<String>(), format!("{line} --json"), Instant::now());
        let process = world.command(party, &line).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let usual: Option<Duration> = durations.get(&step).copied();
        usual.inspect(|usual| std::thread::sleep(usual.mul_f64(random.f64()))).inspect(|_| world.kill());
        let run = Run::from(process.wait_with_output().unwrap());
        match usual {
            Some(_) => world.start(),
            None => _ = durations.insert(step, start.elapsed()),
        }
        if run.code == 0 {
            return run.json();
        }
        interrupted += 1;
        run.exits(3);
        world.run(party, &line).json()
    };
    let mut acknowledged = Vec::new();
    for _ in 0..=count {
        let exchange = id(&survive(&mut world, "clinic", format!("share {contract} --from clinic")));
        assert_eq!(survive(&mut world, "lab", format!("receive {exchange} --into received"))["state"], "finalized");
        let audit = survive(&mut world, "regulator", format!("audit open {exchange}"));
        assert!(shown.insert(audit["nonce"].as_str().unwrap().to_owned()));
        survive(&mut world, "clinic", format!("audit answer {}", id(&audit)));
        assert_eq!(world.ok("regulator", &format!("audit show {}", id(&audit)))["state"], "accepted");
        acknowledged.push(exchange);
    }
    assert!(interrupted > 0);
    let listed = world.ok("regulator", "exchange list");
    assert_eq!(listed.as_array().unwrap().iter().map(id).collect::<BTreeSet<_>>(), acknowledged.into_iter().collect());
    assert_eq!(world.ok("lab", "check --from received")["passes"], true);
    world.ok("regulator", "ledger verify --dir broker");
}

#[test]
fn a_full_disk_is_a_clear_error_and_loses_nothing() {
    let mut world = World::new();
    let share = format!("share {} --from clinic", world.agree(&clinic_contract()));
    world.kill();
    // The kernel then refuses to write a file as large as the engine, much as it does when there is no room.
    world.start_after("trap '' XFSZ; ulimit -f 4096");
    assert_holds(world.run("clinic", &share).exits(3).stderr, "the broker's disk is full");
    assert_eq!(world.ok("lab", "exchange list"), serde_json::json!([]));
    world.kill();
    world.start();
    assert_eq!(world.audit(&id(&world.ok("clinic", &share)), "sender", ""), "accepted");
    world.ok("clinic", "ledger verify --dir broker");
}
