//! The built-in checks, as one WebAssembly component: required columns, formats, conditions on contributors, sizes of
//! groups, and linkage. It also measures a result's smallest group, for release policies.
//!
//! It is written with `por-plugin`, and sees exactly what a plugin sees.

mod format;
mod groups;
mod linkage;

use std::collections::BTreeMap;

use por_plugin::{Check, Findings, Relation, batches, evidence};
use serde::Deserialize;

#[derive(Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case", rename_all_fields = "kebab-case")]
enum BuiltIn {
    RequiredColumns { columns: BTreeMap<String, Vec<String>> },
    Format(format::Format),
    Contributors { relation: String, r#where: String },
    GroupSize { result: String, relation: String, at_least: u32 },
    TupleLinkage(linkage::Linkage),
    SetLinkage(linkage::Linkage),
}

por_plugin::export_check!(BuiltIn);

impl Check for BuiltIn {
    fn run(self, findings: &mut Findings) -> Result<(), String> {
        match self {
            Self::RequiredColumns { columns } => required_columns(&columns),
            Self::Format(format) => format.run(findings),
            Self::Contributors { relation, r#where } => contributors(&Relation::named(&relation)?, &r#where, findings),
            Self::GroupSize { result, relation, at_least } => {
                group_size(&result, &Relation::named(&relation)?, at_least, findings)
            }
            Self::TupleLinkage(linkage) => linkage.each_row(findings),
            Self::SetLinkage(linkage) => linkage.each_contributor(findings),
        }
    }
}

fn required_columns(required: &BTreeMap<String, Vec<String>>) -> Result<(), String> {
    let tables = evidence::relations();
    let mut missing = Vec::new();
    for (relation, columns) in required {
        let kept = tables.iter().filter(|table| table.name == *relation).flat_map(|table| &table.columns);
        let absent = columns.iter().filter(|name| !kept.clone().any(|column| column.name == **name));
        missing.extend(absent.map(|name| format!("`{relation}.{name}`")));
    }
    if missing.is_empty() { Ok(()) } else { Err(format!("the witness lacks {}", missing.join(", "))) }
}

fn contributors(relation: &Relation, condition: &str, findings: &mut Findings) -> Result<(), String> {
    let message = format!("`{condition}` is not true of a shared row");
    for ((shared, satisfies), ordinal) in relation.shared()?.into_iter().zip(relation.satisfying()?).zip(0..) {
        if shared && !satisfies {
            findings.report(&message, [relation.row(ordinal)]);
        }
    }
    // Otherwise a sender could pass by leaving the row out.
    let message = format!("a contributor references a row of `{}` that is missing", relation.table.name);
    for link in batches(evidence::links).filter(|link| link.relation == relation.index && link.ordinal.is_none()) {
        findings.report(&message, [link.contributor]);
    }
    Ok(())
}

fn group_size(result: &str, relation: &Relation, at_least: u32, findings: &mut Findings) -> Result<(), String> {
    let message = format!("a row of `{result}` has fewer than {at_least} rows of `{}` behind it", relation.table.name);
    for group in
        groups::behind(result, relation, at_least)?.into_iter().filter(|group| group.rows.len() < at_least as usize)
    {
        findings.report(&message, group.examples(relation));
    }
    Ok(())
}

mod measure {
    wit_bindgen::generate!({ path: "../../../wit", world: "measure" });
    export!(Measure);

    struct Measure;

    impl Guest for Measure {
        fn smallest_group(name: String, relation: String, cap: u32) -> Option<u32> {
            crate::groups::smallest(&name, &por_plugin::Relation::named(&relation).ok()?, cap)
        }
    }
}
