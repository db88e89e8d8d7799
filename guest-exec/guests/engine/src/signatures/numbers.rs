//! Arithmetic. An overflow is an error, as is a float that turns infinite or vanishes.

use datafusion_common::Result;
use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::{Signed, ToPrimitive};

use super::entry::{Entry, strict};
use crate::error::refuse;
use crate::values::data::number::{Number, Rounding, by_zero};
use crate::values::data::powers::{self, undefined};
use crate::values::data::value::{Value, give, out_of_range};

pub(super) const ENTRIES: &[Entry] = &[
    strict("+(int, int) -> int", |a| whole(a[0].int().checked_add(a[1].int()))),
    strict("-(int, int) -> int", |a| whole(a[0].int().checked_sub(a[1].int()))),
    strict("*(int, int) -> int", |a| whole(a[0].int().checked_mul(a[1].int()))),
    strict(
        "/(int, int) -> int",
        |a| if a[1].int() == 0 { by_zero() } else { whole(a[0].int().checked_div(a[1].int())) },
    ),
    strict("% mod(int, int) -> int", |a| {
        if a[1].int() == 0 { by_zero() } else { give(a[0].int().wrapping_rem(a[1].int())) }
    }),
    strict("+(int) -> int", |a| Ok(a[0].clone())),
    strict("-(int) -> int", |a| whole(a[0].int().checked_neg())),
    strict("abs(int) -> int", |a| whole(a[0].int().checked_abs())),
    strict("&(int, int) -> int", |a| give(a[0].int() & a[1].int())),
    strict("|(int, int) -> int", |a| give(a[0].int() | a[1].int())),
    strict("#(int, int) -> int", |a| give(a[0].int() ^ a[1].int())),
    strict("~(int) -> int", |a| give(!a[0].int())),
    strict("<<(int, int) -> int", |a| shifted(a, |own, count| own << count)),
    strict(">>(int, int) -> int", |a| shifted(a, |own, count| own >> count)),
    strict("gcd(int, int) -> int", |a| whole(BigInt::from(a[0].int()).gcd(&a[1].int().into()).to_i64())),
    strict("lcm(int, int) -> int", |a| whole(BigInt::from(a[0].int()).lcm(&a[1].int().into()).to_i64())),
    strict("factorial(int) -> numeric", |a| match a[0].int() {
        count @ 0..=1000 => give(Number::new((1..=count).map(BigInt::from).product::<BigInt>(), 0)),
        _ => undefined("the factorial of a number below 0 or above 1,000"),
    }),
    strict("+(numeric, numeric) -> numeric", |a| give(a[0].number().plus(a[1].number()))),
    strict("-(numeric, numeric) -> numeric", |a| give(a[0].number().minus(a[1].number()))),
    strict("*(numeric, numeric) -> numeric", |a| give(a[0].number().times(a[1].number())?)),
    strict("/(numeric, numeric) -> numeric", |a| give(a[0].number().divided_by(a[1].number())?)),
    strict("% mod(numeric, numeric) -> numeric", |a| give(a[0].number().remainder(a[1].number())?)),
    strict("div(numeric, numeric) -> numeric", |a| {
        give(a[0].number().quotient(a[1].number(), 0, Rounding::TowardsZero)?)
    }),
    strict("+(numeric) -> numeric", |a| Ok(a[0].clone())),
    strict("-(numeric) -> numeric", |a| give(a[0].number().negated())),
    strict("abs(numeric) -> numeric", |a| give(a[0].number().abs())),
    strict("sign(numeric) -> numeric", |a| give(Number::new(a[0].number().digits.signum(), 0))),
    strict("round(numeric, int?) -> numeric", |a| rounded(a, Rounding::Nearest)),
    strict("trunc(numeric, int?) -> numeric", |a| rounded(a, Rounding::TowardsZero)),
    strict("ceil ceiling(numeric) -> numeric", |a| rounded(a, Rounding::Up)),
    strict("floor(numeric) -> numeric", |a| rounded(a, Rounding::Down)),
    strict("scale(numeric) -> int", |a| give(i64::from(a[0].number().scale))),
    strict("trim_scale(numeric) -> numeric", |a| give(a[0].number().trimmed())),
    strict("sqrt(numeric) -> numeric", |a| give(powers::sqrt(a[0].number())?)),
    strict("exp(numeric) -> numeric", |a| give(powers::exp(a[0].number())?)),
    strict("ln(numeric) -> numeric", |a| give(powers::ln(a[0].number())?)),
    strict("log log10(numeric) -> numeric", |a| give(powers::log(&Number::new(10, 0), a[0].number())?)),
    strict("log(numeric, numeric) -> numeric", |a| give(powers::log(a[0].number(), a[1].number())?)),
    strict("^ power pow(numeric, numeric) -> numeric", |a| give(powers::power(a[0].number(), a[1].number())?)),
    strict("width_bucket(numeric, numeric, numeric, int) -> int", |a| {
        let [value, low, high] = [0, 1, 2].map(|at| a[at].number());
        let part =
            || value.minus(low).times(&Number::new(a[3].int(), 0))?.quotient(&high.minus(low), 0, Rounding::Down);
        bucket(a, || Ok(part()?.to_integer().unwrap_or_default()))
    }),
    strict("+(float, float) -> float", |a| finite(a, a[0].float() + a[1].float())),
    strict("-(float, float) -> float", |a| finite(a, a[0].float() - a[1].float())),
    strict("*(float, float) -> float", |a| product(a, a[0].float() * a[1].float())),
    strict("/(float, float) -> float", quotient),
    strict("+(real, real) -> real", |a| give(a[0].float() + a[1].float())),
    strict("-(real, real) -> real", |a| give(a[0].float() - a[1].float())),
    strict("*(real, real) -> real", |a| give(a[0].float() * a[1].float())),
    strict("/(real, real) -> real", quotient),
    strict("+(real, float) -> float", |a| finite(a, a[0].float() + a[1].float())),
    strict("-(real, float) -> float", |a| finite(a, a[0].float() - a[1].float())),
    strict("*(real, float) -> float", |a| product(a, a[0].float() * a[1].float())),
    strict("/(real, float) -> float", quotient),
    strict("+(float, real) -> float", |a| finite(a, a[0].float() + a[1].float())),
    strict("-(float, real) -> float", |a| finite(a, a[0].float() - a[1].float())),
    strict("*(float, real) -> float", |a| product(a, a[0].float() * a[1].float())),
    strict("/(float, real) -> float", quotient),
    strict("+(float) -> float", |a| Ok(a[0].clone())),
    strict("-(float) -> float", |a| give(-a[0].float())),
    strict("-(real) -> real", |a| give(-a[0].float())),
    strict("abs(float) -> float", |a| give(a[0].float().abs())),
    strict("abs(real) -> real", |a| give(a[0].float().abs())),
    strict("sign(float) -> float", |a| give(f64::from(a[0].float() > 0.0) - f64::from(a[0].float() < 0.0))),
    strict("round(float) -> float", |a| give(a[0].float().round_ties_even())),
    strict("trunc(float) -> float", |a| give(a[0].float().trunc())),
    strict("ceil ceiling(float) -> float", |a| give(a[0].float().ceil())),
    strict("floor(float) -> float", |a| give(a[0].float().floor())),
    strict("sqrt(float) -> float", |a| defined(a, f64::sqrt)),
    strict("cbrt(float) -> float", |a| give(a[0].float().cbrt())),
    strict("exp(float) -> float", |a| product(a, a[0].float().exp())),
    strict("ln(float) -> float", |a| defined(a, f64::ln)),
    strict("log log10(float) -> float", |a| defined(a, f64::log10)),
    strict("^ power pow(float, float) -> float", |a| match (a[0].float(), a[1].float()) {
        (base, exponent) if base == 0.0 && exponent < 0.0 => undefined("a negative power of zero"),
        (base, exponent) if base < 0.0 && exponent.fract().abs() > 0.0 => {
            undefined("a fractional power of a negative number")
        }
        (base, exponent) => product(a, base.powf(exponent)),
    }),
    strict("width_bucket(float, float, float, int) -> int", |a| {
        let [value, low, high] = [0, 1, 2].map(|at| a[at].float());
        if value.is_nan() || !(low - high).is_finite() {
            return undefined("a bucket of NaN, or between infinite bounds,");
        }
        bucket(a, || Ok((a[3].int() as f64 * (value - low) / (high - low)) as i64))
    }),
    strict("pi() -> float", |_| give(std::f64::consts::PI)),
    strict("degrees(float) -> float", |a| product(a, a[0].float() / 1_f64.to_radians())),
    strict("radians(float) -> float", |a| product(a, a[0].float().to_radians())),
    strict("sin(float) -> float", |a| defined(a, f64::sin)),
    strict("cos(float) -> float", |a| defined(a, f64::cos)),
    strict("tan(float) -> float", |a| defined(a, f64::tan)),
    strict("asin(float) -> float", |a| defined(a, f64::asin)),
    strict("acos(float) -> float", |a| defined(a, f64::acos)),
    strict("atan(float) -> float", |a| give(a[0].float().atan())),
    strict("atan2(float, float) -> float", |a| give(a[0].float().atan2(a[1].float()))),
    strict("sinh(float) -> float", |a| give(a[0].float().sinh())),
    strict("cosh(float) -> float", |a| give(a[0].float().cosh())),
    strict("tanh(float) -> float", |a| give(a[0].float().tanh())),
    strict("generate_series(int, int, int?) -> setof int", |a| {
        let step = a.get(2).map_or(1, Value::int);
        series(a, step.cmp(&0), |own| Ok(own.int().checked_add(step).into()))
    }),
    strict("generate_series(numeric, numeric, numeric?) -> setof numeric", |a| {
        let step = a.get(2).map_or(Number::new(1, 0), |own| own.number().clone());
        series(a, step.compare(&Number::default()), |own| give(own.number().plus(&step)))
    }),
];

