//! A CSV file's columns, with types, a batch at a time.

use crate::data::sieve::Sieve;
use arrow_array::cast::AsArray;
use arrow_select::filter::filter;
use std::cell::OnceCell;
use std::sync::Arc;

use arrow_array::builder::LargeStringBuilder;
use arrow_array::{ArrayRef, BooleanArray, LargeStringArray};
use por_protocol::data::{Type, conform, table};
use por_protocol::{Error, Result, cores, printable};

use super::header::Header;
use super::numbers::without_currency;
use super::profile::Profile;
use super::records::{Record, Records};
use super::spelling::{Spelling, Subject};
use crate::data::blob::Blob;
use crate::data::formats::table::Table;
use crate::data::source::{Described, Rows, Scan, Sink, Wanted};
use crate::data::spelled::{Retry, Spelled, Way};
use crate::text::{Form, Pieces};

const BATCH_ROWS: usize = 16_384;
/// The header has to be within so much text.
const HEAD_BYTES: usize = 1 << 20;

pub struct Csv {
    pub(super) blob: Blob,
    pub(super) form: Form,
    pub(super) header: Header,
    pub(super) spelled: Spelled,
    profiles: OnceCell<Vec<Profile>>,
    described: OnceCell<Vec<Described>>,
}

impl Csv {
    pub fn open(blob: Blob, spelled: Spelled) -> Result<Self> {
        let (form, mut head, mut is_whole) = (Form::of(blob.stream()?, &blob.name)?, String::new(), false);
        let mut pieces = form.read(blob.stream()?, &blob.name);
        while !is_whole && head.len() < HEAD_BYTES {
            is_whole = pieces.next().transpose()?.map(|piece| head += &piece).is_none();
        }
        drop(pieces);
        let header = Header::find(&head, is_whole, spelled.quotes).map_err(|error| blob.within(error))?;
        let names =
            header.names.iter().map(|name| (name.clone(), arrow_array::new_empty_array(&Type::Null.physical())));
        table(names.collect(), 0).map_err(|error| blob.within(error))?;
        Ok(Self { blob, form, header, spelled, profiles: OnceCell::new(), described: OnceCell::new() })
    }

