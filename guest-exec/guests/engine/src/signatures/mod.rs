//! The one table of the operators and functions that may run, and the choice among them by PostgreSQL's rules.
//!
//! The tests take their calls from this table, and docs/sql-functions.md is printed from it.

mod aggregates;
mod arrays;
mod bytes;
mod choice;
mod entry;
mod extensions;
mod json;
mod numbers;
mod text;
mod time;

use std::collections::BTreeMap;
use std::sync::LazyLock;

pub(crate) use choice::{choose, common_type};
pub(crate) use entry::{Body, Entry, Parameter, Signature};
pub(crate) use extensions::is_extension;

/// A row of the table, for people and tests.
pub struct Listed {
    pub topic: &'static str,
    pub signature: String,
    pub is_extension: bool,
}

const TOPICS: [(&str, &[Entry]); 7] = [
    ("Numbers", numbers::ENTRIES),
    ("Text", text::ENTRIES),
    ("Bytes and hashes", bytes::ENTRIES),
    ("Dates and times", time::ENTRIES),
    ("JSON", json::ENTRIES),
    ("Arrays", arrays::ENTRIES),
    ("Aggregates and windows", aggregates::ENTRIES),
];

pub(crate) fn named(name: &str) -> Vec<Signature> {
    by_name().get(name).into_iter().flatten().map(|entry| entry.signature()).collect()
}

pub(crate) fn is_aggregate(name: &str) -> bool {
    named(name).iter().any(|own| matches!(own.entry.body, Body::Aggregate(_) | Body::Ordered(_) | Body::Composed))
}

pub(crate) fn names() -> impl Iterator<Item = &'static str> {
    by_name().keys().copied().chain(extensions::names())
}

pub fn listing() -> Vec<Listed> {
    let own = TOPICS.into_iter().flat_map(|(topic, entries)| entries.iter().map(move |entry| (topic, entry)));
    let own = own.flat_map(|(topic, entry)| {
        entry.names().map(move |name| Listed {
            topic,
            signature: entry.spelled(name),
            is_extension: entry.is_extension,
        })
    });
    let foreign = extensions::names().map(|name| Listed {
        topic: "Extensions from DataFusion, with its types and meanings",
        signature: name.to_owned(),
        is_extension: true,
    });
    own.chain(foreign).collect()
}

fn by_name() -> &'static BTreeMap<&'static str, Vec<&'static Entry>> {
    static TABLE: LazyLock<BTreeMap<&str, Vec<&Entry>>> = LazyLock::new(|| {
        let mut table = BTreeMap::<_, Vec<_>>::new();
        for entry in TOPICS.into_iter().flat_map(|(_, entries)| entries) {
            entry.names().for_each(|name| table.entry(name).or_default().push(entry));
        }
        table
    });
    &TABLE
}
