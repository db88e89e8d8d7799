//! Writes out the part of a graph that the result's rows reach, as the sets that the host stores.

use super::graph::Graph;
use super::row_set::RowSet;
use super::sources::{NOTHING, Source, Sources};

/// Members for each call to the host.
const CHUNK: usize = 1 << 20;

/// Numbers rows and sets across all the queries of a run.
pub(crate) struct SetWriter<'a> {
    /// The node number of each relation's first row.
    relation_starts: Vec<u32>,
    first_set: u32,
    written: u32,
    emit: &'a mut dyn FnMut(&[u32], &[u32]),
}

impl<'a> SetWriter<'a> {
    pub fn new(relation_sizes: impl Iterator<Item = u32>, emit: &'a mut dyn FnMut(&[u32], &[u32])) -> Self {
        let mut first_set = 0;
        let mut relation_starts = Vec::new();
        for size in relation_sizes {
            relation_starts.push(first_set);
            first_set += size;
        }
        Self { relation_starts, first_set, written: 0, emit }
    }

    /// Returns the position of the first row's set.
    pub fn write(&mut self, graph: &Graph, result: &Sources) -> u32 {
        let sites = graph.sites();
        let mut reached: Vec<_> = sites.iter().map(|site| RowSet::empty(site.group_count)).collect();
        mark(result, |_| true, &mut reached);
        for (index, site) in sites.iter().enumerate().rev() {
            let (earlier, own) = reached.split_at_mut(index);
            mark(&site.members, |member| own[0].contains(site.groups[member]), earlier);
        }

        let mut nodes: Vec<Vec<u32>> = Vec::new();
        for (site, reached) in sites.iter().zip(reached) {
            let mut position = vec![NOTHING; site.group_count];
            let count = reached.iter().zip(0..).map(|(group, at)| position[group as usize] = at).count();
            let first = self.first_set + self.written;
            self.write_sets(&site.members, |member| position[site.groups[member] as usize], count, &nodes);
            nodes.push(position.into_iter().map(|at| at.saturating_add(first)).collect());
        }
        let first = self.written;
        self.write_sets(result, |row| row as u32, result.rows, &nodes);
        first
    }

    /// Writes `count` sets. `set_of` says to which of them a row belongs, if any.
    fn write_sets(&mut self, rows: &Sources, set_of: impl Fn(usize) -> u32, count: usize, nodes: &[Vec<u32>]) {
        if count == 0 {
            return;
        }
        // A counting sort: `ends` first counts each set's members, and then moves through their places.
        let mut ends = vec![0_usize; count];
        for (_, references) in rows.by_column(|slot| slot.contributes) {
            references
                .map(|(row, _)| set_of(row))
                .filter(|&set| set != NOTHING)
                .for_each(|set| ends[set as usize] += 1);
        }
        let mut total = 0;
        for end in &mut ends {
            (*end, total) = (total, total + *end);
        }
        let mut members = vec![0_u32; total];
        for (source, references) in rows.by_column(|slot| slot.contributes) {
            for (row, reference) in references {
                let Some(end) = ends.get_mut(set_of(row) as usize) else { continue };
                members[*end] = match source {
                    Source::Relation(relation) => self.relation_starts[relation] + reference,
                    Source::Site(site) | Source::Domain(site) => nodes[site][reference as usize],
                };
                *end += 1;
            }
        }

        let (mut sizes, mut distinct, mut start) = (Vec::new(), Vec::new(), 0);
        for end in ends {
            let set = &mut members[std::mem::replace(&mut start, end)..end];
            set.sort_unstable();
            let before = distinct.len();
            distinct.extend(set.chunk_by(|a, b| a == b).map(|run| run[0]));
            sizes.push((distinct.len() - before) as u32);
            if distinct.len() + sizes.len() > CHUNK {
                self.flush(&mut sizes, &mut distinct);
            }
        }
        self.flush(&mut sizes, &mut distinct);
        self.written += count as u32;
    }

    fn flush(&mut self, sizes: &mut Vec<u32>, members: &mut Vec<u32>) {
        (self.emit)(sizes, &[]);
        members.chunks(CHUNK).for_each(|chunk| (self.emit)(&[], chunk));
        sizes.clear();
        members.clear();
    }
}

/// Marks the groups that contribute to the `wanted` rows.
fn mark(rows: &Sources, wanted: impl Fn(usize) -> bool, reached: &mut [RowSet]) {
    for (source, references) in rows.by_column(|slot| slot.contributes) {
        if let Source::Site(site) = source {
            references.filter(|(row, _)| wanted(*row)).for_each(|(_, group)| reached[site].insert(group));
        }
    }
}
