//! A site, and how operators record into it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arrow::array::{ArrayRef, UInt32Array};
use arrow::datatypes::DataType;
use datafusion_common::Result;
use datafusion_expr::AggregateUDF;

use super::sources::{NOTHING, Slot, Sources, as_references};
use crate::exec::{Collector, CustomAggregate};

pub(super) struct Site {
    pub trigger: Trigger,
    pub group_count: usize,
    /// The group of each member.
    pub groups: Vec<u32>,
    pub members: Sources,
}

/// When a replay needs all the members of a group, lest the operator give a row that it did not before.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Trigger {
    Never,
    /// When it has any one of them.
    AnyMember,
    /// When it has an outer row that the group is there for. Outside a correlated subquery, always.
    OuterRow,
}

#[derive(Clone)]
pub(crate) struct Recorder {
    index: usize,
    site: Arc<Mutex<Site>>,
}

impl Site {
    pub fn new(slots: Vec<Slot>, trigger: Trigger) -> Self {
        Self { trigger, group_count: 0, groups: Vec::new(), members: Sources::new(slots, &[], 0) }
    }
}

impl Recorder {
    pub(super) fn new(index: usize, site: Arc<Mutex<Site>>) -> Self {
        Self { index, site }
    }

    pub fn index(&self) -> usize {
        self.index
    }

    /// Returns the number of the first new group.
    pub fn add_groups(&self, count: usize) -> u32 {
        let mut site = self.lock();
        site.group_count += count;
        (site.group_count - count) as u32
    }

    /// Adds every row of `columns` to its group.
    pub fn record(&self, groups: impl ExactSizeIterator<Item = u32>, columns: &[ArrayRef]) {
        let mut site = self.lock();
        site.members.append(columns, groups.len());
        site.groups.extend(groups);
    }

    /// Adds only these rows of `columns`, each with its group.
    pub fn record_rows(&self, rows: impl Iterator<Item = (usize, u32)>, columns: &[ArrayRef]) {
        let site = &mut *self.lock();
        let columns: Vec<_> = columns.iter().map(as_references).collect();
        for (row, group) in rows {
            for (own, new) in site.members.columns.iter_mut().zip(&columns) {
                own.push(if arrow::array::Array::is_valid(new, row) { new.value(row) } else { NOTHING });
            }
            site.members.rows += 1;
            site.groups.push(group);
        }
    }

    /// An aggregate function that records its arguments, and gives each group's number.
    pub fn into_aggregate(self) -> AggregateUDF {
        let name = format!("site_{}", self.index);
        CustomAggregate::udf(name, DataType::UInt32, move || {
            Box::new(Grouping { site: self.clone(), numbers: Vec::new() })
        })
    }

    fn lock(&self) -> MutexGuard<'_, Site> {
        self.site.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// One run of an aggregate. A plan that runs twice adds its groups to the site twice.
struct Grouping {
    site: Recorder,
    /// The site's number for each of the operator's groups.
    numbers: Vec<u32>,
}

impl Grouping {
    fn grow_to(&mut self, group_count: usize) {
        let new = group_count - self.numbers.len();
        let first = self.site.add_groups(new);
        self.numbers.extend(first..first + new as u32);
    }
}

impl Collector for Grouping {
    fn add(&mut self, columns: &[ArrayRef], groups: &[usize], group_count: usize) -> Result<()> {
        self.grow_to(group_count);
        self.site.record(groups.iter().map(|&group| self.numbers[group]), columns);
        Ok(())
    }

    fn finish(&mut self, group_count: usize) -> Result<ArrayRef> {
        self.grow_to(group_count);
        Ok(Arc::new(UInt32Array::from(std::mem::take(&mut self.numbers))))
    }
}
