//! A short cut for columns of text in which every cell is a plain number or an ISO date.

use std::sync::Arc;

use arrow_array::types::{Date32Type, Decimal128Type, Int64Type};
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType, LargeStringArray, PrimitiveArray};
use chrono::NaiveDate;

use super::Type;

/// Any number of so many digits fits 63 bits.
const MOST_DIGITS: usize = 18;

/// The integer that is written exactly so: with no `+`, no space and no leading zero.
#[inline]
pub fn plain_integer(text: &str) -> Option<i64> {
    match text.as_bytes() {
        [b'0'] => Some(0),
        [b'1'..=b'9', ..] if text.len() <= MOST_DIGITS => digits(text.as_bytes()),
        [b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..] => text.parse().ok(),
        _ => None,
    }
}

/// None leaves the column to the parser that knows every spelling, and that names the cell which does not fit.
pub(super) fn parse(texts: &LargeStringArray, to: &Type) -> Option<ArrayRef> {
    match *to {
        Type::Int => each::<Int64Type>(texts, to, plain_integer),
        Type::Date => each::<Date32Type>(texts, to, day),
        Type::Decimal { precision: precision @ ..=38, scale: scale @ 0..=18 } => {
            each::<Decimal128Type>(texts, to, |text| unscaled(text, precision.into(), scale as usize))
        }
        _ => None,
    }
}

fn each<T: ArrowPrimitiveType>(
    texts: &LargeStringArray,
    to: &Type,
    read: impl Fn(&str) -> Option<T::Native>,
) -> Option<ArrayRef> {
    let mut values = Vec::with_capacity(texts.len());
    for text in texts {
        values.push(text.map_or(Some(T::Native::default()), &read)?);
    }
    let nulls = texts.nulls().filter(|own| own.null_count() > 0).cloned();
    Some(Arc::new(PrimitiveArray::<T>::new(values.into(), nulls).with_data_type(to.physical())))
}

/// Of at most [`MOST_DIGITS`].
#[inline]
fn digits(bytes: &[u8]) -> Option<i64> {
    bytes.iter().try_fold(0, |number, byte| byte.is_ascii_digit().then(|| 10 * number + i64::from(byte - b'0')))
}

fn unscaled(text: &str, precision: usize, scale: usize) -> Option<i128> {
    let (sign, rest) = text.as_bytes().strip_prefix(b"-").map_or((1, text.as_bytes()), |rest| (-1, rest));
    let (whole, fraction) = rest.split_at(rest.iter().position(|byte| *byte == b'.').unwrap_or(rest.len()));
    let fraction = fraction.get(1..).unwrap_or_default();
    if whole.is_empty() || whole.len() > MOST_DIGITS || whole.len() + scale > precision || fraction.len() > scale {
        return None;
    }
    let shifted = |bytes, places: usize| Some(i128::from(digits(bytes)?) * i128::from(10_i64.pow(places as u32)));
    Some(sign * (shifted(whole, scale)? + shifted(fraction, scale - fraction.len())?))
}

fn day(text: &str) -> Option<i32> {
    let &[a, b, c, d, b'-', e, f, b'-', g, h] = text.as_bytes() else { return None };
    let year = digits(&[a, b, c, d]).filter(|year| *year > 0)?;
    NaiveDate::from_ymd_opt(year as i32, digits(&[e, f])? as u32, digits(&[g, h])? as u32)
        .map(Date32Type::from_naive_date)
}
