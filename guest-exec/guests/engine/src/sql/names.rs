//! Names: of parameters, of relations and columns in another spelling, and of result columns.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use datafusion_sql::sqlparser::ast::{
    Expr, Ident, JoinConstraint, JoinOperator, LimitClause, ObjectNamePart, Query, Select, SelectItem, Value,
    ValueWithSpan, VisitMut, VisitorMut,
};
use datafusion_sql::sqlparser::dialect::GenericDialect;
use datafusion_sql::sqlparser::parser::Parser;

use super::parse::Parsed;
use super::spelling::Spellings;
use crate::catalog::Catalog;
use crate::error::{Span, SqlError, Unresolved};

const ROW_ID: &str = "_row";

/// Puts a query's names, and a few spellings that DataFusion lacks, into the forms that it plans.
pub(super) fn resolve(query: &mut Query, spellings: &Spellings, catalog: &Catalog) -> Result<(), SqlError> {
    match query.visit(&mut Resolver { spellings, catalog }) {
        ControlFlow::Break(error) => Err(error),
        ControlFlow::Continue(()) => Ok(()),
    }
}

/// The result's column names, made distinct by a suffix where SQL lets them repeat.
pub(super) fn of_outputs(given: &[String], parsed: &Parsed) -> Result<Vec<String>, SqlError> {
    let written: BTreeSet<_> = given.iter().map(|name| name.to_lowercase()).collect();
    if written.contains(ROW_ID) {
        let message =
            format!("the result has a column called `{ROW_ID}`, which is reserved for the id of each result row");
        return Err(SqlError::new(message, "rename it with AS").at(parsed.find(ROW_ID, None)));
    }
    let mut taken = BTreeSet::new();
    let mut names = Vec::new();
    for own in given {
        let mut name = own.clone();
        let mut suffix = 1;
        while (suffix > 1 && written.contains(&name.to_lowercase())) || !taken.insert(name.to_lowercase()) {
            suffix += 1;
            name = format!("{own}_{suffix}");
        }
        names.push(name);
    }
    Ok(names)
}

struct Resolver<'a> {
    spellings: &'a Spellings,
    catalog: &'a Catalog,
}

impl VisitorMut for Resolver<'_> {
    type Break = SqlError;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<SqlError> {
        // MATERIALIZED cannot change what a deterministic query gives.
        for cte in query.with.iter_mut().flat_map(|with| &mut with.cte_tables) {
            cte.materialized = None;
        }
        if let None | Some(LimitClause::LimitOffset { limit: None, .. }) = query.limit_clause
            && let Some(fetch) = query.fetch.take_if(|fetch| !fetch.with_ties && !fetch.percent)
        {
            let offset = match query.limit_clause.take() {
                Some(LimitClause::LimitOffset { offset, .. }) => offset,
                _ => None,
            };
            let limit = fetch.quantity.unwrap_or_else(|| Expr::value(Value::Number("1".to_owned(), false)));
            query.limit_clause = Some(LimitClause::LimitOffset { limit: Some(limit), offset, limit_by: Vec::new() });
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<SqlError> {
        let selects_all = select.projection.iter().any(|item| matches!(item, SelectItem::Wildcard(_)));
        for join in select.from.iter_mut().flat_map(|from| &mut from.joins) {
            match &join.join_operator {
                // Of the two merged columns, DataFusion keeps the one whose relation's name sorts first.
                JoinOperator::Left(on) | JoinOperator::LeftOuter(on)
                    if selects_all && matches!(on, JoinConstraint::Using(_) | JoinConstraint::Natural) =>
                {
                    let error = SqlError::new(
                        "`*` over a LEFT JOIN with USING or NATURAL is not supported",
                        "name the columns, or join with ON",
                    );
                    return ControlFlow::Break(error.at(Span::of(select.select_token.0.span)));
                }
                JoinOperator::Semi(on) => join.join_operator = JoinOperator::LeftSemi(on.clone()),
                JoinOperator::Anti(on) => join.join_operator = JoinOperator::LeftAnti(on.clone()),
                _ => {}
            }
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_ident(&mut self, ident: &mut Ident) -> ControlFlow<SqlError> {
        self.spellings.respell(ident);
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<SqlError> {
        match expr {
            // A column called `Count` must not rename the function.
            Expr::Function(function) => {
                if let [ObjectNamePart::Identifier(name)] = function.name.0.as_mut_slice() {
                    name.quote_style = None;
                }
            }
            // A number with an exponent is a float, which no decimal need hold.
            Expr::Value(ValueWithSpan { value: Value::Number(digits, _), .. }) if digits.contains(['e', 'E']) => {
                let parser = Parser::new(&GenericDialect).try_with_sql(&format!("CAST('{digits}' AS DOUBLE)"));
                parser.and_then(|mut parser| parser.parse_expr()).into_iter().for_each(|float| *expr = float);
            }
            // DataFusion knows a variable's type while it plans, unlike a placeholder's.
            Expr::Value(literal) => {
                if let Value::Placeholder(placeholder) = &literal.value {
                    let name = placeholder.trim_start_matches(['$', ':']);
                    if !self.catalog.parameters.contains_key(name) {
                        let help =
                            format!("pass it with `--param {name}=VALUE`; a contract declares it under [parameters]");
                        let error = SqlError::new(format!("the parameter `{placeholder}` has no value"), help);
                        let error = error.for_lack_of(Unresolved::Parameter(name.to_owned()));
                        return ControlFlow::Break(error.at(Span::of(literal.span)));
                    }
                    *expr = Expr::Identifier(Ident::with_span(literal.span, format!("@{name}")));
                }
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }
}
