//! How brokers on one store tell each other of exchanges that are running or have failed.
//!
//! A notice is a sealed, staged object, named after its exchange and a slot of time. A running job's broker posts
//! one in each slot, so the job of a broker that died is soon nobody's, and the sender's next request takes it over.

use std::sync::Arc;

use por_protocol::api::{ExchangeState, ExchangeView};
use por_protocol::{Error, ExchangeId, Nonce, PartyName, Result, Timestamp};

use super::staging::path;
use crate::identity::Identity;
use crate::ledger::sortable;
use crate::platform::{Clock, random};
use crate::store::Store;

const RUNNING_SECONDS: i64 = 5;
const FAILED_SECONDS: i64 = 600;

pub struct Notices {
    pub identity: Arc<Identity>,
    pub clock: Arc<dyn Clock>,
    pub store: Arc<dyn Store>,
}

impl Notices {
    /// A notice that is lost costs at most a second run, and only one run can commit.
    pub fn post_notice(&self, job: &ExchangeView) {
        let seconds = if job.state == ExchangeState::Running { RUNNING_SECONDS } else { FAILED_SECONDS };
        let (store, name) = (&self.store, self.notice_name(job.id, seconds, 0));
        let seal = || {
            let plain = serde_json::to_vec(job).map_err(Error::internal)?;
            self.identity.sealing_key().seal(name.as_bytes(), &plain, random()?)
        };
        if store.is_shared() {
            _ = store.get_or_put(&name, seal);
        }
    }

    pub fn noticed_job(&self, id: ExchangeId, sender: &PartyName) -> Result<Option<ExchangeView>> {
        if !self.store.is_shared() {
            return Ok(None);
        }
        for (seconds, age) in [(FAILED_SECONDS, 0), (FAILED_SECONDS, 1), (RUNNING_SECONDS, 0), (RUNNING_SECONDS, 1)] {
            let name = self.notice_name(id, seconds, age);
            let sealed = self.store.get(&name)?;
            if let Some(plain) = sealed.and_then(|sealed| self.identity.sealing_key().open(name.as_bytes(), &sealed)) {
                return Ok(serde_json::from_slice::<ExchangeView>(&plain).ok().filter(|job| job.sender == *sender));
            }
        }
        Ok(None)
    }

    /// Of the slot that is `age` slots old. It times out when the slot after it ends.
    fn notice_name(&self, id: ExchangeId, seconds: i64, age: i64) -> String {
        let expires = Timestamp((self.clock.now().0 / seconds - age + 2) * seconds);
        let keyed = Nonce(self.identity.root_key.derive("notice", format!("{id}\n{seconds}\n{}", expires.0)));
        path(&format!("{}-{keyed}", sortable(expires)))
    }
}
