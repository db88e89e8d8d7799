//! Finds context rows: those without which a replay would give rows that the whole database did not.

use super::graph::Graph;
use super::row_set::RowSet;
use super::site::{Site, Trigger};
use super::sources::{Slot, Source, Sources};

impl Graph {
    /// Adds to `kept` the rest of every group that a replay on `kept` would set off.
    pub fn add_context(&self, kept: &mut [RowSet]) {
        let sites = self.sites();
        let mut present: Vec<RowSet> = Vec::new();
        for site in &sites {
            present.push(present_groups(site, kept, &present));
        }
        let whole = |(site, present): (&std::sync::MutexGuard<'_, Site>, RowSet)| match site.trigger {
            Trigger::Never => RowSet::empty(site.group_count),
            Trigger::AnyMember | Trigger::OuterRow => present,
        };
        let mut needed: Vec<_> = sites.iter().zip(present).map(whole).collect();
        for (index, site) in sites.iter().enumerate().rev() {
            let (earlier, own) = needed.split_at_mut(index);
            for (source, references) in site.members.by_column(|_| true) {
                let target = match source {
                    Source::Relation(relation) => &mut kept[relation],
                    Source::Site(site) => &mut earlier[site],
                    Source::Domain(_) => continue,
                };
                references
                    .filter(|(member, _)| own[0].contains(site.groups[*member]))
                    .for_each(|(_, to)| target.insert(to));
            }
        }
    }

    /// A hash of each row's contributors and of how they are grouped, summed. Two runs that agree on it
    /// cite the same rows.
    pub fn fingerprint(&self, rows: &Sources) -> u64 {
        let mut groups: Vec<Vec<u64>> = Vec::new();
        for site in self.sites() {
            let mut hashes = vec![0_u64; site.group_count];
            for (hash, &group) in hash_rows(&site.members, &groups).into_iter().zip(&site.groups) {
                hashes[group as usize] = hashes[group as usize].wrapping_add(hash);
            }
            groups.push(hashes);
        }
        hash_rows(rows, &groups).into_iter().fold(0, u64::wrapping_add)
    }
}

/// The groups that may have a row in a replay.
fn present_groups(site: &Site, kept: &[RowSet], earlier: &[RowSet]) -> RowSet {
    let decides = |slot: Slot| site.trigger != Trigger::OuterRow || matches!(slot.source, Source::Domain(_));
    if site.trigger == Trigger::OuterRow && !site.members.slots.iter().copied().any(decides) {
        return RowSet::full(site.group_count);
    }
    let mut members = vec![true; site.members.rows];
    for (source, references) in site.members.by_column(decides) {
        let present = match source {
            Source::Relation(relation) => &kept[relation],
            Source::Site(site) | Source::Domain(site) => &earlier[site],
        };
        references.for_each(|(member, reference)| members[member] &= present.contains(reference));
    }
    let mut groups = RowSet::empty(site.group_count);
    site.groups.iter().zip(members).filter(|(_, present)| *present).for_each(|(&group, _)| groups.insert(group));
    groups
}

/// Zero for a row with no contributors, so that such members leave their group's hash alone.
fn hash_rows(rows: &Sources, groups: &[Vec<u64>]) -> Vec<u64> {
    let mut hashes = vec![0_u64; rows.rows];
    for (source, references) in rows.by_column(|slot| slot.contributes) {
        for (row, reference) in references {
            hashes[row] = hashes[row].wrapping_add(match source {
                Source::Relation(relation) => mix((relation as u64 + 1) << 32 | u64::from(reference)),
                Source::Site(site) | Source::Domain(site) => groups[site][reference as usize],
            });
        }
    }
    hashes.into_iter().map(mix).collect()
}

/// A bijection that spreads bits, and keeps zero.
fn mix(value: u64) -> u64 {
    let value = (value ^ value >> 31).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (value ^ value >> 29).wrapping_mul(0xD6E8_FEB8_6659_FD93)
}
