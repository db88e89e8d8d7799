//! `por-bench [traces | ledger | checks]` prints how time grows with size, and `por-bench exchange TPCH_FOLDER`
//! measures one large exchange, and `por-bench living` row audits and erasure. `por-bench many`
//! measures thousands of exchanges, and many clients. None asserts a timing.

mod checks;
mod exchange;
mod ledger;
mod living;
mod load;
mod many;
mod rig;
mod traces;

use std::error::Error;
use std::time::{Duration, Instant};

/// As in `por`.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Result<T> = std::result::Result<T, Box<dyn Error>>;
type Benchmark = fn() -> Result<()>;

fn main() -> Result<()> {
    let chosen = std::env::args().nth(1);
    if let Some(("exchange", tpch)) = chosen.as_deref().zip(std::env::args().nth(2)) {
        return exchange::run(&tpch);
    }
    if let [_, part, tpch, small, large] = &Vec::from_iter(std::env::args())[..]
        && part == "living"
    {
        return living::run(tpch, [small, large]);
    }
    if chosen.as_deref() == Some("many") {
        return many::run();
    }
    let all: [(&str, Benchmark); 3] = [("traces", traces::run), ("ledger", ledger::run), ("checks", checks::run)];
    if chosen.as_ref().is_some_and(|chosen| all.iter().all(|(name, _)| name != chosen)) {
        return Err(
            "usage: por-bench [traces | ledger | checks | many | exchange TPCH_FOLDER | living TPCH_FOLDER URL URL]"
                .into(),
        );
    }
    all.into_iter()
        .filter(|(name, _)| chosen.as_deref().is_none_or(|chosen| chosen == *name))
        .try_for_each(|(_, run)| run())
}

fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(Duration, T)> {
    let start = Instant::now();
    work().map(|value| (start.elapsed(), value))
}

fn median<T>(runs: usize, mut work: impl FnMut() -> Result<T>) -> Result<Duration> {
    let mut times = (0..runs).map(|_| Ok(timed(&mut work)?.0)).collect::<Result<Vec<_>>>()?;
    times.sort();
    Ok(times.get(runs / 2).copied().unwrap_or_default())
}

fn header(title: &str, small: &str, large: &str) {
    println!("\n| {title} | {small} | {large} | Ratio |\n|---|---|---|---|");
}

fn row(what: &str, small: Duration, large: Duration) {
    let milliseconds = |time: Duration| time.as_secs_f64() * 1000.0;
    println!(
        "| {what} | {:.1} ms | {:.1} ms | {:.1} |",
        milliseconds(small),
        milliseconds(large),
        large.div_duration_f64(small)
    );
}
