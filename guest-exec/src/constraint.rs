//! The host's side of the `constraint` world. What a check says is cut short and escaped here.

use std::sync::Arc;

use arrow_buffer::BooleanBuffer;
use por_protocol::contract::Limits;
use por_protocol::provenance::whereabouts::RowId;
use por_protocol::{Result, printable};
use wasmtime::component::{Component, HasSelf, InstancePre, Linker};

use crate::bindings::constraint as bindings;
use crate::evidence::{Evidence, EvidenceHost};
use crate::guest::Guest;
use crate::instance::{State, Usage};

const MAX_FINDINGS: usize = 10;
const MAX_CHARACTERS: usize = 300;
const MAX_ROWS: usize = 5;

#[derive(Clone, Debug)]
pub struct Verdict {
    pub passed: bool,
    pub findings: Vec<Finding>,
    pub usage: Usage,
}

#[derive(Clone, Debug)]
pub struct Finding {
    pub message: String,
    pub count: u64,
    pub rows: Vec<RowId>,
}

pub(crate) fn link_evidence(linker: &mut Linker<State>) -> wasmtime::Result<()> {
    bindings::por::guest::evidence::add_to_linker::<_, HasSelf<_>>(linker, |state| &mut state.evidence)
}

pub(crate) fn link(linker: &mut Linker<State>, component: &Component) -> wasmtime::Result<InstancePre<State>> {
    link_evidence(linker)?;
    Ok(bindings::ConstraintPre::new(linker.instantiate_pre(component)?)?.instance_pre().clone())
}

impl Guest {
    /// `satisfying` flags the rows for which the check's condition is true, if it has one.
    pub fn check(
        &self,
        settings: &str,
        evidence: &Arc<Evidence>,
        satisfying: Option<BooleanBuffer>,
        limits: &Limits,
    ) -> Result<Verdict> {
        let mut run = self.start(limits, "the check")?;
        run.store.data_mut().evidence = EvidenceHost::new(evidence, satisfying);
        let verdict = run.call(|store| {
            bindings::ConstraintPre::new(self.linked.clone())?.instantiate(&mut *store)?.call_check(store, settings)
        })?;
        let row_id = |row: bindings::Row| {
            let relation = evidence.witness.relations().get(row.relation as usize)?;
            Some(RowId { relation: relation.name().to_owned(), key: relation.key_of(row.ordinal as usize)? })
        };
        let findings = verdict.findings.into_iter().take(MAX_FINDINGS).map(|finding| Finding {
            message: printable(&finding.message, MAX_CHARACTERS),
            count: finding.count,
            rows: finding.rows.into_iter().take(MAX_ROWS).filter_map(row_id).collect(),
        });
        Ok(Verdict { passed: verdict.passed, findings: findings.collect(), usage: run.usage() })
    }

    /// Only the built-in checks export this.
    pub fn smallest_group(
        &self,
        evidence: &Arc<Evidence>,
        result: &str,
        relation: &str,
        cap: u32,
        limits: &Limits,
    ) -> Result<Option<u32>> {
        let mut run = self.start(limits, "measuring groups")?;
        run.store.data_mut().evidence = EvidenceHost::new(evidence, None);
        run.call(|store| {
            let measure = self
                .linked
                .instantiate(&mut *store)?
                .get_typed_func::<_, (Option<u32>,)>(&mut *store, "smallest-group")?;
            Ok(measure.call(store, (result, relation, cap))?.0)
        })
    }
}

impl std::fmt::Display for Finding {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.message)?;
        let rows: Vec<_> = self.rows.iter().map(ToString::to_string).collect();
        let cases = format!("{} {}", self.count, if self.count == 1 { "case" } else { "cases" });
        match (self.count, rows.is_empty()) {
            (0, true) => Ok(()),
            (_, true) => write!(f, " ({cases})"),
            (_, false) => write!(f, " ({cases}: {})", rows.join(", ")),
        }
    }
}
