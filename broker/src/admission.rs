//! Admission by memory: work waits for its share of a pool, and is refused if the whole pool is too small.

use por_protocol::data::Database;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError};

use por_protocol::contract::{ByteSize, Limits, Terms};
use por_protocol::limits::{Budget, GIB, MIB};
use por_protocol::{Kind, Result};

use crate::cache::locked;

/// Compiled guests, caches, and the child that compiles plugins.
const SET_ASIDE: u64 = GIB;
const SMALLEST_SHARE: u64 = 512 * MIB;
/// A first guess at the share that a byte of Parquet needs.
const SHARE_PER_BYTE: u64 = 64;
/// Data is held beside its archive, its row ids, its provenance and the result.
const DATA_PARTS: u64 = 6;
/// What a guest makes is copied out of it.
const GUEST_PARTS: u64 = 3;
/// A witness may fill so many eighths of its share, as long as what is made of it fits the rest.
const WITNESS_EIGHTHS: u64 = 7;
/// What is made for each of a witness's rows, beside its key: its id, its tag, and its place in the provenance.
const MADE_PER_ROW: u64 = 48;
/// With checks, references or a verifier plugin, the data is also copied and its keys are indexed.
const COPIES_AND_INDEXES: (u64, u64) = (3, 256);
/// A kept row's id, its provenance and its tags, as stored and as decoded.
const READ_BYTES_PER_ROW: u64 = 256;

pub(crate) struct Admission {
    pub work: Arc<Pool>,
    /// For requests' bodies, which arrive before their work is admitted.
    pub bodies: Arc<Pool>,
    /// Apart from `work`, so that a trace does not wait for a share, and can itself run a guest.
    pub reading: Arc<Pool>,
}

pub(crate) struct Pool {
    pub size: u64,
    state: Mutex<PoolState>,
    freed: Condvar,
}

#[derive(Default)]
struct PoolState {
    used: u64,
    /// First come, first served, so that small jobs cannot starve a large one.
    waiting: VecDeque<std::thread::ThreadId>,
}

/// Given back when it is dropped.
pub(crate) struct Share {
    pool: Arc<Pool>,
    bytes: u64,
}

/// What admitted work may use.
pub(crate) struct Allowance {
    /// The size of the input that it was admitted with.
    pub input: u64,
    pub data: Budget,
    share: u64,
    guest: AtomicU64,
}

impl Admission {
    pub fn new(memory: u64) -> Self {
        let usable = memory.saturating_sub(SET_ASIDE).max(memory / 2);
        Self { work: Pool::new(usable / 16 * 13), bodies: Pool::new(usable / 8), reading: Pool::new(usable / 16) }
    }

    /// Waits until the ids and the provenance of so many rows may be loaded. More than fit are read alone.
    pub fn read(&self, rows: u64) -> Share {
        self.reading.wait_for(rows.saturating_mul(READ_BYTES_PER_ROW).min(self.reading.size), || {})
    }

    /// Runs `work` over an input of `bytes`, and again with a larger share for as long as it outgrows its own.
    pub fn run<T>(
        &self,
        bytes: u64,
        limits: &Limits,
        waiting: impl Fn(),
        work: impl FnMut(&Allowance) -> Result<T>,
    ) -> Result<T> {
        self.run_within(|share| Budget::new(share / DATA_PARTS), bytes, limits, waiting, work)
    }

    /// As [`Self::run`], for work that decodes a witness and then calls [`Allowance::settle`].
    pub fn run_on_witness<T>(
        &self,
        bytes: u64,
        limits: &Limits,
        waiting: impl Fn(),
        work: impl FnMut(&Allowance) -> Result<T>,
    ) -> Result<T> {
        self.run_within(
            |share| Budget::new(share / 8 * WITNESS_EIGHTHS).counting_copies(),
            bytes,
            limits,
            waiting,
            work,
        )
    }

    fn run_within<T>(
        &self,
        for_data: fn(u64) -> Budget,
        bytes: u64,
        limits: &Limits,
        waiting: impl Fn(),
        mut work: impl FnMut(&Allowance) -> Result<T>,
    ) -> Result<T> {
        let mut wanted = bytes.saturating_mul(SHARE_PER_BYTE).max(SMALLEST_SHARE);
        // An archive is held three times while it is opened.
        let mut may_fit = bytes <= (for_data(self.work.size).left() as u64).min(self.work.size / 3);
        while may_fit {
            let share = self.work.wait_for(wanted.min(self.work.size), &waiting);
            let (data, guest) = (for_data(share.bytes), AtomicU64::new(share.bytes / GUEST_PARTS));
            let allowance = Allowance { input: bytes, data, share: share.bytes, guest };
            match work(&allowance) {
                Err(error)
                    if error.kind == Kind::TooLarge && (allowance.data.was_too_small() || allowance.is_full()) => {}
                Err(error)
                    if por_guest_exec::ran_out_of_memory(&error)
                        && allowance.limits(limits).memory.0 < limits.memory.0 => {}
                outcome => return outcome,
            }
            (may_fit, wanted) = (share.bytes < self.work.size, wanted.saturating_mul(4));
        }
        Err(Kind::TooLarge
            .because(format!(
                "this broker's memory holds at most {} MiB of data and of what is made from it",
                self.work.size / MIB
            ))
            .help("share less at a time, or ask the operator for a larger broker"))
    }
}

