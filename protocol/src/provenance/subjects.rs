//! Which result rows are about a row, rather than summaries of it and others.

use std::collections::HashMap;

use super::{Provenance, Ties};

/// Which rows of one relation something was made from.
#[derive(Clone, Copy, PartialEq)]
enum Behind {
    None,
    Only(u32),
    Several,
}

impl Behind {
    fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::None, own) | (own, Self::None) => own,
            _ if self == other => self,
            _ => Self::Several,
        }
    }
}

impl Provenance {
    /// The result rows, each as its result and its position, that were made from one of `nodes` itself, or from a group
    /// in which it is the only row of its relation. A row that leads to it by `steps` stands for it. `nodes` ascend.
    pub fn about(&self, nodes: &[u32], steps: &[(u32, u32)], results: usize) -> Vec<(usize, u32)> {
        let mut found = Vec::new();
        for nodes in nodes.chunk_by(|a, b| self.row(*a).relation == self.row(*b).relation) {
            let own = nodes.first().map_or(0..0, |node| self.nodes_of(self.row(*node).relation as usize));
            // A row that references another of its own relation is about itself.
            let steps: Vec<_> = steps.iter().copied().filter(|(from, _)| !own.contains(from)).collect();
            let (referring, led_to) = (Ties::below(&steps, nodes), led_to(&steps, &own));
            let of_row = |node: &u32| {
                if own.contains(node) { Behind::Only(*node) } else { *led_to.get(node).unwrap_or(&Behind::None) }
            };
            let (is_wanted, mut groups) = (self.flags(nodes.iter().copied().chain(referring)), Groups::new());
            for result in 0..results {
                for (set, position) in self.sets_of(result).zip(0..) {
                    let (rows, mut included) = self.parts(set);
                    let is_single = |group| matches!(self.behind(group, &mut groups, &of_row), Behind::Only(node) if nodes.binary_search(&node).is_ok());
                    if rows.iter().any(|&node| is_wanted.value(node as usize)) || included.any(is_single) {
                        found.push((result, position));
                    }
                }
            }
        }
        found.sort_unstable();
        found.dedup();
        found
    }

    /// A set includes only earlier ones, so they are worked out in order, as far as they are asked for.
    fn behind(&self, set: u32, known: &mut Groups, of_row: &impl Fn(&u32) -> Behind) -> Behind {
        let of_set = |known: &Groups, set: u32| known.get(set as usize).copied().unwrap_or(Behind::None);
        for next in known.len() as u32..=set {
            let (rows, included) = self.parts(next);
            known.push(
                rows.iter().map(of_row).chain(included.map(|set| of_set(known, set))).fold(Behind::None, Behind::and),
            );
        }
        of_set(known, set)
    }
}

type Groups = Vec<Behind>;

/// For each row of another relation, those among `own` that it leads to.
fn led_to(steps: &[(u32, u32)], own: &std::ops::Range<u32>) -> HashMap<u32, Behind> {
    let mut referring = HashMap::<u32, Vec<u32>>::new();
    steps.iter().for_each(|&(from, to)| referring.entry(to).or_default().push(from));
    let mut pending: Vec<_> =
        referring.keys().filter(|to| own.contains(to)).map(|&to| (to, Behind::Only(to))).collect();
    let mut found = HashMap::new();
    while let Some((to, behind)) = pending.pop() {
        for &from in referring.get(&to).into_iter().flatten() {
            let before = found.get(&from).copied().unwrap_or(Behind::None);
            if before.and(behind) != before {
                found.insert(from, before.and(behind));
                pending.push((from, before.and(behind)));
            }
        }
    }
    found
}
