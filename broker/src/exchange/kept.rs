//! The rows that one side keeps: their numbers, their ids, and which of them somebody means.

use por_protocol::Digest;
use por_protocol::data::CONTENT_KEY;
use std::collections::BTreeSet;
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use por_protocol::Result;
use por_protocol::api::{Gap, GapKind, Side};
use por_protocol::audit::rows::Numbering;
use por_protocol::data::{ROW_ID, RelationSchema, Type};
use por_protocol::provenance::whereabouts::{RowId, Whereabouts};
use por_protocol::provenance::{Provenance, Row};

use super::published::Exchange;
use super::record::{Details, SideDetails};
use super::sought::{Key, Sought, is_alike, is_same};
use super::vault::{Vault, Vaults};

/// A sender's row has its node as its number.
pub struct KeptRows<'a> {
    pub exchange: &'a Exchange,
    pub side: Side,
    pub vault: Vault<'a>,
    pub details: Arc<Details>,
    pub numbering: Numbering,
    /// The object that holds the ids.
    ids: Option<Digest>,
}

#[derive(Default)]
pub struct Hits {
    /// Ascending.
    pub numbers: Vec<u32>,
    /// Their keys have the right text, but may be those of other columns.
    pub is_assumed: bool,
    pub gap: Option<Gap>,
}

impl Vaults {
    pub fn kept<'a>(&'a self, exchange: &'a Exchange, side: Side) -> Result<KeptRows<'a>> {
        let (vault, details) = (self.vault(&exchange.record)?, self.details(&exchange.record)?);
        Ok(KeptRows {
            exchange,
            side,
            vault,
            ids: details.sides.of(side).whereabouts,
            numbering: Numbering::of(&details.sides.of(side).keeps),
            details,
        })
    }
}

