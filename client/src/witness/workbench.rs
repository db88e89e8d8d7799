//! Runs the broker's pipeline on this machine, over a party's own data.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use por_guest_exec::{BUILT_IN_CHECKS, Compiler, Embedded, Guest, QUERY_ENGINE, Sandbox};
use por_pipeline::{Pipeline, Plan, Witness, typed_parameters};
use por_policies::{Judge, Rules, Subject};
use por_protocol::contract::Terms;
use por_protocol::data::{Database, Relation};
use por_protocol::{Digest, Error, Kind, Period, Result};

use super::comparisons::guard;
use super::cut::Cut;
use super::outline::{ALTERNATIVES, Needs, Outline};
use crate::data::{Data, Dialect};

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
        let (terms, built_in_checks) = (job.judge.subject.terms.clone(), || self.embedded(&BUILT_IN_CHECKS));
        let (outline, plan) = self.plan(job, data, &built_in_checks)?;
        outline.warn_of_surprises(&terms);
        let cut = data.dialect().map(|dialect| Cut::new(&plan, &terms, &outline, data, dialect)).transpose()?;
        let needed = self.read_some(&outline, data, Some(&plan.needs), cut.as_ref())?;
        let witness = plan.evaluate(needed)?.reduce()?;
        then(&plan, witness)
    }

    /// For each relation, a SELECT that cuts it down. Only the names and types of `data` are read.
    pub fn cutting_sql(&self, job: Job<'_>, data: &mut Data, dialect: Dialect) -> Result<BTreeMap<String, String>> {
        let (terms, built_in_checks) = (job.judge.subject.terms.clone(), || self.embedded(&BUILT_IN_CHECKS));
        let (outline, plan) = self.plan(job, data, &built_in_checks)?;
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

    /// The contract's relations that `data` has, whole. Their comparisons are guarded if there are `parameters`.
    pub(crate) fn read(
        &self,
        terms: &Terms,
        parameters: Option<&BTreeMap<String, String>>,
        data: &mut Data,
    ) -> Result<Database> {
        let outline = Outline::of(terms, data, &|_, _| true, &[])?;
        if let Some(parameters) = parameters {
            guard(&self.embedded(&QUERY_ENGINE)?, terms, &outline, &typed_parameters(terms, parameters)?, None)?;
        }
        self.read_some(&outline, data, None, None)
    }

    /// Planning shows which columns are needed, and only then are a database's rows asked for their types.
    fn plan<'a>(
        &'a self,
        job: Job<'a>,
        data: &mut Data,
        built_in_checks: &'a dyn Fn() -> Result<Guest>,
    ) -> Result<(Outline, Plan<'a>)> {
        let (terms, mut first) = (&job.judge.subject.terms, None);
        let sketch = Outline::of(terms, data, &|_, _| false, &[])?;
        let engine = self.embedded(&QUERY_ENGINE)?;
        let plan = |outline: &Outline| {
            self.pipeline(Job { judge: job.judge.clone(), ..job }, engine.clone(), built_in_checks)
                .plan(&outline.catalog)
        };
        for alternatives in ALTERNATIVES {
            let outline = Outline::of(terms, data, &|_, _| false, alternatives)?;
            if first.is_some() && outline.catalog.schemas() == sketch.catalog.schemas() {
                continue;
            }
            let planned = match plan(&outline) {
                Err(refusal) if refusal.kind == Kind::QueryFailed => {
                    first.get_or_insert(refusal);
                    continue;
                }
                planned => planned?,
            };
            let is_needed =
                |relation: &str, column: &str| planned.needs.get(relation).is_some_and(|own| own.contains(column));
            let settled = Outline::of(terms, data, &is_needed, alternatives)?;
            let planned =
                if settled.catalog.schemas() == outline.catalog.schemas() { planned } else { plan(&settled)? };
            guard(&engine, terms, &settled, &typed_parameters(terms, job.parameters)?, Some(&planned.needs))?;
            return Ok((settled, planned));
        }
        Err(first.unwrap_or_else(|| Error::internal("nothing was planned")))
    }

    fn read_some(
        &self,
        outline: &Outline,
        data: &mut Data,
        needs: Option<&Needs>,
        cut: Option<&Cut>,
    ) -> Result<Database> {
        let needed =
            outline.catalog.relations().iter().filter(|own| needs.is_none_or(|needs| needs.contains_key(own.name())));
        let read = |relation: &Relation| {
            (self.progress)(&format!("reading {}", relation.name()));
            outline.read(data, relation, needs, cut.and_then(|cut| cut.rows_to_check(relation.name())).as_deref())
        };
        Database::new(needed.map(read).collect::<Result<_>>()?)
    }
}
