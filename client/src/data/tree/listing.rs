//! Which files a place holds, and which relation each is.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use por_protocol::archive::{self, Members};
use por_protocol::{Error, Result, limits};

use super::s3;
use crate::data::blob::Blob;
use crate::data::formats::Format;
use crate::files;

/// Extensions that mean a file, although nothing reads it. Any other new name is a folder's.
const FOREIGN: [&str; 14] =
    ["xls", "xlsb", "ods", "json", "gz", "zst", "bz2", "xz", "orc", "avro", "arrow", "feather", "duckdb", "xml"];

#[derive(Clone)]
pub struct Listing {
    pub form: Form,
    /// What names are relative to, on this machine.
    pub root: PathBuf,
    /// Every file, unless they are on this machine.
    members: Option<BTreeMap<String, Blob>>,
    pub entries: Vec<Entry>,
    /// The files that are no relation.
    pub strays: Vec<String>,
}

#[derive(Clone)]
pub enum Form {
    Folder,
    Single(String),
    Zip(Members),
    Remote,
}

#[derive(Clone)]
pub struct Entry {
    pub relation: String,
    /// A file's, or ending in `/` a folder's. The empty one is that of the place itself.
    pub path: String,
    pub claim: Claim,
}

/// Of several entries for one relation, the first of these wins.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Claim {
    /// Parquet, CSV or a folder, under the relation's very name.
    Plain,
    Other,
    /// A sheet or a table within a file.
    Inner,
    /// The place itself, if all its files have the same columns.
    Guess,
}

impl Listing {
    pub fn of(place: &str, may_be_new: bool) -> Result<Self> {
        if let Some(url) = place.strip_prefix("s3://") {
            return Self::remote(url);
        }
        let (path, failed) = (Path::new(place), |error| files::failure(Path::new(place), &error));
        let own = std::path::absolute(path)
            .ok()
            .and_then(|own| Some(own.file_name()?.to_string_lossy().into_owned()))
            .unwrap_or_default();
        let extension = own.rsplit_once('.').map(|(_, extension)| extension.to_lowercase()).unwrap_or_default();
        let (is_new, parent) = (
            may_be_new && !path.exists(),
            path.parent().filter(|own| !own.as_os_str().is_empty()).unwrap_or(Path::new(".")),
        );
        if !is_new {
            fs::metadata(path).map_err(failed)?;
        }
        let is_file_name = extension == "zip" || Format::of(&own).is_some() || FOREIGN.contains(&extension.as_str());
        if path.is_dir() || (is_new && !is_file_name) {
            let name = |entry: fs::DirEntry| {
                entry.file_name().to_string_lossy().into_owned() + if entry.path().is_dir() { "/" } else { "" }
            };
            let names =
                if is_new { Vec::new() } else { fs::read_dir(path).map_err(failed)?.flatten().map(name).collect() };
            return Ok(Self::new(Form::Folder, path, None, Vec::new()).of_folder(&own, names));
        }
        if extension == "zip" {
            let members = if is_new { Ok(Vec::new()) } else { archive::unpack(&files::read(path)?) };
            return Ok(Self::zip(members.map_err(|error| error.within(format!("`{place}`")))?, parent));
        }
        must_be_data(&own, place)?;
        Ok(Self::new(Form::Single(own.clone()), parent, None, Vec::from_iter((!is_new).then_some(own))))
    }

    pub fn blob(&self, name: &str) -> Blob {
        let member = self.members.as_ref().and_then(|members| members.get(name)).cloned();
        member.unwrap_or_else(|| Blob::on_disk(name, self.root.join(name)))
    }

    /// The files beneath a folder, at any depth.
    pub fn beneath(&self, folder: &str) -> Result<Vec<String>> {
        if let Some(members) = &self.members {
            return Ok(members.keys().filter(|name| name.starts_with(folder)).cloned().collect());
        }
        limits::at_most(folder.split('/').count(), limits::PARTITION_DEPTH, "folders within each other")?;
        let (path, mut all) = (self.root.join(folder), Vec::new());
        for entry in fs::read_dir(&path).map_err(|error| files::failure(&path, &error))? {
            let entry = entry.map_err(|error| files::failure(&path, &error))?;
            let name = entry.file_name().to_string_lossy().into_owned();
            match entry.path().is_dir() && !is_hidden(&name) {
                true => all.extend(self.beneath(&format!("{folder}{name}/"))?),
                false => all.push(format!("{folder}{name}")),
            }
        }
        Ok(all)
    }

    fn new(form: Form, root: &Path, members: Option<BTreeMap<String, Blob>>, names: Vec<String>) -> Self {
        let mut listing = Self { form, root: root.to_owned(), members, entries: Vec::new(), strays: Vec::new() };
        listing.add(names);
        listing
    }

    fn add(&mut self, mut names: Vec<String>) {
        names.sort();
        for path in names {
            match relation_of(&path) {
                Some((relation, claim)) => self.entries.push(Entry { relation: relation.to_owned(), claim, path }),
                None => self.strays.extend(
                    (!path.rsplit('/').next().is_some_and(|own| own.is_empty() || own.starts_with('.')))
                        .then_some(path),
                ),
            }
        }
    }

