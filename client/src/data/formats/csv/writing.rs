//! A CSV file with more in it. What it holds already is copied as it is.

use std::fs::File;
use std::io::Write;

use arrow_array::{LargeStringArray, RecordBatch, new_null_array};
use por_protocol::Result;
use por_protocol::data::{Type, texts};

use super::spelling::Subject;
use super::style::{has_a_way, styled};
use super::table::Csv;
use crate::data::blob::{Blob, Packing};
use crate::data::formats::table::Writer;
use crate::data::names::names_of;
use crate::data::spelled::{Quotes, Way};

const SAMPLE_ROWS: usize = 1000;
const PIECE: usize = 1 << 20;

pub struct CsvWriter(pub Csv);

/// A column's first cells, and whether the file quotes them all.
#[derive(Clone)]
struct Sample {
    cells: Vec<String>,
    is_quoted: bool,
}

/// The text of a new file.
pub fn header_line(name: &str, outline: &RecordBatch) -> String {
    let names: Vec<_> = names_of(outline).map(|name| quoted(name, false)).collect();
    names.join(if name.to_lowercase().contains(".tsv") { "\t" } else { "," }) + "\n"
}

impl CsvWriter {
    fn samples(&self) -> Result<Vec<Sample>> {
        let (mut all, mut rows) = (vec![Sample { cells: Vec::new(), is_quoted: true }; self.0.header.names.len()], 0);
        self.0.records(|_, record| {
            for ((sample, cell), at) in all.iter_mut().zip(record.cells(&self.0.spelled.nulls)).zip(0..) {
                sample.is_quoted &= cell.is_none() || record.is_quoted(at);
                sample.cells.extend(cell.map(str::trim).filter(|cell| !cell.is_empty()).map(str::to_owned));
            }
            rows += 1;
            Ok(rows < SAMPLE_ROWS)
        })?;
        Ok(all)
    }

    /// The way of a column's own cells, and for numbers else that of the others, or else the custom of the delimiter.
    fn way(&self, at: usize, subject: Subject, samples: &[Sample]) -> Result<Option<Way>> {
        let spelling = self.0.spelling(subject);
        let shows = |sample: &Sample| {
            sample.cells.iter().all(|cell| spelling.can_read(cell))
                && has_a_way(&sample.cells, |cell| spelling.readings(cell))
        };
        let others = (0..samples.len()).filter(|_| subject == Subject::Numbers);
        let Some((at, sample)) =
            [at].into_iter().chain(others).find_map(|at| Some((at, samples.get(at).filter(|own| shows(own))?)))
        else {
            return Ok(spelling
                .declared
                .or((subject == Subject::Numbers && spelling.delimiter == b';').then_some(Way::Second)));
        };
        let proven = sample.cells.iter().find_map(|cell| match spelling.readings(cell) {
            [Some(_), None] => Some(Way::First),
            [None, Some(_)] => Some(Way::Second),
            _ => None,
        });
        let way = spelling.declared.or(proven).map_or_else(|| self.0.way(at, subject), |way| Ok(Some(way)))?;
        // A new fraction would settle what the old cells mean.
        let doubtful = sample.cells.iter().find(|cell| matches!(spelling.readings(cell), [one, other] if one != other));
        match doubtful.filter(|_| way.is_none() && subject == Subject::Numbers) {
            Some(cell) => Err(self.0.blob.within(spelling.refusal(cell, true))),
            None => Ok(way),
        }
    }

