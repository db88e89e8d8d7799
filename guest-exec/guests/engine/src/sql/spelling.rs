//! Finds the data's spelling of a name that the query writes in another letter case or encoding.

use std::collections::{BTreeMap, BTreeSet};

use datafusion_sql::sqlparser::ast::Ident;
use datafusion_sql::sqlparser::tokenizer::{Token, Word};

use super::parse::Parsed;
use crate::catalog::Catalog;
use crate::unicode::{composed, folded};

#[derive(Clone)]
pub(super) struct Spellings {
    /// For each lower-case name, the one other spelling that the data has of it.
    by_case: BTreeMap<String, String>,
    /// For a name as written, and whether it is quoted, the one equivalent that the data has instead.
    by_encoding: BTreeMap<(String, bool), String>,
}

impl Spellings {
    pub fn new(parsed: &Parsed, catalog: &Catalog) -> Self {
        let mut found: BTreeMap<String, BTreeSet<&str>> = BTreeMap::new();
        for name in in_data(parsed, catalog) {
            found.entry(name.to_lowercase()).or_default().insert(name);
        }
        for word in words(parsed).filter(|word| word.quote_style.is_some()) {
            found.entry(word.value.to_lowercase()).and_modify(|spellings| _ = spellings.insert(&word.value));
        }
        let other = |(lower, all): (String, BTreeSet<&str>)| {
            let spelling = sole(all).filter(|spelling| *spelling != lower)?;
            Some((lower, spelling))
        };
        Self { by_case: found.into_iter().filter_map(other).collect(), by_encoding: BTreeMap::new() }
    }

    /// Also matches names under Unicode's NFC, if that finds any more.
    pub fn in_any_encoding(&self, parsed: &Parsed, catalog: &Catalog) -> Option<Self> {
        let names = in_data(parsed, catalog);
        let equivalent = |word: &Word| {
            let (written, quoted) = (&word.value, word.quote_style.is_some());
            let same = |name: &&str| {
                if quoted { composed(name) == composed(written) } else { folded(name) == folded(written) }
            };
            let found = sole(names.iter().copied().filter(same).collect())?;
            (found.to_lowercase() != written.to_lowercase()).then(|| ((written.clone(), quoted), found))
        };
        let by_encoding: BTreeMap<_, _> = words(parsed).filter_map(equivalent).collect();
        (!by_encoding.is_empty()).then(|| Self { by_encoding, ..self.clone() })
    }

    pub fn respell(&self, ident: &mut Ident) {
        let quoted = ident.quote_style.is_some();
        let by_case = self.by_case.get(&ident.value.to_lowercase()).filter(|_| !quoted);
        if let Some(spelling) = by_case.or_else(|| self.by_encoding.get(&(ident.value.clone(), quoted))) {
            ident.value.clone_from(spelling);
            ident.quote_style = Some('"');
        }
    }
}

/// The names of the relations that the query mentions, and of their schemas and columns.
fn in_data<'c>(parsed: &Parsed, catalog: &'c Catalog) -> BTreeSet<&'c str> {
    let mut names = BTreeSet::new();
    for relation in catalog.relations.iter().filter(|relation| parsed.mentions_relation(&relation.name)) {
        names.extend(relation.schema.fields().iter().map(|field| field.name().as_str()));
        names.extend(relation.name.split('.').chain([relation.name.as_str()]));
    }
    names
}

fn words(parsed: &Parsed) -> impl Iterator<Item = &Word> {
    parsed.tokens.iter().filter_map(|item| match &item.token {
        Token::Word(word) => Some(word),
        _ => None,
    })
}

fn sole(mut names: BTreeSet<&str>) -> Option<String> {
    names.pop_first().filter(|_| names.is_empty()).map(str::to_owned)
}
