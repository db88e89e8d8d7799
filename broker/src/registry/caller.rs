//! Who is calling.

use por_protocol::api::Vocabulary;
use por_protocol::crypto::jws::{Document, Jws};
use por_protocol::{Kind, PartyName, PublicKey, Result};

/// A party whose token has been checked.
#[derive(Clone, Debug)]
pub struct Caller {
    pub(crate) name: PartyName,
    pub(crate) key: PublicKey,
    pub(crate) regulator: bool,
    pub(crate) vocabulary: Vocabulary,
}

impl Caller {
    /// A document that this party signed with its current key.
    pub(crate) fn signed<D: Document>(&self, jws: &Jws) -> Result<D> {
        jws.verify(&self.key)
    }

    pub(crate) fn must_regulate(&self, action: &str) -> Result<()> {
        let refusal = || {
            Kind::Forbidden
                .because(format!("only a regulator may {action}"))
                .help("the operator names regulators with `por serve --regulator KEY`")
        };
        self.regulator.then_some(()).ok_or_else(refusal)
    }
}
