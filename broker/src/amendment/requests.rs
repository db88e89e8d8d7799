//! Records an amendment in every exchange that has one of its rows.

use std::collections::BTreeMap;

use por_protocol::api::documents::Amendment;
use por_protocol::api::{AmendmentKind, AmendmentRequest, AmendmentState, AmendmentView, Correction};
use por_protocol::audit::rows::{Coefficients, Sealer};
use por_protocol::{AmendmentId, Digest, Error, Kind, Result};

use super::planning::{Part, Plan};
use super::{Amendments, PARTS};
use crate::exchange::{AmendmentBody, AmendmentRecord, Event, save};
use crate::ledger::Transaction;
use crate::refusals::check_reason;
use crate::registry::Caller;

impl Amendments {
    /// Asking again covers only what is left, so a request that was cut short between two ledgers can be repeated.
    pub fn amend(&self, caller: &Caller, request: &AmendmentRequest) -> Result<AmendmentView> {
        let Amendment { broker, scope, reason, corrections, expires, .. } = caller.signed(&request.jws)?;
        self.parties.check_addressed(&broker)?;
        self.parties.check_fresh(expires, "amendment")?;
        check_reason(&reason)?;
        if scope.kind == AmendmentKind::Correct && corrections != Some(Correction::digest(&request.corrections)?) {
            return Err(Error::invalid("the corrections are not those that were signed")
                .help("put their SHA-256 in `corrections`"));
        }
        let (id, exchanges) = (AmendmentId(Digest::of(&request.jws.0).0), self.exchanges.exchanges_of(caller)?);
        let _memory = self.vaults.admit(exchanges.iter().map(|own| &own.record));
        let Plan { mut parts, earlier, unknown, .. } = self.parts(caller, &exchanges, &scope)?;
        for part in &mut parts {
            self.must_be_allowed(part.kept.exchange, part.amending(scope.kind))?;
            if part.kept.exchange.record.is_binding(self.clock.now()) {
                part.kept.row_details()?;
                if scope.kind == AmendmentKind::Correct {
                    part.take_corrections(&request.corrections)?;
                }
            }
        }
        parts.retain(|own| !own.numbers.is_empty());
        if parts.is_empty() {
            return self.amendment(caller, earlier.ok_or_else(|| nothing_to_amend(unknown.len() == scope.keys.len()))?);
        }
        let (mut by_ledger, requested) = (BTreeMap::<_, Vec<_>>::new(), self.clock.milliseconds());
        for part in &parts {
            let body = AmendmentBody {
                request: request.jws.clone(),
                reason: reason.clone(),
                numbers: part.numbers.clone(),
                tags: part.tags.clone(),
                references: part.references.clone(),
            };
            let (exchange, side, kind, body) =
                (part.kept.exchange.record.id, part.kept.side, scope.kind, part.kept.vault.put_json(&body)?);
            let record = AmendmentRecord {
                id,
                exchange,
                side,
                kind,
                sequence: 0,
                requested,
                state: AmendmentState::Pending,
                decided: None,
                decision: None,
                body,
            };
            by_ledger.entry(part.kept.exchange.agreement.ledger).or_default().push((part, record));
        }
        // Notices are answered last: until then, a repeat still needs no approval.
        let mut by_ledger = Vec::from_iter(by_ledger);
        by_ledger.sort_by_key(|(_, parts)| parts.iter().any(|(own, _)| own.is_inbound()));
        for (ledger, parts) in by_ledger {
            self.shelf.commit(ledger, "an amendment was requested", |entry| {
                parts.iter().try_for_each(|(part, record)| self.record(entry, part, record))
            })?;
        }
        self.amendment(caller, id)
    }

    fn record(&self, entry: &mut Transaction, part: &Part<'_>, record: &AmendmentRecord) -> Result<()> {
        if entry.get::<AmendmentRecord>(&record.key())?.is_some() {
            return Ok(());
        }
        let mut exchange = self.exchanges.exchange_in(entry, record.exchange)?;
        if exchange.record.hold_changes != part.kept.exchange.record.hold_changes {
            return Err(Kind::Conflict.because("a legal hold changed meanwhile").help("repeat the command"));
        }
        let counts = &mut exchange.record.sides.of_mut(record.side).amendments;
        let record = AmendmentRecord { sequence: counts.decided + counts.pending, ..record.clone() };
        counts.pending += 1;
        entry.header.objects.push(record.body);
        entry.put(&format!("{PARTS}{}/{}", record.id, record.exchange), &record.exchange)?;
        match self.approvers(&exchange, part).is_empty() {
            true => self.settle(entry, &mut exchange, record, AmendmentState::Approved),
            false => entry.put(&record.key(), &record),
        }?;
        save(entry, &exchange, Event::Amend, self.clock.now())
    }
}

impl Part<'_> {
    /// Makes the new tags, and leaves out the rows whose values are those that are expected anyway.
    fn take_corrections(&mut self, all: &[Correction]) -> Result<()> {
        let (id, details, requested) =
            (self.kept.exchange.record.id, self.kept.row_details()?, self.kept.as_requested()?);
        let lacking = || {
            Kind::Conflict
                .because(format!("the corrections lack a row of exchange {}", id.short()))
                .help("repeat the command")
        };
        let own = all.iter().find(|own| own.exchange == id).ok_or_else(lacking)?;
        if Digest::of(&own.row_key.0) != details.row_key_digest {
            return Err(Error::invalid(format!("that is not your row key of exchange {}", id.short())));
        }
        let (sealer, coefficients) =
            (Sealer::new(&own.row_key.0, &id, self.kept.side)?, Coefficients::new(&details.secret));
        let (cells, mut changed): (BTreeMap<_, _>, _) =
            (own.rows.iter().map(|row| (row.number, row)).collect(), Vec::new());
        for &number in &self.numbers {
            let given = cells.get(&number).ok_or_else(lacking)?;
            if let Some(ids) = given.references.as_ref().filter(|_| !self.is_inbound()) {
                self.references.insert(number, ids.iter().map(|id| self.kept.target(id)).collect::<Result<_>>()?);
            }
            let mut row = given.cells.0.clone();
            sealer.seal(number, &mut row)?;
            let tags: Vec<_> = coefficients.tags(&row).collect();
            let before =
                requested.get(&number).map_or_else(|| self.kept.first_tags(number), |own| Ok(own.tags.clone()))?;
            changed.extend((tags != before || self.noticed.contains(&number)).then_some((number, tags)));
        }
        (self.numbers, self.tags) = changed.into_iter().unzip();
        Ok(())
    }
}

fn nothing_to_amend(is_unknown: bool) -> Error {
    match is_unknown {
        true => Kind::NotFound
            .because("no exchange has such a row of yours, so there is nothing to amend")
            .help("`por holds` says what binds a row"),
        false => Kind::Conflict
            .because("no kept value of these rows differs, so there is nothing to correct")
            .help("give the data that has the new values"),
    }
}
