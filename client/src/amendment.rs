//! Erasures and corrections, their approval, and notices.

use por_protocol::api::Side;
use por_protocol::data::CONTENT_KEY;
use por_protocol::provenance::whereabouts::RowId;
use std::collections::BTreeMap;
use std::collections::BTreeSet;
use std::path::Path;

use por_pipeline::machine::random;
use por_protocol::api::documents::{Amendment, AmendmentDecision, NoticeKept};
use por_protocol::api::{
    AmendmentKind, AmendmentPlan, AmendmentRequest, AmendmentScope, AmendmentView, CorrectedRow, Correction,
    NoticeView, PlannedAmendment, Scheme,
};
use por_protocol::data::{Database, column};
use por_protocol::provenance::whereabouts::keys_of;
use por_protocol::{AmendmentId, Digest, Error, ExchangeId, HexBytes, Kind, Nonce, NoticeId, Result};

use crate::audit::{Audits, Obligations, Scope};
use crate::connection::Connection;
use crate::contract::Contracts;
use crate::data::{Data, KeyColumns, names_of, read_file};
use crate::exchange::Exchanges;
use crate::files;
use crate::identity::home::Home;
use crate::witness::Workbench;

/// An erasure or a correction that is to be asked for.
pub struct Amending {
    /// The rows, and what is done to them.
    pub scope: AmendmentScope,
    /// For the auditors.
    pub reason: String,
    /// For a correction, the places that have the new values.
    pub from: Vec<String>,
    /// The places that have the rows as they were shared, for a side that must move to row audits first.
    /// By default, the saved witness or where the result was stored.
    pub before: Vec<String>,
    /// The key columns of relations whose mapping does not name them.
    pub keys: KeyColumns,
}

#[derive(Clone, Copy)]
pub(crate) struct Amendments<'a> {
    pub home: &'a Home,
    pub api: &'a Connection,
    pub contracts: Contracts<'a>,
    pub exchanges: Exchanges<'a>,
    pub obligations: Obligations<'a>,
    pub audits: Audits<'a>,
}

/// The keys in a CSV or Parquet file, and the names of its columns. One that is called `key` may hold lists.
pub fn read_keys(file: &Path) -> Result<(Vec<String>, Vec<Vec<String>>)> {
    let rows = read_file(file)?;
    let (names, mut keys): (Vec<_>, _) =
        (names_of(&rows).map(str::to_owned).collect(), vec![Vec::new(); rows.num_rows()]);
    for name in &names {
        for ((key, parts), line) in keys.iter_mut().zip(keys_of(column(&rows, name)?)?).zip(1..) {
            if parts.is_empty() {
                return Err(Error::invalid(format!("row {line} of `{}` has no `{name}`", file.display()))
                    .help("give every row its whole key"));
            }
            key.extend(parts);
        }
    }
    Ok((names, keys))
}

