//! An index of the rows that each side keeps, by which a trace passes over the exchanges that cannot matter to it.
//!
//! It is made from an exchange's own objects, is only ever in memory, and is dropped when a key is destroyed.
//!
//! A side that lacks a row still has a say: its keys' types tell how an id is read, and it may leave a gap. All of that
//! follows from its *form*, so one side speaks for all of its form, unless it leaves a gap, which has to name each.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use por_protocol::api::Side;
use por_protocol::data::Type;
use por_protocol::provenance::whereabouts::{RowId, Whereabouts};
use por_protocol::{Digest, Error, PartyName, Result};

use super::finding::undeclared_references;
use super::kept::KeptRows;
use super::listing::{Listed, Listing};
use super::published::Exchange;
use super::sought::Sought;
use super::vault::Vaults;
use crate::cache::Cache;

const CACHED_BYTES: usize = 64 << 20;
/// With more, most sides may have one of them.
const MOST_KEYS: usize = 64;
/// Sixteen bits for each, of which four are set. About one in 200 absent ones then seems to be there.
const PARTS_IN_A_WORD: usize = 4;

/// By the digest of an exchange's details, and whether the side is the sender.
pub struct Sketches(Cache<(Digest, bool), Arc<Sketch>>, RandomState);

struct Sketch {
    /// None if it has references to rows that it does not keep, which a row id can then meet.
    form: Option<Digest>,
    /// A Bloom filter of each part of each row's key, with its relation.
    words: Vec<u64>,
}

/// For each key, for each of its parts, the hashes of its spellings.
type Probes = Vec<Vec<Vec<u64>>>;

impl Default for Sketches {
    fn default() -> Self {
        Self(Cache::new(CACHED_BYTES), RandomState::new())
    }
}

impl Sketches {
    pub fn clear(&self) {
        self.0.clear();
    }

    fn make(&self, kept: &KeptRows<'_>) -> Result<Sketch> {
        let all = kept.whereabouts()?;
        let parts: usize = all.0.iter().map(|ids| ids.len() * ids.key(0).count()).sum();
        let mut sketch = Sketch { form: form_of(kept, &all)?, words: vec![0; parts / PARTS_IN_A_WORD + 1] };
        for ids in &all.0 {
            let relations =
                HashMap::<_, _>::from_iter(ids.relations().iter().map(|own| (own.as_str(), self.of_relation(own))));
            let only = relations.values().next().filter(|_| relations.len() == 1);
            for row in 0..ids.len() {
                let relation = only.or_else(|| relations.get(ids.relation(row))).copied().unwrap_or_default();
                ids.key(row).for_each(|part| sketch.insert(relation ^ self.1.hash_one(part)));
            }
        }
        Ok(sketch)
    }

    /// The same for all names that may mean one relation.
    fn of_relation(&self, name: &str) -> u64 {
        self.1.hash_one(name.rsplit('.').next().unwrap_or(name).to_lowercase()).rotate_left(1)
    }

    /// A part may be read as any type that the side has, whichever place it has in the key.
    fn probes(&self, kept: &KeptRows<'_>, sought: &[Sought]) -> Probes {
        let mut types = Vec::<&Type>::new();
        for column in kept.own().keeps.iter().chain(&kept.details.results).flat_map(|own| &own.columns) {
            if column.logical != Type::Text && !types.contains(&&column.logical) {
                types.push(&column.logical);
            }
        }
        let spellings = |relation: &str, part: &String| {
            let id = RowId { relation: String::new(), key: vec![part.clone()] };
            let all = types.iter().flat_map(|own| id.read_as(&[Some(own)]).key).chain([part.clone()]);
            Vec::from_iter(all.map(|own| self.of_relation(relation) ^ self.1.hash_one(own.as_str())))
        };
        let keys = sought.iter().flat_map(|own| own.keys.iter().map(|key| (&own.relation, key)));
        keys.map(|(relation, key)| key.iter().map(|part| spellings(relation, part)).collect()).collect()
    }
}

impl Sketch {
    fn insert(&mut self, hash: u64) {
        let (at, bits) = self.place(hash);
        self.words.get_mut(at).into_iter().for_each(|word| *word |= bits);
    }

    fn may_have(&self, probes: &Probes) -> bool {
        let has = |hash: &u64| {
            let (at, bits) = self.place(*hash);
            self.words.get(at).is_none_or(|word| word & bits == bits)
        };
        probes.iter().any(|key| key.iter().all(|part| part.iter().any(has)))
    }

