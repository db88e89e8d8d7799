//! Where a witness's declared references lead, as far as the exchange has recorded that.

use super::amended::Target;
use por_protocol::provenance::whereabouts::RowId;
use std::collections::BTreeSet;
use std::sync::Arc;

use por_protocol::Result;
use por_protocol::api::{Gap, GapKind, Side};
use por_protocol::contract::Reference;
use por_protocol::data::Database;
use por_protocol::provenance::{Followed, Provenance, Ties};

use super::kept::KeptRows;
use super::record::References;
use super::sought::{Sought, is_alike, is_same};
use super::vault::Vault;

impl Vault<'_> {
    pub(super) fn put_references(&self, witness: &Database, ties: &Ties) -> Result<Option<References>> {
        if ties.followed.is_empty() {
            return Ok(None);
        }
        let sizes: Vec<_> = witness.relations().iter().map(|own| own.row_count() as u32).collect();
        let steps = Provenance::new(&sizes, &[], Vec::new(), Vec::new())?.with_links(ties.steps.clone())?;
        Ok(Some(References { steps: self.put(&steps.to_bytes()?)?, followed: self.put_json(&ties.followed)? }))
    }
}

impl KeptRows<'_> {
    /// As the corrections that are in force have left them.
    pub fn ties(&self) -> Result<Ties> {
        self.corrected_ties(false)
    }

    /// With those that a correction has replaced, since the rows were shared with them.
    pub fn ties_ever(&self) -> Result<Ties> {
        self.corrected_ties(true)
    }

    /// The rows that reference these, along any chain. A `sought` row may be referenced without being kept.
    pub fn referring(&self, ties: &Ties, numbers: &[u32], sought: &[Sought]) -> Vec<u32> {
        let mut found = Vec::new();
        for (followed, sought) in ties.followed.iter().flat_map(|own| sought.iter().map(move |sought| (own, sought))) {
            let key = self
                .exchange
                .terms()
                .witness
                .get(&followed.to)
                .map(|own| Vec::from_iter(own.key.iter().map(|name| name.to_lowercase())));
            let Some(order) = sought
                .order_for(key.as_deref())
                .filter(|_| !followed.strays.is_empty() && is_same(&followed.to, &sought.relation))
            else {
                continue;
            };
            let keys: BTreeSet<_> = sought.in_order(&order).collect();
            found.extend(followed.strays.iter().filter(|(_, key)| keys.contains(key)).map(|(node, _)| *node));
        }
        found.extend(Ties::below(&ties.steps, &[numbers, &found].concat()));
        found.sort_unstable();
        found.dedup();
        found
    }

    /// The rows that these reference or have referenced, along any chain.
    pub fn referenced(&self, numbers: &[u32]) -> Result<Vec<u32>> {
        Ok(Ties::above(&self.ties_ever()?.steps, numbers))
    }

    /// Finds the rows that a correction says are referenced.
    pub fn target(&self, id: &RowId) -> Result<Target> {
        let (all, at) = (
            self.vault.whereabouts(self.details.original_ids)?,
            self.own().keeps.iter().position(|own| own.name == id.relation),
        );
        Ok((id.clone(), at.and_then(|at| Some(self.number(at, *all.0.get(at)?.find([id]).first()?)))))
    }

    fn corrected_ties(&self, keeps_former: bool) -> Result<Ties> {
        if !self.has_references() {
            return Ok(Ties::default());
        }
        let steps =
            self.details.references.map_or_else(|| self.provenance(), |own| self.vault.provenance(own.steps))?;
        let (mut ties, amended) =
            (Ties { steps: steps.links().to_vec(), followed: Vec::clone(&*self.followed()?) }, self.in_force()?);
        let is_kept = |node: &u32| keeps_former || amended.get(node).is_none_or(|own| own.references.is_none());
        ties.steps.retain(|(from, _)| is_kept(from));
        ties.followed.iter_mut().for_each(|own| own.strays.retain(|(from, _)| is_kept(from)));
        for (&from, (id, number)) in
            amended.iter().flat_map(|(from, own)| own.references.iter().flatten().map(move |target| (from, target)))
        {
            match number {
                Some(to) => ties.steps.push((from, *to)),
                None => ties.followed.push(Followed {
                    from: String::new(),
                    columns: Vec::new(),
                    to: id.relation.clone(),
                    strays: vec![(from, id.key.clone())],
                }),
            }
        }
        ties.steps.sort();
        Ok(ties)
    }

    /// If kept rows may lead to a row of this relation, and the exchange does not know to which.
    pub fn unrecorded_way_to(&self, relation: &str) -> Result<Option<Gap>> {
        let (unknown, ids) = (
            self.unknown_targets(self.own().keeps.iter().filter(|own| own.rows > 0).map(|own| own.name.as_str()))?,
            self.whereabouts()?,
        );
        let is_renamed = |name: &str| {
            self.own()
                .keeps
                .iter()
                .zip(&ids.0)
                .any(|(part, ids)| part.name == name && ids.relations().iter().any(|own| is_same(own, relation)))
        };
        Ok(unknown.into_iter().find(|own| is_alike(own, relation) || is_renamed(own)).map(|own| self.unrecorded(&own)))
    }

    /// For each relation that these rows may lead to, beyond the rows that are kept.
    pub fn unrecorded_ways_from(&self, numbers: &[u32]) -> Result<Vec<Gap>> {
        let mut unknown =
            self.unknown_targets(numbers.iter().filter_map(|&own| self.part_of(own)).map(|own| own.name.as_str()))?;
        let is_reached = |own: &&Followed| own.strays.iter().any(|(node, _)| numbers.binary_search(node).is_ok());
        unknown.extend(self.ties_ever()?.followed.iter().filter(is_reached).map(|own| own.to.clone()));
        Ok(unknown.iter().map(|own| self.unrecorded(own)).collect())
    }

    fn unknown_targets<'n>(&self, from: impl Iterator<Item = &'n str>) -> Result<BTreeSet<String>> {
        if !self.has_references() {
            return Ok(BTreeSet::new());
        }
        let (terms, followed) = (self.exchange.terms(), self.ties()?.followed);
        let mut reached: BTreeSet<String> = BTreeSet::from_iter(from).into_iter().map(str::to_owned).collect();
        let linked = if self.details.references.is_some() {
            Vec::new()
        } else {
            terms.link_paths(reached.iter().map(String::as_str)).concat()
        };
        let is_recorded = |own: &Reference<'_>| {
            let has_strays = followed.iter().any(|before| before.to == own.from && !before.strays.is_empty());
            (linked.contains(own) || followed.iter().any(|known| known.is(own))) && !has_strays
        };
        let mut unknown = BTreeSet::new();
        loop {
            let before = reached.len() + unknown.len();
            for own in terms.references() {
                if reached.contains(own.from) {
                    reached.insert(own.to.to_owned());
                    unknown.extend((!is_recorded(&own) || unknown.contains(own.from)).then(|| own.to.to_owned()));
                }
            }
            if reached.len() + unknown.len() == before {
                return Ok(unknown);
            }
        }
    }

    fn has_references(&self) -> bool {
        self.side == Side::Sender && self.exchange.terms().references().next().is_some()
    }

    pub(super) fn followed(&self) -> Result<Arc<Vec<Followed>>> {
        Ok(self.details.references.map(|own| self.vault.json(own.followed)).transpose()?.unwrap_or_default())
    }

    pub(super) fn unrecorded(&self, relation: &str) -> Gap {
        let id = self.exchange.record.id.short();
        GapKind::UnrecordedReference
            .because(format!("exchange {id} did not record all the references that lead to `{relation}`"))
    }
}
