//! One table as a folder of parts, with or without Hive's `column=value` folders.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::{ArrayRef, LargeStringArray, RecordBatch, UInt32Array, new_null_array};
use arrow_select::take::{take, take_record_batch};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use por_protocol::data::{Type, conform, table, texts};
use por_protocol::{Error, Result, printable};

use super::listing::is_hidden;
use crate::data::batches::wider;
use crate::data::blob::Blob;
use crate::data::formats::{Format, Profile, Table};
use crate::data::names::{names_of, same_name};
use crate::data::nature::{Doubt, Nature};
use crate::data::source::{Described, Rows, Scan, Sink, Wanted};
use crate::data::spelled::Spelled;

const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";
/// Such a table's folder also holds rows that have been deleted or replaced.
const TABLE_FORMATS: [(&str, &str); 3] = [("_delta_log", "Delta"), (".hoodie", "Hudi"), ("metadata", "Iceberg")];

pub struct Parts {
    pub format: Format,
    parts: Vec<Part>,
    /// The parts' own columns, each with the widest type that a part gives it.
    columns: Vec<Described>,
    /// What folders name, from the outermost. A part's own column goes before it.
    partitions: Vec<String>,
}

struct Part {
    blob: Blob,
    table: Box<dyn Table>,
    header: Vec<Described>,
    partitions: Vec<(String, Option<String>)>,
}

impl Parts {
    /// `blobs` are all the files beneath `folder`. If they must be `alike`, none may have a column of its own.
    pub fn open(relation: &str, folder: &str, mut blobs: Vec<Blob>, spelled: &Spelled, alike: bool) -> Result<Self> {
        let steps = |blob: &Blob| {
            blob.name.get(folder.len()..).unwrap_or_default().split('/').map(str::to_owned).collect::<Vec<_>>()
        };
        let is_marked = |marker: &str| blobs.iter().any(|blob| steps(blob).first().is_some_and(|own| own == marker));
        if let Some((_, format)) = TABLE_FORMATS.iter().find(|(marker, _)| is_marked(marker)) {
            return Err(Error::invalid(format!(
                "`{relation}` is in {format}'s table format, whose files can hold deleted rows"
            ))
            .help("export the table as plain Parquet, or read it through DuckDB with an adbc: URL"));
        }
        blobs.retain(|blob| !steps(blob).iter().any(|step| is_hidden(step)));
        blobs.sort_by(|a, b| a.name.cmp(&b.name));
        let formats: Vec<_> = blobs.iter().filter_map(|blob| Some(Format::of(&blob.name)?.0)).collect();
        let format =
            formats.first().copied().filter(|_| !formats.contains(&Format::Parquet)).unwrap_or(Format::Parquet);

        let mut parts = Self { format, parts: Vec::new(), columns: Vec::new(), partitions: Vec::new() };
        for blob in blobs {
            // Spark writes such a part for a task that had no rows.
            if format != Format::Parquet && blob.first_bytes(1)?.is_empty() {
                continue;
            }
            let (table, partitions) = (format.open(blob.clone(), relation, spelled)?, steps(&blob));
            let partitions =
                partitions.split_last().into_iter().flat_map(|(_, folders)| folders).filter_map(|own| partition(own));
            parts.add(Part { header: table.header()?, table, blob, partitions: partitions.collect() }, alike)?;
        }
        if parts.parts.is_empty() {
            return Err(Error::invalid(format!("the folder `{relation}` holds no part")).help("export it again"));
        }
        parts.settle_units()?;
        Ok(parts)
    }

    /// The part that a new one is modelled on: the last of those with the most columns.
    pub fn model(&self) -> Option<(&Blob, &[Described])> {
        self.parts.iter().max_by_key(|part| part.header.len()).map(|part| (&part.blob, part.header.as_slice()))
    }

    /// New rows by the folders that they belong in, without the columns that only folders hold.
    pub fn split(&self, rows: &RecordBatch) -> Result<Vec<(String, RecordBatch)>> {
        let mut folders = vec![String::new(); rows.num_rows()];
        for name in &self.partitions {
            let values = rows
                .column_by_name(name)
                .cloned()
                .unwrap_or_else(|| new_null_array(&Type::Text.physical(), rows.num_rows()));
            let encoded = |text: &str| {
                utf8_percent_encode(text, NON_ALPHANUMERIC).to_string().replace("%2D", "-").replace("%5F", "_")
            };
            for (folder, value) in folders.iter_mut().zip(&texts(&values)?) {
                *folder += &format!("{}={}/", encoded(name), value.map_or(NULL_PARTITION.to_owned(), encoded));
            }
        }
        let mut groups = BTreeMap::<String, Vec<u32>>::new();
        folders.into_iter().zip(0..).for_each(|(folder, row)| groups.entry(folder).or_default().push(row));
        let is_stored = |name: &str| self.own(name).is_some() || !self.partitions.iter().any(|own| own == name);
        let stored = rows.project(
            &names_of(rows).zip(0..).filter(|(name, _)| is_stored(name)).map(|(_, at)| at).collect::<Vec<_>>(),
        )?;
        groups
            .into_iter()
            .map(|(folder, rows)| Ok((folder, take_record_batch(&stored, &UInt32Array::from(rows))?)))
            .collect()
    }