    fn place(&self, hash: u64) -> (usize, u64) {
        ((hash >> 24) as usize % self.words.len(), (0..4).fold(0, |bits, at| bits | 1 << (hash >> (6 * at) & 63)))
    }
}

impl Vaults {
    /// Of the party's sides that `is_asked`, enough to give the same answer about these rows as all would. Oldest first.
    pub fn bearing_on<'a>(
        &self,
        listing: &'a Listing,
        party: &PartyName,
        is_asked: impl Fn(&Listed, Side) -> bool,
        sought: &[Sought],
    ) -> Result<Vec<(&'a Exchange, Side)>> {
        let sides = listing.0.iter().filter_map(|own| Some((own, own.agreement().terms().side_of(party)?)));
        let asked = || sides.clone().filter(|(own, side)| is_asked(own, *side));
        let all = || Ok(asked().map(|(own, side)| (own.exchange(), side)).collect());
        // After a rekey, a side that lacks a row's id may have its old one.
        let has_rekeyed = sides.clone().any(|(own, side)| own.record.sides.of(side).rekeys > 0);
        if has_rekeyed || sought.iter().map(|own| own.keys.len()).sum::<usize>() > MOST_KEYS {
            return all();
        }

        let (mut chosen, mut forms, mut speakers) = (Vec::new(), HashMap::new(), Vec::new());
        for (own, side) in asked() {
            let sketch = (!own.record.destroyed).then(|| self.sketch(own, side)).transpose()?;
            let is_unmapped = side == Side::Destination && own.record.fetched.is_some() && !own.record.finalized;
            // A correction can change what a row references, and an erasure then keeps that.
            let is_usual = !is_unmapped
                && (side == Side::Destination
                    || own.record.sides.sender.amendments.decided == 0
                    || own.agreement().terms().references().next().is_none());
            let form = sketch.as_ref().and_then(|own| own.form).filter(|_| is_usual);
            let matters = match form.zip(sketch) {
                None => true,
                Some((form, sketch)) => match forms.get(&form) {
                    Some(probes) => sketch.may_have(probes),
                    None => {
                        let kept = self.kept(own.exchange(), side)?;
                        forms.insert(form, self.sketches.probes(&kept, sought));
                        speakers.push(kept);
                        true
                    }
                },
            };
            chosen.extend(matters.then(|| (own.exchange(), side)));
        }

        let living = chosen.iter().filter(|(own, _)| !own.record.destroyed);
        let living = living.map(|(own, side)| self.kept(own, *side)).collect::<Result<Vec<_>>>()?;
        for own in sought {
            let mut has_gap = !undeclared_references(&living, own).is_empty();
            for kept in &speakers {
                has_gap |= kept.may_doubt(own)? || kept.unrecorded_way_to(&own.relation)?.is_some();
            }
            if has_gap {
                return all();
            }
        }
        Ok(chosen)
    }

    fn sketch(&self, own: &Listed, side: Side) -> Result<Arc<Sketch>> {
        self.sketches.0.weighed((own.record.details, side == Side::Sender), || {
            let sketch = self.sketches.make(&self.kept(own.exchange(), side)?)?;
            let weight = 8 * sketch.words.len() + 200;
            Ok((Arc::new(sketch), weight))
        })
    }
}

/// A digest of all that is known of a side but its rows.
fn form_of(kept: &KeptRows<'_>, ids: &Whereabouts) -> Result<Option<Digest>> {
    let followed = if kept.side == Side::Sender { kept.followed()? } else { Arc::default() };
    let parts = kept.own().keeps.iter().chain(&kept.details.results);
    let parts = Vec::from_iter(parts.map(|own| (&own.name, &own.columns, &own.key, own.rows > 0)));
    let relations = Vec::from_iter(ids.0.iter().map(|own| own.relations()));
    let (contract, has_references) = (kept.exchange.record.contract, kept.details.references.is_some());
    let form =
        serde_json::to_vec(&(contract, kept.side, parts, &kept.own().layout, relations, has_references, &*followed));
    let has_strays = followed.iter().any(|own| !own.strays.is_empty());
    (!has_strays).then(|| form.map(Digest::of)).transpose().map_err(Error::internal)
}
