//! Declared foreign keys, and the ways along them.

use super::Terms;

/// More ways than this between two relations mean a knot of references, not a schema.
pub(super) const MAX_STEPS: usize = 10_000;

/// A foreign key that a contract declares.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Reference<'a> {
    /// The referring relation.
    pub from: &'a str,
    /// Its columns, in the order of the key of `to`.
    pub columns: Vec<&'a str>,
    /// The relation whose key they hold.
    pub to: &'a str,
}

impl Terms {
    /// Every foreign key under `witness`, in the order of the referring relations' names.
    pub fn references(&self) -> impl Iterator<Item = Reference<'_>> {
        self.witness.iter().flat_map(|(from, relation)| {
            relation.references.iter().map(move |(columns, to)| Reference {
                from,
                columns: columns.split(',').map(str::trim).collect(),
                to,
            })
        })
    }

    /// Every way from one relation to another that visits none twice. There is none from a relation to itself.
    pub fn paths(&self, from: &str, to: &str) -> Vec<Vec<Reference<'_>>> {
        let mut paths = self.paths_from(from);
        paths.retain(|path| path.last().is_some_and(|last| last.to == to));
        paths
    }

    pub(super) fn paths_from(&self, from: &str) -> Vec<Vec<Reference<'_>>> {
        let mut paths = vec![Vec::<Reference<'_>>::new()];
        let mut next = 0;
        while let Some(path) = paths.get(next).cloned().filter(|_| paths.len() <= MAX_STEPS) {
            let here = path.last().map_or(from, |last| last.to);
            let is_new = |step: &Reference<'_>| step.to != from && path.iter().all(|taken| taken.to != step.to);
            let steps = self.references().filter(|step| step.from == here && is_new(step));
            paths.extend(steps.map(|step| [path.clone(), vec![step]].concat()));
            next += 1;
        }
        paths
    }
}
