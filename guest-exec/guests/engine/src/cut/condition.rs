//! The part of a predicate that PostgreSQL, Spark and DuckDB all evaluate as this engine does, or more leniently.
//!
//! That is comparisons of whole numbers, decimals and dates, and tests that text equals something or matches a pattern.
//! Floats, time zones, the order of text, negated tests of text and all functions differ somewhere, and are left out.

use arrow::datatypes::DataType;
use datafusion_common::ScalarValue;
use datafusion_common::tree_node::TreeNode;
use datafusion_expr::{BinaryExpr, Expr, Operator};

use super::scope::{Scope, Source};
use crate::rules::Tracer;
use crate::shape::subquery_of;
use crate::values::settle;

/// Spark rounds decimals that would need more than 38 digits to compare.
const MOST_DIGITS: usize = 18;
/// From 1600 to 9999, where every calendar agrees.
const DAYS: std::ops::RangeInclusive<i32> = -135_140..=2_932_896;

#[derive(Clone)]
pub enum Piece {
    /// The same in every dialect.
    Sql(String),
    /// A column of the scan, to be quoted.
    Column(String),
}

pub(super) struct Conditions<'a> {
    pub scan: usize,
    pub scope: &'a Scope<'a>,
    pub constants: &'a mut Tracer,
}

#[derive(Clone, Copy, PartialEq)]
enum Family {
    Number,
    Date,
    Text,
    Truth,
}

impl Conditions<'_> {
    /// A condition on this scan alone that is true wherever `predicate` is.
    pub fn implied_by(&mut self, predicate: &Expr) -> Option<Vec<Piece>> {
        let pieces = match predicate {
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::And, right }) => {
                joined([left, right].into_iter().filter_map(|part| self.implied_by(part)), "AND")
            }
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) => {
                joined([self.implied_by(left)?, self.implied_by(right)?], "OR")
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                self.comparison(left, *op, right).or_else(|| self.comparison(right, op.swap()?, left))?
            }
            Expr::Between(range) if !range.negated => {
                let bounds = [(Operator::GtEq, &range.low), (Operator::LtEq, &range.high)].into_iter();
                joined(bounds.filter_map(|(op, bound)| self.comparison(&range.expr, op, bound)), "AND")
            }
            Expr::InList(list) if !list.negated => {
                let (column, family) = self.column(&list.expr)?;
                let values = list.list.iter().map(|value| self.literal(value, family)).collect::<Option<Vec<_>>>()?;
                vec![column, Piece::Sql(format!(" IN ({})", values.join(", ")))]
            }
            Expr::Like(like) if !like.negated && !like.case_insensitive && like.escape_char.is_none() => {
                let (column, _) = self.column(&like.expr).filter(|(_, family)| *family == Family::Text)?;
                // In some encodings `_` is a byte.
                let pattern = self.literal(&like.pattern, Family::Text)?.replace('_', "%");
                vec![column, Piece::Sql(format!(" LIKE {pattern}"))]
            }
            Expr::IsNull(value) => vec![self.column(value)?.0, Piece::Sql(" IS NULL".to_owned())],
            Expr::IsNotNull(value) => vec![self.column(value)?.0, Piece::Sql(" IS NOT NULL".to_owned())],
            Expr::Not(flag) => vec![Piece::Sql("NOT ".to_owned()), self.column(flag).filter(is_truth)?.0],
            flag => vec![self.column(flag).filter(is_truth)?.0],
        };
        Some(pieces).filter(|pieces| !pieces.is_empty())
    }

    fn comparison(&mut self, left: &Expr, op: Operator, right: &Expr) -> Option<Vec<Piece>> {
        use Operator::{Eq, Gt, GtEq, Lt, LtEq, NotEq};
        let (column, family) = self.column(left)?;
        let sign = match op {
            Eq => "=",
            _ if family == Family::Text => return None,
            NotEq => "<>",
            Lt => "<",
            LtEq => "<=",
            Gt => ">",
            GtEq => ">=",
            _ => return None,
        };
        let other = match self.column(right) {
            Some((other, own)) => Some(other).filter(|_| own == family)?,
            None => Piece::Sql(self.literal(right, family)?),
        };
        Some(vec![column, Piece::Sql(format!(" {sign} ")), other])
    }

    fn column(&self, expr: &Expr) -> Option<(Piece, Family)> {
        let source = self.scope.source(expr).filter(|source| source.scan == self.scan)?;
        Some((Piece::Column(source.name.clone()), family(source)?))
    }

    /// The value of a constant expression as this engine computes it, if it is of the column's family.
    fn literal(&mut self, expr: &Expr, family: Family) -> Option<String> {
        let varies = |part: &Expr| {
            matches!(part, Expr::Column(_) | Expr::OuterReferenceColumn(..)) || subquery_of(part).is_some()
        };
        let value = match expr {
            Expr::Literal(value, _) => value.clone(),
            _ if expr.exists(|part| Ok(varies(part))).ok()? => return None,
            _ => {
                let value = self.constants.constant(expr).ok()?.to_array().ok()?;
                ScalarValue::try_from_array(&settle(&value).ok()?, 0).ok()?
            }
        };
        let own = Some(value.data_type()).filter(|_| !value.is_null())?;
        match (family, value.try_as_str().flatten()) {
            (Family::Number, _) if own.is_integer() || own.is_decimal() => {
                let text = value.cast_to(&DataType::Utf8).ok()?.to_string();
                Some(text).filter(|text| own.is_integer() || text.len() <= MOST_DIGITS)
            }
            (Family::Date, text) if own == DataType::Date32 || text.is_some_and(|text| text.len() == 10) => {
                let date = value.cast_to(&DataType::Date32).ok()?;
                matches!(date, ScalarValue::Date32(Some(day)) if DAYS.contains(&day)).then(|| format!("DATE '{date}'"))
            }
            // Each of these is an escape or a variable in some dialect, or under some setting.
            (Family::Text, Some(text)) if !text.contains(|c: char| c.is_control() || "'\\$".contains(c)) => {
                Some(format!("'{text}'"))
            }
            (Family::Truth, _) if own == DataType::Boolean => Some(value.to_string()),
            _ => None,
        }
    }
}