impl KeptRows<'_> {
    pub fn own(&self) -> &SideDetails {
        self.details.sides.of(self.side)
    }

    pub fn provenance(&self) -> Result<Arc<Provenance>> {
        self.vault.provenance(self.details.provenance)
    }

    pub fn number(&self, part: usize, ordinal: u32) -> u32 {
        self.numbering.of_part(part).start + ordinal
    }

    pub fn part_of(&self, number: u32) -> Option<&RelationSchema> {
        self.own().keeps.get(self.numbering.row(number).relation as usize)
    }

    /// The same rows under the ids that this object holds.
    pub fn with_ids(&self, object: Digest) -> Self {
        Self {
            ids: Some(object),
            vault: self.vault.clone(),
            details: Arc::clone(&self.details),
            numbering: self.numbering.clone(),
            ..*self
        }
    }

    /// Empty until a destination has returned its mapping.
    pub fn whereabouts(&self) -> Result<Arc<Whereabouts>> {
        Ok(self.ids.map(|object| self.vault.whereabouts(object)).transpose()?.unwrap_or_default())
    }

    /// Without a mapping, a row goes by its result's name and its `_row`.
    pub fn ids(&self, numbers: &[u32]) -> Result<Vec<RowId>> {
        let all = self.whereabouts()?;
        let id = |&number: &u32| {
            let (Row { relation, ordinal }, name) =
                (self.numbering.row(number), || self.part_of(number).map(|own| own.name.clone()));
            let unmapped = || RowId { relation: name().unwrap_or_default(), key: vec![(ordinal + 1).to_string()] };
            all.0.get(relation as usize).map_or_else(unmapped, |ids| ids.get(ordinal as usize))
        };
        Ok(numbers.iter().map(id).collect())
    }

    /// How to ask the same party's other sides for these rows.
    pub fn sought(&self, numbers: &[u32]) -> Result<Vec<Sought>> {
        let mut all = BTreeMap::<_, Vec<_>>::new();
        if self.own().whereabouts.is_some() {
            self.ids(numbers)?.into_iter().for_each(|id| all.entry(id.relation).or_default().push(id.key));
        }
        let key = |relation: &str| self.key_of(relation).map_or(Key::Unknown, Key::Columns);
        Ok(all
            .into_iter()
            .map(|(relation, keys)| Sought { key: key(&relation), relation, keys, is_text: false })
            .collect())
    }

    /// In lower case. A mapping need not name them.
    pub fn key_of(&self, relation: &str) -> Option<Vec<String>> {
        let key = self.stated_key(relation)?;
        // A digest of other columns is another key.
        let columns = self
            .own()
            .keeps
            .iter()
            .filter(|own| key == &[CONTENT_KEY] && is_same(&own.name, relation))
            .flat_map(|own| &own.columns);
        let digested = BTreeSet::from_iter(columns.map(|own| own.name.to_lowercase()));
        Some(if digested.is_empty() {
            key.iter().map(|name| name.to_lowercase()).collect()
        } else {
            vec![Vec::from_iter(digested).join("+")]
        })
    }

    pub fn find(&self, sought: &Sought) -> Result<Hits> {
        let (all, mut hits) = (self.whereabouts()?, Hits::default());
        if self.own().whereabouts.is_none() {
            return Ok(Hits { gap: self.exchange.unmapped(), ..hits });
        }
        let has_exact = all.0.iter().any(|ids| ids.relations().contains(&sought.relation));
        for (at, ids) in all.0.iter().enumerate() {
            for relation in ids
                .relations()
                .iter()
                .filter(|own| if has_exact { **own == sought.relation } else { is_alike(own, &sought.relation) })
            {
                let own = self.key_of(relation);
                let order = sought.order_for(own.as_deref()).filter(|_| is_same(relation, &sought.relation));
                let is_unsure = !matches!((&sought.key, &own), (Key::Typed, _) | (Key::Columns(_), Some(_)));
                if order.is_none() || is_unsure {
                    hits.gap = Some(self.other_key(relation));
                }
                let Some(order) = order else { continue };
                let types = self.key_types(at, relation, sought);
                let wanted: Vec<_> = sought
                    .in_order(&order)
                    .flat_map(|key| spellings(RowId { relation: relation.clone(), key }, &types))
                    .collect();
                hits.numbers.extend(ids.find(&wanted).into_iter().map(|ordinal| self.number(at, ordinal)));
                hits.is_assumed |= is_unsure;
            }
        }
        hits.numbers.sort_unstable();
        Ok(hits)
    }

    /// Whether looking for such rows can leave a gap, whichever columns a person's key turns out to be of.
    pub(super) fn may_doubt(&self, sought: &Sought) -> Result<bool> {
        let is_named_unkeyed = |own: &String| is_alike(own, &sought.relation) && self.key_of(own).is_none();
        let has_gap = self.find(&Sought { keys: Vec::new(), ..sought.clone() })?.gap.is_some();
        Ok(has_gap || self.whereabouts()?.0.iter().flat_map(|ids| ids.relations()).any(is_named_unkeyed))
    }

    /// Those of the keys that name none of these rows.
    pub fn lacking(&self, sought: Sought, numbers: &[u32]) -> Result<Vec<Vec<String>>> {
        let (mut keys, ids) = (sought.keys.clone(), self.ids(numbers)?);
        let mut held = BTreeMap::<_, HashSet<_>>::new();
        for (id, &number) in ids.iter().zip(numbers).filter(|(id, _)| is_same(&id.relation, &sought.relation)) {
            held.entry((self.numbering.row(number).relation as usize, &id.relation)).or_default().insert(id);
        }
        for ((at, relation), ids) in held {
            let Some(order) = sought.order_for(self.key_of(relation).as_deref()) else { continue };
            let (types, rest) = (self.key_types(at, relation, &sought), Sought { keys, ..sought.clone() });
            let is_held =
                |key| spellings(RowId { relation: relation.clone(), key }, &types).any(|id| ids.contains(&id));
            keys = rest
                .in_order(&order)
                .map(is_held)
                .zip(&rest.keys)
                .filter(|(is_held, _)| !is_held)
                .map(|(_, key)| key.clone())
                .collect();
        }
        Ok(keys)
    }

    fn other_key(&self, relation: &str) -> Gap {
        let (id, party) = (self.exchange.record.id.short(), self.exchange.terms().party(self.side));
        GapKind::OtherKey
            .because(format!("exchange {id} may know the rows of `{party}` in `{relation}` by another key or name"))
    }

    fn stated_key(&self, relation: &str) -> Option<&Vec<String>> {
        let keys = &self.own().layout.keys;
        keys.get(relation).or_else(|| keys.iter().find(|(own, _)| is_same(own, relation)).map(|(_, key)| key))
    }

    pub(super) fn has_text_key(&self, sought: &Sought) -> Result<bool> {
        let all = self.whereabouts()?;
        let mut parts = all
            .0
            .iter()
            .enumerate()
            .filter(|(_, ids)| ids.relations().iter().any(|own| is_same(own, &sought.relation)));
        Ok(parts.any(|(at, _)| self.key_types(at, &sought.relation, sought).contains(&Some(&Type::Text))))
    }

    fn key_types(&self, at: usize, relation: &str, sought: &Sought) -> Vec<Option<&Type>> {
        let part = if self.side == Side::Sender { &self.own().keeps } else { &self.details.results }.get(at);
        let key = if self.side == Side::Sender { part.map(|own| &own.key) } else { self.stated_key(relation) };
        let typed = |name: &String| part?.column(name).filter(|own| own.name != ROW_ID).map(|own| &own.logical);
        key.into_iter().flatten().map(|name| typed(name).filter(|own| !sought.is_text || **own != Type::Int)).collect()
    }
}

impl Exchange {
    /// If the destination has the rows, and has not said where.
    pub fn unmapped(&self) -> Option<Gap> {
        let (id, party) = (self.record.id.short(), &self.terms().destination);
        (self.record.fetched.is_some() && !self.record.finalized).then(|| {
            GapKind::NoMapping
                .because(format!("`{party}` has fetched the result of exchange {id}, and has returned no mapping"))
        })
    }
}

/// The stored forms that an id may have: `1.50` is `1.5` where the key is a decimal. To miss a row here would tell a
/// party that it may delete it.
fn spellings(id: RowId, types: &[Option<&Type>]) -> impl Iterator<Item = RowId> + use<> {
    let is_plain = |(part, own): (&String, &Option<&Type>)| match own {
        Some(Type::Int) => part.parse::<i64>().is_ok_and(|number| number.to_string() == *part),
        other => matches!(other, None | Some(Type::Text)),
    };
    let typed = (!id.key.iter().zip(types).all(is_plain)).then(|| id.read_as(types));
    typed.into_iter().chain([id])
}
