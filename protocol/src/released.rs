//! Paths that a release had, and that programs may still use.

pub use crate::api::{documents, receipt};
pub use crate::archive::{envelope, manifest};
pub use crate::attestation::{deployment, iam, nitro};
pub use crate::audit::{canonical, challenge};
pub use crate::contract::{pack, query};
pub use crate::crypto::{cipher, jws, proofs};
pub use crate::provenance::{links, whereabouts};
