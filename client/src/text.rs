//! Text in the encodings that editors and spreadsheets save, a piece at a time.

use std::io::{self, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use por_protocol::{Error, Result};

const PIECE: usize = 1 << 20;
const MARK: &str = "\u{FEFF}";
/// How files that are no text start.
const SIGNATURES: [(&[u8], &str); 5] = [
    (b"PK\x03\x04", "a workbook or a ZIP file"),
    (b"\xD0\xCF\x11\xE0", "an old or an encrypted workbook"),
    (b"SQLite format 3\0", "an SQLite database"),
    (b"%PDF-", "a PDF file"),
    (b"ARROW1\0", "an Arrow file"),
];

#[derive(Clone, Copy)]
pub struct Form {
    encoding: &'static Encoding,
    has_mark: bool,
}

/// Yields the text of a file, without its byte-order mark.
pub struct Pieces<'a> {
    input: Box<dyn Read + 'a>,
    decoder: Option<Decoder>,
    name: &'a str,
    line: usize,
}

pub fn decode(bytes: &[u8], name: &str) -> Result<String> {
    Form::of(bytes, name)?.read(Box::new(bytes), name).collect()
}

impl Form {
    pub const PLAIN: Self = Self { encoding: UTF_8, has_mark: false };

    /// Only a file that is not marked, and is not UTF-16, is read to its end.
    pub fn of(mut input: impl Read, name: &str) -> Result<Self> {
        let mut bytes = piece(&mut input, name)?;
        if let Some((_, what)) = SIGNATURES.iter().find(|(start, _)| bytes.starts_with(start)) {
            return Err(Error::invalid(format!("`{name}` is not text, but {what}"))
                .help("give it its true extension, or save it as CSV"));
        }
        match (Encoding::for_bom(&bytes), bytes.as_slice()) {
            (Some((encoding, _)), _) => return Ok(Self { encoding, has_mark: true }),
            (None, [1..=255, 0, _, 0, ..]) => return Ok(Self { encoding: UTF_16LE, has_mark: false }),
            (None, [0, 1..=255, 0, _, ..]) => return Ok(Self { encoding: UTF_16BE, has_mark: false }),
            _ => {}
        }
        // A few stray bytes in UTF-8 are damage, not another encoding.
        let (mut sound, mut stray) = (0, 0);
        while !bytes.is_empty() {
            let next = piece(&mut input, name)?;
            // The last character may go on in the next piece.
            let carried = bytes.iter().rev().take(3).position(|byte| *byte >= 0xC0).filter(|_| !next.is_empty());
            let (whole, rest) = bytes.split_at(bytes.len() - carried.map_or(0, |back| back + 1));
            for chunk in Some(whole).filter(|own| !own.is_ascii()).into_iter().flat_map(<[u8]>::utf8_chunks) {
                sound += chunk.valid().bytes().filter(|byte| !byte.is_ascii()).count();
                stray += chunk.invalid().len();
            }
            bytes = if rest.is_empty() { next } else { [rest, &next].concat() };
        }
        if stray == 0 || sound > stray {
            return Ok(Self::PLAIN);
        }
        eprintln!("note: `{name}` is not UTF-8, and is read as Windows-1252");
        Ok(Self { encoding: WINDOWS_1252, has_mark: false })
    }

    pub fn read<'a>(self, input: Box<dyn Read + 'a>, name: &'a str) -> Pieces<'a> {
        Pieces { input, decoder: Some(self.encoding.new_decoder_with_bom_removal()), name, line: 1 }
    }

    /// What a file of this form starts with.
    pub fn mark(self) -> &'static str {
        if self.has_mark { MARK } else { "" }
    }

    pub fn encode(self, text: &str) -> Result<Vec<u8>> {
        match self.encoding {
            encoding if encoding == UTF_16LE => Ok(text.encode_utf16().flat_map(u16::to_le_bytes).collect()),
            encoding if encoding == UTF_16BE => Ok(text.encode_utf16().flat_map(u16::to_be_bytes).collect()),
            encoding => match encoding.encode(text) {
                (bytes, _, false) => Ok(bytes.into_owned()),
                _ => Err(Error::invalid(format!("a value cannot be written in {}", encoding.name()))
                    .help("save the file as UTF-8 first")),
            },
        }
    }
}

impl Pieces<'_> {
    fn decode(&mut self, mut decoder: Decoder) -> Result<String> {
        let bytes = piece(&mut self.input, self.name)?;
        let mut text =
            String::with_capacity(decoder.max_utf8_buffer_length_without_replacement(bytes.len()).unwrap_or(0));
        let (outcome, _) = decoder.decode_to_string_without_replacement(&bytes, &mut text, bytes.is_empty());
        let nul = memchr::memchr(0, text.as_bytes());
        self.line += memchr::memchr_iter(b'\n', text.split_at(nul.unwrap_or(text.len())).0.as_bytes()).count();
        let (what, help) = match (nul, outcome) {
            (Some(_), _) => {
                ("a NUL character", "remove it; if the file was cut off while it was written, export it again")
            }
            (None, DecoderResult::Malformed(..)) => {
                ("a byte of another encoding", "mend that line, and save the file as UTF-8")
            }
            _ => {
                self.decoder = (!bytes.is_empty()).then_some(decoder);
                return Ok(text);
            }
        };
        let (name, encoding, line) = (self.name, decoder.encoding().name(), self.line);
        Err(Error::invalid(format!("`{name}` is not valid {encoding} text: line {line} has {what}")).help(help))
    }
}

impl Iterator for Pieces<'_> {
    type Item = Result<String>;

    fn next(&mut self) -> Option<Result<String>> {
        self.decoder.take().map(|decoder| self.decode(decoder))
    }
}

pub fn unreadable(name: &str, error: io::Error) -> Error {
    error.downcast().unwrap_or_else(|error| {
        Error::invalid(format!("`{name}` cannot be read: {error}"))
            .help("if it is damaged or cut short, export it again")
    })
}

fn piece(input: &mut impl Read, name: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(PIECE);
    input.take(PIECE as u64).read_to_end(&mut bytes).map(|_| bytes).map_err(|error| unreadable(name, error))
}
