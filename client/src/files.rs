//! Reading and writing users' files, with errors that name them.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use por_protocol::archive::manifest::member_name;
use por_protocol::data::{Database, write_parquet};
use por_protocol::{Error, Kind, Result};

use crate::text::decode;

/// An I/O error as one that names the path, and has a remedy.
pub fn failure(path: &Path, error: &io::Error) -> Error {
    let (kind, why, help) = match error.kind() {
        ErrorKind::NotFound => (Kind::Invalid, "does not exist".to_owned(), "check the path"),
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => {
            (Kind::Unavailable, "cannot be written: the disk is full".to_owned(), "make room, and repeat the command")
        }
        other => (Kind::Invalid, format!("cannot be used: {other}"), "check the path and its permissions"),
    };
    kind.because(format!("`{}` {why}", path.display())).help(help)
}

/// The whole file.
pub fn read(path: &Path) -> Result<Vec<u8>> {
    fs::read(path).map_err(|error| failure(path, &error))
}

/// A text file as any editor saves it.
pub fn read_text(path: &Path) -> Result<String> {
    Ok(decode(&read(path)?, &path.display().to_string())?.replace("\r\n", "\n"))
}

/// Replaces a file whole or not at all. A new one is private to its owner.
pub fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    write_with(path, |mut file| file.write_all(bytes).map_err(|error| failure(path, &error)))
}

/// Like [`write()`], with `fill` writing the content. Missing folders are made.
pub fn write_with(path: &Path, fill: impl FnOnce(&File) -> Result<()>) -> Result<()> {
    let path = &fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let file = fs::create_dir_all(folder)
        .and_then(|()| tempfile::NamedTempFile::new_in(folder))
        .map_err(|error| failure(folder, &error))?;
    fill(file.as_file())?;
    put_in_place(file, path)
}

/// Durably, and with the permissions and if possible the owner of the file that it replaces.
pub(crate) fn put_in_place(file: tempfile::NamedTempFile, path: &Path) -> Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let finish = || {
        let old = fs::metadata(path).ok();
        old.iter().for_each(|old| _ = std::os::unix::fs::fchown(file.as_file(), Some(old.uid()), Some(old.gid())));
        file.as_file().set_permissions(old.map_or(fs::Permissions::from_mode(0o600), |old| old.permissions()))?;
        file.as_file().sync_all()?;
        fs::create_dir_all(folder)?;
        file.persist(path)?;
        File::open(folder)?.sync_all()
    };
    finish().map_err(|error| failure(path, &error))
}

/// Writes `<relation>.parquet` for each relation.
pub fn write_database(folder: &Path, data: &Database) -> Result<()> {
    fs::create_dir_all(folder).map_err(|error| failure(folder, &error))?;
    data.relations().iter().try_for_each(|relation| {
        let rows = relation.rows();
        write_with(&folder.join(member_name(relation.name())), |file| {
            write_parquet(rows.schema(), [Ok(rows.clone())], io::BufWriter::new(file))?
                .flush()
                .map_err(|error| failure(folder, &error))
        })
    })
}

/// Waits until no other `por` holds the file or folder.
pub fn lock(path: &Path) -> Result<File> {
    File::open(path).and_then(|file| file.lock().map(|()| file)).map_err(|error| failure(path, &error))
}
