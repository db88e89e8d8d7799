//! Paths and methods that a release had, and that programs may still use.

use por_protocol::api::documents::Answer;
use por_protocol::api::{AuditView, ExchangeView};
use por_protocol::provenance::whereabouts::RowId;
use por_protocol::{AuditId, ExchangeId, Result};

pub use crate::audit::{Answered, Hook, Migration, SelfCheck};
pub use crate::connection::Connection;
pub use crate::contract::{ContractFile, Draft};
pub use crate::data::{Dialect, KeyColumns};
pub use crate::evidence::{Replay, bundle, standards, write_edges};
pub use crate::exchange::{Shared, Stored};
pub use crate::identity::{PinnedEnclave, Trust, aws, home};
use crate::party::Party;
pub use crate::witness::{Job, Workbench};

impl Party {
    /// As [`Self::receive`], without appending.
    pub fn receive_into(
        &self,
        bench: &Workbench,
        id: ExchangeId,
        target: &str,
        keys: &KeyColumns,
    ) -> Result<(ExchangeView, Vec<Stored>)> {
        self.receive(bench, id, target, keys, false)
    }

    /// As [`Self::answer_audit_from`], from one place at most.
    pub fn answer_audit(
        &self,
        bench: &Workbench,
        id: AuditId,
        from: Option<&str>,
        keys: &KeyColumns,
    ) -> Result<Answered> {
        self.answer_audit_from(bench, id, from.map(str::to_owned).as_slice(), keys)
    }

    /// As [`Self::answer_if_passing_from`], from one place at most.
    pub fn answer_if_passing(
        &self,
        bench: &Workbench,
        audit: &AuditView,
        from: Option<&str>,
        keys: &KeyColumns,
    ) -> Result<AuditView> {
        self.answer_if_passing_from(bench, audit, from.map(str::to_owned).as_slice(), keys)
    }

    /// As [`Self::prepare_answer_from`], from one place at most.
    pub fn prepare_answer(
        &self,
        bench: &Workbench,
        audit: &AuditView,
        from: Option<&str>,
        keys: &KeyColumns,
    ) -> Result<(Answer, Vec<RowId>)> {
        self.prepare_answer_from(bench, audit, from.map(str::to_owned).as_slice(), keys)
    }

    /// As [`Self::refill_from`], from one place at most.
    pub fn refill(
        &self,
        bench: &Workbench,
        id: ExchangeId,
        from: Option<&str>,
        keys: &KeyColumns,
    ) -> Result<ExchangeView> {
        self.refill_from(bench, id, from.map(str::to_owned).as_slice(), keys)
    }
}
