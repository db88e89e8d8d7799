//! A Parquet file, of which only the wanted columns are read.

use crate::data::sieve::Sifting;
use arrow_array::RecordBatch;
use por_protocol::data::{Annotation, ParquetFile, RowGroup, Type, column, table};
use por_protocol::{Result, cores};

use super::table::Table;
use crate::data::blob::Blob;
use crate::data::nature::Nature;
use crate::data::source::{Described, Rows, Scan, Sink};

const ROWS_IN_A_ROUND: usize = 1 << 20;

pub struct Parquet {
    blob: Blob,
    columns: Vec<Described>,
    is_as_released: bool,
}

impl Parquet {
    pub fn open(blob: Blob, is_as_released: bool) -> Result<Self> {
        let file = open_as(&blob, is_as_released)?;
        let outline = file.outline().map_err(|error| blob.within(error))?;
        let describe = |field: &arrow_schema::FieldRef| {
            let nature = match file.annotation(field.name()) {
                Some(Annotation::Uuid) => Some(Nature::Uuid),
                Some(Annotation::Json) => Some(Nature::Json),
                Some(Annotation::Enum) => Some(Nature::Enum(Vec::new())),
                // As pandas and R mark an ordered category.
                _ => file
                    .physical_schema()
                    .field_with_name(field.name())
                    .ok()
                    .and_then(|own| own.dict_is_ordered()?.then(|| Nature::Enum(Vec::new()))),
            };
            let logical = Type::of(field.data_type()).unwrap_or(Type::Null);
            Described { nature: nature.filter(|_| logical == Type::Text), ..Described::new(field.name(), logical) }
        };
        Ok(Self { columns: outline.schema_ref().fields().iter().map(describe).collect(), blob, is_as_released })
    }
}

pub fn open(blob: &Blob) -> Result<ParquetFile> {
    ParquetFile::over(blob.open()?).map_err(|error| blob.within(error))
}

fn open_as(blob: &Blob, is_as_released: bool) -> Result<ParquetFile> {
    open(blob).map(|file| if is_as_released { file.as_first_released() } else { file })
}

impl Table for Parquet {
    fn header(&self) -> Result<Vec<Described>> {
        Ok(self.columns.clone())
    }

    fn size(&self) -> u64 {
        self.blob.size()
    }

    fn scan(&self, scan: &Scan<'_>, sink: Sink<'_>) -> Result<()> {
        let (file, is_wanted) = (open_as(&self.blob, self.is_as_released)?, |name: &str| {
            scan.columns.iter().any(|wanted| wanted.name == name)
        });
        let mut give = |rows: Result<RecordBatch>| {
            let rows = rows.map_err(|error| self.blob.within(error))?;
            let ordered =
                scan.columns.iter().map(|wanted| Ok((wanted.name.clone(), column(&rows, &wanted.name)?.clone())));
            sink(table(ordered.collect::<Result<_>>()?, rows.num_rows())?)
        };
        match scan.rows {
            Rows::Whole => give(file.read(is_wanted)),
            Rows::Sifted(sifting) => {
                let names = Vec::from_iter(scan.columns.iter().map(|own| own.name.as_str()));
                // An empty batch first, so that the types are known even if no row is kept.
                give(file.outline())?;
                rounds(&file).into_iter().try_for_each(|groups| {
                    let is_large = groups.len() > 1;
                    let kept = cores::map(groups, is_large, |own| sifted(&own, &names, sifting));
                    kept.map_err(|error| self.blob.within(error))?.into_iter().flatten().map(Ok).try_for_each(&mut give)
                })
            }
            _ => file.batches(is_wanted).try_for_each(give),
        }
    }
}

/// The row groups that are read together.
fn rounds(file: &ParquetFile) -> Vec<Vec<RowGroup<'_>>> {
    let (mut all, mut rows) = (Vec::<Vec<_>>::new(), 0_usize);
    for group in file.row_groups() {
        rows = rows.saturating_add(group.row_count());
        match all.last_mut().filter(|last| rows <= ROWS_IN_A_ROUND || last.len() % cores::count() != 0) {
            Some(last) => last.push(group),
            None => {
                rows = group.row_count();
                all.push(vec![group]);
            }
        }
    }
    all
}

fn sifted(group: &RowGroup<'_>, names: &[&str], sifting: &Sifting<'_>) -> Result<Vec<RecordBatch>> {
    if !sifting.sieve.may_keep(&|at| group.bounds(names.get(at)?)) {
        sifting.tally.add(&[], group.row_count());
        return Ok(Vec::new());
    }
    // With no column read, nothing would check the number of rows that the file declares.
    let is_blind = !(0..names.len()).any(|at| sifting.looks_at(at));
    group.sifted(names, |at| is_blind || sifting.looks_at(at), |columns, rows| sifting.keeps(columns, rows))
}
