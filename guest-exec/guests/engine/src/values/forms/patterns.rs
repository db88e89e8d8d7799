//! LIKE, SIMILAR TO and PostgreSQL's regular expressions, translated for `regex-automata`.
//!
//! PostgreSQL takes the longest match where Perl takes the first, so the end of each match is searched for again.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use datafusion_common::Result;
use regex_automata::meta::Regex;
use regex_automata::{Anchored, Input, MatchKind};

use crate::error::refuse;

pub(crate) struct Pattern {
    source: String,
    first: Regex,
    longest: std::cell::OnceCell<Option<Regex>>,
    /// Whether it has quantifiers that take the least, and whether it has any other choice to make.
    choices: (bool, bool),
}

/// The whole match, and then each group's.
pub(crate) type Groups = Vec<Option<Range<usize>>>;

thread_local! {
    /// The last few, under what they were made from.
    static RECENT: RefCell<Vec<([String; 3], Rc<Pattern>)>> = const { RefCell::new(Vec::new()) };
}

pub(crate) fn like(pattern: &str, escape: &str, ignores_case: bool) -> Result<Rc<Pattern>> {
    cached([if ignores_case { "ilike" } else { "like" }, pattern, escape], || {
        let body = wildcards(pattern, escape, quoted)?;
        Ok((format!("(?s{}:^{body}$)", if ignores_case { "i" } else { "" }), (false, true)))
    })
}

pub(crate) fn similar(pattern: &str, escape: &str) -> Result<Rc<Pattern>> {
    cached(["similar", pattern, escape], || {
        let is_odd =
            |part: &str| part.split(']').next().is_some_and(|class| class.contains(['%', '_', '.', '$', '\\']));
        let is_escaped = |own: &str| own.starts_with(|next: char| next.is_alphanumeric() || next == '"');
        if pattern.split('[').skip(1).any(is_odd)
            || (!escape.is_empty() && pattern.split(escape).skip(1).any(is_escaped))
        {
            return unsupported(pattern, "this use of brackets or of the escape character");
        }
        let is_in_class = std::cell::Cell::new(false);
        let body = wildcards(pattern, escape, |own| {
            is_in_class.set(own == '[' || (is_in_class.get() && own != ']'));
            if ".$\\".contains(own) || (own == '^' && !is_in_class.get()) { quoted(own) } else { own.to_string() }
        })?;
        translate(&format!("^(?:{body})$"), "")
    })
}

pub(crate) fn regex(pattern: &str, flags: &str) -> Result<Rc<Pattern>> {
    cached(["regex", pattern, flags], || translate(pattern, flags))
}

impl Pattern {
    pub fn matches(&self, text: &str) -> bool {
        self.first.is_match(text)
    }

    /// The matches from `start` on, none of which overlap.
    pub fn all(&self, text: &str, mut start: usize, most: usize) -> Result<Vec<Groups>> {
        let mut found = Vec::new();
        while found.len() < most && start <= text.len() {
            let Some(groups) = self.find(text, start)? else { break };
            let whole = groups[0].clone().unwrap_or_default();
            start = whole.end
                + if whole.is_empty() { text[whole.end..].chars().next().map_or(1, char::len_utf8) } else { 0 };
            found.push(groups);
        }
        Ok(found)
    }

    fn find(&self, text: &str, start: usize) -> Result<Option<Groups>> {
        let mut groups = self.first.create_captures();
        self.first.search_captures(&Input::new(text).range(start..), &mut groups);
        let Some(first) = groups.get_match() else { return Ok(None) };
        let end = match self.choices {
            (true, true) => return unsupported(&self.source, "taking text out with both lazy and greedy parts"),
            (true, false) => Some(first.end()),
            (false, _) => {
                let build =
                    || Regex::builder().configure(Regex::config().match_kind(MatchKind::All)).build(&self.source).ok();
                let input = Input::new(text).range(first.start()..).anchored(Anchored::Yes);
                self.longest.get_or_init(build).as_ref().and_then(|own| own.search_half(&input)).map(|end| end.offset())
            }
        };
        match (end, groups.group_len()) {
            (Some(end), _) if end == first.end() => Ok(Some(groups.iter().map(|own| Some(own?.range())).collect())),
            (Some(end), 1) => Ok(Some(vec![Some(first.start()..end)])),
            _ => unsupported(&self.source, "a group beside a choice whose shorter branch comes first"),
        }
    }
}

fn cached(key: [&str; 3], source: impl FnOnce() -> Result<(String, (bool, bool))>) -> Result<Rc<Pattern>> {
    if let Some(known) =
        RECENT.with_borrow(|all| all.iter().find(|(own, _)| *own == key).map(|(_, own)| Rc::clone(own)))
    {
        return Ok(known);
    }
    let (source, choices) = source()?;
    let Ok(first) = Regex::new(&source) else {
        return refuse(
            format!("`{}` is not a pattern that can run here", key[1]),
            "check its brackets; lookahead and lookbehind are not supported",
        );
    };
    let made = Rc::new(Pattern { source, first, longest: Default::default(), choices });
    RECENT.with_borrow_mut(|all| {
        all.truncate(15);
        all.insert(0, (key.map(str::to_owned), Rc::clone(&made)));
    });
    Ok(made)
}

fn quoted(own: char) -> String {
    if own.is_ascii_punctuation() && !"<>_".contains(own) { format!("\\{own}") } else { own.to_string() }
}

