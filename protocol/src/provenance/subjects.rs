//! Which result rows are about a row, rather than summaries of it and others.

use std::collections::HashMap;

use super::{Provenance, Ties};

/// Which rows of one relation something was made from. Of two things together, it is the greater.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Behind {
    None,
    OnlyAmended,
    Others,
}

impl Provenance {
    /// The result rows, each as its result and its position, that were made from one of `nodes` itself, or from a group
    /// that has no other row of their relation but those that are `gone`. A row that leads to one by `steps` stands
    /// for it. Both lists ascend.
    pub fn about(&self, (nodes, gone): (&[u32], &[u32]), steps: &[(u32, u32)], results: usize) -> Vec<(usize, u32)> {
        let mut found = Vec::new();
        for nodes in nodes.chunk_by(|a, b| self.row(*a).relation == self.row(*b).relation) {
            let own = nodes.first().map_or(0..0, |node| self.nodes_of(self.row(*node).relation as usize));
            // A row that references another of its own relation is about itself.
            let steps: Vec<_> = steps.iter().copied().filter(|(from, _)| !own.contains(from)).collect();
            let of_own = |node: &u32| match (nodes.binary_search(node), gone.binary_search(node)) {
                (Ok(_), _) => Behind::OnlyAmended,
                (_, Ok(_)) => Behind::None,
                _ => Behind::Others,
            };
            let (referring, led_to) =
                (Ties::below(&steps, nodes), led_to(&steps, |node| own.contains(node).then(|| of_own(node))));
            let of_row =
                |node: &u32| if own.contains(node) { of_own(node) } else { *led_to.get(node).unwrap_or(&Behind::None) };
            let (is_wanted, mut groups) = (self.flags(nodes.iter().copied().chain(referring)), Vec::new());
            for result in 0..results {
                for (set, position) in self.sets_of(result).zip(0..) {
                    let (rows, mut included) = self.parts(set);
                    if rows.iter().any(|&node| is_wanted.value(node as usize))
                        || included.any(|group| self.behind(group, &mut groups, &of_row) == Behind::OnlyAmended)
                    {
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
    fn behind(&self, set: u32, known: &mut Vec<Behind>, of_row: &impl Fn(&u32) -> Behind) -> Behind {
        let of_set = |known: &[Behind], set: u32| known.get(set as usize).copied().unwrap_or(Behind::None);
        for next in known.len() as u32..=set {
            let (rows, included) = self.parts(next);
            known.push(
                rows.iter().map(of_row).chain(included.map(|set| of_set(known, set))).fold(Behind::None, Ord::max),
            );
        }
        of_set(known, set)
    }
}

/// For each row of another relation, what it leads to among the rows that `of_own` knows.
fn led_to(steps: &[(u32, u32)], of_own: impl Fn(&u32) -> Option<Behind>) -> HashMap<u32, Behind> {
    let mut referring = HashMap::<u32, Vec<u32>>::new();
    steps.iter().for_each(|&(from, to)| referring.entry(to).or_default().push(from));
    let (mut pending, mut found): (Vec<_>, _) =
        (referring.keys().filter_map(|to| Some((*to, of_own(to)?))).collect(), HashMap::new());
    while let Some((to, behind)) = pending.pop() {
        for &from in referring.get(&to).into_iter().flatten() {
            if found.get(&from).is_none_or(|before| *before < behind) {
                found.insert(from, behind);
                pending.push((from, behind));
            }
        }
    }
    found
}