    /// A folder holds relations, or is one.
    fn of_folder(mut self, own: &str, names: Vec<String>) -> Self {
        let is_of_parts = |name: &String| {
            name.starts_with("part-0") || name.starts_with("part-por-") || (name.contains('=') && name.ends_with('/'))
        };
        let is_table = |name: &String| {
            !name.ends_with('/')
                && !is_of_parts(name)
                && relation_of(name).is_some_and(|(_, claim)| claim == Claim::Plain)
        };
        let named = relation_of(own).filter(|(_, claim)| *claim == Claim::Plain).map(|(relation, _)| relation);
        let is_one = named.is_some() || (names.iter().any(is_of_parts) && !names.iter().any(is_table));
        if is_one || names.iter().any(|name| Format::of(name).is_some()) {
            let claim = if is_one { Claim::Plain } else { Claim::Guess };
            self.entries.push(Entry { relation: named.unwrap_or(own).to_owned(), path: String::new(), claim });
        }
        self.add(if is_one { Vec::new() } else { names });
        self
    }

    fn zip(members: Members, root: &Path) -> Self {
        let blobs = members.iter().map(|(name, bytes)| (name.clone(), Blob::of(name, bytes.clone()))).collect();
        let names = names_in_zip(&members);
        Self::new(Form::Zip(members), root, Some(blobs), names)
    }

    fn remote(url: &str) -> Result<Self> {
        let ((blobs, is_single), root) = (s3::list(url)?, Path::new(""));
        let own = url.trim_end_matches('/').rsplit('/').next().unwrap_or_default();
        if let Some(zip) = blobs.first().filter(|_| is_single && own.to_lowercase().ends_with(".zip")) {
            let members = archive::unpack(&zip.first_bytes(u64::MAX)?).map_err(|error| zip.within(error))?;
            return Ok(Self { form: Form::Remote, ..Self::zip(members, root) });
        }
        let top = |blob: &Blob| blob.name.split_inclusive('/').next().map(str::to_owned);
        let names = Vec::from_iter(blobs.iter().filter_map(top).collect::<BTreeSet<_>>());
        let members = Some(blobs.into_iter().map(|blob| (blob.name.clone(), blob)).collect());
        match is_single {
            true => must_be_data(own, url).map(|()| Self::new(Form::Remote, root, members, names)),
            false => Ok(Self::new(Form::Remote, root, members, Vec::new()).of_folder(own, names)),
        }
    }
}

/// Such as `_SUCCESS` and `.part-0.crc`.
pub fn is_hidden(name: &str) -> bool {
    name.starts_with('.') || (name.starts_with('_') && !name.contains('='))
}

fn must_be_data(name: &str, place: &str) -> Result<()> {
    Format::of(name).map(drop).ok_or_else(|| {
        Error::invalid(format!("`{place}` is not data that `por` reads")).help(format!(
            "it reads {}, folders and ZIPs of them, and postgres://, s3:// and adbc: URLs",
            Format::KNOWN
        ))
    })
}

fn relation_of(path: &str) -> Option<(&str, Claim)> {
    if let Some(folder) = path.strip_suffix('/') {
        let name = Format::of(folder).map(|(_, relation)| relation).or(folder.rsplit('/').next());
        return name.filter(|name| !is_hidden(name)).map(|name| (name, Claim::Plain));
    }
    let (relation, name) = (Format::of(path)?.1, path.rsplit('/').next()?);
    let is_plain = [".parquet", ".csv", ".tsv"]
        .iter()
        .any(|own| name.get(relation.len()..).is_some_and(|end| end.eq_ignore_ascii_case(own)));
    Some((relation, if is_plain { Claim::Plain } else { Claim::Other }))
}

/// A ZIP's folder may be a relation or only wrapping, so it is offered as one unless a file has its name.
fn names_in_zip(members: &Members) -> Vec<String> {
    let folder_of = |member: &str| {
        let ends: Vec<_> = member.match_indices('/').map(|(at, _)| member.split_at(at + 1)).collect();
        let is_partitioned = |rest: &str| rest.split_once('/').is_some_and(|(next, _)| next.contains('='));
        let top = ends.iter().find(|(folder, rest)| folder.ends_with(".parquet/") || is_partitioned(rest));
        top.or(ends.last()).map(|(folder, _)| (*folder).to_owned())
    };
    let files: Vec<_> =
        members.iter().map(|(name, _)| name.clone()).filter(|name| !name.starts_with("__MACOSX/")).collect();
    let folders: BTreeSet<_> = files.iter().filter_map(|name| folder_of(name)).collect();
    let is_free = |folder: &String| {
        files.iter().all(|file| relation_of(file).map(|own| own.0) != relation_of(folder).map(|own| own.0))
    };
    folders.into_iter().filter(is_free).chain(files.iter().cloned()).collect()
}
