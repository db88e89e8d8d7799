//! The one error type: a cause, a remedy, and a kind that programs can rely on.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// A result that fails with [`Error`], unless another type is named.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// An RFC 9457 problem.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[schema(as = Problem)]
pub struct Error {
    /// What programs should act on: the wording may change.
    #[serde(rename = "type")]
    pub kind: Kind,
    /// The cause, in one line.
    #[serde(rename = "detail")]
    pub message: String,
    /// Lines that point at the cause, such as the SQL with a span underlined.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub excerpt: Option<String>,
    /// The remedy.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub help: Option<String>,
    /// The limit that stopped a guest, if one did. It stays within the process.
    #[serde(skip)]
    pub exhausted: Option<Exhausted>,
}

/// What a guest can run out of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exhausted {
    /// The contract's `fuel`.
    Fuel,
    /// The contract's `memory`, or the less that a broker allowed.
    Memory,
    /// The contract's `time`.
    Time,
}

macro_rules! kinds {
    ($($kind:ident $uri:literal $status:literal $title:literal,)*) => {
        /// A problem's `type`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        pub enum Kind { $(#[doc = concat!($title, ".")] #[serde(rename = $uri)] $kind,)* }

        impl utoipa::PartialSchema for Kind {
            fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
                let text = utoipa::openapi::ObjectBuilder::new().schema_type(utoipa::openapi::Type::String);
                text.enum_values(Some([$($uri),*])).into()
            }
        }

        impl ToSchema for Kind {
            fn name() -> std::borrow::Cow<'static, str> {
                "ProblemType".into()
            }
        }

        impl Kind {
            /// The HTTP status.
            pub fn status(self) -> u16 {
                match self { $(Self::$kind => $status,)* }
            }

            /// The problem's `title`.
            pub fn title(self) -> &'static str {
                match self { $(Self::$kind => $title,)* }
            }
        }
    };
}

kinds! {
    Usage "urn:por:problem:usage" 400 "Wrong usage",
    Invalid "urn:por:problem:invalid" 400 "Invalid input",
    Unauthenticated "urn:por:problem:unauthenticated" 401 "No valid token",
    Forbidden "urn:por:problem:forbidden" 403 "Not allowed",
    PolicyDenied "urn:por:problem:policy-denied" 403 "Denied by a policy",
    NotFound "urn:por:problem:not-found" 404 "Not found",
    MethodNotAllowed "urn:por:problem:method-not-allowed" 405 "Method not allowed",
    Conflict "urn:por:problem:conflict" 409 "Not possible in this state",
    NoChallenges "urn:por:problem:no-challenges" 409 "No challenges left",
    TooLarge "urn:por:problem:too-large" 413 "Too large",
    QueryFailed "urn:por:problem:query-failed" 422 "The query failed",
    CheckFailed "urn:por:problem:check-failed" 422 "A check failed",
    GuestFailed "urn:por:problem:guest-failed" 422 "A guest trapped or passed a limit",
    TooMany "urn:por:problem:too-many" 429 "Too much at once",
    Integrity "urn:por:problem:integrity" 500 "Something does not verify",
    Internal "urn:por:problem:internal" 500 "Internal error",
    Unavailable "urn:por:problem:unavailable" 503 "Something could not be reached",
}

impl Kind {
    /// An error of this kind. The message is one lower-case line, with input in backticks.
    pub fn because(self, message: impl Into<String>) -> Error {
        Error { kind: self, message: message.into(), excerpt: None, help: None, exhausted: None }
    }
}

impl Error {
    /// For input that is wrong: [`Kind::Invalid`].
    pub fn invalid(message: impl Into<String>) -> Self {
        Kind::Invalid.because(message)
    }

    /// For what no input should be able to cause.
    pub fn internal(cause: impl fmt::Display) -> Self {
        Kind::Internal.because(format!("internal error: {cause}"))
    }

    /// Sets the remedy, in place of any earlier one.
    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// Sets the lines that point at the cause, in place of any earlier ones.
    pub fn excerpt(self, excerpt: impl Into<String>) -> Self {
        Self { excerpt: Some(excerpt.into()), ..self }
    }

    /// Says where the error arose, such as in which file.
    pub fn within(self, place: impl fmt::Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }

    /// Shows a line of `source`, with `length` characters underlined. Lines and columns count from 1.
    pub fn underline(self, source: &str, line: usize, column: usize, length: usize) -> Self {
        const CONTEXT: usize = 60;
        let Some(text) = source.lines().nth(line.saturating_sub(1)) else { return self };
        let skipped = column.saturating_sub(1 + CONTEXT);
        let shown = text.chars().skip(skipped).take(3 * CONTEXT).map(|c| if c.is_control() { ' ' } else { c });
        let shown: String = shown.collect();
        let indent = column.saturating_sub(1 + skipped);
        let marks = "^".repeat(length.min(shown.chars().count().saturating_sub(indent)).max(1));
        let margin = " ".repeat(line.to_string().len());
        self.excerpt(format!("{line} | {shown}\n{margin} | {}{marks}", " ".repeat(indent)))
    }

    /// Like [`Self::underline`], for a range of bytes.
    pub fn underline_bytes(self, source: &str, range: std::ops::Range<usize>) -> Self {
        let (Some(before), Some(marked)) = (source.get(..range.start), source.get(range)) else { return self };
        let column = before.rsplit('\n').next().map_or(0, |start| start.chars().count()) + 1;
        self.underline(source, before.matches('\n').count() + 1, column, marked.chars().count())
    }

    /// The cause and the remedy, without the excerpt.
    pub fn in_one_line(&self) -> String {
        self.help.as_ref().map_or_else(|| self.message.clone(), |help| format!("{}; {help}", self.message))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        self.excerpt.iter().flat_map(|excerpt| excerpt.lines()).try_for_each(|line| write!(f, "\n  {line}"))?;
        self.help.iter().try_for_each(|help| write!(f, "\nhelp: {help}"))
    }
}

impl std::error::Error for Error {}

/// For Arrow's kernels on arrays that are already known to be sound.
impl From<arrow_schema::ArrowError> for Error {
    fn from(_: arrow_schema::ArrowError) -> Self {
        // Arrow's messages can quote values.
        Self::internal("an operation on a table failed")
    }
}

/// A remedy for a name that is not among `known`.
pub fn did_you_mean<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<_> = known.into_iter().collect();
    match nearest(name, &known) {
        Some(nearest) => format!("did you mean `{nearest}`?"),
        None if known.is_empty() => "there are none".to_owned(),
        None => format!("there are {}", quoted_list(known)),
    }
}

/// The one that a name is most likely a slip for, if any is close.
pub fn nearest<T: AsRef<str>>(name: &str, known: impl IntoIterator<Item = T>) -> Option<T> {
    let distance = |other: &T| strsim::damerau_levenshtein(&name.to_lowercase(), &other.as_ref().to_lowercase());
    known.into_iter().min_by_key(distance).filter(|other| distance(other) <= 2)
}

/// Each name in backticks, with commas between.
pub fn quoted_list(names: impl IntoIterator<Item = impl fmt::Display>) -> String {
    names.into_iter().map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", ")
}

/// Someone else's text on one line, at most `limit` characters of it, with nothing that a terminal would act on.
pub fn printable(text: &str, limit: usize) -> String {
    let reorders = |c: char| matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    let mut shown = String::new();
    for c in text.chars().take(limit) {
        if c.is_control() || reorders(c) { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown + if text.chars().nth(limit).is_some() { "…" } else { "" }
}
