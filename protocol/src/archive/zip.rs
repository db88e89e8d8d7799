//! ZIP files, read strictly: readers disagree about odd ones, and both parties must see the same members.

use std::io::{Cursor, Read, Write};

use bytes::Bytes;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use crate::limits::{self, Budget, at_most};
use crate::{Error, Result, printable};

/// Each file's name and content, in the archive's order.
pub type Members = Vec<(String, Bytes)>;

/// Judges by the first two bytes alone.
pub fn is_zip(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK")
}

/// Stores members as they are: Parquet is compressed already.
pub fn pack(members: &Members) -> Result<Vec<u8>> {
    let size = members.iter().map(|(name, bytes)| 2 * name.len() + bytes.len() + 200).sum::<usize>();
    let mut writer = ZipWriter::new(Cursor::new(Vec::with_capacity(size + 200)));
    for (name, bytes) in members {
        let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
        writer.start_file(name, options.large_file(bytes.len() >= u32::MAX as usize)).map_err(Error::internal)?;
        writer.write_all(bytes).map_err(Error::internal)?;
    }
    Ok(writer.finish().map_err(Error::internal)?.into_inner())
}

/// The files, in order. Absolute paths, links and repeated members are refused.
pub fn unpack(bytes: &[u8]) -> Result<Members> {
    unpack_within(bytes, &Budget::default())
}

/// Like [`unpack`], and spends each member's size from `budget` before inflating it.
pub fn unpack_within(bytes: &[u8], budget: &Budget) -> Result<Members> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    at_most(archive.len(), limits::ARCHIVE_MEMBERS, "members in an archive")?;
    // The reader keeps only the last of several members with one name.
    if directory_entries(bytes.get(archive.central_directory_start() as usize..).unwrap_or_default()) != archive.len() {
        return Err(Error::invalid("the archive repeats a member").help("give each file a name of its own"));
    }
    let mut members = Vec::new();
    for position in 0..archive.len() {
        let mut member = archive.by_index(position).map_err(damaged)?;
        let name = member.name().map_err(damaged)?.into_owned();
        let escapes = name.starts_with('/') || name.contains(['\\', ':']) || name.split('/').any(|part| part == "..");
        if escapes || member.is_symlink() {
            let what = if escapes { "has a path that leads outside it" } else { "is a link" };
            return Err(Error::invalid(format!("the archive's member `{}` {what}", printable(&name, 100)))
                .help("pack plain files"));
        }
        if member.is_dir() {
            continue;
        }
        let size = member.size();
        budget.spend(size as usize)?;
        let mut content = Vec::with_capacity((size as usize).min(bytes.len()));
        if member.by_ref().take(size + 1).read_to_end(&mut content).map_err(damaged)? as u64 != size {
            return Err(damaged("a member is not of the size that it declares"));
        }
        members.push((name, content.into()));
    }
    Ok(members)
}

fn directory_entries(mut directory: &[u8]) -> usize {
    const FIXED_PART: usize = 46;
    let mut count = 0;
    while let (true, Some(&[a, b, c, d, e, f])) = (directory.starts_with(b"PK\x01\x02"), directory.get(28..34)) {
        let name_extra_and_comment: usize =
            [[a, b], [c, d], [e, f]].map(|length| usize::from(u16::from_le_bytes(length))).iter().sum();
        directory = directory.get(FIXED_PART + name_extra_and_comment..).unwrap_or_default();
        count += 1;
    }
    count
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!("this is not a readable ZIP file: {cause}"))
        .help("pack it again, stored or deflated, without a password")
}
