//! Exchanges, from the sender's request to the destruction of their key.

mod challenges;
mod delivery;
mod exchanges;
mod jobs;
mod mappings;
mod notices;
mod published;
mod publishing;
mod record;
mod retention;
mod sharing;
mod staging;
mod states;
mod vault;

pub use challenges::make_challenges;
pub use delivery::Delivery;
pub use exchanges::Exchanges;
pub use jobs::Jobs;
pub use notices::Notices;
pub use published::{Exchange, next_audit, reserved_challenges};
pub use publishing::Publisher;
pub use record::{DUE, Details, audit_id};
pub use sharing::{ShareBody, Sharing};
pub use staging::{Permit, Staging};
pub use states::Event;
pub use vault::{CACHED_BYTES, CACHED_KEYS, Vaults};