fn wildcards(pattern: &str, escape: &str, plain: impl Fn(char) -> String) -> Result<String> {
    if escape.chars().count() > 1 {
        return refuse("an ESCAPE is more than one character", "give one, or none");
    }
    let (mut rest, mut out) = (pattern.chars(), String::new());
    while let Some(own) = rest.next() {
        out += &match own {
            _ if escape.starts_with(own) => match rest.next() {
                Some(next) => quoted(next),
                None => return refuse("a pattern ends with its escape character", "write that character twice"),
            },
            '%' => ".*".to_owned(),
            '_' => ".".to_owned(),
            other => plain(other),
        };
    }
    Ok(out)
}

fn translate(pattern: &str, flags: &str) -> Result<(String, (bool, bool))> {
    let (flags, pattern) =
        pattern.strip_prefix("(?i)").map_or((flags.to_owned(), pattern), |rest| (format!("{flags}i"), rest));
    if let Some(flag) = flags.chars().find(|own| !"cis".contains(*own)) {
        return unsupported(pattern, &format!("the flag `{flag}`"));
    }
    let ignores_case = flags.chars().rfind(|own| *own != 's') == Some('i');
    let (mut out, mut rest) = (format!("(?s{})", if ignores_case { "i" } else { "" }), pattern);
    let (mut is_lazy, mut is_greedy) = (false, false);
    while let Some(first) = rest.chars().next() {
        let after = &rest[first.len_utf8()..];
        let is_bound = first == '{' && after.starts_with(|next: char| next.is_ascii_digit());
        let piece = match first {
            '\\' => escape(after, false),
            '[' => class(after),
            '(' if after.starts_with("?:") => Some(("(?:".to_owned(), &after[2..])),
            '(' if after.starts_with('?') => None,
            '*' | '+' | '?' | '{' if first != '{' || is_bound => {
                let (bound, tail) = rest.split_at(if is_bound { rest.find('}').map_or(0, |end| end + 1) } else { 1 });
                let (is_exact, takes_least) = (is_bound && !bound.contains(','), tail.starts_with('?'));
                (is_lazy, is_greedy) = (is_lazy || (takes_least && !is_exact), is_greedy || !(takes_least || is_exact));
                let (quantifier, tail) = rest.split_at(bound.len() + usize::from(takes_least));
                let is_repeated = bound.is_empty()
                    || tail.starts_with(['*', '+', '?', '{'])
                    || out.ends_with('^') && !out.ends_with("\\^");
                (!is_repeated).then(|| (quantifier.to_owned(), tail))
            }
            '{' | '}' | ']' => Some((quoted(first), after)),
            other => {
                is_greedy |= other == '|';
                Some((other.to_string(), after))
            }
        };
        let Some((piece, tail)) = piece else {
            return unsupported(pattern, &format!("`{}`", rest.chars().take(3).collect::<String>()));
        };
        out += &piece;
        rest = tail;
    }
    Ok((out, (is_lazy, is_greedy)))
}

/// What follows a backslash, and the rest.
fn escape(text: &str, is_in_class: bool) -> Option<(String, &str)> {
    let first = text.chars().next()?;
    let piece = match first {
        'd' => "[0-9]",
        'D' => "[^0-9]",
        'w' => r"[\p{Alphabetic}0-9_]",
        'W' => r"[^\p{Alphabetic}0-9_]",
        's' => r"[\s&&[^\xA0\u2007\u202F]]",
        'S' => r"[\S\xA0\u2007\u202F]",
        't' | 'n' | 'r' | 'f' | 'v' => &format!("\\{first}"),
        _ if !first.is_alphanumeric() => &quoted(first),
        _ if is_in_class => return None,
        'A' => r"\A",
        'Z' => r"\z",
        'y' => r"\b",
        'Y' => r"\B",
        'm' => r"\b{start}",
        'M' => r"\b{end}",
        _ => return None,
    };
    Some((piece.to_owned(), &text[first.len_utf8()..]))
}

/// What follows `[`, and the rest.
fn class(text: &str) -> Option<(String, &str)> {
    let (mut out, mut rest) = text.strip_prefix('^').map_or(("[".to_owned(), text), |rest| ("[^".to_owned(), rest));
    let start = out.len();
    loop {
        let first = rest.chars().next()?;
        let after = &rest[first.len_utf8()..];
        let piece;
        (piece, rest) = match first {
            ']' if out.len() > start => return Some((out + "]", after)),
            '\\' => escape(after, true)?,
            '[' if after.starts_with([':', '.', '=']) => {
                let (name, tail) = after.strip_prefix(':')?.split_once(":]")?;
                let own = match name {
                    "alpha" => r"\p{Alphabetic}",
                    "alnum" => r"\p{Alphabetic}0-9",
                    "upper" => r"\p{Uppercase}",
                    "lower" => r"\p{Lowercase}",
                    "space" => r"[\s&&[^\xA0\u2007\u202F]]",
                    "digit" => "0-9",
                    "xdigit" => "0-9A-Fa-f",
                    "blank" => r" \t",
                    _ => return None,
                };
                (own.to_owned(), tail)
            }
            '-' if out.len() > start && !after.starts_with(']') => ("-".to_owned(), after),
            other => (quoted(other), after),
        };
        out += &piece;
    }
}

fn unsupported<T>(pattern: &str, what: &str) -> Result<T> {
    refuse(
        format!("in the pattern `{pattern}`, {what} is not supported"),
        "use classes, groups and plain quantifiers; a word's edge is `\\y`, and the longer branch goes first",
    )
}
