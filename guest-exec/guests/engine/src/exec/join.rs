//! Runs a join with its smaller input in memory.

use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion_common::{DFSchema, JoinSide, Result};
use datafusion_expr::{Expr, Join};
use datafusion_physical_plan::joins::utils::{ColumnIndex, JoinFilter};
use datafusion_physical_plan::joins::{HashJoinExec, NestedLoopJoinExec, PartitionMode};

use super::physical::physical;
use super::stream::Stream;

pub(super) fn join(join: &Join, left: Stream, right: Stream) -> Result<Stream> {
    let (left, right, right_is_smaller) =
        race(left.conformed_to(join.left.schema()), right.conformed_to(join.right.schema()))?;
    let (left, right) = (left.into_operator()?, right.into_operator()?);
    let filter = join.filter.as_ref().map(|filter| join_filter(filter, join)).transpose()?;
    // DataFusion keeps the left input in memory.
    let operator = if join.on.is_empty() {
        let nested = NestedLoopJoinExec::try_new(left, right, filter, &join.join_type, None)?;
        if right_is_smaller { nested.swap_inputs()? } else { Arc::new(nested) }
    } else {
        let keys =
            join.on.iter().map(|(l, r)| Ok((physical(l, join.left.schema())?, physical(r, join.right.schema())?)));
        let (keys, mode) = (keys.collect::<Result<_>>()?, PartitionMode::CollectLeft);
        let hash =
            HashJoinExec::try_new(left, right, keys, filter, &join.join_type, None, mode, join.null_equality, false)?;
        if right_is_smaller { hash.swap_inputs(mode)? } else { Arc::new(hash) }
    };
    Stream::from_operator(operator.as_ref())
}

/// Reads from whichever input is behind until one ends. That finds the smaller without statistics,
/// and holds at most twice its rows. Returns both from their start, and whether the right one ended.
fn race(left: Stream, right: Stream) -> Result<(Stream, Stream, bool)> {
    let mut sides = [(left, Vec::new(), 0), (right, Vec::new(), 0)];
    let ended = loop {
        let behind = usize::from(sides[1].2 < sides[0].2);
        let (stream, read, rows) = &mut sides[behind];
        let Some(batch) = stream.next().transpose()? else { break behind };
        *rows += batch.num_rows();
        read.push(batch);
    };
    let [left, right] =
        sides.map(|(rest, read, _)| Stream::new(Arc::clone(&rest.schema), read.into_iter().map(Ok).chain(rest)));
    Ok((left, right, ended == 1))
}

fn join_filter(filter: &Expr, join: &Join) -> Result<JoinFilter> {
    let named = filter.column_refs();
    let (mut fields, mut indices) = (Vec::new(), Vec::new());
    for (side, input) in [(JoinSide::Left, &join.left), (JoinSide::Right, &join.right)] {
        let mut used: Vec<_> = named.iter().filter_map(|column| input.schema().maybe_index_of_column(column)).collect();
        used.sort_unstable();
        for index in used {
            let (qualifier, field) = input.schema().qualified_field(index);
            fields.push((qualifier.cloned(), Arc::new(field.as_ref().clone().with_nullable(true))));
            indices.push(ColumnIndex { index, side });
        }
    }
    let schema = DFSchema::new_with_metadata(fields, Schema::empty().metadata)?;
    Ok(JoinFilter::new(physical(filter, &schema)?, indices, Arc::clone(schema.inner())))
}