    fn add(&mut self, part: Part, alike: bool) -> Result<()> {
        let (known, shared) =
            (self.columns.len(), self.columns.iter().filter(|own| part.own(&own.name).is_some()).count());
        // A part of CSV that lacks its header has other names in its place.
        let is_odd = if alike {
            shared < known.max(part.header.len())
        } else {
            self.format == Format::Csv && shared < known.min(part.header.len())
        };
        if is_odd && !self.parts.is_empty() {
            return Err(part
                .blob
                .within(Error::invalid("it has other columns than the parts before it"))
                .help("give each part the same header, or else name each file after its relation"));
        }
        for column in &part.header {
            let alike = same_name(&column.name, self.columns.iter().take(known).map(|own| own.name.as_str()))
                .map(str::to_owned);
            let Some(known) = self.columns.iter_mut().find(|own| Some(&own.name) == alike.as_ref()) else {
                self.columns.push(column.clone());
                continue;
            };
            known.logical = wider(&known.logical, &column.logical).ok_or_else(|| {
                let (name, own, earlier) = (&column.name, &column.logical, &known.logical);
                part.blob
                    .within(Error::invalid(format!(
                        "the column `{name}` is `{own}`, and `{earlier}` in an earlier part"
                    )))
                    .help("give it one type in all the parts")
            })?;
            known.nature = known.nature.take().or(column.nature.clone());
        }
        let new: Vec<_> = part
            .partitions
            .iter()
            .map(|(name, _)| name.clone())
            .filter(|name| !self.partitions.contains(name))
            .collect();
        self.partitions.extend(new);
        self.parts.push(part);
        Ok(())
    }

    /// Nanoseconds end in 2262, so a part in a coarser unit may hold what they cannot.
    fn settle_units(&mut self) -> Result<()> {
        for column in
            self.columns.iter_mut().filter(|own| matches!(own.logical, Type::Timestamp(_) | Type::TimestampTz(_)))
        {
            for (part, own) in self.parts.iter().filter_map(|part| Some((part, part.own(&column.name)?))) {
                if own.logical != column.logical
                    && std::mem::discriminant(&own.logical) == std::mem::discriminant(&column.logical)
                {
                    let (columns, mut fits) = ([Wanted::inferred(own.name.clone())], true);
                    part.table.scan(&Scan { columns: &columns, rows: Rows::All, is_strict: true }, &mut |rows| {
                        fits &= conform(rows.column(0), &column.logical).is_ok();
                        Ok(())
                    })?;
                    column.logical = if fits { &column.logical } else { &own.logical }.clone();
                }
            }
        }
        Ok(())
    }

    fn own(&self, column: &str) -> Option<&Described> {
        self.columns.iter().find(|own| own.name == column)
    }

    /// The parts' own columns, and then those of the folders, by name.
    fn with_partitions(&self, own: Vec<Described>) -> Vec<Described> {
        let mut names: Vec<_> = self.partitions.iter().filter(|name| self.own(name).is_none()).collect();
        names.sort();
        let describe = |name: &String| {
            let (values, mut profile): (LargeStringArray, _) =
                (self.parts.iter().map(|part| part.partition(name)).collect(), Profile::plain());
            profile.add(&values, &[]);
            let logical = profile.logical(&[]);
            let nature = profile.nature("", name).filter(|_| logical == Type::Text).map(|nature| match nature {
                Nature::Doubtful(doubt) => {
                    let note = format!(
                        "the partition `{}` is read as text, since its values are not all plain numbers or dates",
                        printable(name, 100)
                    );
                    Nature::Doubtful(Doubt { note, is_strong: false, ..doubt })
                }
                other => other,
            });
            Described { logical, nature, ..Described::open(name) }
        };
        own.into_iter().chain(names.into_iter().map(describe)).collect()
    }
}

impl Table for Parts {
    fn header(&self) -> Result<Vec<Described>> {
        Ok(self.with_partitions(self.columns.clone()))
    }

