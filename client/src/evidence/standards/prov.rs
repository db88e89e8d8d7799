//! Provenance as W3C PROV-JSON. A row is an entity, an exchange an activity, and a party an agent.

use std::collections::BTreeMap;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use por_guest_exec::Evidence;
use por_protocol::Result;
use por_protocol::api::{Direction, TraceRequest, TraceRow};
use por_protocol::provenance::whereabouts::{RowId, Whereabouts};
use serde_json::{Value, json};

use crate::connection::segment;
use crate::evidence::edges::edges;
use crate::files;

type Records<'a> = Box<dyn Iterator<Item = (String, Value)> + 'a>;

/// Every row of the witness and of the results, and every edge between them.
pub fn write_witness(path: &Path, evidence: &Evidence) -> Result<()> {
    let (provenance, ids) = (&evidence.provenance, Whereabouts::of(&evidence.witness)?);
    let result_row =
        |result: &str, row: i64| entity("result", &RowId { relation: result.to_owned(), key: vec![row.to_string()] });
    let witness = ids.0.iter().flat_map(|ids| (0..ids.len()).map(|row| entity("witness", &ids.get(row))));
    let results = evidence.results.relations().iter();
    let results = results.flat_map(|own| (1..=own.row_count() as i64).map(|row| result_row(own.name(), row)));
    let derivations = edges(evidence).filter_map(|edge| {
        let ((result, row), source) = (edge.to?, provenance.row(edge.node));
        let source = ids.0.get(source.relation as usize)?.get(source.ordinal as usize);
        Some(derivation(result_row(result, row).0, entity("witness", &source).0, edge.role))
    });
    write(path, [("entity", Box::new(witness.chain(results))), ("wasDerivedFrom", unnamed("derived", derivations))])
}

/// Each row that a trace found is derived from the row that was asked about, or the other way round, however many hops away.
pub fn write_trace(path: &Path, request: &TraceRequest, rows: &[TraceRow]) -> Result<()> {
    let asked = RowId { relation: request.relation.clone(), key: request.key.clone() };
    let (asked, about) = entity(&format!("party/{}", request.party), &asked);
    let (mut entities, mut activities) = (BTreeMap::from([(asked.clone(), about)]), BTreeMap::new());
    let (mut owners, mut derivations) = (BTreeMap::from([(asked.clone(), &request.party)]), Vec::new());
    for row in rows {
        let (found, about) = match row.relation.clone().zip(row.key.clone()) {
            Some((relation, key)) => entity(&format!("party/{}", row.party), &RowId { relation, key }),
            None => (
                format!("por:party/{}/undisclosed-in/{}", row.party, row.exchange),
                json!({ "prov:label": "rows whose ids are not shown" }),
            ),
        };
        let exchange = format!("por:exchange/{}", row.exchange);
        let mut edge = match request.direction {
            Direction::Forward => derivation(found.clone(), asked.clone(), row.role),
            Direction::Backward => derivation(asked.clone(), found.clone(), row.role),
        };
        // Further away, the row's own exchange is only one step of the way.
        let fields = [
            if row.hops == 1 { ("prov:activity", json!(exchange)) } else { ("por:exchange", json!(row.exchange)) },
            ("por:hops", json!(row.hops)),
        ];
        edge.as_object_mut()
            .into_iter()
            .for_each(|edge| edge.extend(fields.clone().map(|(name, value)| (name.to_owned(), value))));
        derivations.push(edge);
        activities.insert(exchange, json!({ "prov:endTime": row.published, "por:contract": row.contract }));
        entities.insert(found.clone(), about);
        owners.insert(found, &row.party);
    }
    let agent = |party| format!("por:party/{party}");
    let agents: BTreeMap<_, _> = owners.values().map(|party| (agent(party), json!({ "prov:label": party }))).collect();
    let attributions = owners.iter().map(|(row, party)| json!({ "prov:entity": row, "prov:agent": agent(party) }));
    write(
        path,
        [
            ("entity", Box::new(entities.into_iter())),
            ("activity", Box::new(activities.into_iter())),
            ("agent", Box::new(agents.into_iter())),
            ("wasAttributedTo", unnamed("held", attributions)),
            ("wasDerivedFrom", unnamed("derived", derivations.into_iter())),
        ],
    )
}

fn entity(place: &str, row: &RowId) -> (String, Value) {
    let steps: Vec<_> = [&row.relation].into_iter().chain(&row.key).map(|step| segment(step)).collect();
    (format!("por:{place}/{}", steps.join("/")), json!({ "prov:label": row.to_string() }))
}

fn derivation(made: String, used: String, role: impl ToString) -> Value {
    json!({ "prov:generatedEntity": made, "prov:usedEntity": used, "por:role": role.to_string() })
}

fn unnamed<'a>(kind: &'a str, records: impl Iterator<Item = Value> + 'a) -> Records<'a> {
    Box::new(records.enumerate().map(move |(number, record)| (format!("_:{kind}{number}"), record)))
}

/// A record at a time, since a witness can have more edges than fit in memory.
fn write<const N: usize>(path: &Path, sections: [(&str, Records<'_>); N]) -> Result<()> {
    let fill = |mut out: BufWriter<&std::fs::File>| -> io::Result<()> {
        write!(out, "{{\"prefix\":{{\"por\":\"urn:por:\"}}")?;
        for (name, records) in sections {
            write!(out, ",\n\"{name}\":")?;
            serde::Serializer::collect_map(&mut serde_json::Serializer::new(&mut out), records)?;
        }
        writeln!(out, "}}").and_then(|()| out.flush())
    };
    files::write_with(path, |file| fill(BufWriter::new(file)).map_err(|error| files::failure(path, &error)))
}
