//! The legal changes of a contract's state. It starts as proposed.

use por_protocol::api::ContractState::{self, Active, Ended, Proposed};

use crate::states::Table;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Event {
    Sign,
    Share,
    End,
}

pub const CHANGES: Table<ContractState, Event> = Table(&[
    (Event::Sign, Proposed, &[Proposed, Active]),
    // An auditor may sign although it need not.
    (Event::Sign, Active, &[Active]),
    (Event::Share, Active, &[Active]),
    (Event::End, Proposed, &[Ended]),
    (Event::End, Active, &[Ended]),
]);
