//! A feed that began under the first release keeps that release's types and spellings, so that its destination goes on
//! storing the same values. Where a query would then compare a column wrongly, it gets today's.

use std::collections::BTreeMap;

use por_guest_exec::{Compared, Guest};
use por_pipeline::{all_queries, typed_parameters};
use por_protocol::Result;
use por_protocol::contract::Terms;

use super::outline::Outline;
use crate::data::{Data, Nature};

/// Has `data` read as released if that gives the same answers.
pub fn keep_if_harmless(
    engine: &Guest,
    terms: &Terms,
    parameters: &BTreeMap<String, String>,
    data: &mut Data,
) -> Result<()> {
    let parameters = typed_parameters(terms, parameters)?;
    let today = Outline::of(terms, data, &|_, _| false, &[])?;
    let columns = || today.relations.iter().flat_map(|(relation, all)| all.iter().map(move |own| (relation, own)));
    if !columns().any(|(_, column)| column.own.may_have_changed()) {
        return Ok(());
    }
    data.read_as_released(true);
    let then = Outline::of(terms, data, &|_, _| false, &[])?;
    let mut is_harmless = true;
    for ((_, sql), outline) in all_queries(terms).flat_map(|query| [(query.clone(), &today), (query, &then)]) {
        let found = engine.comparisons(&sql, (&outline.catalog, &parameters), &terms.limits)?;
        is_harmless &= found.map_or(std::ptr::eq(outline, &today), |all| {
            all.iter().all(|own| {
                let [now, old] =
                    [&today, &then].map(|outline| outline.column(&own.subject.relation, &own.subject.column));
                let is_join = own.how == Compared::Equality && own.literals.is_empty() && own.parameters.is_empty();
                now.zip(old).is_none_or(|(now, old)| match now.own.nature {
                    Some(Nature::Uuid) if is_join && !own.has_other_operand => true,
                    Some(Nature::Json | Nature::Address) => false,
                    _ => now.logical == old.logical,
                })
            })
        });
    }
    data.read_as_released(is_harmless);
    Ok(())
}
