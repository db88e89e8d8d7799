//! The distinct rows of one relation behind each result row, as contributors or through their references.
//!
//! Each shared set is summarised once, and only up to a cap, so the work is linear in the provenance.

use std::ops::Range;
use std::rc::Rc;

use por_plugin::evidence::{self, ContributorSet, Link};
use por_plugin::{Relation, Row, batches};

#[derive(Clone)]
pub struct Group {
    /// Ordinals, ascending. There may be more, once they reach the cap.
    pub rows: Rc<[u32]>,
    /// Any one contributor, of any relation.
    pub contributor: Option<Row>,
}

/// The links into one relation.
pub struct Links(Vec<Link>);

impl Group {
    pub fn examples(&self, relation: &Relation) -> Vec<Row> {
        match self.rows.is_empty() {
            true => self.contributor.into_iter().collect(),
            false => self.rows.iter().map(|&ordinal| relation.row(ordinal)).collect(),
        }
    }
}

impl Links {
    pub fn into(target: &Relation) -> Self {
        Self(batches(evidence::links).filter(|link| link.relation == target.index).collect())
    }

    /// The target's rows that a contributor is or leads to. `None` is a reference to a missing row.
    pub fn follow(&self, row: Row, target: &Relation) -> impl Iterator<Item = Option<u32>> {
        let position = |row: Row| (row.relation, row.ordinal);
        let start = self.0.partition_point(|link| position(link.contributor) < position(row));
        let links = self.0[start..].iter().take_while(move |link| position(link.contributor) == position(row));
        links.map(|link| link.ordinal).chain((row.relation == target.index).then_some(Some(row.ordinal)))
    }
}

/// The numbers of the sets behind a result's rows.
pub fn sets_of(result: &str) -> Result<Range<usize>, String> {
    let first = evidence::first_set(result)? as usize;
    let rows = evidence::results().into_iter().find(|table| table.name == result).map_or(0, |table| table.rows);
    Ok(first..first + rows as usize)
}

pub fn behind(result: &str, target: &Relation, cap: u32) -> Result<Vec<Group>, String> {
    let (wanted, links) = (sets_of(result)?, Links::into(target));
    let mut groups: Vec<Group> = Vec::new();
    for set in batches(evidence::sets).take(wanted.end) {
        groups.push(summarise(&set, &groups, &links, target, cap as usize));
    }
    Ok(groups.split_off(wanted.start))
}

pub fn smallest(result: &str, target: &Relation, cap: u32) -> Option<u32> {
    behind(result, target, cap).ok()?.iter().map(|group| group.rows.len() as u32).filter(|&size| size > 0).min()
}

fn summarise(set: &ContributorSet, earlier: &[Group], links: &Links, target: &Relation, cap: usize) -> Group {
    let included = || set.includes.iter().map(|&number| &earlier[number as usize]);
    let contributor = set.rows.first().copied().or_else(|| included().find_map(|group| group.contributor));
    if let Some(full) = included().find(|group| group.rows.len() >= cap) {
        return Group { rows: Rc::clone(&full.rows), contributor };
    }
    let own = set.rows.iter().flat_map(|&row| links.follow(row, target)).flatten();
    let mut rows: Vec<u32> = own.chain(included().flat_map(|group| group.rows.iter().copied())).collect();
    rows.sort_unstable();
    rows.dedup();
    rows.truncate(cap);
    Group { rows: rows.into(), contributor }
}

#[cfg(test)]
mod tests {
    use por_plugin::evidence::Table;

    use super::*;

    fn people() -> Relation {
        Relation { index: 0, table: Table { name: "people".to_owned(), columns: Vec::new(), key: Vec::new(), rows: 9 } }
    }

    fn order(ordinal: u32) -> Row {
        Row { relation: 1, ordinal }
    }

    #[test]
    fn a_person_counts_once_however_many_rows_lead_there() {
        let link = |from, ordinal| Link { contributor: order(from), relation: 0, ordinal };
        let links = Links(vec![link(0, Some(4)), link(1, Some(4)), link(2, None)]);
        let set = ContributorSet { rows: vec![people().row(4), order(0), order(1), order(2)], includes: Vec::new() };
        assert_eq!(*summarise(&set, &[], &links, &people(), 5).rows, [4]);
    }

    #[test]
    fn included_sets_count_up_to_the_cap() {
        let earlier = [Group { rows: [1, 2].into(), contributor: None }];
        let set = ContributorSet { rows: vec![people().row(2), people().row(3), people().row(7)], includes: vec![0] };
        assert_eq!(*summarise(&set, &earlier, &Links(Vec::new()), &people(), 3).rows, [1, 2, 3]);
    }
}
