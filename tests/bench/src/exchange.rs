//! One large exchange: its challenges, an audit of it, and what it adds to the ledger.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::path::Path;
use std::time::Duration;

use por_client::data::Data;
use por_client::data::KeyColumns;
use por_client::evidence::write_edges;
use por_client::witness::Job;
use por_protocol::api::Side;
use por_protocol::audit::canonical;
use por_protocol::audit::challenge::{Batch, Lanes};
use por_protocol::contract::Terms;
use por_protocol::data::ParquetFile;
use por_protocol::{Digest, Error, ExchangeId, Nonce};

use crate::rig::Rig;
use crate::{Result, load, median, timed};

const CONTRACT: &str = include_str!("../../../examples/tpch/contract.toml");
const CHALLENGES: u8 = 100;
const RUNS: usize = 15;

/// Prints rows of the table of targets, and after an empty line the table of load.
pub fn run(tpch: &str) -> Result<()> {
    let terms = tpch_terms("sha256")?;
    let (rig, no_parameters) = (Rig::start(tempfile::tempdir()?)?, BTreeMap::new());
    // The first exchange also stores the guests.
    rig.exchange(rig.agree(10, "")?)?;
    let (contract, store) = (rig.agree_to(terms.clone())?, rig.folder.path().join("broker/store"));
    let share = || Ok(rig.sender.share(&rig.bench, contract, &mut Data::open(tpch)?, &no_parameters, false)?);
    let (before, shared): (_, por_client::exchange::Shared) = (bytes_under(&store)?, share()?);
    let (id, received) = (shared.exchange.id, rig.folder.path().join("large").display().to_string());
    rig.destination.receive_into(&rig.bench, id, &received, &KeyColumns::new())?;
    let ledger = bytes_under(&store)? - before;

    let edges = rig.folder.path().join("edges.parquet");
    let job = Job::new(&terms, &no_parameters, &|_| Err(Error::internal("there is no plugin")))?;
    let bytes = rig.bench.derive(job, &mut Data::open(tpch)?, |_, witness| {
        write_edges(&edges, &witness.evidence)?;
        canonical::to_bytes(&witness.evidence.witness)
    })?;
    challenges(id, &bytes)?;
    audit(&rig, id, &shared.saved, &bytes)?;
    let edges = bytes_under(&edges)?;
    let [own, theirs] = [ledger, edges].map(|bytes| bytes as f64 / 1e6);
    let (what, beside) = (
        format!("The ledger's bytes for an exchange: {own:.1} MB"),
        format!("Its edges as zstd Parquet: {theirs:.1} MB"),
    );
    target(&what, &beside, own / theirs, "no more", ledger <= edges);
    load::run(&rig, &|| share().map(drop))
}

pub fn tpch_terms(scheme: &str) -> Result<Terms> {
    let changes =
        [("wholesaler", "a"), ("analyst", "b"), ("regulator", "auditor"), ("\"rows\"", &format!("\"{scheme}\""))];
    Ok(Terms::from_toml(&changes.iter().fold(CONTRACT.to_owned(), |text, (old, new)| text.replace(old, new)))?)
}

fn challenges(id: ExchangeId, bytes: &[u8]) -> Result<()> {
    let nonces: Vec<_> = (0..CHALLENGES).map(|number| Nonce([number; 32])).collect();
    let (passes, ()) = timed(|| Ok(nonces.iter().for_each(|nonce| _ = black_box(Digest::salted(nonce, bytes)))))?;
    for threads in [1, std::thread::available_parallelism()?.get()] {
        let batched = median(3, || {
            let mut batch = Batch::new(&id, &nonces, Lanes::fastest(), threads);
            bytes.chunks(1 << 20).for_each(|piece| batch.update(piece));
            Ok(batch.finish())
        })?;
        let cores = if threads == 1 { "one core" } else { "all cores" };
        let what =
            format!("{CHALLENGES} challenges over {} MB, on {cores}: {}", bytes.len() / 1_000_000, seconds(batched));
        let speed = passes.div_duration_f64(batched);
        target(
            &what,
            &format!("{CHALLENGES} passes of `sha2`: {}", seconds(passes)),
            speed,
            "at least 2.5× faster",
            speed >= 2.5,
        );
    }
    Ok(())
}

fn audit(rig: &Rig, id: ExchangeId, saved: &Path, bytes: &[u8]) -> Result<()> {
    let audit = rig.auditor.open_audit(id, Side::Sender)?;
    let answer = || Ok(rig.sender.prepare_answer(&rig.bench, &audit, None, &KeyColumns::new())?);
    let decode_and_hash = || {
        for file in std::fs::read_dir(saved)?.flatten().map(|entry| entry.path()) {
            if file.extension().is_some_and(|own| own == "parquet") {
                black_box(ParquetFile::open(std::fs::read(file)?.into())?.read(|_| true)?);
            }
        }
        Ok(black_box(Digest::of(bytes)))
    };
    // In turns, so that a slow moment of the machine's falls on both.
    let mut pairs = (0..RUNS).map(|_| Ok((timed(answer)?.0, timed(decode_and_hash)?.0))).collect::<Result<Vec<_>>>()?;
    pairs.sort_by(|a, b| a.0.div_duration_f64(a.1).total_cmp(&b.0.div_duration_f64(b.1)));
    let (answering, floor) = pairs.get(RUNS / 2).copied().unwrap_or_default();
    let (what, ratio) = (
        format!("An audit's answer from the saved witness: {}", seconds(answering)),
        answering.div_duration_f64(floor),
    );
    target(&what, &format!("Decoding it and hashing once: {}", seconds(floor)), ratio, "at most 2×", ratio <= 2.0);
    Ok(())
}

pub fn target(what: &str, beside: &str, ratio: f64, target: &str, is_met: bool) {
    println!("| {what} | {beside} | {ratio:.2}× | {target} | {} |", if is_met { "yes" } else { "**no**" });
}

fn seconds(time: Duration) -> String {
    format!("{:.2} s", time.as_secs_f64())
}

fn bytes_under(path: &Path) -> Result<u64> {
    if path.is_file() {
        return Ok(path.metadata()?.len());
    }
    std::fs::read_dir(path)?.map(|entry| bytes_under(&entry?.path())).sum()
}
