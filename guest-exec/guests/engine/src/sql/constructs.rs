//! The statement, functions, operators and hazards that a query uses.
//!
//! The plan decides what will run. The text adds what never reaches a plan, and where each thing stands.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use datafusion_common::Result;
use datafusion_common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion_expr::{Distinct, Expr, JoinType, LogicalPlan, Volatility, WindowFunctionDefinition};
use datafusion_sql::sqlparser::ast::{self, FunctionArgumentClause, FunctionArguments, Spanned, Visit, Visitor};

use super::functions::functions;
use super::ignored;
use super::one_row::{gives_one_row, is_one_row};
use super::parse::Parsed;
use crate::error::{Span, SqlError};
use crate::shape::is_set_operation;
use crate::signatures;

#[derive(Clone, Debug)]
pub struct Construct {
    pub kind: ConstructKind,
    pub name: String,
    pub volatility: Option<&'static str>,
    pub spelling: String,
    pub span: Option<Span>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConstructKind {
    Statement,
    Function,
    Operator,
    Hazard,
}

const QUERY: &str = "query";
const ACCIDENT: &str = "accident";
const RECURSION: &str = "recursion";
const IGNORED_SYNTAX: &str = "ignored-syntax";
const UNORDERED_LIMIT: &str = "limit-without-order";
const UNORDERED_AGGREGATE: &str = "aggregate-without-order";

/// Aggregates whose value is one of many unless the query orders their input.
const NEED_AN_ORDER: [&str; 6] = ["array_agg", "string_agg", "first_value", "last_value", "nth_value", "any_value"];

impl Construct {
    fn new(kind: ConstructKind, name: &str, spelling: &str, span: Option<Span>) -> Self {
        Self { kind, name: name.to_owned(), volatility: None, spelling: spelling.to_owned(), span }
    }

    fn function(name: &str, volatility: Volatility) -> Self {
        let volatility = Some(match volatility {
            Volatility::Immutable => "immutable",
            Volatility::Stable => "stable",
            Volatility::Volatile => "volatile",
        });
        Self { volatility, ..Self::new(ConstructKind::Function, name, name, None) }
    }

    /// The host takes these out before any policy sees them.
    pub(super) fn accident(refusal: SqlError) -> Self {
        Self::new(
            ConstructKind::Hazard,
            ACCIDENT,
            &format!("{}\n{}", refusal.message.replace('\n', " "), refusal.help.unwrap_or_default()),
            refusal.span,
        )
    }