    pub(super) fn text(&self) -> Result<Pieces<'_>> {
        Ok(self.form.read(self.blob.stream()?, &self.blob.name))
    }

    /// Every record beneath the header, blank or not, until `each` returns false.
    pub(super) fn records(&self, mut each: impl FnMut(&str, &Record) -> Result<bool>) -> Result<()> {
        let Header { preamble, written, syntax, names, line_end } = &self.header;
        let (mut skipped, width) = (preamble.len() + written.len(), names.len());
        let rest = self.text()?.map(|piece| {
            let mut piece = piece?;
            skipped -= piece.drain(..skipped.min(piece.len())).as_str().len();
            Ok(piece)
        });
        let above = format!("{preamble}{written}").matches(if *line_end == "\r" { '\r' } else { '\n' }).count();
        let checked = |text: &str, record: &Record| {
            let count = record.cells(&[]).len();
            if count != width
                && !record.is_blank()
                && (count < width || record.cells(&[]).skip(width).any(|cell| cell.is_some()))
            {
                let delimiter = char::from(syntax.delimiter).escape_default();
                return Err(Error::invalid(format!("line {} has {count} values, and the header {width}", record.line))
                    .help(format!("put quotes round any value that holds `{delimiter}`")));
            }
            each(text, record)
        };
        Records::new(*syntax, 1 + above).read(rest, checked).map_err(|error| self.blob.within(error))
    }

    /// The cells of these columns as they are written, and the line of each row. There is always one batch.
    fn batches(
        &self,
        columns: &[usize],
        mut each: impl FnMut(Vec<LargeStringArray>, &[usize]) -> Result<()>,
    ) -> Result<()> {
        let mut builders = Vec::from_iter(columns.iter().map(|_| LargeStringBuilder::new()));
        let mut finish = |builders: &mut [LargeStringBuilder], lines: &mut Vec<usize>| {
            let done = builders.iter_mut().map(|own| {
                let next = LargeStringBuilder::with_capacity(lines.len(), own.values_slice().len() * 9 / 8);
                std::mem::replace(own, next).finish()
            });
            each(done.collect(), &std::mem::take(lines))
        };
        let mut lines = Vec::new();
        self.records(|_, record| {
            if !record.is_blank() {
                lines.push(record.line);
                for (builder, &at) in builders.iter_mut().zip(columns) {
                    builder.append_option(record.cell(at, &self.spelled.nulls));
                }
            }
            if lines.len() < BATCH_ROWS { Ok(true) } else { finish(&mut builders, &mut lines).map(|()| true) }
        })?;
        finish(&mut builders, &mut lines).map_err(|error| self.blob.within(error))
    }

    pub(super) fn spelling(&self, subject: Subject) -> Spelling {
        let declared = if subject == Subject::Dates { self.spelled.dates } else { self.spelled.decimal };
        let guess = match (self.spelled.retry, subject) {
            (Some(Retry::Guessing { dates, .. }), Subject::Dates) => Some(dates),
            (Some(Retry::Guessing { decimal, .. }), Subject::Numbers) => Some(decimal),
            _ => None,
        };
        let is_guess = declared.is_none() && guess.is_some();
        Spelling { subject, declared: declared.or(guess), is_guess, delimiter: self.header.syntax.delimiter }
    }

    pub(super) fn way(&self, at: usize, subject: Subject) -> Result<Option<Way>> {
        if let Spelling { declared: declared @ Some(_), is_guess: false, .. } = self.spelling(subject) {
            return Ok(declared);
        }
        let all = self.profiles()?;
        Ok(all.get(at).and_then(|own| own.way(subject, all)))
    }

    /// Judged on the whole file.
    fn profiles(&self) -> Result<&[Profile]> {
        if let Some(known) = self.profiles.get() {
            return Ok(known);
        }
        let mut all = vec![Profile::new(Subject::BOTH.map(|subject| self.spelling(subject))); self.header.names.len()];
        self.batches(&(0..all.len()).collect::<Vec<_>>(), |columns, lines| {
            let add = |(profile, cells): (&mut Profile, _)| {
                profile.add(cells, lines);
                Ok(())
            };
            cores::map(all.iter_mut().zip(&columns), lines.len() == BATCH_ROWS, add).map(drop)
        })?;
        Ok(self.profiles.get_or_init(|| all))
    }

    fn logical(&self, column: &Profile, all: &[Profile]) -> Type {
        if self.spelled.is_as_released && column.is_letters() { Type::Text } else { column.logical(all) }
    }

    /// The column's position, and the type to read it as.
    fn find(&self, wanted: &Wanted) -> Result<(usize, Type)> {
        let at = self.header.names.iter().position(|name| *name == wanted.name);
        let at =
            at.ok_or_else(|| self.blob.within(Error::invalid(format!("the column `{}` is missing", wanted.name))))?;
        if let Some(declared) = &wanted.declared {
            return Ok((at, declared.clone()));
        }
        let (all, own) = self.profiles().map(|all| (all, all.get(at)))?;
        let logical = own.map_or(Type::Text, |own| self.logical(own, all));
        if let (Type::Decimal { .. }, Some([one, other])) = (&logical, own.and_then(Profile::twins)) {
            let [file, name, one, other] = [&self.blob.name, &wanted.name, one, other].map(|text| printable(text, 100));
            eprintln!(
                "note: `{file}`: the column `{name}` is read as numbers, so `{one}` and `{other}` are the same; \
                 if they are codes, declare it as `text` under `types` in the contract"
            );
        }
        Ok((at, logical))
    }

    fn typed(
        &self,
        (at, to): (usize, &Type),
        cells: &LargeStringArray,
        lines: &[usize],
        is_strict: bool,
    ) -> Result<ArrayRef> {
        let name = self.header.names.get(at).map_or("", String::as_str);
        let place = |row: usize| format!("line {}, column `{name}`", lines.get(row).copied().unwrap_or_default());
        let rewrite = |subject| self.spelling(subject).rewrite(cells, &|| self.way(at, subject), is_strict, &place);
        let plain: ArrayRef = Arc::new(Subject::of(to).map_or_else(|| Ok(cells.clone()), rewrite)?);
        if !is_strict {
            return Ok(plain);
        }
        let plain = without_currency(&plain).filter(|_| to.physical().is_numeric()).unwrap_or(plain);
        conform(&plain, to).map_err(|misfit| {
            let cell =
                misfit.row.and_then(|row| cells.iter().nth(row)?).map(|cell| format!("`{}`", printable(cell, 60)));
            Error::invalid(format!("{} cannot be read as `{to}` without loss", cell.as_deref().unwrap_or("a value")))
                .within(place(misfit.row.unwrap_or_default()))
                .help(
                    "mend the value; a contract names what stands for NULL under `nulls`, and each type under `types`",
                )
        })
    }
}

