//! Guards the columns that reach the engine as text although their source would compare them otherwise. Where that
//! could share another row than the source's own SQL would, the query is refused.

use std::collections::BTreeSet;

use por_guest_exec::{Compared, Comparison, Guest, Parameters};
use por_protocol::contract::Terms;
use por_protocol::data::{Type, texts};
use por_protocol::{Kind, Result, printable, quoted_list};

use super::outline::{Needs, Outline, Outlined};
use crate::data::Nature;

enum Verdict {
    Right,
    Note(String),
    /// The cause and the remedy.
    Wrong(String, String),
}

/// Prints each note once. A query that the engine refuses is left for it to refuse.
pub fn guard(
    engine: &Guest,
    terms: &Terms,
    outline: &Outline,
    parameters: &Parameters,
    needs: Option<&Needs>,
) -> Result<()> {
    let read =
        outline.catalog.relations().iter().filter(|own| needs.is_none_or(|needs| needs.contains_key(own.name())));
    let natures: Vec<_> = read.flat_map(|relation| outline.needed(relation, needs)).filter_map(nature).collect();
    let strong = natures.iter().filter_map(|own| {
        if let Nature::Doubtful(doubt) = own { doubt.is_strong.then(|| doubt.note.clone()) } else { None }
    });
    let mut notes: BTreeSet<_> = strong.collect();
    for (query, sql) in
        por_pipeline::all_queries(terms).filter(|_| natures.iter().any(|own| !matches!(own, Nature::Either(_))))
    {
        for comparison in engine.comparisons(&sql, (&outline.catalog, parameters), &terms.limits)?.unwrap_or_default() {
            match judge(&comparison, outline, parameters)? {
                Verdict::Right => {}
                Verdict::Note(note) => _ = notes.insert(note),
                Verdict::Wrong(cause, remedy) => {
                    return Err(Kind::QueryFailed.because(format!("query `{query}`: {cause}")).help(remedy));
                }
            }
        }
    }
    notes.iter().for_each(|note| eprintln!("note: {note}"));
    Ok(())
}

/// To declare a column as text settles a doubt, but does not make an enum's order that of its labels.
fn nature(column: &Outlined) -> Option<&Nature> {
    let is_settled = |own: &&Nature| column.is_declared && matches!(own, Nature::Doubtful(_));
    let item = if let Type::List(item) = &column.logical { item } else { &column.logical };
    column.own.nature.as_ref().filter(|own| *item == Type::Text && !is_settled(own))
}

fn judge(comparison: &Comparison, outline: &Outline, parameters: &Parameters) -> Result<Verdict> {
    let (relation, column) = (&comparison.subject.relation, &comparison.subject.column);
    let Some(own) = outline.column(relation, column).and_then(nature) else { return Ok(Verdict::Right) };
    let mut constants = comparison.literals.clone();
    for values in comparison.parameters.iter().filter_map(|name| parameters.column_by_name(name)) {
        constants.extend(texts(values)?.iter().flatten().map(str::to_owned));
    }
    let others = comparison.columns.iter().map(|other| outline.column(&other.relation, &other.column).and_then(nature));
    let meets_unlike = comparison.has_other_operand
        || others.into_iter().any(|other| other.map(std::mem::discriminant) != Some(std::mem::discriminant(own)));

    let name = format!("`{relation}.{column}`");
    let kind = match own {
        Nature::Uuid => "a UUID",
        Nature::Json => "JSON",
        Nature::Enum(_) => "an enum",
        Nature::Caseless => "text that ignores letter case",
        Nature::Padded => "padded text",
        Nature::Address => "a network address",
        Nature::Foreign(own) => &format!("of the type `{}`", printable(own, 100)),
        Nature::Doubtful(_) | Nature::Either(_) => "text",
    };
    let as_text = format!("`CAST({column} AS text)` compares its characters");
    let by_characters = || Verdict::Note(format!("{name} is {kind}, and is compared by the characters of its text"));
    Ok(match (own, comparison.how) {
        (Nature::Either(_), _) | (Nature::Doubtful(_), Compared::Pattern) => Verdict::Right,
        (Nature::Doubtful(doubt), Compared::Equality) if doubt.is_code || (constants.is_empty() && !meets_unlike) => {
            Verdict::Right
        }
        (Nature::Doubtful(doubt), _) => Verdict::Note(doubt.note.clone()),
        (Nature::Caseless, _) => Verdict::Wrong(
            format!("{name} is {kind}, which the engine would compare letter for letter"),
            format!("compare `lower({column})` with lower-case text"),
        ),
        (Nature::Enum(_) | Nature::Json | Nature::Address | Nature::Foreign(_), Compared::Order) => Verdict::Wrong(
            format!("{name} is {kind}, whose order is not that of its text"),
            format!("list the values with `IN`, or number them with `CASE`; {as_text}"),
        ),
        (Nature::Padded, Compared::Pattern) => {
            Verdict::Note(format!("{name} is {kind}, and a pattern sees it without its padding"))
        }
        (_, Compared::Pattern) => Verdict::Right,
        _ => match (constants.iter().find(|constant| own.spelling(constant).as_ref() != Some(constant)), own) {
            (Some(constant), _) => {
                let remedy = match (own.spelling(constant), own) {
                    (Some(spelled), _) => format!("write it as `{}`", printable(&spelled, 200)),
                    (None, Nature::Enum(labels)) => format!("its labels are {}", quoted_list(labels)),
                    (None, _) => as_text,
                };
                Verdict::Wrong(
                    format!("{name} is {kind}, and none of its values is written `{}`", printable(constant, 200)),
                    remedy,
                )
            }
            (None, Nature::Foreign(_)) if !constants.is_empty() || meets_unlike => Verdict::Wrong(
                format!("{name} is {kind}, which has several spellings for one value"),
                format!("{as_text}, as the database prints them"),
            ),
            (None, Nature::Json | Nature::Foreign(_)) => by_characters(),
            (None, Nature::Uuid | Nature::Padded | Nature::Address) if meets_unlike => by_characters(),
            (None, _) => Verdict::Right,
        },
    })
}