const MOST_IN_A_SERIES: usize = 20_000_000;

pub(super) fn whole(checked: Option<i64>) -> Result<Value> {
    checked.map_or_else(
        || refuse("integer overflow: a value is out of range for `bigint`", "cast the operands to `numeric`"),
        give,
    )
}

pub(super) fn finite(operands: &[Value], result: f64) -> Result<Value> {
    if result.is_infinite() && operands.iter().all(|own| own.float().is_finite()) {
        out_of_range("float")
    } else {
        give(result)
    }
}

/// From `a[0]` to `a[1]`, in the direction of the step.
pub(super) fn series(
    a: &[Value],
    direction: std::cmp::Ordering,
    next: impl Fn(&Value) -> Result<Value>,
) -> Result<Value> {
    let (mut all, mut own) = (Vec::new(), a[0].clone());
    while direction.is_eq() || (!own.is_null() && own.compare(&a[1]) != direction) {
        if direction.is_eq() || all.len() == MOST_IN_A_SERIES {
            return refuse("a series has a step of zero, or more than 20 million values", "use a larger step");
        }
        let following = next(&own)?;
        all.push(std::mem::replace(&mut own, following));
    }
    give(all)
}

fn product(operands: &[Value], result: f64) -> Result<Value> {
    if result == 0.0 && operands.iter().all(|own| own.float() != 0.0 && own.float().is_finite()) {
        out_of_range("float")
    } else {
        finite(operands, result)
    }
}

