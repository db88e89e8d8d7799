//! The legal changes of an exchange's state. Time alone makes a published or finalised one expire, unless it is held.

use por_protocol::api::ExchangeState::{self, Destroyed, Expired, Finalized, Published, Running};

use crate::states::Table;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Event {
    Publish,
    Fetch,
    Map,
    Rekey,
    Refill,
    OpenAudit,
    Answer,
    Schedule,
    /// Also the answer to a notice, and the closing of an anomaly.
    Amend,
    Hold,
    Destroy,
}

pub const CHANGES: Table<ExchangeState, Event> = Table(&[
    (Event::Publish, Running, &[Published, Expired]),
    (Event::Fetch, Published, &[Published]),
    (Event::Map, Published, &[Finalized]),
    (Event::Rekey, Published, &[Published]),
    (Event::Rekey, Finalized, &[Finalized]),
    (Event::Rekey, Expired, &[Expired]),
    (Event::Refill, Published, &[Published]),
    (Event::Refill, Finalized, &[Finalized]),
    (Event::OpenAudit, Published, &[Published]),
    (Event::OpenAudit, Finalized, &[Finalized]),
    (Event::Answer, Published, &[Published]),
    (Event::Answer, Finalized, &[Finalized]),
    // An audit that was opened in time can be answered until its own deadline.
    (Event::Answer, Expired, &[Expired]),
    (Event::Schedule, Published, &[Published]),
    (Event::Schedule, Finalized, &[Finalized]),
    // After downtime, what was due in the meantime is only struck off.
    (Event::Schedule, Expired, &[Expired]),
    (Event::Schedule, Destroyed, &[Destroyed]),
    (Event::Amend, Published, &[Published]),
    (Event::Amend, Finalized, &[Finalized]),
    (Event::Amend, Expired, &[Expired]),
    (Event::Hold, Published, &[Published, Expired]),
    (Event::Hold, Finalized, &[Finalized, Expired]),
    (Event::Hold, Expired, &[Published, Finalized]),
    (Event::Destroy, Expired, &[Destroyed]),
]);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_expired_exchange_is_destroyed_and_nothing_brings_it_back() {
        for (_, from, outcomes) in CHANGES.0 {
            assert!(!outcomes.contains(&Destroyed) || matches!(from, Expired | Destroyed));
            assert!(*from != Destroyed || *outcomes == [Destroyed]);
        }
    }

    #[test]
    fn a_mapping_is_never_lost() {
        assert!(CHANGES.0.iter().all(|(_, from, outcomes)| *from != Finalized || !outcomes.contains(&Published)));
    }
}
