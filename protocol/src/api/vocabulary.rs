//! Which terms and types a program knows, so that it is never handed one that it would misread.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::contract::Terms;
use crate::data::RelationSchema;
use crate::{Error, Kind, Result};

/// Counts the releases that added a contract's term or a column's type. Each knows all that the earlier ones do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(transparent)]
pub struct Vocabulary(pub u32);

impl Vocabulary {
    /// Of the first release.
    pub const FIRST: Self = Self(1);
    /// Of this release.
    pub const CURRENT: Self = Self(1);
    /// The request header in which a client states its own.
    pub const HEADER: &str = "por-vocabulary";

    pub(super) fn first() -> Self {
        Self::FIRST
    }

    /// The oldest that can express these terms.
    pub fn of_terms(_terms: &Terms) -> Self {
        Self::FIRST
    }

    /// The oldest that has the types of all these columns.
    pub fn of_schemas<'a>(_schemas: impl IntoIterator<Item = &'a RelationSchema>) -> Self {
        Self::FIRST
    }

    /// Refuses what `needs` a newer one. `what` is such as "the contract".
    pub fn must_cover(self, needs: Self, what: &str) -> Result<()> {
        if needs <= self { Ok(()) } else { Err(Self::too_old(needs, what)) }
    }

    /// Takes out what a program of this vocabulary could not parse. The rest is only good for a list.
    pub fn abridge_terms(self, _terms: &mut Terms) {}

    /// Calls text what a program of this vocabulary has no type for. That is only good for a list.
    pub fn abridge_schema(self, _schema: &mut RelationSchema) {}

    fn too_old(needs: Self, what: &str) -> Error {
        Kind::Conflict
            .because(format!("{what} has terms or types that are newer than this client: upgrade por"))
            .help(format!("a program of your own that knows them sends `Por-Vocabulary: {}`", needs.0))
    }
}
