//! What a ledger holds of an exchange's amendments, and what they have made of its rows. These are a stored format.

use por_protocol::provenance::whereabouts::RowId;
use std::collections::BTreeMap;
use std::sync::Arc;

use por_protocol::api::{AmendmentKind, AmendmentState, Side};
use por_protocol::crypto::jws::Jws;
use por_protocol::{AmendmentId, Digest, ExchangeId, PartyName, Result, Timestamp};
use serde::{Deserialize, Serialize};

use super::kept::KeptRows;

/// By exchange, and then by id.
pub const AMENDMENTS: &str = "amendment/";

/// An amendment's part in one exchange.
#[derive(Clone, Serialize, Deserialize)]
pub struct AmendmentRecord {
    pub id: AmendmentId,
    pub exchange: ExchangeId,
    pub side: Side,
    pub kind: AmendmentKind,
    /// How many of that side's were requested before it. Of two corrections, the later request counts.
    pub sequence: u32,
    /// In milliseconds.
    pub requested: i64,
    pub state: AmendmentState,
    pub decided: Option<Timestamp>,
    /// Who decided, and the object that holds the signed decision.
    pub decision: Option<(PartyName, Digest)>,
    /// The object that holds its [`AmendmentBody`].
    pub body: Digest,
}

#[derive(Serialize, Deserialize)]
pub struct AmendmentBody {
    pub request: Jws,
    pub reason: String,
    /// Ascending.
    pub numbers: Vec<u32>,
    /// For a correction within retention, each row's new tags.
    pub tags: Vec<Vec<u64>>,
    /// For such a correction by the sender, what each row references now.
    #[serde(default)]
    pub references: BTreeMap<u32, Vec<Target>>,
}

/// A referenced row, by its id at sharing, and its number if the witness has it.
pub type Target = (RowId, Option<u32>);

/// What stands in the place of a row.
pub struct Replacement {
    pub amendment: AmendmentId,
    pub kind: AmendmentKind,
    /// Empty if no audit asks for the row any more.
    pub tags: Vec<u64>,
    /// None if they are as they were shared.
    pub references: Option<Vec<Target>>,
}

/// By the rows' numbers.
pub type Amended = BTreeMap<u32, Replacement>;

impl AmendmentRecord {
    pub fn key(&self) -> String {
        format!("{AMENDMENTS}{}/{}", self.exchange, self.id)
    }
}

impl KeptRows<'_> {
    /// In the order of their requests.
    pub fn amendments(&self) -> Result<Vec<(AmendmentRecord, Arc<AmendmentBody>)>> {
        let counts = self.exchange.record.sides.of(self.side).amendments;
        if counts.decided + counts.pending == 0 {
            return Ok(Vec::new());
        }
        let mut all: Vec<AmendmentRecord> =
            self.exchange.state.all(&format!("{AMENDMENTS}{}/", self.exchange.record.id))?;
        all.retain(|own| own.side == self.side);
        all.sort_by_key(|own| own.sequence);
        all.into_iter().map(|own| self.vault.json(own.body).map(|body| (own, body))).collect()
    }

    pub fn in_force(&self) -> Result<Amended> {
        self.amended_by(&[AmendmentState::Approved])
    }

    /// As the rows would be if every pending amendment were approved.
    pub fn as_requested(&self) -> Result<Amended> {
        self.amended_by(&[AmendmentState::Approved, AmendmentState::Pending])
    }

    fn amended_by(&self, states: &[AmendmentState]) -> Result<Amended> {
        let mut amended = Amended::new();
        for (record, body) in self.amendments()?.into_iter().filter(|(own, _)| states.contains(&own.state)) {
            for (at, &number) in body.numbers.iter().enumerate() {
                if !is_erased(&amended, number) {
                    let tags = body.tags.get(at).cloned().unwrap_or_default();
                    let references =
                        body.references.get(&number).cloned().or_else(|| amended.remove(&number)?.references);
                    amended.insert(number, Replacement { amendment: record.id, kind: record.kind, tags, references });
                }
            }
        }
        Ok(amended)
    }
}

pub fn is_erased(amended: &Amended, number: u32) -> bool {
    amended.get(&number).is_some_and(|own| own.kind == AmendmentKind::Erase)
}
