//! Runs the broker's pipeline on this machine, over a party's own data.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

use por_guest_exec::{BUILT_IN_CHECKS, Compiler, Embedded, Guest, QUERY_ENGINE, Sandbox};
use por_pipeline::{Pipeline, Plan, Witness, typed_parameters};
use por_policies::{Judge, Rules, Subject};
use por_protocol::contract::Terms;
use por_protocol::data::{Column, Database, Relation, Type};
use por_protocol::{Digest, Period, Result};

use super::cut::Cut;
use super::outline::{formats, outline, warn_of_surprises};
use crate::data::{Data, Dialect, Wanted};

const COMPILE_LIMIT: Period = Period::minutes(5);

/// Runs queries, checks and verifiers locally, and needs no broker.
pub struct Workbench {
    /// Compiles the guests, and keeps them loaded.
    pub sandbox: Arc<Sandbox>,
    /// Hears what long work is doing.
    pub progress: Box<dyn Fn(&str) + Send + Sync>,
}

/// What to run.
pub struct Job<'a> {
    /// The terms, and the policies that they are judged by.
    pub judge: Judge,
    /// A value, as text, for each parameter that the terms declare.
    pub parameters: &'a BTreeMap<String, String>,
    /// Gives a plugin's bytes, by its digest.
    pub fetch_plugin: &'a dyn Fn(Digest) -> Result<Vec<u8>>,
}

impl<'a> Job<'a> {
    /// Under the baseline alone.
    pub fn new(
        terms: &Terms,
        parameters: &'a BTreeMap<String, String>,
        fetch_plugin: &'a dyn Fn(Digest) -> Result<Vec<u8>>,
    ) -> Result<Self> {
        Ok(Self {
            judge: Judge::new(Subject::new(terms.clone(), Vec::new()), vec![Rules::baseline()?]),
            parameters,
            fetch_plugin,
        })
    }
}

impl Workbench {
    /// Compiles nothing yet: each guest is loaded when it is first needed.
    pub fn new(compiler: Compiler, progress: impl Fn(&str) + Send + Sync + 'static) -> Result<Self> {
        Ok(Self { sandbox: Arc::new(Sandbox::new(compiler)?), progress: Box::new(progress) })
    }

    /// Compiles with `program`, which is `por`, into `$POR_CACHE` or the user's cache folder.
    pub fn compiler(program: PathBuf) -> Compiler {
        let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let user =
            || Some(variable("XDG_CACHE_HOME").or_else(|| Some(std::env::home_dir()?.join(".cache")))?.join("por"));
        Compiler { cache: variable("POR_CACHE").or_else(user), program, time_limit: COMPILE_LIMIT }
    }

    /// Loads a guest that ships with the program, and tells `progress` if it must be compiled first.
    pub fn embedded(&self, guest: &Embedded) -> Result<Guest> {
        if self.sandbox.must_compile(&guest.digest) {
            (self.progress)("compiling a guest for this machine, which is done once and can take a minute");
        }
        self.sandbox.embedded(guest)
    }

    /// Derives a small witness from `data`, and lets `then` go on with it, as by running the checks.
    pub fn derive<T>(
        &self,
        job: Job<'_>,
        data: &mut Data,
        then: impl FnOnce(&Plan<'_>, Witness) -> Result<T>,
    ) -> Result<T> {
        let terms = job.judge.subject.terms.clone();
        let built_in_checks = || self.embedded(&BUILT_IN_CHECKS);
        let outline = outline(&terms, data)?;
        warn_of_surprises(&terms, &outline);
        let plan = self.pipeline(job, self.embedded(&QUERY_ENGINE)?, &built_in_checks).plan(&outline)?;
        let cut = data.dialect().map(|dialect| Cut::new(&plan, &terms, &outline, data, dialect)).transpose()?;
        let needed = self.read_some(&terms, &outline, data, Some(&plan.needs), cut.as_ref())?;
        let witness = plan.evaluate(needed)?.reduce()?;
        then(&plan, witness)
    }

    /// For each relation, a SELECT that cuts it down. Only the names and types of `data` are read.
    pub fn cutting_sql(&self, job: Job<'_>, data: &mut Data, dialect: Dialect) -> Result<BTreeMap<String, String>> {
        let (terms, built_in_checks) = (job.judge.subject.terms.clone(), || self.embedded(&BUILT_IN_CHECKS));
        let outline = outline(&terms, data)?;
        let plan = self.pipeline(job, self.embedded(&QUERY_ENGINE)?, &built_in_checks).plan(&outline)?;
        Ok(Cut::new(&plan, &terms, &outline, data, dialect)?.selects(&plan.needs))
    }

    /// The results of the queries over a witness.
    pub(crate) fn results(&self, job: Job<'_>, witness: Database) -> Result<Database> {
        let terms = &job.judge.subject.terms;
        let parameters = typed_parameters(terms, job.parameters)?;
        Ok(self.embedded(&QUERY_ENGINE)?.evaluate(&terms.queries, &witness, &parameters, &terms.limits)?.results)
    }

    pub(crate) fn pipeline<'a>(
        &'a self,
        job: Job<'a>,
        engine: Guest,
        built_in_checks: &'a dyn Fn() -> Result<Guest>,
    ) -> Pipeline<'a> {
        let Job { judge, parameters, fetch_plugin } = job;
        Pipeline {
            sandbox: &self.sandbox,
            engine,
            built_in_checks,
            fetch_plugin,
            judge,
            parameters,
            progress: &self.progress,
        }
    }

    /// The contract's relations that `data` has, whole.
    pub(crate) fn read(&self, terms: &Terms, data: &mut Data) -> Result<Database> {
        self.read_some(terms, &outline(terms, data)?, data, None, None)
    }

    fn read_some(
        &self,
        terms: &Terms,
        outlines: &Database,
        data: &mut Data,
        needs: Option<&BTreeMap<String, BTreeSet<String>>>,
        cut: Option<&Cut>,
    ) -> Result<Database> {
        let mut relations = Vec::new();
        for outline in outlines.relations() {
            let (name, needed) = (outline.name(), needs.map(|needs| needs.get(outline.name())));
            if needed == Some(None) {
                continue;
            }
            (self.progress)(&format!("reading {name}"));
            let is_needed = |column: &Column| {
                outline.key().contains(&column.name)
                    || needed.flatten().is_none_or(|needed| needed.contains(&column.name))
            };
            // A column of text that a check may be about is read as it is written.
            let wanted = |Column { name: own, logical }| {
                let declared = Some(logical)
                    .filter(|logical| *logical == Type::Text && formats(terms, name, &own).next().is_some());
                Wanted { name: own, declared }
            };
            let columns: Vec<_> = outline.schema().columns.into_iter().filter(is_needed).map(wanted).collect();
            let rows = data.read_selected(name, &columns, cut.and_then(|cut| cut.rows_to_check(name)).as_deref())?;
            relations.push(Relation::new(name, outline.key(), rows)?);
        }
        Database::new(relations)
    }
}
