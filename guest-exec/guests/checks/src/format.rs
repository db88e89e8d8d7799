//! Whether every value of a column is a date in a given form, or matches a pattern.

use std::fmt::Write;

use chrono::format::{Item, ParseErrorKind, Parsed, StrftimeItems};
use por_plugin::{Findings, Relation, Value};
use regex::Regex;
use serde::Deserialize;

#[derive(Deserialize)]
pub struct Format {
    relation: String,
    column: String,
    date: Option<String>,
    pattern: Option<String>,
}

type Test<'a> = Box<dyn Fn(&str) -> bool + 'a>;

impl Format {
    pub fn run(&self, findings: &mut Findings) -> Result<(), String> {
        let relation = Relation::named(&self.relation)?;
        let (test, wanted) = self.test(&relation)?;
        let message = format!("`{}.{}` does not match `{wanted}`", self.relation, self.column);
        for (value, ordinal) in relation.column(&self.column)?.zip(0..) {
            let passes = match value {
                Some(Value::Text(text)) => test(&text),
                Some(Value::Integer(number)) => test(&number.to_string()),
                Some(Value::Float(number)) => test(&number.to_string()),
                Some(Value::Boolean(flag)) => test(&flag.to_string()),
                Some(Value::Binary(_)) | None => false,
            };
            if !passes {
                findings.report(&message, [relation.row(ordinal)]);
            }
        }
        Ok(())
    }

    fn test(&self, relation: &Relation) -> Result<(Test<'_>, &str), String> {
        let holds_dates =
            relation.table.columns.iter().any(|column| column.name == self.column && column.type_name == "date");
        match (&self.date, &self.pattern) {
            // A real date has no spelling to get wrong.
            (Some(format), None) if holds_dates => Ok((Box::new(|_| true), format)),
            (Some(format), None) => {
                let items =
                    StrftimeItems::new(format).parse().map_err(|_| format!("`{format}` is not a date format"))?;
                Ok((Box::new(move |text| is_date(text, &items)), format))
            }
            (None, Some(pattern)) => {
                // Alone first, so that a stray parenthesis cannot pair with those that anchor it.
                let whole = Regex::new(pattern).and_then(|_| Regex::new(&format!(r"\A(?:{pattern})\z")));
                let whole = whole.map_err(|_| format!("`{pattern}` is not a regular expression"))?;
                Ok((Box::new(move |text| whole.is_match(text)), pattern))
            }
            _ => Err("a format check takes either `date` or `pattern`".to_owned()),
        }
    }
}

fn is_date(text: &str, items: &[Item<'_>]) -> bool {
    let mut parsed = Parsed::new();
    if chrono::format::parse(&mut parsed, text, items.iter()).is_err() {
        return false;
    }
    match parsed.to_naive_date() {
        // The parser forgives missing zeros, so write the date back. That fails if the format has a time too.
        Ok(date) => {
            let mut written = String::new();
            write!(written, "{}", date.format_with_items(items.iter())).is_err() || written == text
        }
        Err(error) => error.kind() == ParseErrorKind::NotEnough,
    }
}

#[cfg(test)]
mod tests {
    use por_plugin::evidence::Table;

    use super::*;

    fn passes(date: Option<&str>, pattern: Option<&str>, text: &str) -> Result<bool, String> {
        let (date, pattern) = (date.map(str::to_owned), pattern.map(str::to_owned));
        let format = Format { relation: "t".to_owned(), column: "c".to_owned(), date, pattern };
        let table = Table { name: "t".to_owned(), columns: Vec::new(), key: Vec::new(), rows: 0 };
        format.test(&Relation { index: 0, table }).map(|(test, _)| test(text))
    }

    #[test]
    fn a_date_must_exist_and_be_spelled_in_full() {
        for (text, expected) in [("2028-02-29", true), ("2030-02-29", false), ("2030-2-1", false), ("", false)] {
            assert_eq!(passes(Some("%Y-%m-%d"), None, text), Ok(expected), "{text}");
        }
    }

    #[test]
    fn a_pattern_must_match_the_whole_value() {
        for (text, expected) in [("ab", true), ("c", true), ("abc", false), ("ab\n", false)] {
            assert_eq!(passes(None, Some("ab|c"), text), Ok(expected), "{text}");
        }
        assert_eq!(passes(None, Some("a)|(b"), "ax"), Err("`a)|(b` is not a regular expression".to_owned()));
    }
}
