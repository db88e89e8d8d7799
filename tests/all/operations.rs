//! What an operator relies on: readiness, metrics, logs, limits and a graceful stop.

use std::process::Stdio;

use serde_json::Value;

use crate::support::*;

const SLOW: &str = "name = 'slow'\nsender = 'clinic'\ndestination = 'lab'\nretain = '1 year'\nwitness.numbers.key = ['n']\n\
                    queries.pairs = 'SELECT count(*) AS pairs FROM numbers a, numbers b WHERE a.n * b.n % 99991 = 7'";

fn with_numbers(options: &[&str], count: u32) -> (World, String) {
    let world = World::with_options(&[options, &["--operations", "127.0.0.1:0"]].concat());
    world.write("data/numbers.csv", (0..count).fold("n\n".to_owned(), |text, number| text + &format!("{number}\n")));
    let share = format!("share {} --from data --as-is", world.agree(SLOW));
    (world, share)
}

#[test]
fn metrics_and_logs_count_calls_and_name_nothing() {
    let world = World::with_options(&["--operations", "127.0.0.1:0"]);
    let exchange = world.exchange(&clinic_contract());
    assert_eq!(get(&world.operations, "/healthz"), "ok\n");
    eventually("it is ready", || get(&world.operations, "/readyz") == "ready\n");
    let (metrics, log) = (get(&world.operations, "/metrics"), read(world.path("broker.log")));
    assert_holds(&metrics, "por_request_seconds_count{route=\"POST /v1/parties\",status=\"200\"} 3");
    assert!(log.lines().count() > 10 && log.lines().all(|line| line.parse::<Value>().unwrap()["level"].is_string()));
    assert!(["clinic", "Alice", "SELECT", &exchange].iter().all(|word| !metrics.contains(word) && !log.contains(word)));
}

#[test]
fn a_stop_lets_a_running_exchange_finish() {
    let (mut world, share) = with_numbers(&[], 8000);
    let sharing = world.command("clinic", &share).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    eventually("it runs", || get(&world.operations, "/metrics").contains("por_jobs_running 1"));
    terminate(world.server.as_ref().unwrap());
    eventually("it is not ready", || get(&world.operations, "/readyz").contains("stopping"));
    assert!(world.server.take().unwrap().wait().unwrap().success());
    world.start();
    sharing.wait_with_output().unwrap();
    assert_eq!(world.ok("lab", "exchange list").as_array().unwrap().len(), 1);
}

#[test]
fn jobs_wait_for_memory_and_one_that_cannot_fit_is_refused() {
    let (world, share) = with_numbers(&["--memory", "512 MiB"], 8000);
    let sharing = [(); 2].map(|()| world.command("clinic", &share).stdout(Stdio::null()).spawn().unwrap());
    eventually("one waits", || get(&world.operations, "/metrics").contains("por_jobs_waiting 1"));
    assert!(sharing.into_iter().all(|mut own| own.wait().unwrap().success()));

    let contract = world.agree(&SLOW.replace("slow", "wide"));
    let (wide, share) = ("x".repeat(1 << 20), format!("share {contract} --from data --as-is"));
    for (mebibytes, fits) in [(45, true), (100, false)] {
        world.write(
            "data/numbers.csv",
            (0..mebibytes).fold("n,note\n".to_owned(), |text, n| text + &format!("{n},{wide}{n}\n")),
        );
        if fits {
            _ = world.ok("clinic", &share)
        } else {
            _ = world.refused("clinic", &share, "this broker's memory holds at most")
        }
    }
    world.exchange(&clinic_contract());
    assert_holds(get(&world.operations, "/metrics"), "por_memory_admitted_bytes 0\n");
}

#[test]
fn a_party_that_calls_too_often_is_slowed_and_others_are_not() {
    let world = World::with_options(&["--calls-per-second", "2"]);
    let status = |party| {
        let token = format!("authorization: Bearer {}", world.ok(party, "token")["token"].as_str().unwrap());
        let url = format!("{}/v1/contracts", world.url);
        Run::of(world.program(party, "curl").args(["-sk", "-o", "/dev/null", "-w", "%{http_code}", "-H", &token, &url]))
            .stdout
    };
    eventually("the clinic is turned away", || status("clinic") == "429");
    assert_eq!(status("lab"), "200");
    world.ok("clinic", "contract list");
}

#[test]
fn a_sender_has_at_most_eight_exchanges_running() {
    let (mut world, share) = with_numbers(&["--memory", "512 MiB"], 200_000);
    let sharing = [(); 9].map(|()| world.command("clinic", &share).stderr(Stdio::null()).spawn().unwrap());
    let metrics = || get(&world.operations, "/metrics");
    eventually("the ninth is turned away", || metrics().contains("/exchanges\",status=\"429\""));
    assert_holds(metrics(), "por_jobs_running 8\n");
    world.kill();
    assert!(sharing.into_iter().all(|mut own| own.wait().unwrap().code() == Some(3)));
}

#[test]
fn idle_connections_take_no_descriptors_from_the_store() {
    let mut world = World::new();
    world.kill();
    world.start_after("ulimit -n 128");
    let address = world.url.trim_start_matches("https://");
    let idle: Vec<_> = (0..300).map(|_| std::net::TcpStream::connect(address).unwrap()).collect();
    world.join("uni");
    let open = std::fs::read_dir(format!("/proc/{}/fd", world.server.as_ref().unwrap().id())).unwrap().count();
    assert!(open < 80, "{open} of {}", idle.len());
    world.exchange(&clinic_contract());
    assert!(!read(world.path("broker.log")).contains("ERROR"));
}

#[test]
fn attestations_take_turns() {
    let world = InProcess::new();
    let (api, start) = (&world.clinic.api, std::time::Instant::now());
    std::thread::scope(|scope| {
        (0..20)
            .for_each(|_| _ = scope.spawn(|| (0..10).for_each(|_| _ = api.get::<Value>("/v1/attestation").unwrap())));
    });
    assert!(start.elapsed().as_millis() >= 1000, "there are at most 200 in a second");
}

#[test]
fn a_client_whose_body_comes_late_gets_its_refusal_and_keeps_its_connection() {
    let world = World::new();
    let client = "import http.client, ssl, sys, time
broker = http.client.HTTPSConnection(sys.argv[1], context=ssl._create_unverified_context())
for _ in range(2):
    broker.putrequest('POST', '/v1/traces')
    broker.putheader('content-length', '2')
    broker.endheaders()
    time.sleep(0.05)
    broker.send(b'{}')
    reply = broker.getresponse()
    print(reply.status, len(reply.read()) > 0)";
    let address = world.url.trim_start_matches("https://");
    let run = Run::of(world.program("anyone", "python3").args(["-c", client, address])).exits(0);
    assert_eq!(run.stdout, "401 True\n401 True\n");
}
