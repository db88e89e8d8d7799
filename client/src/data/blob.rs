//! A file's bytes, wherever they are. It holds nothing open, since a table may have more parts than a process may.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use por_protocol::data::Content;
use por_protocol::{Error, Result};

use crate::files;
use crate::text::unreadable;

#[derive(Clone)]
pub struct Blob {
    /// For messages, and to tell its format by.
    pub name: String,
    place: Place,
}

#[derive(Clone)]
enum Place {
    Disk(PathBuf),
    Elsewhere(Open),
}

#[derive(Clone)]
pub struct Open(Arc<dyn Content>);

struct OnDisk(File, u64);

struct Cursor(Open, u64);

/// How a text file is compressed. Either kind may be several compressed pieces, end to end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Packing {
    Plain,
    Gzip,
    Zstd,
}

impl Blob {
    pub fn on_disk(name: &str, path: PathBuf) -> Self {
        Self { name: name.to_owned(), place: Place::Disk(path) }
    }

    pub fn of(name: &str, content: impl Content + 'static) -> Self {
        Self { name: name.to_owned(), place: Place::Elsewhere(Open(Arc::new(content))) }
    }

    pub fn path(&self) -> Option<&Path> {
        if let Place::Disk(path) = &self.place { Some(path) } else { None }
    }

    pub fn open(&self) -> Result<Open> {
        match &self.place {
            Place::Elsewhere(open) => Ok(open.clone()),
            Place::Disk(path) => {
                let file = File::open(path).and_then(|file| file.metadata().map(|about| OnDisk(file, about.len())));
                Ok(Open(Arc::new(file.map_err(|error| files::failure(path, &error))?)))
            }
        }
    }

    /// 0 if it cannot be opened.
    pub fn size(&self) -> u64 {
        self.open().map_or(0, |own| own.size())
    }

    /// Up to so many.
    pub fn first_bytes(&self, count: u64) -> Result<Bytes> {
        let open = self.open()?;
        open.piece(0, open.size().min(count) as usize).map_err(|error| unreadable(&self.name, error))
    }

    /// None if it is compressed.
    pub fn last_bytes(&self, count: u64) -> Result<Option<Bytes>> {
        let (open, is_plain) = (self.open()?, Packing::of(self)? == Packing::Plain);
        let last = is_plain.then(|| open.piece(open.size().saturating_sub(count), open.size().min(count) as usize));
        last.transpose().map_err(|error| unreadable(&self.name, error))
    }

    /// Its bytes, decompressed if they are compressed.
    pub fn stream(&self) -> Result<Box<dyn Read>> {
        let plain = Cursor(self.open()?, 0);
        Ok(match Packing::of(self)? {
            Packing::Plain => Box::new(plain),
            Packing::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(BufReader::with_capacity(1 << 16, plain))),
            Packing::Zstd => Box::new(zstd::Decoder::new(plain).map_err(|error| unreadable(&self.name, error))?),
        })
    }

    pub fn copy_to(&self, out: &mut File) -> Result<()> {
        let copied = match self.path() {
            // The kernel copies it, and some file systems only share its blocks.
            Some(path) => File::open(path).and_then(|mut file| io::copy(&mut file, out)),
            None => io::copy(&mut Cursor(self.open()?, 0), out),
        };
        copied.map(drop).map_err(|error| self.unwritable(&error))
    }

    /// Names the file in an error, once.
    pub fn within(&self, error: Error) -> Error {
        let name = format!("`{}`", self.name);
        if error.message.starts_with(&name) { error } else { error.within(name) }
    }

    pub fn unwritable(&self, error: &io::Error) -> Error {
        files::failure(Path::new(&self.name), error)
    }
}

impl Packing {
    pub fn of(blob: &Blob) -> Result<Self> {
        Ok(match *blob.first_bytes(4)? {
            [0x1F, 0x8B, ..] => Self::Gzip,
            [0x28, 0xB5, 0x2F, 0xFD] | [0x50..=0x5F, 0x2A, 0x4D, 0x18] => Self::Zstd,
            _ => Self::Plain,
        })
    }

    /// What a name says, and the name without that.
    pub fn of_name(name: &str) -> (Self, &str) {
        match name.rsplit_once('.').map(|(stem, extension)| (stem, extension.to_lowercase())) {
            Some((stem, extension)) if extension == "gz" => (Self::Gzip, stem),
            Some((stem, extension)) if extension == "zst" || extension == "zstd" => (Self::Zstd, stem),
            _ => (Self::Plain, name),
        }
    }

    /// Writes one more piece.
    pub fn write(self, bytes: &[u8], out: &mut dyn Write) -> io::Result<()> {
        match self {
            Self::Plain => out.write_all(bytes),
            Self::Zstd => zstd::stream::copy_encode(bytes, out, 0),
            Self::Gzip => {
                let mut encoder = flate2::write::GzEncoder::new(out, flate2::Compression::default());
                encoder.write_all(bytes).and_then(|()| encoder.try_finish())
            }
        }
    }
}

impl Content for Open {
    fn size(&self) -> u64 {
        self.0.size()
    }

    fn piece(&self, start: u64, length: usize) -> io::Result<Bytes> {
        self.0.piece(start, length)
    }
}

impl Content for OnDisk {
    fn size(&self) -> u64 {
        self.1
    }

    fn piece(&self, start: u64, length: usize) -> io::Result<Bytes> {
        let mut bytes = vec![0; length];
        self.0.read_exact_at(&mut bytes, start).map(|()| bytes.into())
    }
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = (self.0.size() - self.1).min(buffer.len() as u64) as usize;
        buffer.split_at_mut(length).0.copy_from_slice(&self.0.piece(self.1, length)?);
        self.1 += length as u64;
        Ok(length)
    }
}
