//! Parses one statement, within limits that keep the planner's recursion inside the stack.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use datafusion_sql::sqlparser::ast::{Expr, Query, Statement, Visit, Visitor};
use datafusion_sql::sqlparser::dialect::{Dialect, GenericDialect};
use datafusion_sql::sqlparser::keywords::Keyword;
use datafusion_sql::sqlparser::parser::{Parser, ParserError};
use datafusion_sql::sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use super::dialect::Postgres;
use crate::error::{Span, SqlError, lower_first};
use crate::unicode::{folded, join_accents};

const MAX_NESTING: usize = 100;
const MAX_EXPRESSION_DEPTH: usize = 1000;
const QUICKLY_PLANNED_DEPTH: usize = 100;
const MAX_SET_OPERATIONS_AND_JOINS: usize = 250;

/// First words of statements that sqlparser may not parse in full, but that are surely not queries.
const COMMANDS: [&str; 10] =
    ["COPY", "CREATE", "INSERT", "UPDATE", "DELETE", "DROP", "ALTER", "EXPLAIN", "SET", "SHOW"];

pub(crate) struct Parsed {
    /// None if the statement is not a query.
    pub query: Option<Box<Query>>,
    /// Without white space and comments.
    pub tokens: Vec<TokenWithSpan>,
    /// Whether it has the first release's grammar, which is not PostgreSQL's.
    pub is_as_released: bool,
    /// Why PostgreSQL's grammar does not take it, if only that of the first release does.
    pub accident: Option<SqlError>,
    words: BTreeSet<String>,
    depth: usize,
}

impl Parsed {
    pub fn new(sql: &str) -> Result<Self, SqlError> {
        Self::by(&Postgres, sql).or_else(|error| match Self::as_released(sql) {
            Ok(parsed) => Ok(Self { accident: Some(error), ..parsed }),
            Err(_) => Err(error),
        })
    }

    pub fn as_released(sql: &str) -> Result<Self, SqlError> {
        Self::by(&GenericDialect, sql)
    }

    /// DataFusion's planner takes cubic time over an expression's depth.
    pub fn is_shallow(&self) -> bool {
        self.depth <= QUICKLY_PLANNED_DEPTH
    }

    pub fn has_parameter(&self, name: &str) -> bool {
        let is_named = |item: &TokenWithSpan| matches!(&item.token, Token::Placeholder(own) if own.trim_start_matches('$') == name);
        self.mentions(name) || self.tokens.iter().any(is_named)
    }

    fn by(dialect: &dyn Dialect, sql: &str) -> Result<Self, SqlError> {
        let is_as_released = dialect.is::<GenericDialect>();
        let all = Tokenizer::new(dialect, sql).tokenize_with_location().map_err(|error| syntax(error.into()))?;
        let mut all = join_accents(all);
        for item in all
            .iter_mut()
            .filter(|item| !is_as_released && matches!(&item.token, Token::Placeholder(own) if own == "?"))
        {
            item.token = Token::Question;
        }
        let tokens: Vec<_> = all.iter().filter(|item| !matches!(item.token, Token::Whitespace(_))).cloned().collect();
        let words = tokens.iter().filter_map(|item| match &item.token {
            Token::Word(word) => Some(folded(&word.value)),
            _ => None,
        });
        let mut parsed = Self { query: None, words: words.collect(), tokens, is_as_released, accident: None, depth: 0 };
        if COMMANDS.contains(&parsed.first_word().as_str()) {
            return Ok(parsed);
        }
        parsed.check_breadth()?;
        let mut parser = Parser::new(dialect).with_recursion_limit(MAX_NESTING).with_tokens_with_locations(all);
        let mut statements = parser.parse_statements().map_err(syntax)?;
        let mut depth = Depth::default();
        if statements.visit(&mut depth).is_break() {
            // Dropping the tree would recurse as deep as it is.
            std::mem::forget(statements);
            let message = format!("an expression is more than {MAX_EXPRESSION_DEPTH} operators deep");
            return Err(SqlError::new(message, "group the terms in parentheses, or use `IN (…)` for a long list"));
        }
        parsed.depth = depth.most;
        match (statements.pop(), statements.len()) {
            (Some(Statement::Query(query)), 0) => parsed.query = Some(query),
            (Some(_), 0) => {}
            (None, _) => return Err(SqlError::new("the query is empty", "write a SELECT")),
            (Some(_), others) => {
                let message = format!("the text holds {} statements", others + 1);
                return Err(SqlError::new(message, "give each query a name of its own in the contract"));
            }
        }
        Ok(parsed)
    }

    pub fn first_word(&self) -> String {
        self.tokens.first().map(|item| item.token.to_string().to_uppercase()).unwrap_or_default()
    }

    /// Whether the text holds this name, in any letter case and encoding.
    pub fn mentions(&self, name: &str) -> bool {
        self.words.contains(&folded(name))
    }

    /// The same for a relation, whose name may start with its schema's.
    pub fn mentions_relation(&self, name: &str) -> bool {
        self.mentions(name) || name.split('.').all(|part| self.mentions(part))
    }

    /// Where `word` first stands, at `from` or after it.
    pub fn find(&self, word: &str, from: Option<Span>) -> Option<Span> {
        let spans = self.tokens.iter().filter_map(|item| match &item.token {
            Token::Word(found) if found.value.eq_ignore_ascii_case(word) => Span::of(item.span),
            _ => None,
        });
        spans.into_iter().find(|span| from.is_none_or(|from| span.start >= from.start))
    }

    fn check_breadth(&self) -> Result<(), SqlError> {
        let combining = [Keyword::UNION, Keyword::INTERSECT, Keyword::EXCEPT, Keyword::JOIN];
        let combines = |item: &&TokenWithSpan| matches!(&item.token, Token::Word(w) if combining.contains(&w.keyword));
        match self.tokens.iter().filter(combines).nth(MAX_SET_OPERATIONS_AND_JOINS) {
            None => Ok(()),
            Some(excess) => {
                let message =
                    format!("the query has more than {MAX_SET_OPERATIONS_AND_JOINS} joins and set operations");
                Err(SqlError::new(message, "split it into several named queries").at(Span::of(excess.span)))
            }
        }
    }
}

fn syntax(error: ParserError) -> SqlError {
    let (ParserError::ParserError(text) | ParserError::TokenizerError(text)) = error else {
        return SqlError::new("the query is nested too deeply", "name the inner queries with WITH");
    };
    // sqlparser gives the position only as part of the sentence.
    let position = text.rsplit_once(" at Line: ").and_then(|(message, place)| {
        let (line, column) = place.split_once(", Column: ")?;
        let (line, column) = (line.parse().ok()?, column.parse::<u32>().ok()?);
        Some((message, Span { start: (line, column), end: (line, column + 1) }))
    });
    let message = position.map_or(text.as_str(), |(message, _)| message);
    SqlError::new(format!("syntax error: {}", lower_first(message)), "the dialect is PostgreSQL's")
        .at(position.map(|(_, span)| span))
}

#[derive(Default)]
struct Depth {
    now: usize,
    most: usize,
}

impl Visitor for Depth {
    type Break = ();

    fn pre_visit_expr(&mut self, _: &Expr) -> ControlFlow<()> {
        self.now += 1;
        self.most = self.most.max(self.now);
        if self.now > MAX_EXPRESSION_DEPTH { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn post_visit_expr(&mut self, _: &Expr) -> ControlFlow<()> {
        self.now -= 1;
        ControlFlow::Continue(())
    }
}
