//! The way from a result row back to a person.

use por_protocol::api::Source;
use por_protocol::contract::{Check, ColumnName};
use por_protocol::data::{RelationSchema, column, texts};
use por_protocol::{Error, ExchangeId, Kind, Result};

use super::traces::Traces;
use crate::connection::segment;
use crate::data::{Data, KeyColumns};

impl Traces<'_> {
    /// The identifiers behind a result row, read from the sender's own data. By default they are those of the result's linkage check.
    pub fn link(
        &self,
        id: ExchangeId,
        (result, row): (&str, u32),
        identifier: Option<ColumnName>,
        data: &mut Data,
    ) -> Result<(ColumnName, Vec<Option<String>>)> {
        let sources: Vec<Source> =
            self.api.list(&format!("/v1/exchanges/{id}/result/{}/{row}/sources", segment(result)), None)?;
        let obligation = self.obligations.obligation(id)?.located(self.exchanges, &KeyColumns::new())?;
        let checked = obligation
            .contract
            .terms
            .check
            .iter()
            .filter(|check| check.result() == Some(result))
            .find_map(Check::identifier);
        let identifier = identifier.or(checked.cloned()).ok_or_else(|| {
            Error::invalid(format!("the contract has no linkage check for `{result}`"))
                .help("name the identifier with `--identifier RELATION.COLUMN`")
        })?;
        let part = obligation
            .keeps
            .iter()
            .enumerate()
            .find(|(_, part)| part.name == identifier.relation && part.column(&identifier.column).is_some());
        let (at, part) = part.ok_or_else(|| Error::invalid(format!("the witness does not hold `{identifier}`")))?;
        let columns = part
            .columns
            .iter()
            .filter(|own| own.name == identifier.column || part.key.contains(&own.name))
            .cloned()
            .collect();
        let rows: Vec<_> = sources
            .iter()
            .filter(|source| source.witness == part.name)
            .map(|source| source.row.saturating_sub(1) as u32)
            .collect();
        let (found, missing) = obligation.gather_part(data, at, &RelationSchema { columns, ..part.clone() }, &rows)?;
        if let Some(first) = missing.first() {
            return Err(Kind::CheckFailed
                .because(format!("{data} lacks {} of the rows behind it, such as `{first}`", missing.len()))
                .help("`por check` lists them all"));
        }
        let values = texts(column(&found, &identifier.column)?)?.iter().map(|value| value.map(str::to_owned)).collect();
        Ok((identifier, values))
    }
}
