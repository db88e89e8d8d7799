//! `por functions`.

use por_guest_exec::{QUERY_ENGINE, Signature};
use por_protocol::Result;
use serde_json::json;

use crate::context::Context;
use crate::report::Report;

const HEADING: &str = "# Operators and functions

`por functions` prints this page from the engine's own table. A call that fits no entry is refused.
`?` marks an argument that may be left out, and `...` one that may be repeated. `any` is one type throughout a call,
`scalar` any type that is not an array, and `printed` any value, taken as its text.
An *extension* is not in PostgreSQL. Every other entry is [tested against it](sql.md#how-this-is-tested).
";

pub fn run(context: &Context) -> Result<Report> {
    let all = context.bench()?.embedded(&QUERY_ENGINE)?.signatures()?;
    let topics = all.chunk_by(|one, other| one.topic == other.topic).map(topic);
    let listed =
        all.iter().map(|own| json!({ "topic": own.topic, "signature": own.text, "extension": own.is_extension }));
    Ok(Report::new(&listed.collect::<Vec<_>>(), HEADING.to_owned() + &topics.collect::<String>())?.verbatim())
}

/// A line for each name.
fn topic(all: &[Signature]) -> String {
    let name = |own: &Signature| own.text.split_once('(').map(|(name, _)| name.to_owned());
    let mut sorted: Vec<_> = all.iter().collect();
    sorted.sort_by_key(|own| name(own));
    let spelled = |own: &&Signature| {
        let mark = if own.is_extension && name(own).is_some() { " (extension)" } else { "" };
        format!("`{}`{mark}", own.text)
    };
    let lines = sorted.chunk_by(|one, other| name(one) == name(other));
    let lines = lines.map(|same| format!("- {}\n", same.iter().map(spelled).collect::<Vec<_>>().join(", ")));
    format!("\n## {}\n\n{}", all.first().map_or("", |own| &own.topic), lines.collect::<String>())
}
