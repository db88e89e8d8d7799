//! Roots, logarithms and powers of a `numeric`, rounded correctly to the scale that PostgreSQL 15 gives them.

use std::f64::consts::{LN_10, LOG10_E};

use datafusion_common::Result;
use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::{ToPrimitive, Zero};

use super::number::{LEAST_DIGITS, MOST_SCALE, Number, Rounding, ten_to};
use crate::error::refuse;

/// More digits than are wanted, which absorb the series' own rounding.
const SPARE: i32 = 30;
const MOST_EXPONENT: f64 = 2000.0;

pub(crate) fn undefined<T>(what: &str) -> Result<T> {
    refuse(format!("{what} is not defined"), "leave those rows out, or compute under CASE")
}

pub(crate) fn sqrt(value: &Number) -> Result<Number> {
    sqrt_to(value, scale_of(2 * value.leading().0 + 1, &[value]))
}

pub(crate) fn sqrt_to(value: &Number, scale: i32) -> Result<Number> {
    if value.is_negative() {
        return undefined("the square root of a negative number");
    }
    let root = value.rounded(2 * (scale + 1), Rounding::TowardsZero).digits.sqrt();
    Ok(Number::new(root, scale + 1).rounded(scale, Rounding::Nearest))
}

pub(crate) fn ln(value: &Number) -> Result<Number> {
    let scale = scale_of(size_of_ln(value)?, &[value]);
    Ok(ln_to(value, scale + SPARE).rounded(scale, Rounding::Nearest))
}

pub(crate) fn log(base: &Number, value: &Number) -> Result<Number> {
    let scale = scale_of(size_of_ln(value)? - size_of_ln(base)?, &[base, value]);
    let [above, below] = [value, base].map(|own| ln_to(own, scale + 2 * base.scale + SPARE));
    above.quotient(&below, scale, Rounding::Nearest)
}

pub(crate) fn exp(value: &Number) -> Result<Number> {
    exp_to(value, scale_of((value.to_float() * LOG10_E) as i32, &[value]))
}

pub(crate) fn power(base: &Number, exponent: &Number) -> Result<Number> {
    let whole = Some(exponent.trimmed()).filter(|own| own.scale == 0);
    if base.is_zero() && exponent.is_negative() {
        return undefined("a negative power of zero");
    }
    if base.is_negative() && whole.is_none() {
        return undefined("a fractional power of a negative number");
    }
    let small = whole.as_ref().and_then(|own| own.digits.to_i32());
    let whole_scale = scale_of(0, &[base]);
    if let Some(count) =
        small.filter(|count| u64::from(count.unsigned_abs()) * base.digits.bits().max(base.scale as u64) <= 100_000)
    {
        let exact = Number::new(base.digits.pow(count.unsigned_abs()), base.scale * count.abs());
        let [above, below] = if count < 0 { [Number::new(1, 0), exact] } else { [exact, Number::new(1, 0)] };
        return above.quotient(&below, whole_scale, Rounding::Nearest);
    }
    if base.is_zero() {
        return Ok(Number::new(0, LEAST_DIGITS));
    }
    let logarithm = |scale| ln_to(&base.abs(), scale + 4 * exponent.leading().0.max(0) + SPARE).times(exponent);
    let size = (logarithm(0)?.to_float().clamp(-MOST_EXPONENT, MOST_EXPONENT) * LOG10_E) as i32;
    let scale = if small.is_some() { whole_scale } else { scale_of(size, &[base, exponent]) };
    let result = exp_to(&logarithm(scale + size.max(0))?, scale)?;
    Ok(if base.is_negative() && whole.is_some_and(|own| own.digits.is_odd()) { result.negated() } else { result })
}

/// For a result with about so many digits before its point.
fn scale_of(size: i32, operands: &[&Number]) -> i32 {
    operands.iter().fold(LEAST_DIGITS.saturating_sub(size), |scale, own| scale.max(own.scale)).clamp(0, MOST_SCALE)
}

fn size_of_ln(value: &Number) -> Result<i32> {
    if value.is_negative() || value.is_zero() {
        return undefined("the logarithm of zero or of a negative number");
    }
    let (rest, length) =
        (value.minus(&Number::new(1, 0)), |own: &Number| own.digits.magnitude().to_string().len() as i32);
    if rest.abs().compare(&Number::new(1, 1)).is_le() {
        return Ok(if rest.is_zero() { 0 } else { length(&rest) - rest.scale - 1 });
    }
    let mantissa = Number::new(value.digits.clone(), length(value)).to_float();
    Ok((mantissa.ln() + f64::from(length(value) - value.scale) * LN_10).abs().log10() as i32)
}

/// Square roots bring the value near 1, where the series for 2 artanh((x - 1) / (x + 1)) is quick.
fn ln_to(value: &Number, scale: i32) -> Number {
    let scale = scale + value.scale;
    let (one, mut near, mut halvings) = (ten_to(scale), value.rounded(scale, Rounding::Nearest).digits, 1_u32);
    while (&near - &one).magnitude() * 10_u8 > *one.magnitude() {
        (near, halvings) = ((near * &one).sqrt(), halvings + 1);
    }
    let mut term = (&near - &one) * &one / (&near + &one);
    let (square, mut sum, mut odd) = (&term * &term / &one, BigInt::zero(), 1);
    while !term.is_zero() {
        sum += &term / odd;
        (term, odd) = (term * &square / &one, odd + 2);
    }
    Number::new(sum << halvings, scale)
}

/// The series for a small part of the value, squared until it is that of the whole.
fn exp_to(value: &Number, scale: i32) -> Result<Number> {
    const HALVINGS: u32 = 16;
    if value.to_float().abs() > MOST_EXPONENT {
        return refuse("a `numeric` is out of range", "use a smaller exponent");
    }
    let working = scale + (value.to_float().max(0.0) * LOG10_E) as i32 + SPARE;
    let (one, part) = (ten_to(working), value.rounded(working, Rounding::Nearest).digits / (1 << HALVINGS));
    let (mut sum, mut term, mut count) = (BigInt::zero(), one.clone(), 0);
    while !term.is_zero() {
        sum += &term;
        count += 1;
        term = term * &part / &one / count;
    }
    let whole = (0..HALVINGS).fold(sum, |own, _| &own * &own / &one);
    Ok(Number::new(whole, working).rounded(scale, Rounding::Nearest))
}
