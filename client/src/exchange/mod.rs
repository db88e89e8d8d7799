//! Sharing and receiving.

mod exchanges;
mod places;
mod receiving;
mod sharing;
mod storing;

pub(crate) use exchanges::Exchanges;
pub(crate) use places::{PENDING, SAVED_WITNESS};
pub(crate) use receiving::Destination;
pub(crate) use sharing::Sender;
pub use sharing::Shared;
pub use storing::Stored;
