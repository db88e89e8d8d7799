//! Files that have been written anew, and take the old ones' places only when they are committed.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use por_protocol::{Kind, Result, archive};
use tempfile::NamedTempFile;

use super::listing::{Form, Listing};
use crate::data::blob::Blob;
use crate::files;

/// Hidden, so that nothing takes one that a killed process left for a table or a part.
const UNFINISHED: &str = ".por-unfinished-";

pub struct Changes {
    files: BTreeMap<String, Change>,
    _lock: File,
}

struct Change {
    file: NamedTempFile,
    target: PathBuf,
    before: Option<(u64, SystemTime)>,
}

impl Changes {
    /// Waits for any other `por` that writes there.
    pub fn begin(folder: &Path) -> Result<Self> {
        fs::create_dir_all(folder).map_err(|error| files::failure(folder, &error))?;
        let lock = files::lock(folder)?;
        let left = fs::read_dir(folder).into_iter().flatten().flatten();
        left.filter(|entry| entry.file_name().to_string_lossy().starts_with(UNFINISHED))
            .for_each(|entry| _ = fs::remove_file(entry.path()));
        Ok(Self { files: BTreeMap::new(), _lock: lock })
    }

    pub fn blob(&self, name: &str) -> Option<Blob> {
        self.files.get(name).map(|change| Blob::on_disk(name, change.file.path().to_owned()))
    }

    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.files.keys()
    }

    pub fn write(&mut self, root: &Path, name: &str, fill: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
        let linked = fs::canonicalize(root.join(name)).ok();
        let folder = linked.as_deref().and_then(Path::parent).unwrap_or(root).to_owned();
        let target = linked.unwrap_or_else(|| root.join(name));
        let before = self.files.get(name).map_or_else(|| state(&target), |change| change.before);
        let mut file =
            NamedTempFile::with_prefix_in(UNFINISHED, &folder).map_err(|error| files::failure(&folder, &error))?;
        fill(file.as_file_mut())?;
        self.files.insert(name.to_owned(), Change { file, target, before });
        Ok(())
    }

    pub fn commit(&mut self, listing: &Listing, place: &Path) -> Result<()> {
        let changes = std::mem::take(&mut self.files);
        if let (Form::Zip(members), false) = (&listing.form, changes.is_empty()) {
            let mut all: Vec<_> = members.iter().filter(|(name, _)| !changes.contains_key(name)).cloned().collect();
            for (name, change) in &changes {
                all.push((name.clone(), files::read(change.file.path())?.into()));
            }
            return files::write(place, &archive::pack(&all)?);
        }
        if let Some((name, _)) = changes.iter().find(|(_, change)| state(&change.target) != change.before) {
            return Err(Kind::Conflict
                .because(format!("another program changed `{name}` meanwhile"))
                .help("nothing was stored; repeat the command"));
        }
        changes.into_values().try_for_each(|change| files::put_in_place(change.file, &change.target))
    }
}

fn state(path: &Path) -> Option<(u64, SystemTime)> {
    fs::metadata(path).and_then(|about| Ok((about.len(), about.modified()?))).ok()
}
