//! Runs the broker's pipeline on this machine, over a party's own data.

use super::file_cut::FileCut;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use por_guest_exec::{BUILT_IN_CHECKS, Compiler, Embedded, Guest, QUERY_ENGINE, Sandbox};
use por_pipeline::{Accidents, Pipeline, Plan, Witness, all_queries, changes, typed_parameters};
use por_policies::{Judge, Rules, Subject};
use por_protocol::api::ContractChanges;
use por_protocol::contract::Terms;
use por_protocol::data::{Database, Relation};
use por_protocol::{Digest, Error, Kind, Period, Result};

use super::comparisons::guard;
use super::cut::Cut;
use super::outline::{ALTERNATIVES, Needs, Outline, must_have_labelled_columns};
use super::released_types::keep_if_harmless;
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
    /// The terms may be signed already, so an accident in their SQL is only warned of.
    pub fn derive<T>(
        &self,
        job: Job<'_>,
        data: &mut Data,
        then: impl FnOnce(&Plan<'_>, Witness) -> Result<T>,
    ) -> Result<T> {
        self.derive_with(Accidents::Tolerate, job, data, then)
    }

    /// As [`Self::derive`], with a choice of what an accident does.
    pub fn derive_with<T>(
        &self,
        accidents: Accidents,
        job: Job<'_>,
        data: &mut Data,
        then: impl FnOnce(&Plan<'_>, Witness) -> Result<T>,
    ) -> Result<T> {
        let (terms, built_in_checks) = (job.judge.subject.terms.clone(), || self.embedded(&BUILT_IN_CHECKS));
        let (outline, plan) = self.plan(accidents, job, data, &built_in_checks)?;
        outline.warn_of_surprises(&terms);
        let (needed, source_rows) = match data.dialect() {
            Some(dialect) => {
                let cut = Cut::new(&plan, &terms, &outline, data, dialect)?;
                (self.read_some(&outline, data, Some(&plan.needs), Some(&cut))?, BTreeMap::new())
            }
            None => FileCut::new(&plan, &terms, &outline, &self.progress)?.read(data)?,
        };
        let mut witness = plan.evaluate(needed)?.reduce()?;
        for own in &mut witness.kept {
            own.source_rows = source_rows.get(&own.relation).copied().unwrap_or(own.source_rows);
        }
        then(&plan, witness)
    }

    /// For each relation, a SELECT that cuts it down. Only the names and types of `data` are read.
    pub fn cutting_sql(&self, job: Job<'_>, data: &mut Data, dialect: Dialect) -> Result<BTreeMap<String, String>> {
        self.cutting_sql_with(Accidents::Tolerate, job, data, dialect)
    }

    /// As [`Self::cutting_sql`], with a choice of what an accident does.
    pub fn cutting_sql_with(
        &self,
        accidents: Accidents,
        job: Job<'_>,
        data: &mut Data,
        dialect: Dialect,
    ) -> Result<BTreeMap<String, String>> {
        let (terms, built_in_checks) = (job.judge.subject.terms.clone(), || self.embedded(&BUILT_IN_CHECKS));
        let (outline, plan) = self.plan(accidents, job, data, &built_in_checks)?;
        Ok(Cut::new(&plan, &terms, &outline, data, dialect)?.selects(&plan.needs))
    }

    /// How the answers to terms of the first release have changed, by the names and types of `data`.
    pub fn changes(&self, job: Job<'_>, data: &mut Data) -> Result<ContractChanges> {
        let (terms, engine) = (job.judge.subject.terms.clone(), self.embedded(&QUERY_ENGINE)?);
        keep_if_harmless(&engine, &terms, job.parameters, data)?;
        let built_in_checks = || self.embedded(&BUILT_IN_CHECKS);
        let (outline, _) = self.settle(job, data, &built_in_checks)?;
        changes(&engine, &terms, &outline.catalog, &terms.limits)
    }

    /// For a witness that was not derived here, and so was never planned.
    pub(crate) fn judge_accidents(&self, accidents: Accidents, job: Job<'_>, witness: &Database) -> Result<()> {
        let (terms, engine) = (&job.judge.subject.terms, self.embedded(&QUERY_ENGINE)?);
        let parameters = typed_parameters(terms, job.parameters)?;
        // Any other fault is the broker's to report.
        let found = all_queries(terms)
            .filter_map(|(name, sql)| engine.inspect(&name, &sql, Some((witness, &parameters)), &terms.limits).ok());
        refuse_or_warn(accidents, &found.flat_map(|facts| facts.accidents).collect::<Vec<_>>())
    }

    /// The results of the queries over a witness.
    pub(crate) fn results(&self, job: Job<'_>, witness: Database) -> Result<Database> {
        let built_in_checks = || self.embedded(&BUILT_IN_CHECKS);
        self.pipeline(job, self.embedded(&QUERY_ENGINE)?, &built_in_checks).plan(&witness)?.results(&witness)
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
            must_have_labelled_columns(terms, data)?;
            guard(&self.embedded(&QUERY_ENGINE)?, terms, &outline, &typed_parameters(terms, parameters)?, None)?;
        }
        self.read_some(&outline, data, None, None)
    }

    fn plan<'a>(
        &'a self,
        accidents: Accidents,
        job: Job<'a>,
        data: &mut Data,
        built_in_checks: &'a dyn Fn() -> Result<Guest>,
    ) -> Result<(Outline, Plan<'a>)> {
        let (terms, parameters) = (job.judge.subject.terms.clone(), job.parameters);
        must_have_labelled_columns(&terms, data)?;
        let (outline, plan) = self.settle(job, data, built_in_checks)?;
        refuse_or_warn(accidents, &plan.accidents)?;
        guard(
            &self.embedded(&QUERY_ENGINE)?,
            &terms,
            &outline,
            &typed_parameters(&terms, parameters)?,
            Some(&plan.needs),
        )?;
        Ok((outline, plan))
    }

    /// Planning shows which columns are needed, and only then are a database's rows asked for their types.
    /// Where cells leave a type open, it is the first with which PostgreSQL would take the SQL.
    fn settle<'a>(
        &'a self,
        job: Job<'a>,
        data: &mut Data,
        built_in_checks: &'a dyn Fn() -> Result<Guest>,
    ) -> Result<(Outline, Plan<'a>)> {
        let (terms, engine) = (&job.judge.subject.terms, self.embedded(&QUERY_ENGINE)?);
        let plan = |outline: &Outline| {
            self.pipeline(Job { judge: job.judge.clone(), ..job }, engine.clone(), built_in_checks)
                .plan(&outline.catalog)
        };
        let (mut tried, mut refusal, mut accidental) = (Vec::new(), None, None);
        for alternatives in ALTERNATIVES {
            let outline = Outline::of(terms, data, &|_, _| false, alternatives)?;
            if tried.contains(&outline.catalog.schemas()) {
                continue;
            }
            tried.push(outline.catalog.schemas());
            let planned = match plan(&outline) {
                Err(own) if own.kind == Kind::QueryFailed => {
                    refusal.get_or_insert(own);
                    continue;
                }
                planned => planned?,
            };
            let is_needed =
                |relation: &str, column: &str| planned.needs.get(relation).is_some_and(|own| own.contains(column));
            let settled = Outline::of(terms, data, &is_needed, alternatives)?;
            let planned =
                if settled.catalog.schemas() == outline.catalog.schemas() { planned } else { plan(&settled)? };
            if planned.accidents.is_empty() {
                return Ok((settled, planned));
            }
            accidental.get_or_insert((settled, planned));
        }
        accidental.ok_or_else(|| refusal.unwrap_or_else(|| Error::internal("nothing was planned")))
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

fn refuse_or_warn(accidents: Accidents, found: &[Error]) -> Result<()> {
    accidents.judge(found)?;
    for own in found {
        eprintln!("warning: {}", own.message);
        own.excerpt.iter().for_each(|excerpt| eprintln!("{excerpt}"));
        eprintln!("note: it runs as it did in the first release, and a new contract would be refused");
        own.help.iter().for_each(|help| eprintln!("help: {help}"));
    }
    Ok(())
}
