//! Sharing and receiving.

mod exchanges;
mod marks;
mod places;
mod preparing;
mod receiving;
mod sharing;
mod storing;
mod used_keys;

pub(crate) use exchanges::Exchanges;
pub(crate) use marks::Marks;
pub(crate) use places::{PENDING, SAVED_WITNESS};
pub(crate) use preparing::ADDED_KEY;
pub(crate) use receiving::Destination;
pub(crate) use sharing::Sender;
pub use sharing::Shared;
pub use storing::Stored;
