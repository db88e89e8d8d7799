//! Where a party's side of each exchange is, so that it can answer without being told.

use por_protocol::{ExchangeId, Result};
use serde::{Deserialize, Serialize};

use crate::identity::home::{Home, read_json, write_json};

pub(crate) const SAVED_WITNESS: &str = "witness";
pub(crate) const PENDING: &str = "pending";
const WHERE_STORED: &str = "stored.json";

/// Where a destination put a result.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct WhereStored {
    /// The folder of `--out`.
    pub copy: Option<String>,
    /// The DATA of `--into`, or of a later rekey, without any password.
    pub into: Option<String>,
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
