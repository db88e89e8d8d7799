//! Chooses between the two ways to read a column of dates or of numbers, and never guesses.
//!
//! What is declared decides, then the column's own cells, and then the file's other columns and custom, if they agree.

use super::shape::{Shape, digits};
use std::borrow::Cow;

use arrow_array::LargeStringArray;
use por_protocol::data::Type;
use por_protocol::{Error, Result, printable};

use super::{dates, numbers};
use crate::data::spelled::Way;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    Numbers,
    Dates,
}

#[derive(Clone, Copy)]
pub struct Spelling {
    pub subject: Subject,
    pub declared: Option<Way>,
    /// Nobody has declared it: an audit tries it.
    pub is_guess: bool,
    pub delimiter: u8,
}

/// What a column's cells show of its way.
#[derive(Clone, Default)]
pub struct Proofs {
    /// Whether some cell can be read in only the first way, and some in only the second.
    only: [bool; 2],
    /// A cell that is two things.
    either: Option<String>,
}

pub type Readings<'a> = [Option<Cow<'a, str>>; 2];

impl Subject {
    pub const BOTH: [Self; 2] = [Self::Numbers, Self::Dates];

    pub fn of(logical: &Type) -> Option<Self> {
        match logical {
            Type::Date | Type::Timestamp(_) | Type::TimestampTz(_) => Some(Self::Dates),
            _ => (*logical == Type::Bool || logical.physical().is_numeric()).then_some(Self::Numbers),
        }
    }
}

impl Proofs {
    pub fn add(&mut self, cell: &str, readings: &Readings<'_>) {
        match readings {
            [Some(_), None] => self.only[0] = true,
            [None, Some(_)] => self.only[1] = true,
            [one, other] if self.either.is_none() && one != other => self.either = Some(cell.to_owned()),
            _ => {}
        }
    }
}