fn quotient(a: &[Value]) -> Result<Value> {
    if a[1].float() == 0.0 && !a[0].float().is_nan() { by_zero() } else { product(a, a[0].float() / a[1].float()) }
}

fn defined(a: &[Value], function: fn(f64) -> f64) -> Result<Value> {
    match function(a[0].float()) {
        result if (result.is_nan() && !a[0].float().is_nan()) || result == f64::NEG_INFINITY => {
            undefined("a function's value for some row")
        }
        result => give(result),
    }
}

fn rounded(a: &[Value], rounding: Rounding) -> Result<Value> {
    give(a[0].number().rounded(a.get(1).map_or(0, Value::int).clamp(-16_384, 16_383) as i32, rounding))
}

/// PostgreSQL's answer depends on the integer's width, which is not known here, unless it fits in 32 bits.
fn shifted(a: &[Value], shift: fn(i128, i64) -> i128) -> Result<Value> {
    let result = (0..32).contains(&a[1].int()).then(|| shift(a[0].int().into(), a[1].int()));
    match result.filter(|own| i32::try_from(*own).is_ok() || i32::try_from(a[0].int()).is_err()) {
        Some(own) => whole(own.try_into().ok()),
        None => refuse("a shift goes beyond 32 bits", "multiply or divide by a power of 2"),
    }
}

fn bucket(a: &[Value], within: impl FnOnce() -> Result<i64>) -> Result<Value> {
    match a[1].compare(&a[2]) {
        order if order.is_eq() || a[3].int() <= 0 => undefined("a bucket between equal bounds, or of no buckets,"),
        order if a[0].compare(&a[1]) == order => give(0_i64),
        order if a[0].compare(&a[2]) != order => whole(a[3].int().checked_add(1)),
        _ => give(within()? + 1),
    }
}
