//! Removes the old values of amended rows from the copies that `por` has saved. It can be cut short and repeated.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use arrow_array::new_null_array;
use arrow_buffer::BooleanBuffer;
use por_protocol::api::{AmendedRow, AmendmentKind, AmendmentState, ExchangeState, Revision, Side};
use por_protocol::archive::manifest::{MANIFEST, member_name};
use por_protocol::audit::challenge;
use por_protocol::data::{ParquetFile, Relation, RelationSchema, table, write_parquet};
use por_protocol::provenance::whereabouts::{RowIds, Whereabouts};
use por_protocol::{AmendmentId, Digest, Error, ExchangeId, Result};
use serde::{Deserialize, Serialize};

use super::copies::{folders_in, read_copy};
use super::obligation::Obligation;
use super::obligations::Obligations;
use super::rows::amended_rows;
use crate::data::joined;
use crate::evidence::record;
use crate::exchange::{PENDING, SAVED_WITNESS};
use crate::files;
use crate::identity::home::{Home, read_json, write_json};

const FILE: &str = "amended.json";
const VERSION: u32 = 1;
const CORRECTIONS: &str = "corrections";

#[derive(Default, Serialize, Deserialize)]
struct Scrubbed {
    version: u32,
    revision: u32,
    /// The corrections whose values are in the copy.
    applied: BTreeSet<AmendmentId>,
    /// Of the files that are known to be this exchange's copy, since a folder of `--out` may have been reused.
    files: BTreeSet<Digest>,
}

/// One side's amendments, and how to find their rows in a copy.
struct Scrub {
    obligation: Obligation,
    shared: Option<Whereabouts>,
    rows: Vec<AmendedRow>,
}

impl Home {
    /// Where a correction's new values wait for the decision.
    pub(crate) fn correction(&self, exchange: ExchangeId, amendment: AmendmentId) -> PathBuf {
        self.exchange(exchange).join(CORRECTIONS).join(amendment.to_string())
    }

    /// How many amendments the saved copy reflects.
    pub(crate) fn scrubbed_revision(&self, id: ExchangeId) -> u32 {
        self.scrubbed(id).map_or(0, |own| own.revision)
    }

    /// After a restore the revisions are counted again, and those amendments must be applied too.
    pub(crate) fn rewind_scrubbing(&self, id: ExchangeId, revision: u32) -> Result<()> {
        write_json(&self.exchange(id).join(FILE), &Scrubbed { revision, ..self.scrubbed(id)? })
    }

    fn scrubbed(&self, id: ExchangeId) -> Result<Scrubbed> {
        let file = self.exchange(id).join(FILE);
        let own = read_json(&file)?.unwrap_or(Scrubbed { version: VERSION, ..Scrubbed::default() });
        if own.version == VERSION {
            Ok(own)
        } else {
            Err(Error::invalid(format!("`{}` is of version {}", file.display(), own.version)).help("upgrade `por`"))
        }
    }
}

