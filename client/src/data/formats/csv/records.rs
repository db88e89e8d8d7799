//! Splits CSV text into records, a piece of the file at a time.

use std::ops::Range;

use csv_core::{ReadFieldResult, Reader, ReaderBuilder};
use por_protocol::{Error, Result};

use crate::data::spelled::Quotes;

/// A quote that is never closed would otherwise make one record of the rest of a file.
const MOST_RECORD_BYTES: usize = 1 << 30;

#[derive(Clone, Copy)]
pub struct Syntax {
    pub delimiter: u8,
    /// Whether a space after a delimiter is part of it.
    pub is_spaced: bool,
    pub quotes: Quotes,
}

#[derive(Clone, Default)]
pub struct Record {
    /// Its place in the text, with the end of its line.
    pub span: Range<usize>,
    pub line: usize,
    values: String,
    /// Where each cell is among the values, and whether it is quoted.
    cells: Vec<(Range<usize>, bool)>,
}

pub struct Records {
    syntax: Syntax,
    reader: Reader,
    buffer: Vec<u8>,
    /// The line that the next record is looked for on.
    line: usize,
}

impl Record {
    /// None for a cell that is empty and not quoted, or is one of `nulls`.
    pub fn cells<'a>(&'a self, nulls: &[String]) -> impl ExactSizeIterator<Item = Option<&'a str>> {
        (0..self.cells.len()).map(move |at| self.cell(at, nulls))
    }

    #[inline]
    pub fn cell(&self, at: usize, nulls: &[String]) -> Option<&str> {
        let (place, is_quoted) = self.cells.get(at)?;
        let is_null = |cell: &str| cell.is_empty() || nulls.iter().any(|null| null == cell);
        self.values.get(place.clone()).filter(|cell| *is_quoted || !is_null(cell))
    }

    pub fn is_quoted(&self, at: usize) -> bool {
        self.cells.get(at).is_some_and(|(_, is_quoted)| *is_quoted)
    }

    pub fn is_blank(&self) -> bool {
        self.cells.iter().all(|(place, _)| self.values.get(place.clone()).is_none_or(|own| own.trim_start().is_empty()))
    }
}

impl Records {
    pub fn new(syntax: Syntax, line: usize) -> Self {
        let escape = (syntax.quotes == Quotes::AfterBackslash).then_some(b'\\');
        Self {
            syntax,
            reader: ReaderBuilder::new().delimiter(syntax.delimiter).escape(escape).build(),
            buffer: vec![0; 1024],
            line,
        }
    }

    /// Calls `each` with the text that a record is in and with the record, blank or not, until it returns false.
    pub fn read(
        &mut self,
        mut pieces: impl Iterator<Item = Result<String>>,
        mut each: impl FnMut(&str, &Record) -> Result<bool>,
    ) -> Result<()> {
        let (mut text, mut record) = (String::new(), Record::default());
        loop {
            // Doubling, so that a long record is not parsed again for each piece.
            let (wanted, mut is_whole) = (2 * text.len(), false);
            while !is_whole && text.len() <= wanted {
                is_whole = pieces.next().transpose()?.map(|piece| text += &piece).is_none();
            }
            record.span = 0..0;
            while self.next(&text, is_whole || text.len() > MOST_RECORD_BYTES, &mut record)? {
                if !each(&text, &record)? {
                    return Ok(());
                }
            }
            if is_whole {
                return Ok(());
            }
            text.drain(..record.span.end);
        }
    }