impl Table for Csv {
    fn header(&self) -> Result<Vec<Described>> {
        Ok(self.header.names.iter().map(|name| Described::open(name)).collect())
    }

    fn describe(&self) -> Result<Vec<Described>> {
        let all = self.profiles()?;
        let describe = |(name, own): (&String, &Profile)| {
            let logical = self.logical(own, all);
            let nature = (logical == Type::Text).then(|| own.nature(&self.blob.name, name)).flatten();
            Described { logical, nature, ..Described::open(name) }
        };
        Ok(self.described.get_or_init(|| self.header.names.iter().zip(all).map(describe).collect()).clone())
    }

    fn scan(&self, scan: &Scan<'_>, sink: Sink<'_>) -> Result<()> {
        let found = scan.columns.iter().map(|wanted| self.find(wanted)).collect::<Result<Vec<_>>>()?;
        self.batches(&found.iter().map(|(at, _)| *at).collect::<Vec<_>>(), |columns, lines| {
            let (columns, lines) = match scan.rows {
                // Only keys can be tested on cells as they are written, and only an audit may leave a cell unread.
                Rows::Sifted(own) if !scan.is_strict => passing(&own.sieve, columns, lines)?,
                _ => (columns, lines.to_vec()),
            };
            let lines = &lines;
            let typed = scan.columns.iter().zip(&found).zip(&columns).map(|((wanted, (at, to)), cells)| {
                Ok((
                    wanted.name.clone(),
                    self.typed((*at, to), cells, lines, scan.is_strict || wanted.declared.is_none())?,
                ))
            });
            sink(table(typed.collect::<Result<_>>()?, lines.len())?)
        })
    }

    fn size(&self) -> u64 {
        self.blob.size()
    }

    fn spelled(&self) -> Result<Spelled> {
        let proven = |subject| -> Result<_> {
            let all = self.profiles()?;
            let of_subject = all.iter().filter(|own| Subject::of(&own.logical(all)) == Some(subject));
            let ways: Vec<_> = of_subject.filter_map(|own| own.way(subject, all)).collect();
            Ok(ways.first().copied().filter(|first| ways.iter().all(|way| way == first)))
        };
        // A decimal point goes without saying where commas part the values.
        let decimal = proven(Subject::Numbers)?.filter(|_| self.header.syntax.delimiter != b',');
        Ok(self.spelled.or(&Spelled { dates: proven(Subject::Dates)?, decimal, ..Spelled::default() }))
    }
}

fn passing(
    sieve: &Sieve,
    columns: Vec<LargeStringArray>,
    lines: &[usize],
) -> Result<(Vec<LargeStringArray>, Vec<usize>)> {
    let columns = Vec::from_iter(columns.into_iter().map(|own| Some(Arc::new(own) as ArrayRef)));
    let flags = BooleanArray::from(sieve.keeps_of(&columns, lines.len()));
    let kept = columns.iter().flatten().map(|own| Ok(filter(own, &flags)?.as_string().clone()));
    Ok((kept.collect::<Result<_>>()?, flags.values().set_indices().filter_map(|row| lines.get(row).copied()).collect()))
}
