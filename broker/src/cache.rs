//! A bounded cache.

use std::hash::Hash;
use std::sync::{Mutex, MutexGuard, PoisonError};

use por_protocol::Result;
use quick_cache::Weighter;

/// So few are not split into shards, each of which would hold only a part of the capacity.
const EXPECTED_ITEMS: usize = 32;

pub(crate) struct Cache<K, V>(quick_cache::sync::Cache<K, (V, usize), Stated>);

#[derive(Clone)]
struct Stated;

impl<K: Eq + Hash + Clone, V: Clone> Cache<K, V> {
    pub fn new(capacity: usize) -> Self {
        Self(quick_cache::sync::Cache::with_weighter(EXPECTED_ITEMS, capacity as u64, Stated))
    }

    pub fn get_or(&self, key: K, load: impl FnOnce() -> Result<V>) -> Result<V> {
        self.weighed(key, || Ok((load()?, 1)))
    }

    /// `load` also says how much of the capacity the value takes.
    pub fn weighed(&self, key: K, load: impl FnOnce() -> Result<(V, usize)>) -> Result<V> {
        if let Some(value) = self.get(&key) {
            return Ok(value);
        }
        load().map(|(value, weight)| self.put(key, value, weight))
    }

    pub fn get(&self, key: &K) -> Option<V> {
        self.0.get(key).map(|(value, _)| value)
    }

    pub fn put(&self, key: K, value: V, weight: usize) -> V {
        // One value may fill most of the cache: a trace would otherwise decode it again for every row.
        // `insert` makes room first, where `get_or_insert_with` would evict so heavy a value at once.
        let most = self.0.capacity() as usize / 4 * 3;
        self.0.insert(key, (value.clone(), weight.min(most).max(1)));
        value
    }

    pub fn clear(&self) {
        self.0.clear();
    }
}

impl<K, V> Weighter<K, (V, usize)> for Stated {
    fn weight(&self, _: &K, (_, weight): &(V, usize)) -> u64 {
        *weight as u64
    }
}

/// Nothing here is left half-changed by a panic, so a poisoned lock is still good.
pub(crate) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use por_protocol::Error;

    use super::*;

    #[test]
    fn it_stays_within_its_capacity_and_keeps_even_an_oversized_value() -> Result<()> {
        let cache = Cache::new(1000);
        (0..500).try_for_each(|key| cache.weighed(key, || Ok((key, 10))).map(drop))?;
        assert!(cache.0.len() <= 100);
        cache.weighed(-1, || Ok((7, 5000)))?;
        assert_eq!(cache.weighed(-1, || Err(Error::internal("it was loaded again"))), Ok(7));
        Ok(())
    }
}
