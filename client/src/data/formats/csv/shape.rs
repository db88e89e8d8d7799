//! The type of a column of text. Whatever a type would change, such as an id's leading zeros, stays text.

use std::sync::Arc;

use arrow_array::{ArrayRef, LargeStringArray};
use arrow_schema::TimeUnit::{Microsecond, Nanosecond};
use por_protocol::data::{Type, conform};

use super::{dates, numbers};

/// Two precisions only, so that next month's file most likely has the same type.
const PRECISIONS: [usize; 2] = [18, 38];

/// What is true of all the cells so far, and of some.
#[derive(Clone, Copy)]
pub struct Shape {
    /// The most digits before a point and after it, if all are plain numbers.
    digits: Option<(usize, usize)>,
    all: Traits,
    some: Traits,
}

type Traits = u16;
const FILLED: Traits = 1;
const SMALL: Traits = 1 << 1;
const FLOAT: Traits = 1 << 2;
/// A point or a signed exponent. Without one, `12E3` is likelier an id.
const FRACTION: Traits = 1 << 3;
const TRUTH: Traits = 1 << 4;
/// `t` or `f`, as PostgreSQL prints them.
const LETTER: Traits = 1 << 5;
const TRUE_LETTER: Traits = 1 << 6;
const DAY: Traits = 1 << 7;
const MICROSECONDS: Traits = 1 << 8;
const NANOSECONDS: Traits = 1 << 9;
const ZONE: Traits = 1 << 10;
const MOMENT: Traits = DAY | MICROSECONDS | NANOSECONDS;

impl Shape {
    pub const EMPTY: Self = Self { digits: Some((0, 0)), all: !0, some: 0 };

    /// Of cells that are trimmed, and not blank.
    pub fn of<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> Self {
        let mut shape = Self::EMPTY;
        for cell in cells.clone() {
            shape = shape.and(Self::of_cell(cell));
            if shape.is_text_for_good() {
                return shape;
            }
        }
        if shape.all & MOMENT != 0 {
            let moments: ArrayRef = Arc::new(cells.map(Some).collect::<LargeStringArray>());
            let fits = |to: Type| conform(&moments, &to).is_ok();
            let lacking = match shape.all & DAY != 0 {
                true if fits(Type::Date) => 0,
                false if fits(Type::Timestamp(Microsecond)) => 0,
                false if fits(Type::Timestamp(Nanosecond)) => MICROSECONDS,
                _ => MOMENT,
            };
            shape.all &= !lacking;
        }
        shape
    }

    pub fn and(self, other: Self) -> Self {
        let digits = self.digits.zip(other.digits).map(|(a, b)| (a.0.max(b.0), a.1.max(b.1)));
        Self { digits, all: self.all & other.all, some: self.some | other.some }
    }

    /// The most digits after a point, if all the cells are plain numbers.
    pub fn scale(self) -> Option<usize> {
        self.digits.map(|(_, scale)| scale)
    }

    /// Whether all the cells are dates as ISO writes them.
    pub fn is_days(self) -> bool {
        self.all & DAY != 0
    }

    pub fn is_text_for_good(self) -> bool {
        self.digits.is_none() && self.all & (FLOAT | TRUTH | LETTER | MOMENT) == 0
    }

    /// The type that its cells fit as well as they fit text: any, if there are none, and `bool` if all are `f`.
    pub fn alternative(self) -> Option<Type> {
        (self.some & FILLED == 0).then_some(Type::Null).or((self.all & LETTER != 0).then_some(Type::Bool))
    }

    pub fn logical(self) -> Type {
        let (all, some) = (|own| self.all & own != 0, |own| self.some & own != 0);
        let moment = if some(ZONE) { Type::TimestampTz } else { Type::Timestamp };
        match self.digits {
            _ if !some(FILLED) => Type::Text,
            Some((_, 0)) if all(SMALL) => Type::Int,
            Some((_, 0)) => Type::Text,
            Some((whole, scale)) => match PRECISIONS.into_iter().find(|precision| whole + scale <= *precision) {
                Some(precision) => Type::Decimal { precision: precision as u8, scale: scale as i8 },
                None => Type::Float,
            },
            None if all(FLOAT) && some(FRACTION) => Type::Float,
            None if all(TRUTH) || (all(LETTER) && some(TRUE_LETTER)) => Type::Bool,
            None if !some(MOMENT) || some(ZONE) != all(ZONE) => Type::Text,
            None if all(DAY) => Type::Date,
            None if all(MICROSECONDS) => moment(Microsecond),
            None if all(NANOSECONDS) => moment(Nanosecond),
            None => Type::Text,
        }
    }

    fn of_cell(cell: &str) -> Self {
        let (digits, flag) = (digits(cell), |holds: bool, own: Traits| if holds { own } else { 0 });
        if dates::is_infinite(cell) {
            return Self { digits, all: DAY | MICROSECONDS | ZONE, some: FILLED };
        }
        let own = match digits {
            Some((whole, scale)) => {
                FLOAT | flag(scale > 0, FRACTION) | flag(whole < 19 || cell.parse::<i64>().is_ok(), SMALL)
            }
            None if dates::is_iso(cell) => {
                let has_zone = cell.get(10..).is_some_and(|time| time.contains(['Z', '+', '-']));
                MICROSECONDS | NANOSECONDS | flag(cell.len() == 10, DAY) | flag(has_zone, ZONE)
            }
            None if cell == "t" || cell == "f" => LETTER | flag(cell == "t", TRUE_LETTER),
            None if cell.eq_ignore_ascii_case("true") || cell.eq_ignore_ascii_case("false") => TRUTH,
            None => {
                let (mantissa, exponent) = cell.split_once(['e', 'E']).unwrap_or((cell, ""));
                let is_float =
                    (self::digits(mantissa).is_some() || numbers::WORDS.contains(&cell)) && cell.parse::<f64>().is_ok();
                flag(is_float, FLOAT) | flag(mantissa.contains('.') || exponent.starts_with(['+', '-']), FRACTION)
            }
        };
        Self { digits, all: own, some: own | FILLED }
    }
}

/// How many digits a plain number has before its point, and after.
#[inline]
pub fn digits(cell: &str) -> Option<(usize, usize)> {
    let unsigned = cell.as_bytes().strip_prefix(b"-").unwrap_or(cell.as_bytes());
    let whole = unsigned.iter().take_while(|byte| byte.is_ascii_digit()).count();
    match unsigned.split_at(whole) {
        ([] | [b'0', _, ..], _) => None,
        (_, []) => Some((whole, 0)),
        (_, [b'.', fraction @ ..]) if !fraction.is_empty() && fraction.iter().all(u8::is_ascii_digit) => {
            Some((whole, fraction.len()))
        }
        _ => None,
    }
}

/// The cells that are not blank, each with its row.
pub fn filled(column: &LargeStringArray) -> impl Iterator<Item = (usize, &str)> + Clone {
    column.iter().enumerate().filter_map(|(row, cell)| Some((row, cell?.trim()))).filter(|(_, cell)| !cell.is_empty())
}
