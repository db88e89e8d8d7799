//! Rows as somebody names them.

use por_protocol::api::{Gap, GapKind, Side};
use por_protocol::provenance::whereabouts::RowId;

use super::published::Exchange;

/// Some rows of one relation.
#[derive(Clone)]
pub struct Sought {
    pub relation: String,
    pub key: Key,
    pub keys: Vec<Vec<String>>,
    /// The relation's key is known to be text, so that `007` is not `7`.
    pub is_text: bool,
}

/// Which columns the keys are of.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Key {
    /// A person gave them, for whichever columns the relation is known by.
    Typed,
    /// A mapping did not say.
    Unknown,
    /// In lower case.
    Columns(Vec<String>),
}

impl Sought {
    pub fn typed(relation: &str, key: &[String]) -> Self {
        Self { relation: relation.to_owned(), key: Key::Typed, keys: vec![key.to_vec()], is_text: false }
    }

    pub fn ids(&self) -> impl Iterator<Item = RowId> {
        self.keys.iter().map(|key| RowId { relation: self.relation.clone(), key: key.clone() })
    }

    /// Where each of these columns stands in the keys. Empty if that is as they are, and None if they are of others.
    pub(super) fn order_for(&self, columns: Option<&[String]>) -> Option<Vec<usize>> {
        match (&self.key, columns) {
            (Key::Columns(own), Some(theirs)) if own.len() != theirs.len() => None,
            (Key::Columns(own), Some(theirs)) => {
                theirs.iter().map(|name| own.iter().position(|own| own == name)).collect()
            }
            _ => Some(Vec::new()),
        }
    }

    pub(super) fn in_order(&self, order: &[usize]) -> impl Iterator<Item = Vec<String>> {
        let reordered = |key: &Vec<String>| order.iter().filter_map(|&at| key.get(at).cloned()).collect();
        self.keys.iter().map(move |key| if order.len() == key.len() { reordered(key) } else { key.clone() })
    }
}

impl Exchange {
    /// For one that is destroyed: unless that side cannot have had the rows.
    pub fn lost(&self, side: Side, sought: &Sought) -> Option<Gap> {
        let may_have = match side {
            Side::Sender => {
                self.record.sides.sender.rekeys > 0
                    || self.terms().witness.keys().any(|own| is_alike(own, &sought.relation))
            }
            Side::Destination => self.record.fetched.is_some(),
        };
        may_have.then(|| {
            GapKind::DestroyedExchange
                .because(format!("exchange {} was destroyed, and its row ids with it", self.record.id.short()))
        })
    }
}

/// Letter case makes no other relation, and nor does the default schema.
pub fn is_same(one: &str, other: &str) -> bool {
    let (one, other) = (one.to_lowercase(), other.to_lowercase());
    one.trim_start_matches("public.") == other.trim_start_matches("public.")
}

/// Also if only one of them names its schema.
pub(super) fn is_alike(one: &str, other: &str) -> bool {
    let is_within = |whole: &str, bare: &str| {
        whole.split_once('.').is_some_and(|(_, name)| name.to_lowercase() == bare.to_lowercase())
    };
    is_same(one, other) || is_within(one, other) || is_within(other, one)
}
