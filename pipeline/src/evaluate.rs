//! Runs Δ, and finds the witness within the data.

use std::sync::Arc;

use por_guest_exec::{Evidence, QueryRun, Usage};
use por_protocol::Result;
use por_protocol::contract::Terms;
use por_protocol::data::Database;
use por_protocol::provenance::links::{self, Link};
use por_protocol::provenance::{Provenance, Row, Ties};
use serde::Serialize;

use crate::plan::Plan;

pub struct Evaluated<'a> {
    plan: &'a Plan<'a>,
    data: Database,
    run: QueryRun,
}

/// A small valid witness.
pub struct Witness {
    pub evidence: Arc<Evidence>,
    pub kept: Vec<Kept>,
    pub replays: u32,
    pub usage: Usage,
}

/// How many rows of a relation a witness holds, and why.
#[derive(Clone, Debug, Serialize)]
pub struct Kept {
    pub relation: String,
    pub source_rows: usize,
    pub rows: usize,
    pub contributors: usize,
    pub linked: usize,
    pub context: usize,
    /// No smaller context was found.
    pub whole: bool,
    pub columns: Vec<String>,
}

impl Plan<'_> {
    pub fn evaluate(&self, data: Database) -> Result<Evaluated<'_>> {
        (self.pipeline.progress)("running the queries");
        let terms = self.pipeline.terms();
        let run = self.pipeline.engine.evaluate(&terms.queries, &data, &self.parameters, &terms.limits)?;
        Ok(Evaluated { plan: self, data, run })
    }
}

impl Evaluated<'_> {
    /// Takes all of the data as the witness.
    pub fn whole(self) -> Result<Arc<Evidence>> {
        let QueryRun { results, provenance, .. } = self.run;
        evidence(self.plan.pipeline.terms(), self.data, results, provenance)
    }

    /// Keeps the contributors, the rows that they reference, and the context.
    pub fn reduce(mut self) -> Result<Witness> {
        let (terms, progress): (&Terms, _) = (self.plan.pipeline.terms(), self.plan.pipeline.progress);
        progress("finding context rows");
        let links = links::follow(terms, &self.data, &self.run.provenance)?;
        self.run.provenance = linked(std::mem::take(&mut self.run.provenance), &links)?;
        let contributors = self.run.provenance.contributors();
        let ties = Ties::of(terms, &self.data, &self.run.provenance, contributors.set_indices_u32())?;
        let shared = &self.run.provenance.shared() | &self.run.provenance.flags(ties.steps.iter().map(|&(_, to)| to));
        let done = self.run.complete(&shared)?;
        // Moved into a block, so that the guest and its hold on the data end here.
        let QueryRun { results, provenance, .. } = { self.run };

        let (mut relations, mut kept) = (Vec::new(), Vec::new());
        for (at, source) in self.data.into_relations().into_iter().enumerate() {
            let count = |flags| provenance.within(flags, at).count_set_bits();
            let (rows, contributing, shared) = (count(&done.rows), count(&contributors), count(&shared));
            kept.push(Kept {
                relation: source.name().to_owned(),
                source_rows: source.row_count(),
                rows,
                contributors: contributing,
                linked: shared - contributing,
                context: rows - shared,
                whole: done.whole.contains(&(at as u32)),
                columns: source.schema().columns.into_iter().map(|column| column.name).collect(),
            });
            relations.push(source.with_rows(&provenance.within(&done.rows, at))?);
        }
        let evidence = evidence(terms, Database::new(relations)?, results, provenance.restricted_to(&done.rows)?)?;
        Ok(Witness { evidence, kept, replays: done.replays, usage: done.usage })
    }
}

fn evidence(terms: &Terms, witness: Database, results: Database, provenance: Provenance) -> Result<Arc<Evidence>> {
    let links = links::follow(terms, &witness, &provenance)?;
    let ties = Ties::of(terms, &witness, &provenance, 0..provenance.row_count())?;
    Ok(Arc::new(Evidence { witness, results, provenance: linked(provenance, &links)?, links, ties }))
}

fn linked(provenance: Provenance, links: &[Link]) -> Result<Provenance> {
    let nodes = |link: &Link| {
        Some((
            provenance.node(link.contributor),
            provenance.node(Row { relation: link.relation, ordinal: link.ordinal? }),
        ))
    };
    let nodes = links.iter().filter_map(nodes).collect();
    provenance.with_links(nodes)
}
