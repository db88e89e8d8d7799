//! A party's half of row audits: its row key, its sums, and the search after a rejection.

use std::collections::BTreeMap;

use por_pipeline::machine::random;
use por_protocol::api::documents::SearchAnswer;
use por_protocol::api::{AmendedRow, AmendmentKind, RowKey, Search, SideView, Trial, TrialVerdict};
use por_protocol::audit::rows::{Held, Sealer};
use por_protocol::crypto::wrapping::WrappingKey;
use por_protocol::{AuditId, ExchangeId, HexBytes, Nonce, Result};

use super::obligation::Gathered;
use crate::connection::Connection;

const BYTES_IN_A_ROUND: usize = 8 << 20;

pub(crate) struct RowScheme {
    api: Connection,
    pub row_key: HexBytes,
    sealer: Sealer,
    pub revision: u32,
    /// By the rows' numbers.
    pub in_force: BTreeMap<u32, AmendedRow>,
}

impl RowScheme {
    pub fn of(api: &Connection, id: ExchangeId, side: &SideView) -> Result<Self> {
        let wrapped: RowKey = api.get(&format!("/v1/exchanges/{id}/row-key"))?;
        let row_key =
            HexBytes(WrappingKey::unwrapped(&wrapped.wrapping_key, &api.key)?.row_key(&wrapped.row_key)?.to_vec());
        let amended = if side.revision == 0 { Vec::new() } else { amended_rows(api, id)? };
        let in_force = amended.into_iter().filter(|own| own.in_force).map(|own| (own.number, own)).collect();
        Ok(Self {
            api: api.clone(),
            sealer: Sealer::new(&row_key.0, &id, side.side)?,
            row_key,
            revision: side.revision,
            in_force,
        })
    }

    pub fn is_amended(&self) -> bool {
        !self.in_force.is_empty()
    }

    pub fn is_erased(&self, number: u32) -> bool {
        self.in_force.get(&number).is_some_and(|own| own.kind == AmendmentKind::Erase)
    }

    pub fn answer(&self, nonce: &Nonce, gathered: &Gathered) -> Result<HexBytes> {
        Ok(HexBytes(gathered.held()?.sums(&self.sealer, nonce, 0..u32::MAX)?.to_answer(self.revision)))
    }

    pub fn passes(&self, id: ExchangeId, gathered: &Gathered) -> Result<bool> {
        if !gathered.missing.is_empty() {
            return Ok(false);
        }
        let nonce = Nonce(random()?);
        let trial = Trial { nonce, answer: self.answer(&nonce, gathered)? };
        Ok(self.api.post::<TrialVerdict>(&format!("/v1/exchanges/{id}/trials"), &trial)?.passes)
    }

    /// Goes on from wherever the search stands, to its end.
    pub fn search(&self, audit: AuditId, nonce: &Nonce, gathered: &Gathered) -> Result<()> {
        let (path, held) = (format!("/v1/audits/{audit}/search"), gathered.held()?);
        let mut asked: Search = self.api.get(&path)?;
        while !asked.spans.is_empty() {
            let (mut sums, mut bytes) = (Vec::new(), 0);
            for span in &asked.spans {
                let own = held.sums(&self.sealer, nonce, span.numbers())?.to_bytes();
                bytes += own.len();
                sums.push(HexBytes(own));
                if bytes > BYTES_IN_A_ROUND {
                    break;
                }
            }
            asked = self.api.post_signed(&path, &SearchAnswer { audit, round: asked.round, sums })?;
        }
        Ok(())
    }
}

impl Gathered {
    pub fn held(&self) -> Result<Held<'_>> {
        Held::new(&self.data, Some(&self.numbers))
    }
}

pub(super) fn amended_rows(api: &Connection, id: ExchangeId) -> Result<Vec<AmendedRow>> {
    api.rows(&format!("/v1/exchanges/{id}/amended-rows"))
}
