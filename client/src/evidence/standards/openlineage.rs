//! An exchange as OpenLineage run events. The contract is the job, and each party is a namespace of datasets.

use por_protocol::api::{ColumnUse, Usage};
use por_protocol::api::{ContractView, ExchangeView, Side};
use por_protocol::data::RelationSchema;
use por_protocol::{PartyName, Result};
use serde_json::{Value, json};
use std::collections::BTreeMap;

use crate::evidence::receipts::record;

const PRODUCER: &str = concat!("urn:por:client:", env!("CARGO_PKG_VERSION"));
const SPECIFICATION: &str = "https://openlineage.io/spec";

/// A `START` and a `COMPLETE`, both at the time of publication, which is the only one that the ledger has.
pub fn events(exchange: &ExchangeView, contract: &ContractView) -> Result<[Value; 2]> {
    events_with_columns(exchange, contract, &[])
}

/// As [`events`], with the lineage of each result's columns.
pub fn events_with_columns(exchange: &ExchangeView, contract: &ContractView, uses: &[ColumnUse]) -> Result<[Value; 2]> {
    let (record, terms) = (record(exchange)?, &contract.terms);
    // The destination is not shown the witness's columns.
    let witness = record.side(Side::Sender)?.keeps.as_deref().unwrap_or_default();
    let inputs =
        terms.witness.keys().map(|name| dataset(&terms.sender, name, witness.iter().find(|own| own.name == *name)));
    let outputs = record.results.iter().map(|result| {
        let (mut own, uses) = (
            dataset(&terms.destination, &result.name, Some(result)),
            Vec::from_iter(uses.iter().filter(|own| own.result == result.name)),
        );
        if let Some(facets) = own.get_mut("facets").and_then(Value::as_object_mut).filter(|_| !uses.is_empty()) {
            facets.insert("columnLineage".to_owned(), column_lineage(&terms.sender, &uses));
        }
        own
    });
    let (inputs, outputs): (Vec<_>, Vec<_>) = (inputs.collect(), outputs.collect());
    let sql = terms.queries.values().map(|sql| sql.trim().trim_end_matches(';')).collect::<Vec<_>>().join("\n;\n");
    let job = json!({
        "namespace": format!("por://{}", terms.sender),
        "name": terms.name,
        "facets": { "sql": facet("1-1-0", "SQLJobFacet", ("query", sql.into())) },
    });
    let mut about = facet_of(&format!("{SPECIFICATION}/2-0-2/OpenLineage.json#/$defs/RunFacet"));
    let fields =
        [("id", json!(exchange.id)), ("contract", json!(contract.id)), ("retainUntil", json!(record.retain_until))];
    about.extend(fields.map(|(name, value)| (name.to_owned(), value)));
    Ok(["START", "COMPLETE"].map(|kind| {
        json!({
            "eventType": kind,
            "eventTime": record.published,
            "producer": PRODUCER,
            "schemaURL": format!("{SPECIFICATION}/2-0-2/OpenLineage.json#/$defs/RunEvent"),
            "run": { "runId": run_id(exchange), "facets": { "por_exchange": about } },
            "job": job,
            "inputs": inputs,
            "outputs": outputs,
        })
    }))
}

/// A column that is only tested bears on the dataset as a whole.
fn column_lineage(sender: &PartyName, uses: &[&ColumnUse]) -> Value {
    let mut inputs = BTreeMap::<_, Vec<_>>::new();
    for own in uses {
        let how = match own.usage {
            Usage::Copied => json!({ "type": "DIRECT", "subtype": "IDENTITY" }),
            Usage::Derived => json!({ "type": "DIRECT", "subtype": "TRANSFORMATION" }),
            Usage::Aggregated => json!({ "type": "DIRECT", "subtype": "AGGREGATION" }),
            Usage::Tested => json!({ "type": "INDIRECT" }),
        };
        let input = json!({ "namespace": format!("por://{sender}"), "name": own.relation, "field": own.column, "transformations": [how] });
        inputs.entry(own.into.as_ref()).or_default().push(input);
    }
    let mut facet = facet_of(&format!(
        "{SPECIFICATION}/facets/1-2-0/ColumnLineageDatasetFacet.json#/$defs/ColumnLineageDatasetFacet"
    ));
    facet.insert("dataset".to_owned(), inputs.remove(&None).unwrap_or_default().into());
    let fields =
        inputs.into_iter().filter_map(|(name, inputs)| Some((name?.clone(), json!({ "inputFields": inputs }))));
    facet.insert("fields".to_owned(), Value::Object(fields.collect()));
    facet.into()
}

/// The start of the exchange's id, as a UUID of version 8.
fn run_id(exchange: &ExchangeView) -> String {
    let mut digits = exchange.id.to_string().into_bytes().into_iter();
    let fill = |mark| char::from(if mark == b'x' { digits.next().unwrap_or(b'0') } else { mark });
    "xxxxxxxx-xxxx-8xxx-8xxx-xxxxxxxxxxxx".bytes().map(fill).collect()
}

fn dataset(party: &PartyName, name: &str, schema: Option<&RelationSchema>) -> Value {
    let facets = schema.map_or(
        json!({}),
        |own| json!({ "schema": facet("1-1-1", "SchemaDatasetFacet", ("fields", json!(own.columns))) }),
    );
    json!({ "namespace": format!("por://{party}"), "name": name, "facets": facets })
}

fn facet(version: &str, name: &str, (field, value): (&str, Value)) -> Value {
    let mut facet = facet_of(&format!("{SPECIFICATION}/facets/{version}/{name}.json#/$defs/{name}"));
    facet.insert(field.to_owned(), value);
    facet.into()
}

fn facet_of(schema: &str) -> serde_json::Map<String, Value> {
    [("_producer", PRODUCER), ("_schemaURL", schema)]
        .map(|(name, value)| (name.to_owned(), value.into()))
        .into_iter()
        .collect()
}