impl Amendments<'_> {
    pub fn plan_amendment(&self, scope: &AmendmentScope) -> Result<AmendmentPlan> {
        self.api.post("/v1/amendment-plans", scope).map_err(|error| match error.kind {
            Kind::NotFound => {
                Kind::Conflict.because("this broker knows no amendments").help("ask its operator to upgrade it")
            }
            _ => error,
        })
    }

    pub fn amend(&self, bench: &Workbench, amending: &Amending, plan: &AmendmentPlan) -> Result<AmendmentView> {
        let Amending { scope, reason, from, before, keys } = amending;
        let binding: Vec<_> = plan.exchanges.iter().filter(|own| own.is_binding).collect();
        for own in binding.iter().filter(|own| own.scheme != Scheme::Rows) {
            self.audits.move_to_row_audits(bench, own.exchange, before, keys).map_err(|error| match error.kind {
                Kind::CheckFailed | Kind::Invalid => error
                    .within(format!("exchange {} must move to row audits first", own.exchange.short()))
                    .help("name data that still has its rows as they were shared, with `--before DATA`"),
                _ => error,
            })?;
        }
        let (mut corrections, mut values) = (Vec::new(), Vec::new());
        if scope.kind == AmendmentKind::Correct {
            let mut data = Data::open_all(from)?;
            (corrections, values) =
                binding.iter().map(|own| self.correction(own, &mut data, keys)).collect::<Result<_>>()?;
        }
        let digest = (scope.kind == AmendmentKind::Correct).then(|| Correction::digest(&corrections)).transpose()?;
        let (broker, expires, nonce) = (self.api.broker, self.api.soon(), Nonce(random()?));
        let jws = self.api.sign(&Amendment {
            broker,
            scope: scope.clone(),
            reason: reason.clone(),
            corrections: digest,
            expires,
            nonce,
        })?;
        let id = AmendmentId(Digest::of(&jws.0).0);
        binding
            .iter()
            .zip(&values)
            .try_for_each(|(own, rows)| files::write_database(&self.home.correction(own.exchange, id), rows))?;

        let outcome: Result<AmendmentView> = self.api.post("/v1/amendments", &AmendmentRequest { jws, corrections });
        let may_be_recorded = |exchange| match &outcome {
            Ok(view) => view.id == id && view.exchanges.iter().any(|own| own.exchange == exchange),
            Err(error) => matches!(error.kind, Kind::Unavailable | Kind::Internal),
        };
        for own in binding.iter().filter(|own| !may_be_recorded(own.exchange)) {
            _ = std::fs::remove_dir_all(self.home.correction(own.exchange, id));
        }
        let view = self.changed(outcome?)?;
        self.obligations.scrub_copies().map(|()| view)
    }

    pub fn amendments(&self, exchange: Option<ExchangeId>) -> Result<Vec<AmendmentView>> {
        self.api.list_if_offered(&format!(
            "/v1/amendments{}",
            exchange.map(|id| format!("?exchange={id}")).unwrap_or_default()
        ))
    }

    pub fn decide_amendment(&self, id: AmendmentId, approved: bool, reason: &str) -> Result<AmendmentView> {
        let decision = AmendmentDecision { amendment: id, approved, reason: reason.to_owned() };
        self.changed(self.api.post_signed(&format!("/v1/amendments/{id}/decisions"), &decision)?)
    }

    pub fn notices(&self, exchange: Option<ExchangeId>, only_open: bool) -> Result<Vec<NoticeView>> {
        let filter = exchange.map(|id| format!("&exchange={id}")).unwrap_or_default();
        let mut all: Vec<NoticeView> = self.api.list_if_offered(&format!("/v1/notices?open={only_open}{filter}"))?;
        all.sort_by_key(|own| own.issued);
        Ok(all)
    }

    pub fn keep_row(&self, notice: NoticeId, reason: &str) -> Result<NoticeView> {
        let kept: NoticeView = self
            .api
            .post_signed(&format!("/v1/notices/{notice}/answer"), &NoticeKept { notice, reason: reason.to_owned() })?;
        self.exchanges.changed(self.exchanges.exchange(kept.exchange)?).map(|_| kept)
    }

    fn correction(
        &self,
        planned: &PlannedAmendment,
        data: &mut Data,
        keys: &KeyColumns,
    ) -> Result<(Correction, Database)> {
        let mut obligation = self.obligations.obligation(planned.exchange)?.located(self.exchanges, keys)?;
        obligation.scope = Scope::Only(planned.numbers.clone());
        let ((gathered, _), mut rows) = (obligation.gather_plainly(data)?, Vec::new());
        if let Some(first) = gathered.missing.first() {
            let help = match obligation.layout.keys.get(&first.relation).is_some_and(|key| key == &[CONTENT_KEY]) {
                true => "a row of a table without a key is known by its values, so erase it, and share the new one",
                false => "give data that has the row with its new values, or erase it",
            };
            return Err(Error::invalid(format!("{data} lacks `{first}`")).help(help));
        }
        let terms = &obligation.contract.terms;
        let references = terms.references_from(obligation.keeps.iter().map(|own| own.name.as_str()), &gathered.data);
        let mut named = BTreeMap::<_, Vec<_>>::new();
        for reference in references.iter().filter(|_| obligation.side == Side::Sender) {
            let (keys, at) =
                (reference.keys_in(&gathered.data)?, gathered.data.position(reference.from).unwrap_or_default());
            for (row, &number) in obligation.numbering.within(at, &gathered.numbers).iter().enumerate() {
                let id = RowId { relation: reference.to.to_owned(), ..keys.get(row) };
                named.entry(number).or_default().extend((!id.key.is_empty()).then_some(id));
            }
        }
        gathered.held()?.each(0..u32::MAX, |number, cells| {
            rows.push(CorrectedRow { number, cells: HexBytes(cells.clone()), references: named.remove(&number) });
            Ok(())
        })?;
        let row_key = obligation.rows.ok_or_else(|| Error::internal("a side did not move to row audits"))?.row_key;
        Ok((Correction { exchange: planned.exchange, row_key, rows }, gathered.data))
    }

    /// Remembers the ledgers with the change in them.
    fn changed(&self, view: AmendmentView) -> Result<AmendmentView> {
        let contracts = BTreeSet::from_iter(view.exchanges.iter().map(|own| own.contract));
        contracts.into_iter().try_for_each(|id| self.contracts.contract(id).map(drop)).map(|()| view)
    }
}
