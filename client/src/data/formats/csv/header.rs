//! Finds a CSV file's delimiter and its header.

use por_protocol::{Error, Result};

use super::records::{Record, Records, Syntax};
use crate::data::spelled::Quotes;

const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// How many records show which delimiter a file uses.
const SAMPLE: usize = 50;
const MAX_TITLE_LINES: usize = 10;

#[derive(Clone)]
pub struct Header {
    pub names: Vec<String>,
    pub syntax: Syntax,
    /// What stands above it, such as a title.
    pub preamble: String,
    /// With the end of its line.
    pub written: String,
    pub line_end: &'static str,
}

impl Header {
    /// From the start of a file.
    pub fn find(text: &str, is_whole: bool, quotes: Quotes) -> Result<Self> {
        let (start, delimiter) = place(text, is_whole, quotes);
        let (mut syntax, (preamble, rest)) = (Syntax { delimiter, is_spaced: false, quotes }, text.split_at(start));
        let (mut records, mut header) = (Records::new(syntax, 1 + preamble.matches('\n').count()), Record::default());
        while records.next(rest, is_whole, &mut header)? && header.is_blank() {}
        if header.is_blank() || header.span.is_empty() {
            return Err(Error::invalid("the file is empty").help("it needs at least a row of column names"));
        }
        // A header such as `a, b` shows that the space belongs to the delimiter.
        syntax.is_spaced =
            header.cells(&[]).len() > 1 && header.cells(&[]).skip(1).flatten().all(|name| name.starts_with(' '));
        let written = rest.get(header.span.clone()).unwrap_or_default().to_owned();
        let preamble = text.split_at(start + header.span.start).0.to_owned();
        let mut spaced = Record::default();
        Records::new(syntax, header.line).next(&written, true, &mut spaced)?;
        let mut names: Vec<_> = spaced.cells(&[]).map(|name| name.unwrap_or_default().trim().to_owned()).collect();
        names.truncate(names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1));
        let line_end = ["\r\n", "\r"].into_iter().find(|end| written.ends_with(end)).unwrap_or("\n");
        Ok(Self { names, syntax, preamble, written, line_end })
    }

    pub fn between(&self) -> String {
        format!("{}{}", char::from(self.syntax.delimiter), if self.syntax.is_spaced { " " } else { "" })
    }
}

/// Where the header starts, and the delimiter. Narrower lines above it are a title.
fn place(text: &str, is_whole: bool, quotes: Quotes) -> (usize, u8) {
    // Excel's way of declaring it.
    if let Some((&delimiter, rest)) =
        text.as_bytes().strip_prefix(b"sep=").and_then(<[u8]>::split_first).filter(|(own, _)| own.is_ascii())
    {
        return (text.len() - rest.trim_ascii_start().len(), delimiter);
    }
    let judge = |delimiter: u8| {
        let (mut records, mut record) =
            (Records::new(Syntax { delimiter, is_spaced: false, quotes }, 1), Record::default());
        let all = std::iter::from_fn(|| records.next(text, is_whole, &mut record).ok()?.then(|| record.clone()));
        let sample: Vec<_> = all.filter(|record| !record.is_blank()).take(SAMPLE).collect();
        let filled = |record: &Record| record.cells(&[]).flatten().filter(|cell| !cell.trim().is_empty()).count();
        let first = sample.iter().take(MAX_TITLE_LINES).position(|record| filled(record) > 1)?;
        let titles = (first + 1..MAX_TITLE_LINES).find(|&at| is_header_beneath_titles(&sample, at)).unwrap_or(first);
        let (start, count) = sample.get(titles).map(|header| (header.span.start, header.cells(&[]).len()))?;
        let fitting = sample.iter().skip(titles).filter(|record| record.cells(&[]).len() == count).count();
        Some(((fitting, count), (start, delimiter)))
    };
    DELIMITERS.into_iter().rev().filter_map(judge).max_by_key(|(fit, _)| *fit).map_or((0, b','), |(_, found)| found)
}

/// Strict, since a header that lacks a name must stay an error, and not make a header of the first row.
fn is_header_beneath_titles(sample: &[Record], at: usize) -> bool {
    let Some((titles, [header, rows @ ..])) = sample.split_at_checked(at) else { return false };
    let is_name = |cell: &str| cell.trim_start().starts_with(|first: char| first.is_alphabetic() || first == '_');
    titles.iter().all(|title| width(title) < width(header))
        && header.cells(&[]).take(width(header)).all(|cell| cell.is_some_and(is_name))
        && !rows.is_empty()
        && rows.iter().all(|row| row.cells(&[]).len() == header.cells(&[]).len())
}

/// Without the empty cells that a spreadsheet pads a line with.
fn width(record: &Record) -> usize {
    record.cells(&[]).zip(1..).filter_map(|(cell, count)| cell.and(Some(count))).last().unwrap_or(0)
}
