//! A file's bytes, fetched a piece at a time, so that columns that are not wanted are never read.

use std::io::{self, BufReader, Read};
use std::sync::Arc;

use bytes::Bytes;
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::{ChunkReader, Length};

/// Enough for most pages' headers.
const READ_AHEAD: usize = 1024;

/// Bytes that can be read at any offset, such as a file's or an object's.
pub trait Content: Send + Sync {
    /// In bytes.
    fn size(&self) -> u64;
    /// Only asked for bytes that are within its size.
    fn piece(&self, start: u64, length: usize) -> io::Result<Bytes>;
}

#[derive(Clone)]
pub(super) struct Source(pub Arc<dyn Content>);

pub(super) struct Cursor(Source, u64);

impl Content for Bytes {
    fn size(&self) -> u64 {
        self.len() as u64
    }

    fn piece(&self, start: u64, length: usize) -> io::Result<Bytes> {
        Ok(self.slice(start as usize..start as usize + length))
    }
}

impl Length for Source {
    fn len(&self) -> u64 {
        self.0.size()
    }
}

impl ChunkReader for Source {
    type T = BufReader<Cursor>;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        Ok(BufReader::with_capacity(READ_AHEAD, Cursor(self.clone(), start)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        if start.saturating_add(length as u64) > self.len() {
            return Err(ParquetError::EOF("it is cut short".to_owned()));
        }
        Ok(self.0.piece(start, length)?)
    }
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Self(source, at) = self;
        let length = source.len().saturating_sub(*at).min(buffer.len() as u64) as usize;
        buffer.split_at_mut(length).0.copy_from_slice(&source.get_bytes(*at, length)?);
        *at += length as u64;
        Ok(length)
    }
}
