//! `por-ask POR DATA RELATION...` does what `por witness --query` does, for each JSON string on standard input.
//! The relations' key is `id`. It prints a line of JSON for each: the rows as text, or why there are none.

use std::collections::BTreeMap;

use por_client::data::Data;
use por_client::witness::{Job, Workbench};
use por_pipeline::Accidents;
use por_protocol::contract::Terms;
use por_protocol::data::{ROW_ID, texts};
use por_protocol::{Error, Kind, Result};
use serde_json::{Value, json};

fn main() -> std::result::Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [por, data, relations @ ..] = &arguments[..] else { return Err("usage: por-ask POR DATA RELATION...".into()) };
    let (bench, mut data) = (Workbench::new(Workbench::compiler(por.into()), |_| {})?, Data::open(data)?);
    let witness: BTreeMap<_, _> = relations.iter().map(|name| (name, json!({ "key": ["id"] }))).collect();
    for line in std::io::stdin().lines() {
        let sql: String = serde_json::from_str(&line?)?;
        let terms = json!({ "name": "q", "sender": "a", "destination": "b", "retain": "1 day", "queries": { "q": sql }, "witness": witness });
        let answer =
            answer(&bench, &serde_json::from_value(terms)?, &mut data).unwrap_or_else(|error| match error.kind {
                Kind::QueryFailed | Kind::PolicyDenied | Kind::Invalid => error.message.into(),
                _ => format!("internal: {}", error.message).into(),
            });
        println!("{answer}");
    }
    Ok(())
}

fn answer(bench: &Workbench, terms: &Terms, data: &mut Data) -> Result<Value> {
    let (parameters, no_plugin) = (BTreeMap::new(), |_| Err(Error::invalid("there is no plugin")));
    bench.derive_with(Accidents::Refuse, Job::new(terms, &parameters, &no_plugin)?, data, |plan, witness| {
        let again = plan.evaluate(witness.evidence.witness.clone()).map_err(Error::internal)?.whole()?;
        let rows = witness.evidence.results.relation("q")?.rows();
        if rows != again.results.relation("q")?.rows() {
            return Err(Error::internal("the witness gives another result"));
        }
        let columns = rows.schema_ref().fields().iter().zip(rows.columns()).filter(|(field, _)| field.name() != ROW_ID);
        let columns = columns.map(|(_, column)| texts(column)).collect::<Result<Vec<_>>>()?;
        let mut cells: Vec<_> = columns.iter().map(|column| column.iter()).collect();
        Ok((0..rows.num_rows())
            .map(|_| cells.iter_mut().map(|own| json!(own.next().flatten())).collect::<Value>())
            .collect())
    })
}
