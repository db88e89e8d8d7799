//! What a replay can still show once rows of the witness or of the result are amended.

use std::collections::HashMap;

use por_protocol::api::{AmendedExchange, AmendmentState, AmendmentStatement, Side, Underivable};
use por_protocol::data::{Database, ROW_ID, Relation, RelationSchema};
use por_protocol::{Kind, Result};
use serde::Serialize;

use crate::data::{Data, Wanted, fingerprints, read_whole};

/// The default is that of a replay which has shown everything.
#[derive(Default, Serialize)]
pub struct Shortfall {
    /// The result rows whose sources the sender has amended. All the others were derived again.
    pub underivable: Vec<Underivable>,
    /// How many rows of the receipt's result the destination's copy lacks, or has with other values.
    pub amended_by_destination: usize,
    /// The contract's checks were not run, since the witness is no longer the one that met them.
    pub checks_skipped: bool,
    /// Neither the witness nor the copy gives the receipt's result any more, so nothing ties them to the receipt.
    pub unbound: bool,
}

pub(super) fn has_approved(statement: &AmendmentStatement, side: Side) -> bool {
    approved(statement, side).next().is_some()
}

/// The witness gives the receipt's result, and the copy is not that.
pub(super) fn of_result(statement: &AmendmentStatement, replayed: &Database, copy: &mut Data) -> Result<Shortfall> {
    let (mut lacking, mut strange) = (0, 0);
    for own in replayed.relations() {
        let (derived, held) = (values(own)?, values_in(copy, own)?);
        (lacking, strange) = (lacking + beyond(&derived, &held).len(), strange + beyond(&held, &derived).len());
    }
    if strange > lacking || lacking > amended_rows(statement, Side::Destination) {
        return Err(Kind::CheckFailed.because(format!(
            "{copy} differs from the receipt's result in more rows than the destination has amended"
        )));
    }
    Ok(Shortfall { amended_by_destination: lacking, ..Shortfall::default() })
}

/// The witness no longer gives the receipt's result.
pub(super) fn of_witness(
    statement: &AmendmentStatement,
    replayed: &Database,
    copy: &mut Data,
    is_bound: &dyn Fn(&Database) -> Result<bool>,
) -> Result<Shortfall> {
    let underivable = statement.underivable.clone().ok_or_else(|| {
        Kind::CheckFailed
            .because("the sender has amended its witness, and this bundle does not say which rows that touches")
            .help("use the sender's bundle")
    })?;
    let received = replayed
        .relations()
        .iter()
        .map(|own| read_whole(copy, &own.schema()))
        .collect::<Result<_>>()
        .and_then(Database::new)
        .ok();
    let received = received.filter(|own| is_bound(own).unwrap_or(false));
    for own in replayed.relations() {
        let excused =
            underivable.iter().find(|listed| listed.result == own.name()).map_or([].as_slice(), |listed| &listed.rows);
        let (held, slack) = match &received {
            Some(all) => (
                values(all.relation(own.name())?)?
                    .into_iter()
                    .zip(1..)
                    .filter(|(_, row)| excused.binary_search(row).is_err())
                    .map(|(cells, _)| cells)
                    .collect(),
                0,
            ),
            None => (values_in(copy, own)?, excused.len() + amended_rows(statement, Side::Destination)),
        };
        let strange = beyond(&held, &values(own)?).len();
        if strange > slack {
            return Err(Kind::CheckFailed.because(format!(
                "the witness does not give {} rows of `{}` that no amended row went into",
                strange - slack,
                own.name()
            )));
        }
    }
    Ok(Shortfall { underivable, amended_by_destination: 0, checks_skipped: true, unbound: received.is_none() })
}

fn approved(statement: &AmendmentStatement, side: Side) -> impl Iterator<Item = &AmendedExchange> {
    statement
        .amendments
        .iter()
        .flat_map(|own| &own.exchanges)
        .filter(move |own| own.side == side && own.state == AmendmentState::Approved)
}

fn amended_rows(statement: &AmendmentStatement, side: Side) -> usize {
    approved(statement, side).filter_map(|own| own.rows).sum::<u32>() as usize
}

fn without_ids(result: &Relation) -> RelationSchema {
    RelationSchema {
        columns: result.schema().columns.into_iter().filter(|own| own.name != ROW_ID).collect(),
        ..result.schema()
    }
}

fn values(result: &Relation) -> Result<Vec<Vec<u8>>> {
    fingerprints(without_ids(result).conform(result.rows())?.columns(), result.row_count())
}

fn values_in(copy: &mut Data, like: &Relation) -> Result<Vec<Vec<u8>>> {
    let schema = without_ids(like);
    let wanted: Vec<_> = schema.columns.iter().map(|own| Wanted::typed(&own.name, &own.logical)).collect();
    let rows = schema.conform(&copy.read(like.name(), &wanted)?)?;
    fingerprints(rows.columns(), rows.num_rows())
}

/// Those of `rows` for which `others` has no equal left.
fn beyond<'a>(rows: &'a [Vec<u8>], others: &[Vec<u8>]) -> Vec<&'a Vec<u8>> {
    let mut left = HashMap::<_, isize>::new();
    others.iter().for_each(|own| *left.entry(own.as_slice()).or_default() += 1);
    rows.iter()
        .filter(|own| left.get_mut(own.as_slice()).is_none_or(|count| std::mem::replace(count, *count - 1) <= 0))
        .collect()
}
