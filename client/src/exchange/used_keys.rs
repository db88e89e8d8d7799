//! The keys that this party's mappings have used. One that was given out again would make a trace name two people.
//!
//! The broker has every mapping, so the file here only spares asking for each again.

use std::collections::{BTreeMap, HashSet};
use std::fs::File;
use std::path::PathBuf;

use por_protocol::provenance::whereabouts::Whereabouts;
use por_protocol::{Error, ExchangeId, Result};
use serde::{Deserialize, Serialize};

use crate::files;
use crate::identity::home::{Home, read_json, write_json};

const FOLDER: &str = "used-keys";
const VERSION: u32 = 1;

/// No other `por` of this party makes keys while it lives.
pub struct UsedKeys {
    file: PathBuf,
    known: Known,
    _lock: File,
}

#[derive(Default, Serialize, Deserialize)]
struct Known {
    version: u32,
    /// The exchanges that are counted, each with how many rekeys it had.
    counted: BTreeMap<ExchangeId, u32>,
    /// For each relation in lower case, and each text that stands before a key's number, the largest such number.
    largest: BTreeMap<String, BTreeMap<String, i64>>,
}

/// Makes keys for a table, after the pattern of those that it has.
pub struct KeyMaker {
    used: BTreeMap<String, i64>,
    /// The largest key, while all are plain numbers.
    largest: Option<i64>,
    /// What stands before the first key's number, and that number's width.
    pattern: Option<(String, usize)>,
    taken: Vec<i64>,
}

impl UsedKeys {
    pub fn open(home: &Home) -> Result<Self> {
        let folder = home.path().join(FOLDER);
        std::fs::create_dir_all(&folder).map_err(|error| files::failure(&folder, &error))?;
        let (lock, file) = (files::lock(&folder)?, folder.join("largest.json"));
        let known: Known = read_json(&file)?.unwrap_or(Known { version: VERSION, ..Known::default() });
        if known.version != VERSION {
            return Err(
                Error::invalid(format!("`{}` is of version {}", file.display(), known.version)).help("upgrade `por`")
            );
        }
        Ok(Self { file, known, _lock: lock })
    }

    pub fn has_counted(&self, exchange: ExchangeId, rekeys: u32) -> bool {
        self.known.counted.get(&exchange) == Some(&rekeys)
    }

    pub fn add(&mut self, mapping: &Whereabouts, of: Option<(ExchangeId, u32)>) {
        for (ids, row) in mapping.0.iter().flat_map(|ids| (0..ids.len()).map(move |row| (ids, row))) {
            let mut key = ids.key(row);
            if let (Some((prefix, Some(number))), None) = (key.next().map(split), key.next()) {
                let own = self.known.largest.entry(ids.relation(row).to_lowercase()).or_default();
                own.entry(prefix.to_owned()).and_modify(|largest| *largest = number.max(*largest)).or_insert(number);
            }
        }
        self.known.counted.extend(of);
    }

    pub fn maker(&self, relation: &str) -> KeyMaker {
        let used = self.known.largest.get(&relation.to_lowercase()).cloned().unwrap_or_default();
        KeyMaker { used, largest: Some(0), pattern: None, taken: Vec::new() }
    }

    pub fn save(&self) -> Result<()> {
        write_json(&self.file, &self.known)
    }
}

impl KeyMaker {
    /// The largest plain number that a mapping has used.
    pub fn last_used(&self) -> i64 {
        self.used.get("").copied().unwrap_or(0)
    }

    /// A key that the table has.
    pub fn observe(&mut self, key: &str) {
        let (key, is_padded) = (without_zero_fraction(key.trim()), |key: &str| key.len() > 1 && key.starts_with('0'));
        self.largest = self.largest.zip(key.parse::<i64>().ok().filter(|_| !is_padded(key))).map(|(a, b)| a.max(b));
        let (prefix, number) = split(key);
        let (own, _) = self.pattern.get_or_insert_with(|| (prefix.to_owned(), key.len() - prefix.len()));
        self.taken.extend(number.filter(|_| own == prefix));
    }

    /// As [`Self::observe`], without writing it as text where the keys before were numbers too.
    pub fn observe_number(&mut self, number: i64) {
        if number < 0 || self.pattern.as_ref().is_none_or(|(prefix, _)| !prefix.is_empty()) {
            return self.observe(&number.to_string());
        }
        self.largest = self.largest.map(|own| own.max(number));
        self.taken.push(number);
    }

    /// Numbers go on from the largest. Text such as `B03` takes the first free numbers in its pattern that no mapping has passed.
    pub fn make(&self, count: usize) -> Result<Vec<String>> {
        let (prefix, width) = self.pattern.clone().filter(|_| self.largest.is_none()).unwrap_or_default();
        let last = self.used.get(&prefix).copied().unwrap_or(0).max(self.largest.unwrap_or(0));
        let taken = HashSet::<_>::from_iter(self.taken.iter().filter(|own| **own > last));
        let free = (last..i64::MAX).map(|before| before + 1).filter(|number| !taken.contains(number));
        let keys: Vec<_> = free.take(count).map(|number| format!("{prefix}{number:0width$}")).collect();
        if keys.len() < count {
            return Err(Error::invalid("no number is left for a new key").help("name another key with `--key`"));
        }
        Ok(keys)
    }
}

/// What stands before the digits at a key's end, and their number.
fn split(key: &str) -> (&str, Option<i64>) {
    let key = without_zero_fraction(key);
    let (prefix, digits) = key.split_at(key.trim_end_matches(|own: char| own.is_ascii_digit()).len());
    (prefix, digits.parse().ok())
}

/// As pandas writes a whole number.
fn without_zero_fraction(key: &str) -> &str {
    let whole = key
        .split_once('.')
        .filter(|(whole, rest)| whole.parse::<i64>().is_ok() && rest.bytes().all(|byte| byte == b'0'));
    whole.map_or(key, |(whole, _)| whole)
}
