//! Exchanges that are running or have failed. They are in no ledger, since a failure can quote the witness.

use std::collections::HashMap;
use std::sync::Mutex;

use por_protocol::api::{ExchangeState, ExchangeView};
use por_protocol::{Error, ExchangeId, Kind, PartyName, Result, Timestamp, limits};

use crate::cache::locked;

const FAILURES_KEPT_SECONDS: i64 = 3600;

#[derive(Default)]
pub struct Jobs(Mutex<HashMap<ExchangeId, (ExchangeView, Timestamp)>>);

impl Jobs {
    /// Returns whether the job is to be run. One that failed through no fault of its own runs again.
    pub fn start(&self, view: &ExchangeView, now: Timestamp) -> Result<bool> {
        let mut jobs = locked(&self.0);
        if jobs.get(&view.id).is_some_and(|(job, _)| !job.problem.as_ref().is_some_and(may_pass)) {
            return Ok(false);
        }
        let running =
            jobs.values().filter(|(job, _)| job.sender == view.sender && job.state == ExchangeState::Running).count();
        if running >= limits::RUNNING_EXCHANGES {
            return Err(Kind::TooMany
                .because(format!("{running} of your exchanges are running"))
                .help("repeat the command when one has ended"));
        }
        jobs.insert(view.id, (view.clone(), now));
        Ok(true)
    }

    pub fn step(&self, id: ExchangeId, step: &str) {
        locked(&self.0).entry(id).and_modify(|(job, _)| job.step = Some(step.to_owned()));
    }

    pub fn finish(&self, id: ExchangeId, outcome: Result<()>, now: Timestamp) {
        let mut jobs = locked(&self.0);
        if let (Some((job, _)), Err(problem)) = (jobs.remove(&id), outcome) {
            jobs.insert(id, (ExchangeView { state: ExchangeState::Failed, problem: Some(problem), ..job }, now));
        }
    }

    pub fn get(&self, id: ExchangeId, sender: &PartyName) -> Option<ExchangeView> {
        locked(&self.0).get(&id).map(|(job, _)| job.clone()).filter(|job| job.sender == *sender)
    }

    pub fn running(&self) -> Vec<ExchangeView> {
        locked(&self.0)
            .values()
            .map(|(job, _)| job)
            .filter(|job| job.state == ExchangeState::Running)
            .cloned()
            .collect()
    }

    pub fn forget_old_failures(&self, now: Timestamp) {
        locked(&self.0)
            .retain(|_, (job, ended)| job.state == ExchangeState::Running || now.0 - ended.0 < FAILURES_KEPT_SECONDS);
    }
}

/// Whether a failure is no fault of the request's, so that it is worth running again.
pub fn may_pass(problem: &Error) -> bool {
    matches!(problem.kind, Kind::Unavailable | Kind::Internal | Kind::Integrity | Kind::NotFound)
}
