//! Provenance spelled out, an edge to a row, for other tools to read.

use por_protocol::provenance::Ties;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, LargeStringArray, RecordBatch};
use por_guest_exec::Evidence;
use por_protocol::Result;
use por_protocol::data::{table, write_parquet};
use por_protocol::provenance::whereabouts::{Whereabouts, key_list};

use crate::files;

const EDGES_AT_A_TIME: usize = 65_536;

pub(crate) struct Edge<'a> {
    /// The result and its `_row`. None for a context row.
    pub to: Option<(&'a str, i64)>,
    pub role: &'static str,
    pub node: u32,
}

pub(crate) fn edges(evidence: &Evidence) -> impl Iterator<Item = Edge<'_>> {
    let (provenance, results) = (&evidence.provenance, evidence.results.relations().iter().enumerate());
    let rows =
        results.flat_map(|(at, result)| provenance.sets_of(at).zip(1..).map(|(set, row)| (set, (result.name(), row))));
    let cited = rows.flat_map(|(set, to)| {
        let (contributors, edge) =
            (provenance.backward([set]).contributors, move |role| move |node| Edge { to: Some(to), role, node });
        let linked = Ties::above(&evidence.ties.steps, &contributors);
        contributors.into_iter().map(edge("contributor")).chain(linked.into_iter().map(edge("linked")))
    });
    let linked = Ties::above(&evidence.ties.steps, &Vec::from_iter(provenance.contributors().set_indices_u32()));
    let context: Vec<_> =
        (!&(&provenance.contributors() | &provenance.flags(linked.into_iter()))).set_indices_u32().collect();
    cited.chain(context.into_iter().map(|node| Edge { to: None, role: "context", node }))
}

/// Writes `result`, `row`, `role`, `relation` and `key`, without holding them all.
pub fn write_edges(path: &Path, evidence: &Evidence) -> Result<()> {
    let (provenance, ids, mut edges) = (&evidence.provenance, Whereabouts::of(&evidence.witness)?, edges(evidence));
    let batch = |edges: &[Edge<'_>]| -> Result<RecordBatch> {
        let rows = edges
            .iter()
            .map(|edge| provenance.row(edge.node))
            .filter_map(|row| Some((ids.0.get(row.relation as usize)?, row.ordinal as usize)));
        let columns: [(&str, ArrayRef); 5] = [
            (
                "result",
                Arc::new(edges.iter().map(|edge| edge.to.map(|(result, _)| result)).collect::<LargeStringArray>()),
            ),
            ("row", Arc::new(edges.iter().map(|edge| edge.to.map(|(_, row)| row)).collect::<Int64Array>())),
            ("role", Arc::new(LargeStringArray::from_iter_values(edges.iter().map(|edge| edge.role)))),
            (
                "relation",
                Arc::new(rows.clone().map(|(ids, row)| Some(ids.relation(row))).collect::<LargeStringArray>()),
            ),
            ("key", key_list(rows.map(|(ids, row)| ids.key(row)))),
        ];
        table(columns.map(|(name, values)| (name.to_owned(), values)).into(), edges.len())
    };
    let batches = std::iter::from_fn(|| {
        Some(edges.by_ref().take(EDGES_AT_A_TIME).collect::<Vec<_>>()).filter(|chunk| !chunk.is_empty())
    })
    .map(|chunk| batch(&chunk));
    files::write_with(path, |file| {
        write_parquet(batch(&[])?.schema(), batches, BufWriter::new(file))?
            .flush()
            .map_err(|error| files::failure(path, &error))
    })
}
