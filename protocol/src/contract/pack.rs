//! Policy packs: named, versioned Cedar text.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::crypto::jws::Document;
use crate::{Digest, PublicKey, Result, limits};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Pack {
    pub name: String,
    pub version: u32,
    pub description: String,
    /// Cedar.
    pub policies: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct PackPin {
    pub name: String,
    pub digest: Digest,
}

/// A regulator's pack. Signed with `typ` `por-pack`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Publication {
    pub broker: PublicKey,
    pub pack: Pack,
}

impl Document for Publication {
    const TYP: &'static str = "por-pack";
}

impl Pack {
    pub fn digest(&self) -> Digest {
        let Self { name, version, description, policies } = self;
        Digest::of(format!("por-pack-1\n{name}\n{version}\n{}\n{description}\n{policies}", description.len()))
    }

    pub fn pin(&self) -> PackPin {
        PackPin { name: self.name.clone(), digest: self.digest() }
    }

    pub fn check_form(&self) -> Result<()> {
        crate::ids::check_slug(&self.name, "a pack's name")?;
        limits::at_most(self.policies.len() + self.description.len(), limits::PACK_BYTES, "bytes in a pack")
    }
}
