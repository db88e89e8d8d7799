//! PostgreSQL's `numeric`: an integer of any size, and a scale.

use std::cmp::Ordering;
use std::fmt;

use arrow::datatypes::DataType;
use datafusion_common::Result;
use num_bigint::{BigInt, Sign};
use num_integer::Integer;
use num_traits::{Signed, ToPrimitive, Zero};

use crate::error::refuse;

/// The types of a result column whose scale the query leaves open: the first, unless it would lose a value.
pub(crate) const USUAL_RESULT: DataType = DataType::Decimal128(38, 20);
pub(crate) const WIDEST_RESULT: DataType = DataType::Decimal256(76, 40);
/// A quotient has at least so many significant digits.
pub(super) const LEAST_DIGITS: i32 = 16;
pub(super) const MOST_SCALE: i32 = 1000;
const MOST_DIGITS: i32 = 16_383;

#[derive(Clone, Debug, Default)]
pub(crate) struct Number {
    pub digits: BigInt,
    /// Never negative.
    pub scale: i32,
}

#[derive(Clone, Copy)]
pub(crate) enum Rounding {
    /// Halves go away from zero.
    Nearest,
    TowardsZero,
    Down,
    Up,
}

pub(super) fn ten_to(power: i32) -> BigInt {
    10_i128.checked_pow(power as u32).map_or_else(|| BigInt::from(10).pow(power as u32), BigInt::from)
}

pub(crate) fn by_zero<T>() -> Result<T> {
    refuse("division by zero", "divide by `nullif(divisor, 0)`, or leave those rows out")
}

impl Number {
    pub fn new(digits: impl Into<BigInt>, scale: i32) -> Self {
        let digits = digits.into();
        if scale < 0 { Self { digits: digits * ten_to(-scale), scale: 0 } } else { Self { digits, scale } }
    }

    pub fn parse(text: &str) -> Option<Self> {
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let exponent = exponent.parse::<i32>().ok().filter(|own| own.unsigned_abs() <= MOST_DIGITS as u32)?;
        let unsigned = mantissa.strip_prefix(['-', '+']).unwrap_or(mantissa);
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let all = format!("{whole}{fraction}");
        let digits: BigInt = all.bytes().all(|byte| byte.is_ascii_digit()).then(|| all.parse().ok())??;
        let own = Self::new(if mantissa.starts_with('-') { -digits } else { digits }, fraction.len() as i32 - exponent);
        (own.scale <= MOST_DIGITS).then_some(own)
    }

    pub fn is_zero(&self) -> bool {
        self.digits.is_zero()
    }

    pub fn is_negative(&self) -> bool {
        self.digits.is_negative()
    }

    pub fn negated(&self) -> Self {
        Self::new(-&self.digits, self.scale)
    }

    pub fn abs(&self) -> Self {
        Self::new(self.digits.abs(), self.scale)
    }

    pub fn plus(&self, other: &Self) -> Self {
        let scale = self.scale.max(other.scale);
        Self::new(self.widened(scale) + other.widened(scale), scale)
    }

    pub fn minus(&self, other: &Self) -> Self {
        self.plus(&other.negated())
    }

    pub fn times(&self, other: &Self) -> Result<Self> {
        let product = Self::new(&self.digits * &other.digits, self.scale + other.scale);
        match product.scale <= MOST_DIGITS && product.digits.bits() <= 3 * MOST_DIGITS as u64 {
            true => Ok(product),
            false => refuse("a `numeric` is out of range", "round the factors, or cast them to `float`"),
        }
    }

    pub fn divided_by(&self, divisor: &Self) -> Result<Self> {
        self.quotient(divisor, self.scale_of_quotient(divisor), Rounding::Nearest)
    }

    /// PostgreSQL estimates a quotient's size from the first digits of both, in base 10,000.
    pub fn scale_of_quotient(&self, divisor: &Self) -> i32 {
        let ((own, first), (theirs, their_first)) = (self.leading(), divisor.leading());
        let weight = own - theirs - i32::from(first <= their_first);
        (LEAST_DIGITS - 4 * weight).max(self.scale).max(divisor.scale).clamp(0, MOST_SCALE)
    }

    pub fn quotient(&self, divisor: &Self, scale: i32, rounding: Rounding) -> Result<Self> {
        if divisor.is_zero() {
            return by_zero();
        }
        let (above, below) = (&self.digits * ten_to(scale + divisor.scale), &divisor.digits * ten_to(self.scale));
        Ok(Self::new(divide(&above, &below, rounding), scale))
    }

