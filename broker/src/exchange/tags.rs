//! Making a side's row key and its tags, at sharing or when it moves to row audits.

use por_protocol::api::Side;
use por_protocol::audit::rows::{Coefficients, Held, Numbering, Sealer, TagPage};
use por_protocol::crypto::wrapping::WrappingKey;
use por_protocol::data::Database;
use por_protocol::{Digest, ExchangeId, HexBytes, Nonce, Result, cores};

use super::record::RowDetails;
use super::vault::Vault;
use crate::platform::random;

impl Vault<'_> {
    /// Stores the pages. The row key is kept only as encrypted to `wrapping_key`.
    pub fn make_tags(
        &self,
        (id, side): (ExchangeId, Side),
        data: &Database,
        wrapping_key: &HexBytes,
    ) -> Result<RowDetails> {
        let (row_key, secret, total) = (random()?, Nonce(random()?), Numbering::of(&data.schemas()).total());
        let (rows, sealer, coefficients) =
            (Held::new(data, None)?, Sealer::new(&row_key, &id, side)?, Coefficients::new(&secret));
        let pages = cores::map((0..total).step_by(TagPage::ROWS as usize), total > TagPage::ROWS, |start| {
            self.put(
                &TagPage::of(&rows, start..start.saturating_add(TagPage::ROWS), &sealer, &coefficients)?.to_bytes(),
            )
        })?;
        Ok(RowDetails {
            secret,
            row_key: WrappingKey::wrap_row_key(wrapping_key, &row_key)?,
            row_key_digest: Digest::of(row_key),
            pages,
        })
    }
}
