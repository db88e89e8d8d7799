//! A store that fails on demand.

use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use por_broker::store::{FolderStore, Store};
use por_protocol::{Kind, Result};

/// Which operations fail, counted from when it was set, and whether they take effect first.
#[derive(Default)]
pub struct Plan {
    pub failing: Range<usize>,
    pub take_effect: bool,
    /// For each operation so far, whether it writes.
    pub seen: Vec<bool>,
    /// Counted among the writes alone.
    pub failing_writes: Range<usize>,
    pub write_time: Duration,
}

pub struct Faulty(pub FolderStore, pub Arc<Mutex<Plan>>);

impl Faulty {
    fn run<T>(&self, writes: bool, operation: impl FnOnce() -> Result<T>) -> Result<T> {
        let (fails, take_effect, write_time) = {
            let mut plan = self.1.lock().unwrap();
            plan.seen.push(writes);
            let is_failing_write =
                writes && plan.failing_writes.contains(&plan.seen.iter().filter(|own| **own).count());
            (is_failing_write || plan.failing.contains(&(plan.seen.len() - 1)), plan.take_effect, plan.write_time)
        };
        std::thread::sleep(write_time * writes.into());
        let outcome = (!fails || take_effect).then(operation);
        outcome.filter(|_| !fails).unwrap_or_else(|| Err(Kind::Unavailable.because("the store failed")))
    }
}

impl Store for Faulty {
    fn put_if_absent(&self, name: &str, bytes: &[u8]) -> Result<bool> {
        self.run(true, || self.0.put_if_absent(name, bytes))
    }

    fn get(&self, name: &str) -> Result<Option<Vec<u8>>> {
        self.run(false, || self.0.get(name))
    }

    fn list(&self, folder: &str) -> Result<Vec<String>> {
        self.run(false, || self.0.list(folder))
    }

    fn delete(&self, name: &str) -> Result<()> {
        self.run(true, || self.0.delete(name))
    }
}
