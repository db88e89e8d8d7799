//! Challenges: `SHA-256(exchange id ‖ nonce ‖ canonical(data))`.
//!
//! The id and the nonce fill the first block, so every state depends on its nonce before it meets
//! any data. Were the nonce last, a party could keep the hash's state and delete the data.

mod batch;
mod lanes;

use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};
use subtle::ConstantTimeEq;

pub use batch::Batch;
pub use lanes::Lanes;

use crate::audit::canonical;
use crate::data::Database;
use crate::{Digest, Error, ExchangeId, HexBytes, Nonce, Result};

/// What the broker keeps for one audit.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Challenge {
    /// Shown when the audit opens: by default, the nonce.
    pub prompt: HexBytes,
    /// Never shown: by default, the right answer.
    pub secret: HexBytes,
}

impl Challenge {
    /// Compares the answer with the secret in constant time.
    pub fn is_met_by(&self, answer: &[u8]) -> bool {
        self.secret.0.ct_eq(answer).into()
    }
}

/// The right answer for one nonce. With a salt for the nonce, it is a receipt's digest of the data.
pub fn answer(exchange: &ExchangeId, nonce: &Nonce, data: &Database) -> Result<Digest> {
    let mut state = start(exchange, nonce);
    canonical::encode(data, &mut |piece| state.update(piece))?;
    Ok(Digest(state.finalize().into()))
}

/// The answer for each nonce, in one pass over the data and on every core. `sha2` checks the first.
pub fn answers(exchange: &ExchangeId, nonces: &[Nonce], data: &Database) -> Result<Vec<Digest>> {
    let Some(first) = nonces.first() else { return Ok(Vec::new()) };
    let cores = crate::cores::count();
    let (mut all, mut control) = (Batch::new(exchange, nonces, Lanes::fastest(), cores), start(exchange, first));
    canonical::encode(data, &mut |piece| {
        all.update(piece);
        control.update(piece);
    })?;
    let (answers, control) = (all.finish(), Digest(control.finalize().into()));
    // Wrong challenges would fail an honest party, years from now.
    (answers.first() == Some(&control)).then_some(answers).ok_or_else(|| Error::internal("this CPU hashed wrongly"))
}

fn start(exchange: &ExchangeId, nonce: &Nonce) -> Sha256 {
    Sha256::new().chain_update(exchange.0).chain_update(nonce.0)
}
