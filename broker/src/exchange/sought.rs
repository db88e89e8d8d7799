//! Rows as somebody names them, and all the sides of one party that keep them.

use por_protocol::provenance::whereabouts::RowId;
use std::collections::{BTreeMap, BTreeSet, HashSet};

use por_protocol::Result;
use por_protocol::api::{Gap, GapKind, Side};

use super::kept::KeptRows;
use super::published::Exchange;
use super::vault::Vaults;

/// Some rows of one relation.
#[derive(Clone)]
pub struct Sought {
    pub relation: String,
    pub key: Key,
    pub keys: Vec<Vec<String>>,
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

pub struct Found<'a> {
    /// Each side that has any of the rows, and their numbers.
    pub sides: Vec<(KeptRows<'a>, Vec<u32>)>,
    /// The rows that were added for referencing those.
    pub referring: Vec<Sought>,
    pub gaps: Vec<Gap>,
    /// The key columns under which the rows were found. If there are several, they need not be the same rows.
    pub found_by: BTreeSet<Vec<String>>,
}

impl Sought {
    pub fn typed(relation: &str, key: &[String]) -> Self {
        Self { relation: relation.to_owned(), key: Key::Typed, keys: vec![key.to_vec()] }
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

impl Vaults {
    /// With `cascade`, also the kept rows that reference them along any chain, wherever those are kept.
    pub fn find<'a>(
        &'a self,
        sides: impl Iterator<Item = (&'a Exchange, Side)>,
        start: &Sought,
        cascade: bool,
    ) -> Result<Found<'a>> {
        let (mut all, mut gaps, mut referring) = (Vec::new(), Vec::new(), Vec::new());
        for (exchange, side) in sides {
            match exchange.record.destroyed {
                true => gaps.extend(exchange.lost(side, start)),
                false => all.push((self.kept(exchange, side)?, BTreeSet::new())),
            }
        }
        let (mut known_by, mut found_by, mut asked) = (BTreeSet::new(), BTreeSet::new(), HashSet::new());
        let mut pending = vec![(start.clone(), true)];
        while let Some((sought, is_start)) = pending.pop() {
            let mut further = BTreeMap::<_, Vec<_>>::new();
            for (kept, numbers) in &mut all {
                let mut hits = kept.find(&sought)?;
                hits.numbers.retain(|_| !hits.is_assumed);
                gaps.extend(hits.gap.into_iter().chain(kept.unrecorded_way_to(&sought.relation)?));
                let key = kept.key_of(&sought.relation).filter(|_| is_start && sought.key == Key::Typed);
                found_by.extend(key.clone().filter(|_| !hits.numbers.is_empty()));
                known_by.extend(key);
                let below =
                    if cascade { kept.referring(&hits.numbers, std::slice::from_ref(&sought))? } else { Vec::new() };
                for Sought { relation, key, keys } in kept.sought(&below)? {
                    let new: Vec<_> = keys
                        .into_iter()
                        .filter(|own| asked.insert((relation.clone(), key.clone(), own.clone())))
                        .collect();
                    further.entry((relation, key)).or_default().extend(new);
                }
                numbers.extend(hits.numbers.into_iter().chain(below));
            }
            for ((relation, key), keys) in further.into_iter().filter(|(_, keys)| !keys.is_empty()) {
                referring.push(Sought { relation, key, keys });
                pending.extend(referring.last().map(|own| (own.clone(), false)));
            }
        }
        gaps.extend(several_keys(&start.relation, &known_by));
        let sides = all.into_iter().filter(|(_, numbers)| !numbers.is_empty());
        Ok(Found {
            sides: sides.map(|(kept, numbers)| (kept, Vec::from_iter(numbers))).collect(),
            referring,
            gaps,
            found_by,
        })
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

pub fn several_keys(relation: &str, keys: &BTreeSet<Vec<String>>) -> Option<Gap> {
    let all = por_protocol::quoted_list(keys.iter().map(|key| key.join(",")));
    (keys.len() > 1).then(|| {
        GapKind::OtherKey.because(format!(
            "exchanges know `{relation}` by several keys, {all}, so one id may stand for several rows"
        ))
    })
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