    /// Reads the record after `record` in its place. Returns false if the text ends before that does.
    pub fn next(&mut self, text: &str, is_whole: bool, record: &mut Record) -> Result<bool> {
        let (start, delimiter) = (record.span.end, self.syntax.delimiter);
        let (mut at, mut lines) = (start, 1);
        record.values.clear();
        record.cells.clear();
        if let Some(end) = self.unquoted(text, record) {
            (record.span, record.line, self.line) = (start..end, self.line, self.line + 1);
            return Ok(true);
        }
        let end = loop {
            let (rest, first) = (text.get(at..).unwrap_or_default(), record.values.len());
            let length = if rest.starts_with('"') {
                let Some(length) = self.quoted(rest, is_whole, &mut record.values)? else { return Ok(false) };
                lines += memchr::memchr_iter(b'\n', rest.split_at(length).0.as_bytes()).count();
                length
            } else {
                let length = memchr::memchr3(delimiter, b'\n', b'\r', rest.as_bytes()).unwrap_or(rest.len());
                record.values.push_str(rest.split_at(length).0);
                length
            };
            record.cells.push((first..record.values.len(), rest.starts_with('"')));
            at += length;
            match rest.as_bytes().split_at(length).1 {
                [] | [_] if !is_whole => return Ok(false),
                [] if at == start => return Ok(false),
                [] => break at,
                [b'\r', b'\n', ..] => break at + 2,
                [b'\r' | b'\n', ..] => break at + 1,
                [_, b' ', ..] if self.syntax.is_spaced => at += 2,
                _ => at += 1,
            }
        };
        (record.span, record.line, self.line) = (start..end, self.line, self.line + lines);
        Ok(true)
    }

    /// A short cut for a line that has no quote, and is followed by more. Returns its end.
    fn unquoted(&self, text: &str, record: &mut Record) -> Option<usize> {
        let rest = text.get(record.span.end..).filter(|_| !self.syntax.is_spaced)?;
        let (line, after) = rest.split_at(memchr::memchr3(b'\n', b'\r', b'"', rest.as_bytes())?);
        let ending = match after.as_bytes() {
            [b'\r', b'\n', ..] => 2,
            [b'\r' | b'\n', _, ..] => 1,
            _ => return None,
        };
        record.values.push_str(line);
        let mut start = 0;
        for (at, byte) in line.bytes().enumerate() {
            if byte == self.syntax.delimiter {
                record.cells.push((std::mem::replace(&mut start, at + 1)..at, false));
            }
        }
        record.cells.push((start..line.len(), false));
        Some(record.span.end + line.len() + ending)
    }

    /// Adds the value of the quoted cell that `text` starts with, and returns its length there.
    fn quoted(&mut self, text: &str, is_whole: bool, values: &mut String) -> Result<Option<usize>> {
        self.reader.reset();
        let (mut read, mut written) = (0, 0);
        let length = loop {
            let (input, output) = (text.as_bytes().split_at(read).1, self.buffer.split_at_mut(written).1);
            let (outcome, taken, given) = self.reader.read_field(input, output);
            (read, written) = (read + taken, written + given);
            match outcome {
                ReadFieldResult::OutputFull => self.buffer.resize(2 * self.buffer.len(), 0),
                ReadFieldResult::Field { .. } => break read - 1,
                _ if is_whole => break read,
                _ => return Ok(None),
            }
        };
        let cell = text.split_at(length).0;
        let inner = cell.trim_end_matches(' ').get(1..).and_then(|rest| rest.strip_suffix('"'));
        let refusal = |what: &str| {
            let help = "write a quote within a value twice; if the file has `\\\"` for one, add `?escape=backslash` to the path";
            Err(Error::invalid(format!("a quote on line {} is {what}", self.line)).help(help))
        };
        match (inner, self.syntax.quotes) {
            (Some(inner), _) if !inner.contains(['"', '\\']) && inner.len() + 2 == cell.len() => values.push_str(inner),
            (Some(inner), Quotes::AfterBackslash) => match unescaped(inner) {
                Some(value) => values.push_str(&value),
                None => return refusal("never closed"),
            },
            (None, _) => return refusal("never closed"),
            (Some(inner), _) if inner.matches('"').count() % 2 == 1 => return refusal("never closed"),
            (Some(inner), Quotes::Doubled) if inner.replace("\"\"", "").contains('"') => {
                return refusal("within a value, and not doubled");
            }
            _ => values.push_str(&String::from_utf8_lossy(self.buffer.split_at(written).0)),
        }
        Ok(Some(length))
    }
}

/// A backslash before anything but a quote or a backslash stays, as in a Windows path.
fn unescaped(inner: &str) -> Option<String> {
    let (mut characters, mut value) = (inner.chars().peekable(), String::new());
    while let Some(own) = characters.next() {
        value.push(match own {
            '\\' => {
                characters.peek().copied().map(|_| characters.next_if(|next| "\"\\".contains(*next)).unwrap_or(own))?
            }
            '"' => characters.next_if_eq(&'"')?,
            other => other,
        });
    }
    Some(value)
}
