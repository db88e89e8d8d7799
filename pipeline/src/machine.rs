//! The time and the randomness of the machine that runs a broker or a party.

use std::time::{SystemTime, UNIX_EPOCH};

use por_protocol::{Error, Result, Timestamp};

/// Handed in, so that an enclave can take the time from its hypervisor, and a test can pass six years.
pub trait Clock: Send + Sync {
    /// Since 1970.
    fn milliseconds(&self) -> i64;

    fn now(&self) -> Timestamp {
        Timestamp(self.milliseconds().div_euclid(1000))
    }
}

/// The operating system's.
pub struct SystemClock;

impl Clock for SystemClock {
    fn milliseconds(&self) -> i64 {
        SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as i64)
    }
}

/// From the kernel.
pub fn random() -> Result<[u8; 32]> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map(|()| bytes).map_err(Error::internal)
}
