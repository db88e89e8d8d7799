//! Which columns of a party's relation hold the keys that its row ids name.

use std::collections::HashSet;

use arrow_array::Array;
use por_protocol::data::{RelationSchema, Type, key_texts};
use por_protocol::provenance::whereabouts::RowIds;
use por_protocol::{Error, Result, quoted_list};

use super::obligation::Obligation;
use crate::data::{Data, Wanted, names_of};

impl Obligation {
    /// As stated or declared. A mapping need not state it, and then it is the columns that hold its keys.
    pub fn key_columns(
        &self,
        data: &mut Data,
        relation: &str,
        ids: &RowIds,
        part: &RelationSchema,
    ) -> Result<Vec<String>> {
        if let Some(key) =
            self.layout.keys.get(relation).cloned().map_or_else(|| data.declared_key(relation), |key| Ok(Some(key)))?
        {
            return Ok(key);
        }
        let outline = data.outline(relation)?.ok_or_else(|| data.lacks(relation))?;
        let candidates = outline
            .schema_ref()
            .fields()
            .iter()
            .filter(|field| Type::of(field.data_type()).is_some_and(|own| own.can_be_key()));
        let rows = data.read(
            relation,
            &candidates
                .map(|field| Wanted { name: field.name().clone(), declared: Some(Type::Text) })
                .collect::<Vec<_>>(),
        )?;
        let own: Vec<_> = (0..ids.len()).filter(|&row| ids.relation(row) == relation).collect();
        let mut key = Vec::new();
        for position in 0..own.first().map_or(0, |&row| ids.key(row).count()) {
            let wanted: HashSet<_> = own.iter().filter_map(|&row| ids.key(row).nth(position)).collect();
            let mut scores = Vec::new();
            for (name, values) in
                names_of(&rows).zip(rows.columns()).filter(|(_, values)| values.null_count() < values.len())
            {
                let values = key_texts(values)?;
                let held = values.iter().flatten().filter(|value| wanted.contains(value)).collect::<HashSet<_>>().len();
                scores.push(((held, part.column(name).is_none()), name));
            }
            let best = scores.iter().map(|(score, _)| *score).max().filter(|(held, _)| *held > 0);
            match scores
                .iter()
                .filter(|(score, _)| Some(*score) == best)
                .map(|(_, name)| *name)
                .collect::<Vec<_>>()
                .as_slice()
            {
                [only] => key.push((*only).to_owned()),
                others => {
                    let could_be = if others.is_empty() {
                        "no column holds its keys".to_owned()
                    } else {
                        format!("it could be {}", quoted_list(others))
                    };
                    return Err(Error::invalid(format!(
                        "the mapping does not name the key of `{relation}`, and {could_be}"
                    ))
                    .help(format!("pass `--key {relation}=COLUMN`")));
                }
            }
        }
        Ok(key)
    }
}
