//! Keeping an obligation through the years: self-checks and rekeys.

use std::path::PathBuf;

use clap::Args;
use por_client::Party;
use por_client::audit::{Migration, SelfCheck};
use por_client::data::Data;
use por_protocol::api::ExchangeState;
use por_protocol::contract::ColumnName;
use por_protocol::{ExchangeId, Result};
use serde_json::json;

use crate::arguments::{Keys, Pair, by_name};
use crate::context::Context;
use crate::report::Report;
use crate::show::{self, commas, count};

#[derive(Args)]
#[command(after_help = "Example: por check --from postgres://clinic@staging/clinic && ./go-live")]
pub struct Check {
    /// By default, every exchange that binds you
    exchange: Option<String>,
    /// Given again, it names where to look next for a row, such as an archive
    #[arg(long, value_name = "DATA", required = true)]
    from: Vec<String>,
    #[command(flatten)]
    keys: Keys,
}

#[derive(Args)]
#[command(
    after_help = "Example: por rekey --from migrated/ --relation patients=people --column patients.name=full_name --mapping new-ids.csv"
)]
pub struct Rekey {
    /// By default, every exchange that binds you
    exchange: Option<String>,
    /// The data after the migration. Nothing is recorded unless it then passes.
    /// Given again, it names where to look next for a row, such as an archive
    #[arg(long, value_name = "DATA", required = true)]
    from: Vec<String>,
    /// A renamed relation
    #[arg(long, value_name = "OLD=NEW")]
    relation: Vec<Pair>,
    /// A renamed column, of a relation by its old name
    #[arg(long, value_name = "RELATION.OLD=NEW")]
    column: Vec<Pair<ColumnName>>,
    /// Rows' new keys: CSV or Parquet with the columns relation, old and new
    #[arg(long, value_name = "FILE")]
    mapping: Option<PathBuf>,
    /// A column of the witness that now holds a relation's new keys, if the contract's `references` lack it
    #[arg(long, value_name = "RELATION.COLUMN=RELATION")]
    reference: Vec<Pair<ColumnName>>,
    #[command(flatten)]
    keys: Keys,
}

impl Check {
    pub fn run(self, context: &Context) -> Result<Report> {
        let (party, mut data, keys) = (context.party()?, Data::open_all(&self.from)?, self.keys.columns()?);
        let checks = chosen(&party, self.exchange.as_deref())?
            .into_iter()
            .map(|id| party.check(id, &mut data, &keys))
            .collect::<Result<Vec<_>>>()?;
        let failing = checks.iter().filter(|check| !check.passes).count();
        let unmapped = if self.exchange.is_some() { Vec::new() } else { unmapped(&party)? };
        for id in &unmapped {
            eprintln!(
                "warning: you have fetched exchange {}, and returned no mapping, so whether this data holds its rows is unknown",
                id.short()
            );
        }
        let nothing = if unmapped.is_empty() { "No exchange binds you." } else { "No exchange could be checked." };
        let text = if checks.is_empty() { nothing.to_owned() } else { show::lines(checks.iter().map(describe)) };
        let report = Report::new(
            &json!({ "passes": failing == 0, "exchanges": checks, "complete": unmapped.is_empty(), "unmapped": unmapped }),
            text,
        )?;
        Ok(report
            .failing_if(failing > 0, &format!("this data would fail the audits of {}", count(failing, "exchange"))))
    }
}

impl Rekey {
    pub fn run(self, context: &Context) -> Result<Report> {
        let (party, mut data) = (context.party()?, Data::open_all(&self.from)?);
        let pairs =
            |pairs: Vec<Pair<ColumnName>>| pairs.into_iter().map(|Pair(column, value)| (column, value)).collect();
        let (relations, key_columns) = (by_name(&self.relation)?, self.keys.columns()?);
        let mut migration = Migration {
            relations,
            key_columns,
            columns: pairs(self.column),
            references: pairs(self.reference),
            ..Migration::default()
        };
        self.mapping.iter().try_for_each(|file| migration.read_keys(file))?;
        let (mut text, mut outcomes, mut failed) = (Vec::new(), Vec::new(), 0);
        for id in chosen(&party, self.exchange.as_deref())? {
            let outcome = party.rekey(id, &migration, &mut data);
            failed += usize::from(outcome.is_err());
            outcomes.push(
                json!({ "exchange": id, "rekeyed": matches!(outcome, Ok(Some(_))), "problem": outcome.as_ref().err() }),
            );
            text.push(match outcome {
                Ok(Some(_)) => format!("Exchange {} is rekeyed.", id.short()),
                Ok(None) => format!("Exchange {} passes as it stands.", id.short()),
                Err(error) if error.kind == por_protocol::Kind::Unavailable => return Err(error),
                Err(error) => format!("Exchange {} is not rekeyed: {error}", id.short()),
            });
        }
        Ok(Report::new(&json!({ "exchanges": outcomes }), show::lines(text))?
            .failing_if(failed > 0, &format!("{} could not be rekeyed", count(failed, "exchange"))))
    }
}

/// The exchange named, or else all whose rows this party has to keep.
fn chosen(party: &Party, named: Option<&str>) -> Result<Vec<ExchangeId>> {
    if let Some(id) = named {
        return Ok(vec![party.exchange_id(id)?]);
    }
    let binds = |exchange: &por_protocol::api::ExchangeView| match exchange.state {
        ExchangeState::Published => exchange.sender == *party.name(),
        ExchangeState::Finalized => [&exchange.sender, &exchange.destination].contains(&party.name()),
        _ => false,
    };
    Ok(party.exchanges(None)?.into_iter().filter(binds).map(|exchange| exchange.id).collect())
}

fn unmapped(party: &Party) -> Result<Vec<ExchangeId>> {
    let awaiting = party
        .exchanges(None)?
        .into_iter()
        .filter(|own| own.state == ExchangeState::Published && own.destination == *party.name());
    Ok(awaiting
        .filter(|own| own.record.as_ref().is_some_and(|record| record.fetched.is_some()))
        .map(|own| own.id)
        .collect())
}

fn describe(check: &SelfCheck) -> String {
    let mut text = vec![format!(
        "Exchange {}, as its {}: {}.",
        check.exchange.short(),
        check.side,
        if check.passes { "passes" } else { "FAILS" }
    )];
    text.extend(check.problem.iter().map(|problem| format!("  {}", problem.in_one_line())));
    text.extend((!check.missing.is_empty()).then(|| format!("  missing: {}", show::some(&check.missing))));
    let differing: Vec<_> =
        check.differing.iter().flatten().map(|own| format!("{} ({})", own.row, commas(&own.columns))).collect();
    text.extend((!differing.is_empty()).then(|| format!("  differing: {}", show::some(&differing))));
    text.extend(
        (!check.passes && text.len() == 1)
            .then(|| "  a value differs; without a saved copy, there is no telling which".to_owned()),
    );
    show::lines(text)
}
