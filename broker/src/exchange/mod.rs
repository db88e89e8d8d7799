//! Exchanges, from the sender's request to the destruction of their key.

mod amended;
mod challenges;
mod delivery;
mod exchanges;
mod jobs;
mod kept;
mod mappings;
mod notices;
mod published;
mod publishing;
mod record;
mod references;
mod retention;
mod shared_ids;
mod sharing;
mod sought;
mod staging;
mod states;
mod tags;
mod vault;

pub use amended::{AMENDMENTS, Amended, AmendmentBody, AmendmentRecord, is_erased};
pub use challenges::make_challenges;
pub use delivery::Delivery;
pub use exchanges::{Exchanges, save};
pub use jobs::Jobs;
pub use kept::KeptRows;
pub use notices::Notices;
pub use published::{Exchange, anomalies, next_audit, reserved_challenges};
pub use publishing::Publisher;
pub use record::{DUE, Details, RowDetails, audit_id};
pub use sharing::{ShareBody, Sharing};
pub use sought::{Key, Sought, is_same, several_keys};
pub use staging::{Permit, Staging, Ticket};
pub use states::Event;
pub use vault::{CACHED_BYTES, CACHED_KEYS, Vaults};
