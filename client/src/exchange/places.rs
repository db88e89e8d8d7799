//! Where a party's side of each exchange is, so that it can answer without being told.

use por_protocol::{ExchangeId, Result};
use serde::{Deserialize, Serialize};

use crate::data::Spellings;
use crate::identity::home::{Home, read_json, write_json};

pub(crate) const SAVED_WITNESS: &str = "witness";
pub(crate) const PENDING: &str = "pending";
const WHERE_STORED: &str = "stored.json";

/// Where a destination put a result, and how either side's data spelled it.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct WhereStored {
    /// The folder of `--out`.
    pub copy: Option<String>,
    /// The DATA of `--into`, or of a later rekey, without any password.
    pub into: Option<String>,
    /// The further places of that rekey.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fallbacks: Vec<String>,
    /// The keys that an append is about to commit, for each row of each result. If it is cut short, they show which
    /// rows got there.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub appending: Vec<Vec<Vec<String>>>,
    /// Of the columns of text in the sender's source, or in the destination's store.
    #[serde(default, skip_serializing_if = "Spellings::is_empty")]
    pub spellings: Spellings,
}

impl WhereStored {
    pub fn places(&self) -> Vec<String> {
        self.into.iter().chain(&self.fallbacks).cloned().collect()
    }

    pub fn move_to(&mut self, places: Vec<String>) {
        let mut places = places.into_iter();
        (self.into, self.fallbacks) = (places.next(), places.collect());
    }
}

impl Home {
    pub(crate) fn where_stored(&self, id: ExchangeId) -> Result<WhereStored> {
        Ok(read_json(&self.exchange(id).join(WHERE_STORED))?.unwrap_or_default())
    }

    pub(crate) fn remember(&self, id: ExchangeId, change: impl FnOnce(&mut WhereStored)) -> Result<()> {
        let mut stored = self.where_stored(id)?;
        change(&mut stored);
        write_json(&self.exchange(id).join(WHERE_STORED), &stored)
    }
}