    /// The rows as lines. `extra` names a column that goes before the file's own.
    fn lines(&self, rows: &RecordBatch, extra: Option<&str>) -> Result<String> {
        let (Csv { header, spelled, .. }, samples) = (&self.0, self.samples()?);
        let mut columns: Vec<(LargeStringArray, bool)> = Vec::new();
        columns.extend(
            extra.and_then(|name| rows.column_by_name(name)).map(texts).transpose()?.map(|cells| (cells, false)),
        );
        for ((name, sample), at) in header.names.iter().zip(&samples).zip(0..) {
            let values = rows
                .column_by_name(name)
                .cloned()
                .unwrap_or_else(|| new_null_array(&Type::Text.physical(), rows.num_rows()));
            let subject = Type::of(values.data_type()).and_then(|own| Subject::of(&own));
            let way = subject.map(|subject| self.way(at, subject, &samples)).transpose()?.flatten();
            columns.push((styled(&values, &sample.cells, way)?, sample.is_quoted && !sample.cells.is_empty()));
        }
        let has_backslashes = header.syntax.quotes == Quotes::AfterBackslash;
        let cell = |cell: Option<&str>, is_quoted: bool| match cell {
            None => spelled.nulls.first().cloned().unwrap_or_default(),
            Some(cell) if has_backslashes && cell.contains(['"', '\\']) => {
                format!("\"{}\"", cell.replace('\\', "\\\\").replace('"', "\\\""))
            }
            Some(cell) if !is_quoted && header.syntax.delimiter != b',' && is_decimal(cell) => cell.to_owned(),
            Some(cell) => quoted(
                cell,
                is_quoted
                    || cell.contains(char::from(header.syntax.delimiter))
                    || spelled.nulls.iter().any(|null| null == cell),
            ),
        };
        let mut columns: Vec<_> =
            columns.iter().map(|(cells, is_quoted)| cells.iter().map(|own| cell(own, *is_quoted))).collect();
        let between = header.between();
        Ok((0..rows.num_rows())
            .map(|_| columns.iter_mut().filter_map(Iterator::next).collect::<Vec<_>>().join(&between) + header.line_end)
            .collect())
    }

    /// All that stands above the first row.
    fn head(&self, extra: Option<&str>) -> String {
        let Csv { header, form, .. } = &self.0;
        let extra = extra.map(|name| quoted(name, false) + &header.between()).unwrap_or_default();
        format!("{}{}{extra}{}", form.mark(), header.preamble, header.written)
    }

    fn put(&self, text: &str, out: &mut dyn Write) -> Result<()> {
        let Csv { blob, form, .. } = &self.0;
        Packing::of(blob)?.write(&form.encode(text)?, out).map_err(|error| blob.unwritable(&error))
    }

    fn ends_a_line(blob: &Blob, csv: &Csv) -> Result<bool> {
        let ends = |text: &str| text.ends_with(['\n', '\r']);
        match blob.last_bytes(2)? {
            Some(last) => Ok(["\n", "\r"].iter().any(|end| csv.form.encode(end).is_ok_and(|end| last.ends_with(&end)))),
            None => csv
                .text()?
                .try_fold(false, |before, piece| piece.map(|own| if own.is_empty() { before } else { ends(&own) })),
        }
    }
}

impl Writer for CsvWriter {
    fn with_rows(&self, rows: &RecordBatch, out: &mut File) -> Result<()> {
        let Csv { blob, header, .. } = &self.0;
        let start = if Self::ends_a_line(blob, &self.0)? { "" } else { header.line_end };
        blob.copy_to(out)?;
        self.put(&format!("{start}{}", self.lines(rows, None)?), out)
    }

    fn sibling(&self, rows: &RecordBatch, out: &mut File) -> Result<()> {
        let extra = names_of(rows).find(|name| !self.0.header.names.iter().any(|own| own == name));
        let head = self.head(extra);
        self.put(
            &format!("{}{}{}", head.trim_end_matches(['\r', '\n']), self.0.header.line_end, self.lines(rows, extra)?),
            out,
        )
    }

    fn with_counter(&self, name: &str, first: i64, out: &mut File) -> Result<()> {
        let (mut text, mut numbers, between) = (self.head(Some(name)), first.., self.0.header.between());
        self.0.records(|whole, record| {
            if !record.is_blank() {
                text.extend([numbers.next().unwrap_or_default().to_string().as_str(), &between]);
            }
            text += whole.get(record.span.clone()).unwrap_or_default();
            if text.len() < PIECE { Ok(true) } else { self.put(&std::mem::take(&mut text), out).map(|()| true) }
        })?;
        self.put(&text, out)
    }
}

fn is_decimal(cell: &str) -> bool {
    !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit() || b"-,".contains(&byte))
}

fn quoted(cell: &str, always: bool) -> String {
    if always || cell.is_empty() || cell.starts_with(' ') || cell.contains([',', ';', '\t', '|', '"', '\r', '\n']) {
        format!("\"{}\"", cell.replace('"', "\"\""))
    } else {
        cell.to_owned()
    }
}