    pub fn remainder(&self, divisor: &Self) -> Result<Self> {
        Ok(self.minus(&self.quotient(divisor, 0, Rounding::TowardsZero)?.times(divisor)?))
    }

    /// A negative `scale` rounds to tens, hundreds and so on.
    pub fn rounded(&self, scale: i32, rounding: Rounding) -> Self {
        match self.scale - scale {
            ..=0 => Self::new(self.widened(scale), scale),
            lost => Self::new(divide(&self.digits, &ten_to(lost), rounding), scale),
        }
    }

    pub fn trimmed(&self) -> Self {
        let zeros = self.digits.to_string().bytes().rev().take_while(|byte| *byte == b'0').count() as i32;
        self.rounded(if self.is_zero() { 0 } else { (self.scale - zeros).max(0) }, Rounding::Nearest)
    }

    pub fn to_integer(&self) -> Option<i64> {
        self.rounded(0, Rounding::Nearest).digits.to_i64()
    }

    pub fn to_float(&self) -> f64 {
        match self.digits.to_i64().filter(|own| own.unsigned_abs() < 1 << 53 && self.scale <= 18) {
            Some(exact) => exact as f64 / 10_i64.pow(self.scale as u32) as f64,
            None => self.to_string().parse().unwrap_or(f64::NAN),
        }
    }

    pub fn compare(&self, other: &Self) -> Ordering {
        let scale = self.scale.max(other.scale);
        self.widened(scale).cmp(&other.widened(scale))
    }

    /// Bytes that sort as the numbers do, and then two for the scale.
    pub fn encode(&self) -> Vec<u8> {
        let text = self.digits.magnitude().to_string();
        let mut bytes = vec![self.digits.sign() as u8];
        if !self.is_zero() {
            bytes.extend(((text.len() as i32 - self.scale) as u32 ^ 1 << 31).to_be_bytes());
            bytes.extend(text.trim_end_matches('0').bytes().chain([0]));
        }
        bytes.iter_mut().skip(1).filter(|_| self.is_negative()).for_each(|byte| *byte = !*byte);
        bytes.extend((self.scale as u16).to_be_bytes());
        bytes
    }

    /// The part of an encoding that equal numbers share.
    pub fn without_scale(bytes: &[u8]) -> &[u8] {
        &bytes[..bytes.len().saturating_sub(2)]
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let ((&sign, body), scale) =
            bytes.split_last_chunk().and_then(|(rest, scale)| Some((rest.split_first()?, scale)))?;
        let (scale, is_negative) = (i32::from(u16::from_be_bytes(*scale)), sign == Sign::Minus as u8);
        let body: Vec<u8> = body.iter().map(|byte| if is_negative { !byte } else { *byte }).collect();
        let Some((size, [text @ .., _])) = body.split_first_chunk() else { return Some(Self::new(0, scale)) };
        let zeros = (u32::from_be_bytes(*size) ^ 1 << 31) as i32 + scale - text.len() as i32;
        let digits = BigInt::parse_bytes(text, 10)? * ten_to(zeros);
        Some(Self::new(if is_negative { -digits } else { digits }, scale))
    }

    /// The place and the value of its first digit in base 10,000.
    pub(super) fn leading(&self) -> (i32, u32) {
        if self.is_zero() {
            return (0, 0);
        }
        let text = self.digits.magnitude().to_string();
        let (weight, width) = (text.len() as i32 - self.scale - 1).div_mod_floor(&4);
        let width = width as usize + 1;
        (weight, format!("{text:0<width$.width$}").parse().unwrap_or_default())
    }

    fn widened(&self, scale: i32) -> BigInt {
        if scale == self.scale { self.digits.clone() } else { &self.digits * ten_to(scale - self.scale) }
    }
}

fn divide(above: &BigInt, below: &BigInt, rounding: Rounding) -> BigInt {
    let (quotient, rest) = above.div_rem(below);
    let is_negative = above.is_negative() != below.is_negative();
    let goes_away = !rest.is_zero()
        && match rounding {
            Rounding::Nearest => rest.magnitude() * 2_u8 >= *below.magnitude(),
            Rounding::TowardsZero => false,
            Rounding::Down => is_negative,
            Rounding::Up => !is_negative,
        };
    quotient + i32::from(goes_away) * if is_negative { -1 } else { 1 }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (text, scale) = (self.digits.magnitude().to_string(), self.scale as usize);
        let (whole, fraction) = text.split_at(text.len().saturating_sub(scale));
        let (sign, point) = (if self.is_negative() { "-" } else { "" }, if scale > 0 { "." } else { "" });
        write!(f, "{sign}{whole:0>1}{point}{fraction:0>scale$}")
    }
}
