//! Reads the engine's condition on a scan, which is SQL of a very small kind, as a sieve.

use std::iter::Peekable;
use std::vec::IntoIter;

use arrow_array::types::Date32Type;
use por_guest_exec::Piece;

use crate::data::sieve::{Constant, Sieve, Sign, Test};

enum Token {
    /// Its place in the scan, if it has one.
    Column(Option<usize>),
    Text(String),
    Word(String),
}

struct Parser(Peekable<IntoIter<Token>>);

/// A condition that is not understood keeps every row.
pub fn sieve_of(filter: &[Piece], place: impl Fn(&str) -> Option<usize>) -> Sieve {
    let mut tokens = Vec::new();
    for piece in filter {
        match piece {
            Piece::Column(name) => tokens.push(Token::Column(place(name))),
            // No constant holds a quote.
            Piece::Sql(sql) => sql.split('\'').zip([false, true].into_iter().cycle()).for_each(|(own, is_quoted)| {
                if is_quoted {
                    return tokens.push(Token::Text(own.to_owned()));
                }
                let spaced = own.replace('(', " ( ").replace(')', " ) ").replace(',', " , ");
                tokens.extend(spaced.split_whitespace().map(|word| Token::Word(word.to_owned())));
            }),
        }
    }
    let mut parser = Parser(tokens.into_iter().peekable());
    parser.alternatives().filter(|_| parser.0.peek().is_none()).unwrap_or(Sieve::OPEN)
}

impl Parser {
    fn alternatives(&mut self) -> Option<Sieve> {
        self.separated("OR", |own| own.separated("AND", Self::term).map(Sieve::all)).map(Sieve::any)
    }

    fn term(&mut self) -> Option<Sieve> {
        if self.takes("(") {
            return self.alternatives().filter(|_| self.takes(")"));
        }
        let is_negated = self.takes("NOT");
        let Token::Column(column) = self.0.next()? else { return None };
        let of = |test| column.map_or(Sieve::OPEN, |at| Sieve::Of(at, test));
        let sign =
            if is_negated { None } else { self.0.next_if(|own| !["AND", "OR", ")"].iter().any(|end| own.is(end))) };
        let sign = match sign {
            None => return Some(of(Test::Compare(Sign::Equal, Constant::Truth(!is_negated)))),
            Some(Token::Word(sign)) => sign,
            Some(_) => return None,
        };
        let signs: &[Sign] = match sign.as_str() {
            "IS" => {
                return Some(of(if self.takes("NOT") { Test::IsNotNull } else { Test::IsNull }))
                    .filter(|_| self.takes("NULL"));
            }
            "LIKE" => {
                return if let Token::Text(pattern) = self.0.next()? { Some(of(Test::Like(pattern))) } else { None };
            }
            "IN" if self.takes("(") => {
                let all = self.separated(",", Self::constant).filter(|_| self.takes(")"))?;
                return Some(Sieve::any(all.into_iter().map(|own| of(Test::Compare(Sign::Equal, own)))));
            }
            "=" => &[Sign::Equal],
            "<>" => &[Sign::Below, Sign::Above],
            "<" => &[Sign::Below],
            "<=" => &[Sign::AtMost],
            ">" => &[Sign::Above],
            ">=" => &[Sign::AtLeast],
            _ => return None,
        };
        if let Some(Token::Column(other)) = self.0.next_if(|own| matches!(own, Token::Column(_))) {
            let between =
                |sign: &Sign| column.zip(other).map_or(Sieve::OPEN, |(left, right)| Sieve::Between(left, *sign, right));
            return Some(Sieve::any(signs.iter().map(between)));
        }
        let constant = self.constant()?;
        Some(Sieve::any(signs.iter().map(|sign| of(Test::Compare(*sign, constant.clone())))))
    }

    fn constant(&mut self) -> Option<Constant> {
        let is_date = self.takes("DATE");
        Some(match self.0.next()? {
            Token::Text(day) if is_date => Constant::Day(Date32Type::from_naive_date(day.parse().ok()?)),
            Token::Text(text) => Constant::Text(text),
            Token::Word(word) if word == "true" || word == "false" => Constant::Truth(word == "true"),
            Token::Word(number) => {
                let (whole, fraction) = number.split_once('.').unwrap_or((&number, ""));
                Constant::Number { unscaled: format!("{whole}{fraction}").parse().ok()?, scale: fraction.len() as u32 }
            }
            Token::Column(_) => return None,
        })
    }

    fn separated<T>(&mut self, by: &str, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut all = vec![item(self)?];
        while self.takes(by) {
            all.push(item(self)?);
        }
        Some(all)
    }

    fn takes(&mut self, word: &str) -> bool {
        self.0.next_if(|own| own.is(word)).is_some()
    }
}

impl Token {
    fn is(&self, word: &str) -> bool {
        matches!(self, Self::Word(own) if own == word)
    }
}