impl Obligations<'_> {
    /// One exchange's trouble stops no other.
    pub fn scrub_copies(&self) -> Result<()> {
        let mut behind: Vec<Revision> = self.api.list_if_offered("/v1/revisions")?;
        behind.retain(|own| own.revision > self.home.scrubbed_revision(own.exchange));
        if behind.is_empty() {
            return Ok(());
        }
        let folder = self.home.path().join("exchanges");
        let _alone = fs::create_dir_all(&folder)
            .map_err(|error| files::failure(&folder, &error))
            .and_then(|()| files::lock(&folder))?;
        let destroyed = self.exchanges.summaries()?.into_iter().filter(|own| own.state == ExchangeState::Destroyed);
        let destroyed: Vec<_> = destroyed.map(|own| own.id).collect();
        // First each takes its own witness from among the pending, since another's rows may have that one removed.
        let scrubs: Vec<_> = behind
            .iter()
            .map(|own| (!destroyed.contains(&own.exchange)).then(|| self.start_scrub(own.exchange)).transpose())
            .collect();
        let outcomes: Vec<_> =
            behind.iter().zip(scrubs).map(|(own, scrub)| self.scrub(own, scrub?, &destroyed)).collect();
        outcomes.into_iter().collect()
    }

    fn start_scrub(&self, id: ExchangeId) -> Result<Scrub> {
        let (obligation, saved) = (self.obligation(id)?, self.home.exchange(id).join(SAVED_WITNESS));
        if let Some(pending) =
            self.copy_folder(&obligation)?.filter(|own| obligation.side == Side::Sender && *own != saved)
        {
            fs::rename(&pending, &saved).map_err(|error| files::failure(&saved, &error))?;
            pending.parent().map_or(Ok(()), remove)?;
        }
        Ok(Scrub { shared: self.shared_ids(&obligation)?, rows: amended_rows(self.api, id)?, obligation })
    }

    fn scrub(
        &self,
        &Revision { exchange: id, revision }: &Revision,
        scrub: Option<Scrub>,
        destroyed: &[ExchangeId],
    ) -> Result<()> {
        let (mut state, home) = (self.home.scrubbed(id)?, self.home.exchange(id));
        let Some(scrub) = scrub else {
            // Nothing says any more which rows were amended, and nothing binds the others.
            [SAVED_WITNESS, CORRECTIONS].into_iter().try_for_each(|name| remove(&home.join(name)))?;
            return write_json(&home.join(FILE), &Scrubbed { revision, ..state });
        };
        if let Some(folder) = self.copy_folder(&scrub.obligation)? {
            self.scrub_copy(&scrub, &folder, &mut state)?;
        }
        state.applied.extend(scrub.in_force(AmendmentKind::Correct).map(|own| own.amendment));
        write_json(&home.join(FILE), &state)?;
        let erased = scrub.in_force(AmendmentKind::Erase).map(|own| own.number).collect();
        for folder in folders_in(&home.join(CORRECTIONS)) {
            match scrub
                .rows
                .iter()
                .any(|own| own.state != AmendmentState::Pending && folder == self.home.correction(id, own.amendment))
            {
                true => remove(&folder)?,
                false => scrub
                    .rewritten(&folder, &scrub.obligation.keeps, &erased, &BTreeMap::new())?
                    .iter()
                    .try_for_each(|(file, bytes)| files::write(file, bytes))?,
            }
        }
        let unpublished = folders_in(&self.home.path().join(PENDING)).map(|own| (own.join(SAVED_WITNESS), own));
        let unbound =
            destroyed.iter().map(|own| self.home.exchange(*own).join(SAVED_WITNESS)).map(|own| (own.clone(), own));
        unpublished
            .chain(unbound)
            .filter(|(witness, _)| scrub.has_amended_row(witness))
            .try_for_each(|(_, whole)| remove(&whole))?;
        write_json(&home.join(FILE), &Scrubbed { revision, ..state })
    }

    fn scrub_copy(&self, scrub: &Scrub, folder: &Path, state: &mut Scrubbed) -> Result<()> {
        let (obligation, record) = (&scrub.obligation, record(&scrub.obligation.exchange)?);
        let (id, is_sender) = (obligation.exchange.id, obligation.side == Side::Sender);
        let parts = if is_sender { &obligation.keeps } else { &record.results };
        let digests = || {
            parts
                .iter()
                .filter(|_| !is_sender)
                .map(|own| files::read(&folder.join(member_name(&own.name))).map(Digest::of))
                .collect::<Result<BTreeSet<_>>>()
        };
        let is_as_received = || {
            Ok::<_, Error>(
                record
                    .salts
                    .result
                    .map(|salt| challenge::answer(&id, &salt, &read_copy(folder, parts)?))
                    .transpose()?
                    == Some(obligation.receipt.result),
            )
        };
        let Some(before) =
            digests().ok().filter(|own| own.is_subset(&state.files) || is_as_received().unwrap_or(false))
        else {
            eprintln!(
                "warning: `{}` is not as `por` left the result of exchange {}; remove amended rows from it yourself",
                folder.display(),
                id.short()
            );
            return Ok(());
        };
        let (mut old, mut new) = (BTreeSet::new(), BTreeMap::<_, BTreeSet<_>>::new());
        for own in scrub.rows.iter().filter(|own| own.in_force && !state.applied.contains(&own.amendment)) {
            old.insert(own.number);
            if own.kind == AmendmentKind::Correct {
                new.entry(self.home.correction(id, own.amendment)).or_default().insert(own.number);
            }
        }
        let rewritten = scrub.rewritten(folder, parts, &old, &new)?;
        state.files = before.into_iter().chain(rewritten.iter().map(|(_, bytes)| Digest::of(bytes))).collect();
        write_json(&self.home.exchange(id).join(FILE), state)?;
        rewritten.iter().try_for_each(|(file, bytes)| files::write(file, bytes))?;
        if is_sender && !old.is_empty() {
            _ = fs::remove_file(folder.join(MANIFEST));
        }
        digests().map(|now| state.files = now)
    }
}

