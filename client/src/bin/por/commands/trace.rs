//! Questions about single rows.

use std::path::PathBuf;

use clap::Args;
use por_client::data::Data;
use por_client::evidence::standards::prov;
use por_protocol::api::{self, Coverage, Direction, Hold, HoldsRequest, TraceRequest};
use por_protocol::contract::ColumnName;
use por_protocol::{PartyName, Result};
use serde_json::json;

use crate::context::Context;
use crate::report::Report;
use crate::show;

#[derive(Args)]
#[command(after_help = "Example: por trace forward clinic patients P01")]
pub struct Trace {
    #[arg(value_name = "forward|backward")]
    direction: Direction,
    party: PartyName,
    #[command(flatten)]
    row: Row,
    /// Also write the trace as W3C PROV-JSON
    #[arg(long, value_name = "FILE")]
    prov: Option<PathBuf>,
}

#[derive(Args)]
#[command(after_help = "Example: por holds patients P01")]
pub struct Holds {
    #[command(flatten)]
    row: Row,
}

#[derive(Args)]
pub struct Row {
    pub relation: String,
    /// One value for each column of the key
    #[arg(required = true, allow_negative_numbers = true)]
    pub key: Vec<String>,
}

#[derive(Args)]
#[command(after_help = "Example: por link 3fa1 outcomes 2 --from postgres://clinic@db/clinic")]
pub struct Link {
    exchange: String,
    /// The query's name
    result: String,
    /// The `_row` that the destination names
    row: u32,
    /// Given again, it names where to look next for a row, such as an archive
    #[arg(long, value_name = "DATA", required = true)]
    from: Vec<String>,
    /// By default, that of the result's linkage check
    #[arg(long, value_name = "RELATION.COLUMN")]
    identifier: Option<ColumnName>,
}

impl Trace {
    pub fn run(self, context: &Context) -> Result<Report> {
        let request = TraceRequest {
            direction: self.direction,
            party: self.party,
            relation: self.row.relation,
            key: self.row.key,
        };
        let trace = context.party()?.whole_trace(&request)?;
        warn_of(&trace.coverage);
        self.prov.iter().try_for_each(|file| prov::write_trace(file, &request, &trace.rows))?;
        let line = |row: &api::TraceRow| {
            let via = row
                .result
                .as_ref()
                .zip(row.row)
                .map(|(result, number)| format!(" {result} #{number}"))
                .unwrap_or_default();
            [
                row.hops.to_string(),
                show::trace_row(row),
                row.role.to_string(),
                row.counterparty.to_string(),
                row.exchange.short() + &via,
                row.published.to_string(),
            ]
        };
        let other_end = if self.direction == Direction::Forward { "from" } else { "to" };
        let text = show::table(
            ["hops", "row", "role", other_end, "exchange", "published"],
            trace.rows.iter().map(line),
            show::nothing_found(&trace.coverage, "No exchange that you may see shares that row."),
        );
        let columns =
            show::column_uses(&trace.columns).into_iter().map(|(usage, columns)| format!("{usage}: {columns}"));
        Report::new(&trace, show::lines([text].into_iter().chain(columns).chain(show::coverage(&trace.coverage))))
    }
}

impl Holds {
    pub fn run(self, context: &Context) -> Result<Report> {
        let (party, request) = (context.party()?, HoldsRequest { relation: self.row.relation, key: self.row.key });
        let api::Holds { items: holds, coverage, .. } = party.whole_holds(&request)?;
        warn_of(&coverage);
        let line = |hold: &Hold| {
            let until = format!("{}{}", hold.until, if hold.legal_hold { ", and under a legal hold" } else { "" });
            [hold.contract_name.clone(), hold.exchange.short(), hold.side.to_string(), until]
        };
        let text = show::table(
            ["contract", "exchange", "as", "until"],
            holds.iter().map(line),
            show::nothing_found(&coverage, "No contract binds a row with that id."),
        );
        Report::new(&coverage, show::lines([text].into_iter().chain(show::coverage(&coverage))))?.with("holds", &holds)
    }
}

impl Link {
    pub fn run(self, context: &Context) -> Result<Report> {
        let party = context.party()?;
        let (identifier, values) = party.link(
            party.exchange_id(&self.exchange)?,
            (&self.result, self.row),
            self.identifier,
            &mut Data::open_all(&self.from)?,
        )?;
        let text = show::table(
            [&identifier.to_string()],
            values.iter().map(|value| [value.clone().unwrap_or_else(|| "NULL".to_owned())]),
            "No such row is behind it.",
        );
        Report::new(&json!({ "identifier": identifier, "values": values }), text)
    }
}

/// It is no error: most of a party's tables are never shared.
pub fn warn_of(coverage: &Coverage) {
    let unknown = coverage.gaps.first().map(|own| format!("the answer is incomplete: {}", own.message));
    coverage.doubt.iter().chain(&unknown).for_each(|own| eprintln!("warning: {}", por_protocol::printable(own, 1000)));
}