/// The pairs of columns, each both ways round, that are equal wherever `predicate` is true.
pub(super) fn equalities<'a>(predicate: &Expr, scope: &Scope<'a>) -> Vec<(&'a Source, &'a Source)> {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = predicate else { return Vec::new() };
    match (op, scope.source(left).zip(scope.source(right))) {
        (Operator::And, _) => [equalities(left, scope), equalities(right, scope)].concat(),
        (Operator::Or, _) => {
            let other = equalities(right, scope);
            equalities(left, scope).into_iter().filter(|pair| other.contains(pair)).collect()
        }
        (Operator::Eq, Some((a, b))) if family(a).is_some() && family(a) == family(b) => vec![(a, b), (b, a)],
        _ => Vec::new(),
    }
}

/// The parts that are not empty, with `word` between them.
pub(super) fn joined(parts: impl IntoIterator<Item = Vec<Piece>>, word: &str) -> Vec<Piece> {
    let all = parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>();
    let sql = |text: &str| vec![Piece::Sql(text.to_owned())];
    let pieces = all.join(&Piece::Sql(format!(" {word} ")));
    if word == "OR" { [sql("("), pieces, sql(")")].concat() } else { pieces }
}

fn family(source: &Source) -> Option<Family> {
    match source.data_type {
        DataType::Int64 => Some(Family::Number),
        DataType::Decimal128(precision, _) if usize::from(precision) <= MOST_DIGITS => Some(Family::Number),
        DataType::Date32 => Some(Family::Date),
        DataType::Utf8 => Some(Family::Text),
        DataType::Boolean => Some(Family::Truth),
        _ => None,
    }
}

fn is_truth((_, family): &(Piece, Family)) -> bool {
    *family == Family::Truth
}