    pub(super) fn prevents_planning(&self) -> bool {
        match self.kind {
            ConstructKind::Statement => self.name != QUERY,
            ConstructKind::Hazard => self.name == RECURSION || self.name == IGNORED_SYNTAX,
            ConstructKind::Function | ConstructKind::Operator => false,
        }
    }
}

pub(super) fn in_text(parsed: &Parsed) -> Vec<Construct> {
    let Some(query) = &parsed.query else {
        let word = parsed.first_word();
        return vec![Construct::new(ConstructKind::Statement, &word.to_lowercase(), &word, parsed.find(&word, None))];
    };
    let mut text = Text {
        parsed,
        under_exists: Vec::new(),
        found: vec![Construct::new(ConstructKind::Statement, QUERY, "SELECT", None)],
    };
    let _: ControlFlow<()> = query.visit(&mut text);
    text.found
}

/// Adds to `found` whatever the plan holds that the text did not show. `called` are the functions of a bound plan,
/// whose expressions hold others.
pub(super) fn in_plan(
    plan: &LogicalPlan,
    called: Option<&BTreeSet<String>>,
    mut found: Vec<Construct>,
) -> Result<Vec<Construct>> {
    let mut add = |new: Construct| {
        if !found.iter().any(|old| (old.kind, &old.name, old.volatility) == (new.kind, &new.name, new.volatility)) {
            found.push(new);
        }
    };
    called
        .into_iter()
        .flatten()
        .filter_map(|name| described(name))
        .for_each(|(name, volatility)| add(Construct::function(name, volatility)));
    plan.apply_with_subqueries(|node| {
        if let Some(name) = operator(node) {
            add(Construct::new(ConstructKind::Operator, name, name, None));
        }
        if matches!(node, LogicalPlan::Limit(limit) if (limit.fetch.is_some() || limit.skip.is_some()) && !is_sorted(&limit.input) && !is_one_row(&limit.input)) {
            add(Construct::new(ConstructKind::Hazard, UNORDERED_LIMIT, "LIMIT", None));
        }
        node.apply_expressions(|expr| {
            expr.apply(|expr| {
                if called.is_none() { in_expr(expr, &mut add); }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    Ok(found)
}

fn operator(node: &LogicalPlan) -> Option<&'static str> {
    Some(match node {
        LogicalPlan::Filter(_) => "filter",
        LogicalPlan::Aggregate(_) => "aggregate",
        LogicalPlan::Window(_) => "window",
        LogicalPlan::Sort(_) => "sort",
        LogicalPlan::Limit(_) => "limit",
        LogicalPlan::Distinct(_) => "distinct",
        LogicalPlan::Union(_) => "union",
        LogicalPlan::Values(_) => "values",
        LogicalPlan::Unnest(_) => "unnest",
        LogicalPlan::Subquery(_) => "subquery",
        LogicalPlan::AsOfJoin(_) => "outer-join",
        LogicalPlan::Join(join) => match (join.join_type, is_set_operation(join)) {
            (JoinType::LeftSemi, true) => "intersect",
            (JoinType::LeftAnti, true) => "except",
            (JoinType::Inner, _) => "join",
            (JoinType::Left | JoinType::Right | JoinType::Full, _) => "outer-join",
            (JoinType::LeftAnti | JoinType::RightAnti, _) => "anti-join",
            _ => "semi-join",
        },
        _ => return None,
    })
}

/// A function's own name, which policies see, and its volatility.
fn described(name: &str) -> Option<(&str, Volatility)> {
    functions()
        .describe(name)
        .or_else(|| (!signatures::named(name).is_empty()).then_some((name, Volatility::Immutable)))
}

fn is_sorted(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Sort(_) => true,
        LogicalPlan::Distinct(Distinct::On(distinct)) => distinct.sort_expr.is_some(),
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) | LogicalPlan::Limit(_) => {
            plan.inputs().into_iter().all(is_sorted)
        }
        _ => false,
    }
}

fn in_expr(expr: &Expr, add: &mut impl FnMut(Construct)) {
    match expr {
        Expr::ScalarFunction(call) => add(Construct::function(call.name(), call.func.signature().volatility)),
        Expr::HigherOrderFunction(call) => add(Construct::function(call.name(), call.func.signature().volatility)),
        Expr::AggregateFunction(call) => {
            let name = call.func.name();
            add(Construct::function(name, call.func.signature().volatility));
            if NEED_AN_ORDER.contains(&name) && call.params.order_by.is_empty() {
                add(Construct::new(ConstructKind::Hazard, UNORDERED_AGGREGATE, name, None));
            }
        }
        Expr::WindowFunction(call) => add(match &call.fun {
            WindowFunctionDefinition::AggregateUDF(f) => Construct::function(f.name(), f.signature().volatility),
            WindowFunctionDefinition::WindowUDF(f) => Construct::function(f.name(), f.signature().volatility),
        }),
        _ => {}
    }
}

struct Text<'a> {
    parsed: &'a Parsed,
    found: Vec<Construct>,
    /// Only the number of their rows counts.
    under_exists: Vec<*const ast::Query>,
}

impl Text<'_> {
    /// Notes a clause, at the first of its keywords from `from` on.
    fn note(&mut self, kind: ConstructKind, name: &str, spelling: &str, from: Option<Span>) {
        let keyword = spelling.split(' ').next().unwrap_or(spelling);
        self.found.push(Construct::new(kind, name, spelling, self.parsed.find(keyword, from).or(from)));
    }

    fn note_ignored(&mut self, clauses: Vec<&str>, node: &impl Spanned) -> ControlFlow<()> {
        for clause in clauses {
            self.note(ConstructKind::Hazard, IGNORED_SYNTAX, clause, Span::of(node.span()));
        }
        ControlFlow::Continue(())
    }

    fn note_call(&mut self, call: &ast::Function) {
        let spelling = call.name.0.last().and_then(|part| part.as_ident()).map(|name| name.value.to_lowercase());
        let Some(spelling) = spelling else { return };
        let Some((name, volatility)) = described(&spelling) else { return };
        let span = Span::of(call.name.span());
        let ordered = matches!(&call.args, FunctionArguments::List(list)
            if list.clauses.iter().any(|clause| matches!(clause, FunctionArgumentClause::OrderBy(_))));
        if NEED_AN_ORDER.contains(&name) && call.over.is_none() && !ordered {
            self.found.push(Construct::new(ConstructKind::Hazard, UNORDERED_AGGREGATE, &spelling, span));
        }
        self.found.push(Construct { spelling: spelling.clone(), span, ..Construct::function(name, volatility) });
    }
}

impl Visitor for Text<'_> {
    type Break = ();

    fn pre_visit_statement(&mut self, statement: &ast::Statement) -> ControlFlow<()> {
        let text = statement.to_string();
        let word = text.split(' ').next().unwrap_or_default();
        self.note(ConstructKind::Statement, &word.to_lowercase(), word, None);
        ControlFlow::Continue(())
    }

    fn pre_visit_query(&mut self, query: &ast::Query) -> ControlFlow<()> {
        if let Some(with) = query.with.as_ref().filter(|with| with.recursive) {
            self.note(ConstructKind::Hazard, RECURSION, "RECURSIVE", Span::of(with.with_token.0.span));
        }
        let keyword = match &query.limit_clause {
            _ if query.fetch.is_some() => Some("FETCH"),
            None | Some(ast::LimitClause::LimitOffset { limit: None, offset: None, .. }) => None,
            Some(ast::LimitClause::LimitOffset { limit: None, .. }) => Some("OFFSET"),
            Some(_) => Some("LIMIT"),
        };
        if let Some(keyword) = keyword
            && query.order_by.is_none()
            && !gives_one_row(query)
            && !self.under_exists.contains(&std::ptr::from_ref(query))
            && !matches!(*query.body, ast::SetExpr::Query(_))
        {
            let end = Span::of(query.body.span()).map(|body| Span { start: body.end, end: body.end });
            self.note(ConstructKind::Hazard, UNORDERED_LIMIT, keyword, end);
        }
        self.note_ignored(ignored::in_query(query), query)
    }

    fn pre_visit_select(&mut self, select: &ast::Select) -> ControlFlow<()> {
        if select.into.is_some() {
            self.note(ConstructKind::Statement, "select-into", "INTO", Span::of(select.select_token.0.span));
        }
        self.note_ignored(ignored::in_select(select), select)
    }

    fn pre_visit_table_factor(&mut self, table: &ast::TableFactor) -> ControlFlow<()> {
        self.note_ignored(ignored::in_table(table), table)
    }

    fn pre_visit_order_by_expr(&mut self, order: &ast::OrderByExpr) -> ControlFlow<()> {
        self.note_ignored(order.with_fill.iter().map(|_| "WITH FILL").collect(), order)
    }

    fn pre_visit_expr(&mut self, expr: &ast::Expr) -> ControlFlow<()> {
        match expr {
            ast::Expr::Function(call) => self.note_call(call),
            ast::Expr::Exists { subquery, .. } => self.under_exists.push(&raw const **subquery),
            _ => {}
        }
        self.note_ignored(ignored::in_expr(expr, self.parsed.is_as_released), expr)
    }
}
