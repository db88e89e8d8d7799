//! Making challenges, at sharing and at a refill.

use por_protocol::api::ComponentKind;
use por_protocol::audit::canonical;
use por_protocol::audit::challenge::{self, Challenge};
use por_protocol::contract::Terms;
use por_protocol::data::Database;
use por_protocol::{Digest, Error, ExchangeId, HexBytes, Nonce, Result};

use crate::platform::random;
use crate::registry::Components;

/// One batch of challenges, and the data's digest under `salt`.
pub fn make_challenges(
    components: &Components,
    id: ExchangeId,
    terms: &Terms,
    data: &Database,
    salt: Nonce,
) -> Result<(Digest, Vec<Challenge>)> {
    let count = terms.audit.challenges;
    if let Some(plugin) = &terms.audit.verifier {
        let verifier = components.plugin(plugin, ComponentKind::Verifier)?;
        let challenges = verifier.make_challenges(
            &plugin.settings_json(),
            canonical::to_bytes(data)?.into(),
            &random()?,
            count,
            &terms.limits,
        )?;
        return Ok((challenge::answer(&id, &salt, data)?, challenges));
    }
    let nonces = (0..count).map(|_| random().map(Nonce)).chain([Ok(salt)]).collect::<Result<Vec<_>>>()?;
    let mut answers = challenge::answers(&id, &nonces, data)?;
    let digest = answers.pop().ok_or_else(|| Error::internal("no digest was computed"))?;
    let challenge = |(nonce, answer): (Nonce, Digest)| Challenge {
        prompt: HexBytes(nonce.0.into()),
        secret: HexBytes(answer.0.into()),
    };
    Ok((digest, nonces.into_iter().zip(answers).map(challenge).collect()))
}
