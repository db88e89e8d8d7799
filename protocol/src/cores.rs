//! Spreads independent work over the machine's cores.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use crate::{Error, Result};

/// How many threads share the work.
pub fn count() -> usize {
    rayon::current_num_threads()
}

/// The results come in the order of the items, and an error is that of the first that fails.
/// `is_large` says whether other threads are worth waking.
pub fn map<T: Send, R: Send>(
    items: impl IntoIterator<Item = T, IntoIter: Send>,
    is_large: bool,
    work: impl Fn(T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    if !is_large {
        return items.into_iter().map(work).collect();
    }
    // Rayon would return any one error, and a message must not depend on a race.
    let first_failure = AtomicUsize::new(usize::MAX);
    let attempt = |(at, item)| {
        (at < first_failure.load(Ordering::Relaxed))
            .then(|| guarded(|| work(item)).inspect_err(|_| _ = first_failure.fetch_min(at, Ordering::Relaxed)))
    };
    let items: Vec<T> = items.into_iter().collect();
    let outcomes: Vec<_> = items.into_par_iter().with_max_len(1).enumerate().filter_map(attempt).collect();
    outcomes.into_iter().collect()
}

/// Does `work` on another thread, and `meanwhile` on this one.
pub fn beside<R: Send>(work: impl FnOnce() -> Result<R> + Send, meanwhile: impl FnOnce()) -> Result<R> {
    let mut outcome = Err(failed());
    rayon::in_place_scope(|scope| {
        scope.spawn(|_| outcome = guarded(work));
        meanwhile();
    });
    outcome
}

fn guarded<R>(work: impl FnOnce() -> Result<R>) -> Result<R> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(failed()))
}

fn failed() -> Error {
    Error::internal("a thread failed")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_their_order_and_the_first_failure_wins() {
        for is_large in [false, true] {
            assert_eq!(map(0..1000, is_large, |number| Ok(2 * number)), Ok((0..2000).step_by(2).collect()));
            let failing = |number: u32| if number % 400 == 399 { Err(Error::internal(number)) } else { Ok(()) };
            assert_eq!(map(0..1000, is_large, failing), Err(Error::internal(399)));
        }
    }
}
