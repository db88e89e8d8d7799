//! What an answer about rows can vouch for, and what was done with columns, in words.

use std::collections::{BTreeMap, BTreeSet};

use por_protocol::api::{ColumnUse, Coverage, Usage};

use super::commas;

/// It never says that there is nothing where it cannot know.
pub fn nothing_found<'a>(own: &Coverage, certain: &'a str) -> &'a str {
    if own.complete { certain } else { "Nothing was found, but the answer is not known." }
}

pub fn coverage(own: &Coverage) -> Vec<String> {
    let gaps = own.gaps.iter().map(|gap| format!("Incomplete: {}.", gap.message));
    let unsaid = (!own.complete && own.gaps.is_empty() && own.doubt.is_none())
        .then(|| "This broker does not say whether the answer is complete.".to_owned());
    gaps.chain(unsaid).chain(own.notes.iter().map(|note| format!("Note: {note}."))).collect()
}

/// A line for each way in which columns were used.
pub fn column_uses<'a>(all: impl IntoIterator<Item = &'a ColumnUse>) -> Vec<(&'static str, String)> {
    let mut by_usage = BTreeMap::<_, BTreeSet<_>>::new();
    all.into_iter()
        .for_each(|own| _ = by_usage.entry(own.usage).or_default().insert(format!("{}.{}", own.relation, own.column)));
    let words = |usage| match usage {
        Usage::Copied => "Copied",
        Usage::Derived => "Used to derive a value",
        Usage::Aggregated => "Used in a summary",
        Usage::Tested => "Only tested",
    };
    by_usage.into_iter().map(|(usage, columns)| (words(usage), commas(columns))).collect()
}