impl Spelling {
    pub fn readings<'a>(&self, cell: &'a str) -> Readings<'a> {
        let is_list = || self.delimiter == b',' && cell.contains(',') && !cell.contains('.');
        match (self.subject, self.declared) {
            (_, Some(Way::Text)) => [None, None],
            (Subject::Dates, _) => dates::readings(cell),
            // Such as "101,102".
            (Subject::Numbers, None) if is_list() => [None, None],
            // Such as the address 10.100.200.250.
            (Subject::Numbers, None) if cell.len() > 5 && !cell.contains(',') && cell.matches('.').count() > 2 => {
                [None, None]
            }
            (Subject::Numbers, _) => numbers::readings(cell),
        }
    }

    pub fn can_read(&self, cell: &str) -> bool {
        self.readings(cell).iter().any(Option::is_some)
    }

    /// Whether cells of this shape are read as they are written, and add nothing to what has been proved.
    pub fn learns_nothing_from(&self, written: Shape, proofs: &Proofs) -> bool {
        match (self.subject, self.declared, written.scale()) {
            (_, Some(Way::Text), _) => false,
            (Subject::Dates, ..) => written.is_days(),
            (Subject::Numbers, _, Some(0)) => true,
            (Subject::Numbers, None | Some(Way::First), Some(_)) => !self.is_guess && proofs.only[0],
            (Subject::Numbers, ..) => false,
        }
    }

    /// `file` has the proofs of each column of which every cell can be read.
    pub fn way<'a>(&self, own: &Proofs, file: impl Iterator<Item = &'a Proofs>) -> Option<Way> {
        let agreed = |only: [bool; 2]| match only {
            [true, false] => Some(Way::First),
            [false, true] => Some(Way::Second),
            _ => None,
        };
        if let Some(proven) = agreed(own.only).filter(|proven| self.is_guess && Some(*proven) != self.declared) {
            // The cells that prove the other way may be new, but then the rest must have had the guessed one by itself.
            let (rest, others) =
                (Proofs { only: [false; 2], ..own.clone() }, file.filter(|other| !std::ptr::eq(*other, own)));
            let before =
                Self { declared: None, is_guess: false, ..*self }.way(&rest, others.collect::<Vec<_>>().into_iter());
            return before.or(Some(proven));
        }
        if self.declared.is_some() || own.only != [false; 2] {
            return self.declared.or(agreed(own.only));
        }
        let (cell, in_file) =
            (own.either.as_ref()?, file.fold([false; 2], |[a, b], Proofs { only: [c, d], .. }| [a || *c, b || *d]));
        let custom = match (self.subject, self.delimiter, cell.contains('.')) {
            (Subject::Dates, ..) => cell.get(..3).is_some_and(|day| day.contains('.')).then_some(Way::First),
            (Subject::Numbers, b',', _) => return Some(Way::First),
            (Subject::Numbers, b';', has_point) => (!has_point).then_some(Way::Second),
            (Subject::Numbers, _, has_point) => has_point.then_some(Way::First),
        };
        custom.or(agreed(in_file)).filter(|way| agreed(in_file).is_none_or(|proven| proven == *way))
    }

    /// The cells as `conform` reads them. One with no reading stays as it is. `way` may cost a pass over the file,
    /// and is only asked where it matters. `place` says where a row is.
    pub fn rewrite(
        &self,
        column: &LargeStringArray,
        way: &dyn Fn() -> Result<Option<Way>>,
        is_strict: bool,
        place: &dyn Fn(usize) -> String,
    ) -> Result<LargeStringArray> {
        if self.leaves_alone(column, way, is_strict)? {
            return Ok(column.clone());
        }
        let mut known = None;
        let mut rewrite = |row: usize, cell| -> Result<Cow<'_, str>> {
            let readings = match self.readings(cell) {
                [None, None] => return Ok(cell.into()),
                [Some(first), Some(second)] if first == second => return Ok(first),
                [Some(only), None] | [None, Some(only)] if !is_strict => return Ok(only),
                readings => readings,
            };
            match (readings, *known.insert(known.map_or_else(way, Ok)?)) {
                ([Some(own), _], Some(Way::First)) | ([_, Some(own)], Some(Way::Second)) => Ok(own),
                ([first, second], _) => Err(self.refusal(cell, first.is_some() && second.is_some()).within(place(row))),
            }
        };
        let cells = column.iter().map(|cell| cell.map(str::trim).filter(|cell| !cell.is_empty())).enumerate();
        cells.map(|(row, cell)| cell.map(|cell| rewrite(row, cell)).transpose()).collect()
    }

    /// A short cut for cells that are all plain numbers, or all ISO dates.
    fn leaves_alone(
        &self,
        column: &LargeStringArray,
        way: &dyn Fn() -> Result<Option<Way>>,
        is_strict: bool,
    ) -> Result<bool> {
        let mut cells = column.iter().flatten();
        if self.subject == Subject::Dates {
            return Ok(cells.all(|own| own.len() == 10 && dates::is_iso(own)));
        }
        let (mut has_point, mut may_group) = (false, false);
        for cell in cells {
            let Some((_, scale)) = digits(cell) else { return Ok(false) };
            (has_point, may_group) = (has_point || scale > 0, may_group || scale == 3);
        }
        Ok(!has_point || if is_strict { way()? == Some(Way::First) } else { !may_group })
    }

    pub fn refusal(&self, cell: &str, is_ambiguous: bool) -> Error {
        let (either, [setting, first, second]) = match self.subject {
            Subject::Dates => ("could have the day or the month first", ["dates", "dmy", "mdy"]),
            Subject::Numbers => ("could be a fraction or thousands", ["decimal", "point", "comma"]),
        };
        let why = match (is_ambiguous, self.declared) {
            (true, _) => either,
            (false, Some(_)) => "is not spelled as was declared",
            (false, None) => "is spelled in one way, and other values of the column in another",
        };
        Error::invalid(format!("`{}` {why}", printable(cell, 60))).help(format!(
            "add `?{setting}={first}` or `?{setting}={second}` to the data's path, as in 'exports?{setting}={first}', \
             or `?{setting}=text` to leave such values as text"
        ))
    }
}
