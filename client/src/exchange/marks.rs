//! A few bytes for each row and column that a destination has stored, by which `por check` names what has changed.
//! They are no copy: the rows cannot be restored from them.

use std::collections::BTreeMap;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use por_protocol::data::{Database, ROW_ID, Relation};
use por_protocol::{Digest, ExchangeId, HexBytes, Result};
use serde::{Deserialize, Serialize};

use crate::data::fingerprints;
use crate::identity::home::{Home, read_json, write_json};

const FILE: &str = "marks.json";
const VERSION: u32 = 1;
/// Enough to notice a change all but once in 65,536 times, and too few to single out a guess at the row.
const MARK_BYTES: usize = 2;

#[derive(Serialize, Deserialize)]
pub struct Marks {
    version: u32,
    results: BTreeMap<String, Marked>,
}

#[derive(Serialize, Deserialize)]
struct Marked {
    rows: HexBytes,
    columns: BTreeMap<String, HexBytes>,
}

impl Marks {
    pub fn write(home: &Home, id: ExchangeId, kept: &Database) -> Result<()> {
        let results = kept.relations().iter().map(|result| Ok((result.name().to_owned(), Marked::of(result)?)));
        write_json(&home.exchange(id).join(FILE), &Self { version: VERSION, results: results.collect::<Result<_>>()? })
    }

    pub fn read(home: &Home, id: ExchangeId) -> Result<Option<Self>> {
        let marks: Option<serde_json::Value> = read_json(&home.exchange(id).join(FILE))?;
        Ok(marks.and_then(|own| serde_json::from_value::<Self>(own).ok()).filter(|own| own.version == VERSION))
    }

    /// The positions of the rows that differ, and if no row is missing, the columns.
    pub fn changed(&self, now: &Relation) -> Result<(Vec<usize>, Vec<String>)> {
        let (Some(then), marked) = (self.results.get(now.name()), Marked::of(now)?) else {
            return Ok(Default::default());
        };
        let positions =
            now.column(ROW_ID)?.as_primitive::<Int64Type>().values().iter().map(|number| *number as usize - 1);
        let rows = positions
            .zip(marked.rows.0.chunks(MARK_BYTES))
            .filter(|(at, mark)| then.rows.0.chunks(MARK_BYTES).nth(*at) != Some(mark));
        let is_whole = marked.rows.0.len() == then.rows.0.len();
        let columns = marked.columns.iter().filter(|(name, mark)| is_whole && then.columns.get(*name) != Some(mark));
        Ok((rows.map(|(at, _)| at).collect(), columns.map(|(name, _)| name.clone()).collect()))
    }
}

impl Marked {
    fn of(result: &Relation) -> Result<Self> {
        let mark = |bytes: Vec<u8>| Digest::of(bytes).0.into_iter().take(MARK_BYTES);
        let (mut rows, mut columns) = (vec![Vec::new(); result.row_count()], BTreeMap::new());
        for name in result.schema().columns.into_iter().map(|own| own.name).collect::<std::collections::BTreeSet<_>>() {
            let cells = fingerprints(std::slice::from_ref(result.column(&name)?), result.row_count())?;
            rows.iter_mut().zip(&cells).for_each(|(row, cell)| row.extend(cell));
            columns.insert(name, HexBytes(mark(cells.concat()).collect()));
        }
        Ok(Self { rows: HexBytes(rows.into_iter().flat_map(mark).collect()), columns })
    }
}
