//! What a contract says of erasures and corrections.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Terms;
use crate::api::{Approval, Side};
use crate::{PartyName, Period};

/// The defaults also hold for a contract of the first release.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct AmendmentTerms {
    /// Whose word it takes.
    pub approval: Approval,
    /// How long the destination has to answer a notice.
    pub answer_within: Period,
}

impl Default for AmendmentTerms {
    fn default() -> Self {
        Self { approval: Approval::Auditor, answer_within: Period::days(30) }
    }
}

impl Terms {
    /// With the defaults filled in.
    pub fn amendment_terms(&self) -> AmendmentTerms {
        self.amendments.unwrap_or_default()
    }

    /// Those of whom any one may approve or refuse a side's amendment.
    pub fn approvers(&self, side: Side) -> Vec<PartyName> {
        if self.auditors.is_empty() { vec![self.party(side.other()).clone()] } else { self.auditors.clone() }
    }
}