impl Allowance {
    pub fn limits(&self, agreed: &Limits) -> Limits {
        Limits { memory: ByteSize(agreed.memory.0.min(self.guest.load(Ordering::Relaxed))), ..*agreed }
    }

    /// A witness that has more than the usual part of the share leaves less for a guest, or is refused.
    pub fn settle(&self, witness: &Database, terms: &Terms) -> Result<()> {
        let (mut bytes, mut keys, mut rows) = (0, 0, 0);
        for relation in witness.relations() {
            for (field, values) in relation.rows().schema_ref().fields().iter().zip(relation.rows().columns()) {
                let size = values.get_buffer_memory_size() as u64;
                (bytes, keys) = (bytes + size, keys + if relation.key().contains(field.name()) { size } else { 0 });
            }
            rows += relation.row_count() as u64;
        }
        if bytes <= self.share / DATA_PARTS {
            return Ok(());
        }
        let is_plain = terms.check.is_empty() && terms.references().next().is_none() && terms.audit.verifier.is_none();
        let (copies, per_row) = if is_plain { (1, MADE_PER_ROW) } else { COPIES_AND_INDEXES };
        let (left, made) = (self.share.saturating_sub(copies * bytes), rows * per_row + 2 * keys);
        // The guest has ended by the time that the rest is made, but its result is still held, and is encoded.
        let guest = (left / GUEST_PARTS).min(left.saturating_sub(made) / 2);
        self.guest.store(guest, Ordering::Relaxed);
        if self.is_full() { Err(Kind::TooLarge.because("the witness leaves no room in its share")) } else { Ok(()) }
    }

    fn is_full(&self) -> bool {
        self.guest.load(Ordering::Relaxed) == 0
    }
}

impl Pool {
    fn new(size: u64) -> Arc<Self> {
        Arc::new(Self { size, state: Mutex::default(), freed: Condvar::new() })
    }

    /// The bytes in use, and how many wait.
    pub fn load(&self) -> (u64, usize) {
        let state = locked(&self.state);
        (state.used, state.waiting.len())
    }

    pub fn empty_share(self: &Arc<Self>) -> Share {
        Share { pool: Arc::clone(self), bytes: 0 }
    }

    fn wait_for(self: &Arc<Self>, bytes: u64, waiting: impl Fn()) -> Share {
        let (mut state, own) = (locked(&self.state), std::thread::current().id());
        state.waiting.push_back(own);
        while state.waiting.front() != Some(&own) || state.used + bytes > self.size {
            waiting();
            state = self.freed.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
        state.waiting.pop_front();
        state.used += bytes;
        self.freed.notify_all();
        Share { pool: Arc::clone(self), bytes }
    }
}

impl Share {
    /// Never waits: two that each held half and waited for more would wait for ever.
    pub fn grow(&mut self, bytes: u64) -> Result<()> {
        let mut state = locked(&self.pool.state);
        if state.used + bytes > self.pool.size {
            return Err(Kind::TooMany.because("the broker is taking in too much at once").help("repeat the command"));
        }
        state.used += bytes;
        self.bytes += bytes;
        Ok(())
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        locked(&self.pool.state).used -= self.bytes;
        self.pool.freed.notify_all();
    }
}

/// The machine's memory, or the container's if that is less.
pub(crate) fn machine_memory() -> u64 {
    let number = |file: &str| {
        std::fs::read_to_string(file).ok()?.lines().next()?.split_whitespace().find_map(|word| word.parse::<u64>().ok())
    };
    let total = number("/proc/meminfo").map(|kibibytes| kibibytes << 10);
    total.into_iter().chain(number("/sys/fs/cgroup/memory.max")).min().unwrap_or(8 * GIB)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_wait_for_each_other_and_for_no_share() {
        let admission = Admission::new(17 * GIB);
        let _all_work = admission.work.wait_for(admission.work.size, || {});
        let (small, other) = (admission.read(1000), admission.read(1000));
        std::thread::scope(|scope| {
            let huge = scope.spawn(|| admission.read(u64::MAX).bytes);
            while admission.reading.load() != (2000 * READ_BYTES_PER_ROW, 1) {
                assert!(!huge.is_finished());
                std::thread::yield_now();
            }
            drop((small, other));
            assert_eq!(huge.join().ok(), Some(GIB));
        });
    }
}
