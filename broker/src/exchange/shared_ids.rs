//! Rows of a result may share an id only if their kept values are equal. Otherwise a trace would name two people.

use super::amended::is_erased;
use super::kept::KeptRows;
use std::collections::HashMap;

use por_protocol::archive::manifest::Manifest;
use por_protocol::archive::{self, envelope};
use por_protocol::data::{ROW_ID, Relation};
use por_protocol::provenance::whereabouts::{RowIds, Whereabouts};
use por_protocol::{Error, Result};

use super::delivery::Delivery;
use super::published::Exchange;
use crate::admission::Allowance;

impl Delivery {
    pub(super) fn shared_ids_must_fit(&self, exchange: &Exchange, ids: &Whereabouts) -> Result<()> {
        let pairs: Vec<_> = ids.0.iter().map(sharing).collect();
        if pairs.iter().all(Vec::is_empty) {
            return Ok(());
        }
        let (terms, (name, identity)) = (exchange.terms(), self.vaults.details(&exchange.record)?.staged.clone());
        let compare = |allowance: &Allowance| {
            let members =
                archive::unpack_within(&envelope::open(&identity, &self.staging.staged(&name)?)?, &allowance.data)?;
            let kept = terms.kept_columns(&Manifest::read(members, terms, &allowance.data)?.1)?;
            kept.relations().iter().zip(&pairs).try_for_each(|(result, pairs)| must_be_equal(result, pairs))
        };
        let size = self
            .staging
            .staged_size(&name)
            .map_err(|error| error.within("rows share an id, and cannot be compared"))?;
        self.admission.run(size, &terms.limits, || {}, compare)
    }
}

impl KeptRows<'_> {
    pub(super) fn erased_must_stay_apart(&self, new: &Whereabouts) -> Result<()> {
        let amended = self.in_force()?;
        for (at, ids) in new.0.iter().enumerate().filter(|_| !amended.is_empty()) {
            let is_gone = |row: usize| is_erased(&amended, self.number(at, row as u32));
            if let Some((row, _)) = sharing(ids).into_iter().find(|&(one, other)| is_gone(one) != is_gone(other)) {
                return Err(Error::invalid(format!(
                    "an erased row and another would both have the id `{}`",
                    ids.get(row)
                ))
                .help("give the erased one an id of its own"));
            }
        }
        Ok(())
    }
}

/// Each row that has the id of an earlier one, after that one.
fn sharing(ids: &RowIds) -> Vec<(usize, usize)> {
    let (index, mut first) = (ids.index(), HashMap::new());
    let repeated = (0..ids.len()).filter(|&row| index.repeats(ids, row));
    repeated.map(|row| (*first.entry(ids.get(row)).or_insert(row), row)).filter(|(first, row)| first != row).collect()
}

fn must_be_equal(result: &Relation, pairs: &[(usize, usize)]) -> Result<()> {
    for name in result.schema().columns.into_iter().map(|own| own.name).filter(|name| name != ROW_ID) {
        let values = result.column(&name)?;
        if let Some((one, other)) = pairs.iter().find(|(one, other)| *values.slice(*one, 1) != *values.slice(*other, 1))
        {
            let (one, other, result) = (one + 1, other + 1, result.name());
            return Err(Error::invalid(format!(
                "the mapping gives `_row` {one} and {other} of `{result}` one id, but they differ in `{name}`"
            ))
            .help("give each the id of the row that holds it"));
        }
    }
    Ok(())
}