impl Scrub {
    fn in_force(&self, kind: AmendmentKind) -> impl Iterator<Item = &AmendedRow> {
        self.rows.iter().filter(move |own| own.in_force && own.kind == kind)
    }

    /// The files that change if the `old` rows go, and the `new` ones come from those folders that are still there.
    fn rewritten(
        &self,
        folder: &Path,
        parts: &[RelationSchema],
        old: &BTreeSet<u32>,
        new: &BTreeMap<PathBuf, BTreeSet<u32>>,
    ) -> Result<Vec<(PathBuf, Vec<u8>)>> {
        let mut all = Vec::new();
        for (at, (part, kept)) in parts.iter().zip(&self.obligation.keeps).enumerate() {
            let file = folder.join(member_name(&part.name));
            if old.range(self.obligation.numbering.of_part(at)).next().is_none() || !file.exists() {
                continue;
            }
            let mut pieces = vec![self.rows_of(folder, (at, part), &|number| !old.contains(&number))?];
            for (folder, numbers) in new.iter().filter(|(folder, _)| folder.exists()) {
                pieces.push(self.rows_of(folder, (at, kept), &|number| numbers.contains(&number))?);
            }
            // A correction has no value for a column that need not be kept.
            let columns = part.columns.iter().map(|column| {
                let values = |own: &Relation| {
                    own.column(&column.name)
                        .cloned()
                        .unwrap_or_else(|_| new_null_array(&column.logical.physical(), own.row_count()))
                };
                Ok((column.name.clone(), joined(&Vec::from_iter(pieces.iter().map(values)))?))
            });
            let whole = Relation::new(
                &part.name,
                &part.key,
                table(columns.collect::<Result<_>>()?, pieces.iter().map(Relation::row_count).sum())?,
            )?;
            all.push((file, write_parquet(whole.rows().schema(), [Ok(whole.rows().clone())], Vec::new())?));
        }
        Ok(all)
    }

    fn rows_of(
        &self,
        folder: &Path,
        (at, part): (usize, &RelationSchema),
        is_wanted: &dyn Fn(u32) -> bool,
    ) -> Result<Relation> {
        let copy = read_copy(folder, std::slice::from_ref(part))?.relation(&part.name)?.clone();
        let numbers = self.obligation.numbers_of(at, &copy, self.shared.as_ref())?;
        copy.with_rows(&BooleanBuffer::from_iter(numbers.into_iter().map(|own| own.is_some_and(is_wanted))))
    }

    /// Of a witness that belongs to no exchange which the broker could say more about.
    fn has_amended_row(&self, witness: &Path) -> bool {
        let has = |at: usize, part: &RelationSchema, ids: &RowIds| {
            let rows = self.rows.iter().filter(|own| own.in_force).map(|own| self.obligation.numbering.row(own.number));
            let amended: Vec<_> =
                rows.filter(|row| row.relation as usize == at).map(|row| ids.get(row.ordinal as usize)).collect();
            let keys = ParquetFile::open(files::read(&witness.join(member_name(&part.name)))?.into())?
                .read(|name| part.key.iter().any(|own| own == name))?;
            Ok::<_, Error>(!RowIds::of(&part.name, &keys, &part.key)?.find(&amended).is_empty())
        };
        let parts = self.obligation.keeps.iter().zip(self.shared.iter().flat_map(|own| &own.0));
        parts.enumerate().any(|(at, (part, ids))| has(at, part, ids).unwrap_or(false))
    }
}

fn remove(folder: &Path) -> Result<()> {
    if folder.exists() { fs::remove_dir_all(folder).map_err(|error| files::failure(folder, &error)) } else { Ok(()) }
}
