//! Which of a side's rows are looked for: all that are not erased, or only some.

use arrow_buffer::BooleanBuffer;
use por_protocol::Result;
use por_protocol::api::SampledRow;
use por_protocol::data::Database;
use por_protocol::provenance::whereabouts::{RowIds, Whereabouts};
use std::collections::{BTreeSet, HashSet};

use super::obligation::{Gathered, Obligation};

/// The numbers ascend.
pub(crate) enum Scope {
    All,
    Only(Vec<u32>),
    /// The obligation has the ids of only these rows, so that its work does not grow with the others.
    Sample(Vec<u32>),
}

impl Obligation {
    pub fn narrow_to(&mut self, sample: &[SampledRow]) {
        let mut ids = vec![RowIds::default(); self.keeps.len()];
        for SampledRow { number, id } in sample {
            ids.get_mut(self.numbering.row(*number).relation as usize)
                .into_iter()
                .for_each(|own| own.push(&id.relation, id.key.iter().map(String::as_str)));
        }
        (self.ids, self.scope) = (Some(Whereabouts(ids)), Scope::Sample(sample.iter().map(|own| own.number).collect()));
    }

    /// The places in `ids` of a part's rows that are looked for.
    pub fn positions(&self, at: usize) -> Vec<u32> {
        let all = self.numbering.of_part(at);
        match &self.scope {
            Scope::All => all.clone().filter(|&own| !self.is_erased(own)).map(|own| own - all.start).collect(),
            Scope::Only(numbers) => self.numbering.within(at, numbers).iter().map(|own| own - all.start).collect(),
            Scope::Sample(numbers) => (0..self.numbering.within(at, numbers).len() as u32).collect(),
        }
    }

    /// From a place in `ids` to the row's own in its part.
    pub fn ordinals(&self, at: usize) -> impl Fn(u32) -> u32 {
        let sample = if let Scope::Sample(numbers) = &self.scope { self.numbering.within(at, numbers) } else { &[] };
        let start = self.numbering.of_part(at).start;
        move |position| sample.get(position as usize).map_or(position, |number| number - start)
    }

    /// Equal rows of a table without a key are told apart by their count, which an erasure lowers for the later ones.
    pub fn among_survivors(&self, at: usize, wanted: &RowIds) -> RowIds {
        fn counted(ids: &RowIds, row: usize) -> Option<(&str, usize)> {
            ids.key(row).next()?.split_once('-').and_then(|(digest, count)| Some((digest, count.parse().ok()?)))
        }
        let (all, mut renumbered) = (self.numbering.of_part(at), RowIds::default());
        let erased = self
            .rows
            .iter()
            .flat_map(|own| own.in_force.range(all.clone()))
            .filter(|(number, _)| self.is_erased(**number));
        let erased: BTreeSet<_> = erased
            .filter_map(|(number, _)| counted(self.ids.as_ref()?.0.get(at)?, (number - all.start) as usize))
            .collect();
        for row in 0..wanted.len() {
            let key = counted(wanted, row).map(|(digest, count)| {
                format!("{digest}-{}", count - erased.range((digest, 0)..(digest, count)).count())
            });
            renumbered.push(wanted.relation(row), key.as_deref());
        }
        renumbered
    }

    pub fn is_erased(&self, number: u32) -> bool {
        self.rows.as_ref().is_some_and(|own| own.is_erased(number))
    }
}

impl Gathered {
    pub fn only(self, sample: &[SampledRow]) -> Result<Self> {
        let is_sampled = |number: &u32| sample.binary_search_by_key(number, |own| own.number).is_ok();
        let (mut numbers, ids) = (self.numbers.iter(), HashSet::<_>::from_iter(sample.iter().map(|own| &own.id)));
        let relations = self.data.into_relations().into_iter().map(|own| {
            let kept = BooleanBuffer::from_iter(numbers.by_ref().take(own.row_count()).map(is_sampled));
            own.with_rows(&kept)
        });
        Ok(Self {
            data: Database::new(relations.collect::<Result<_>>()?)?,
            numbers: self.numbers.into_iter().filter(is_sampled).collect(),
            missing: self.missing.into_iter().filter(|own| ids.contains(own)).collect(),
        })
    }
}
