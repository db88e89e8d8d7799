//! What the host does for the query engine: the `tables` interface.

use std::collections::BTreeMap;

use arrow_array::{RecordBatch, UInt32Array};
use por_protocol::data::Database;

use crate::bindings::query::por::guest::tables::{self, Selection};
use crate::ipc;

#[derive(Default)]
pub(crate) struct TablesHost {
    pub data: Database,
    pub results: BTreeMap<u32, Vec<RecordBatch>>,
    pub set_sizes: Vec<u32>,
    pub members: Vec<u32>,
}

impl tables::Host for TablesHost {
    fn read(&mut self, relation: u32, columns: Vec<u32>, rows: Selection) -> wasmtime::Result<Vec<u8>> {
        let table =
            self.data.relations().get(relation as usize).ok_or_else(|| wasmtime::format_err!("no such relation"))?;
        let table = table.rows().project(&columns.into_iter().map(|column| column as usize).collect::<Vec<_>>())?;
        let batch = match rows {
            Selection::Range((start, count)) if start as usize + count as usize <= table.num_rows() => {
                table.slice(start as usize, count as usize)
            }
            Selection::Listed(ordinals) if ordinals.iter().all(|&ordinal| (ordinal as usize) < table.num_rows()) => {
                arrow_select::take::take_record_batch(&table, &UInt32Array::from(ordinals))?
            }
            _ => wasmtime::bail!("no such rows"),
        };
        Ok(ipc::encode(&batch)?)
    }

    fn emit_rows(&mut self, query: u32, batch: Vec<u8>) -> wasmtime::Result<()> {
        self.results.entry(query).or_default().push(ipc::decode(&batch)?);
        Ok(())
    }

    fn emit_sets(&mut self, sizes: Vec<u32>, members: Vec<u32>) -> wasmtime::Result<()> {
        self.set_sizes.extend(sizes);
        self.members.extend(members);
        Ok(())
    }
}
