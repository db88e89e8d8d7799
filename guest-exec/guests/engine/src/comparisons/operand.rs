//! What a value may be a copy of, and the comparisons between such values.

use std::collections::BTreeSet;

use arrow::datatypes::DataType;

/// What an answer depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Compared {
    Equality,
    Order,
    Pattern,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ColumnName {
    pub relation: String,
    pub column: String,
}

/// One place where a text column is compared, and what it meets there.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Comparison {
    pub subject: ColumnName,
    pub how: Compared,
    pub literals: Vec<String>,
    pub parameters: Vec<String>,
    pub columns: Vec<ColumnName>,
    pub has_other_operand: bool,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Origin {
    Column { name: ColumnName, is_text: bool },
    Literal(String),
    Parameter(String),
    Computed,
}

/// Everything that a value may be a copy of, or hold copies of. NULL is a copy of nothing.
pub(super) type Operand = BTreeSet<Origin>;

#[derive(Default)]
pub(super) struct Found(pub BTreeSet<Comparison>);

impl Found {
    pub fn between(&mut self, how: Compared, left: &Operand, right: &Operand) {
        if !left.is_empty() && !right.is_empty() {
            left.iter().for_each(|subject| self.note(subject, how, right.iter()));
            right.iter().for_each(|subject| self.note(subject, how, left.iter()));
        }
    }

    /// Grouping or sorting, where a value meets itself in other rows.
    pub fn among(&mut self, how: Compared, values: &Operand) {
        for subject in values {
            self.note(subject, how, values.iter().filter(|other| *other != subject));
        }
    }

    fn note<'o>(&mut self, subject: &Origin, how: Compared, others: impl Iterator<Item = &'o Origin>) {
        let Origin::Column { name, is_text: true } = subject else { return };
        let (mut literals, mut parameters, mut columns) = (Vec::new(), Vec::new(), Vec::new());
        let mut has_other_operand = false;
        for other in others.cloned() {
            match other {
                Origin::Column { name, .. } => columns.push(name),
                Origin::Literal(text) => literals.push(text),
                Origin::Parameter(name) => parameters.push(name),
                Origin::Computed => has_other_operand = true,
            }
        }
        self.0.insert(Comparison { subject: name.clone(), how, literals, parameters, columns, has_other_operand });
    }
}

pub(super) fn computed() -> Operand {
    Operand::from([Origin::Computed])
}

pub(super) fn any_of<'o>(operands: impl IntoIterator<Item = &'o Operand>) -> Operand {
    operands.into_iter().flatten().cloned().collect()
}

/// A list of enums is a list of text here, and its items can be taken out and compared.
pub(super) fn holds_text(of: &DataType) -> bool {
    crate::catalog::holds(of, &DataType::is_string)
}
