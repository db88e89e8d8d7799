//! How text files are spelled, as a contract or the settings after a path declare it.

use por_protocol::contract::{DateOrder, DecimalMark, RelationTerms};

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Spelled {
    pub dates: Option<Way>,
    pub decimal: Option<Way>,
    /// Where one stands without quotes, it is NULL.
    pub nulls: Vec<String>,
    pub quotes: Quotes,
    /// Columns get the types that the first release gave them.
    pub is_as_released: bool,
    /// Only for an audit whose plainest reading has failed.
    pub retry: Option<Retry>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Retry {
    /// As the file itself shows, whatever the contract says of the files that were shared.
    AsExported,
    /// What nothing declares, where the file may have been read so before it gained or lost a row.
    Guessing { dates: Way, decimal: Way },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Way {
    /// The day first, or a decimal point.
    First,
    /// The month first, or a decimal comma.
    Second,
    /// Only ISO dates, or plain numbers, are such.
    Text,
}

/// How a quote is written within a quoted value.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Quotes {
    #[default]
    Doubled,
    AfterBackslash,
    /// A stray one is no error, as in the first release, whose exchanges must keep passing.
    Anyhow,
}

impl Spelled {
    pub fn of(terms: &RelationTerms) -> Self {
        let way = |is_first| if is_first { Way::First } else { Way::Second };
        Self {
            dates: terms.dates.map(|order| way(order == DateOrder::Dmy)),
            decimal: terms.decimal.map(|mark| way(mark == DecimalMark::Point)),
            nulls: terms.nulls.clone(),
            ..Self::default()
        }
    }

    /// With what it leaves open taken from `other`.
    pub fn or(&self, other: &Self) -> Self {
        let nulls = if self.nulls.is_empty() { &other.nulls } else { &self.nulls }.clone();
        Self { dates: self.dates.or(other.dates), decimal: self.decimal.or(other.decimal), nulls, ..*self }
    }

    /// Each other way in which an audit may read a file.
    pub fn retries(&self) -> Vec<Self> {
        let ways = [Way::First, Way::Second];
        let quotes = if self.quotes == Quotes::Doubled { Quotes::Anyhow } else { self.quotes };
        let guesses = ways.into_iter().flat_map(|dates| ways.map(|decimal| Retry::Guessing { dates, decimal }));
        guesses.chain([Retry::AsExported]).map(|retry| Self { retry: Some(retry), quotes, ..self.clone() }).collect()
    }
}