    /// Parts with no types are each judged alone, and a column is text where they disagree.
    fn describe(&self) -> Result<Vec<Described>> {
        let judged = self.parts.iter().map(|part| part.table.describe()).collect::<Result<Vec<_>>>()?;
        let describe = |column: &Described| {
            let own = self.parts.iter().zip(&judged).filter_map(|(part, all)| {
                all.iter().find(|own| Some(&own.name) == part.own(&column.name).map(|own| &own.name))
            });
            let both = |one: Described, other: &Described| match (
                &one.nature,
                &other.nature,
                wider(&one.logical, &other.logical),
            ) {
                (Some(Nature::Either(to)), ..) if *to == Type::Null || *to == other.logical => {
                    Described { name: one.name, ..other.clone() }
                }
                (_, Some(Nature::Either(to)), _) if *to == Type::Null || *to == one.logical => one,
                (mine, theirs, Some(logical)) => {
                    let doubt = [mine, theirs].into_iter().flatten().find(|own| matches!(own, Nature::Doubtful(_)));
                    Described {
                        logical,
                        nature: doubt.or(mine.as_ref().filter(|_| mine == theirs)).cloned(),
                        ..one.clone()
                    }
                }
                (.., None) => {
                    let note = format!(
                        "the column `{}` is read as text, since its parts hold different kinds of value",
                        printable(&one.name, 100)
                    );
                    Described {
                        logical: Type::Text,
                        nature: Some(Nature::Doubtful(Doubt { note, is_strong: true, is_code: false })),
                        ..one.clone()
                    }
                }
            };
            if column.is_open {
                own.fold(Described { nature: Some(Nature::Either(Type::Null)), ..column.clone() }, both)
            } else {
                column.clone()
            }
        };
        Ok(self.with_partitions(self.columns.iter().map(describe).collect()))
    }

    fn size(&self) -> u64 {
        self.parts.iter().map(|part| part.blob.size()).sum()
    }

    /// A column that a part and its path lack is NULL in its rows.
    fn scan(&self, scan: &Scan<'_>, sink: Sink<'_>) -> Result<()> {
        let all =
            if scan.columns.iter().any(|wanted| wanted.declared.is_none()) { self.describe() } else { self.header() }?;
        // For each column, the type to ask a part for, and the one to convert it to.
        let types = scan.columns.iter().map(|wanted| {
            let own =
                all.iter().find(|own| own.name == wanted.name).ok_or_else(|| Error::internal("a column went away"))?;
            Ok(match &wanted.declared {
                Some(declared) if own.is_open => (&wanted.name, declared, None),
                _ => (&wanted.name, &own.logical, Some(&own.logical)),
            })
        });
        let types = types.collect::<Result<Vec<_>>>()?;
        let is_strict = scan.is_strict || scan.columns.iter().all(|wanted| wanted.declared.is_none());
        self.parts.iter().try_for_each(|part| {
            let own: Vec<_> =
                types.iter().filter_map(|(name, asked, _)| Some(Wanted::typed(&part.own(name)?.name, asked))).collect();
            // A value that is yet to be widened may then be spelled otherwise.
            let place = |at: usize| {
                let (name, asked, _) = types.get(at)?;
                let found = part
                    .own(name)
                    .filter(|own| own.is_open || self.own(name).is_some_and(|all| all.logical == own.logical))?;
                own.iter().position(|own| own.name == found.name && own.declared.as_ref() == Some(*asked))
            };
            let sifting = if let Rows::Sifted(all) = scan.rows { Some(all.moved(&place)) } else { None };
            let rows = sifting.as_ref().map_or(scan.rows, Rows::Sifted);
            part.table.scan(&Scan { columns: &own, rows, is_strict }, &mut |rows| {
                let column = |(name, _, to): &(&String, &Type, Option<&Type>)| {
                    let values = match part.own(name).and_then(|own| rows.column_by_name(&own.name)) {
                        Some(values) => Arc::clone(values),
                        None => {
                            let value: ArrayRef = Arc::new(LargeStringArray::from(vec![part.partition(name)]));
                            take(&value, &UInt32Array::from_value(0, rows.num_rows()), None)?
                        }
                    };
                    let convert = |to| {
                        conform(&values, to).map_err(|misfit| {
                            part.blob.within(misfit.in_column(name, to)).help("give it one type in all the parts")
                        })
                    };
                    Ok(((*name).clone(), to.map_or_else(|| Ok(Arc::clone(&values)), convert)?))
                };
                sink(table(types.iter().map(column).collect::<Result<_>>()?, rows.num_rows())?)
            })
        })
    }
}

impl Part {
    fn own(&self, column: &str) -> Option<&Described> {
        let name = same_name(column, self.header.iter().map(|own| own.name.as_str()))?;
        self.header.iter().find(|own| own.name == name)
    }

    fn partition(&self, name: &str) -> Option<&str> {
        self.partitions.iter().find(|(own, _)| own == name)?.1.as_deref()
    }
}

fn partition(folder: &str) -> Option<(String, Option<String>)> {
    let decoded = |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
    folder.split_once('=').map(|(name, value)| (decoded(name), (value != NULL_PARTITION).then(|| decoded(value))))
}
