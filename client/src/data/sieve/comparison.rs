//! Exact comparisons of integers, decimals and dates, and equality of text and truth.

use std::ops::RangeInclusive;

use arrow_array::cast::AsArray;
use arrow_array::types::{Date32Type, Decimal128Type, Int64Type};
use arrow_array::{Array, ArrayRef};
use arrow_buffer::BooleanBuffer;
use arrow_schema::DataType;
use por_protocol::data::Bounds;

use super::passing;

#[derive(Clone, Copy, PartialEq)]
pub enum Sign {
    Below,
    AtMost,
    Equal,
    AtLeast,
    Above,
}

#[derive(Clone)]
pub enum Constant {
    Number { unscaled: i128, scale: u32 },
    Day(i32),
    Text(String),
    Truth(bool),
}

impl Sign {
    pub(super) fn between(self, left: &ArrayRef, right: &ArrayRef, alive: &BooleanBuffer) -> Option<BooleanBuffer> {
        match Some(left.data_type()).filter(|own| *own == right.data_type())? {
            DataType::Int64 => Some(self.pairs(
                left.as_primitive::<Int64Type>().values(),
                right.as_primitive::<Int64Type>().values(),
                alive,
            )),
            DataType::Date32 => Some(self.pairs(
                left.as_primitive::<Date32Type>().values(),
                right.as_primitive::<Date32Type>().values(),
                alive,
            )),
            DataType::Decimal128(..) => Some(self.pairs(
                left.as_primitive::<Decimal128Type>().values(),
                right.as_primitive::<Decimal128Type>().values(),
                alive,
            )),
            _ => None,
        }
    }

    fn pairs<T: Ord>(self, left: &[T], right: &[T], alive: &BooleanBuffer) -> BooleanBuffer {
        let orders = self.around(0, 0);
        passing(alive, |row| orders.contains(&(left.get(row).cmp(&right.get(row)) as i128)))
    }

    /// The whole numbers that stand so to a value, given the nearest ones at most and at least that value.
    fn around(self, floor: i128, ceiling: i128) -> RangeInclusive<i128> {
        match self {
            Self::Below => i128::MIN..=ceiling.saturating_sub(1),
            Self::AtMost => i128::MIN..=floor,
            Self::Equal => ceiling..=floor,
            Self::AtLeast => ceiling..=i128::MAX,
            Self::Above => floor.saturating_add(1)..=i128::MAX,
        }
    }
}

impl Constant {
    pub(super) fn narrow(&self, sign: Sign, values: &ArrayRef, alive: &BooleanBuffer) -> Option<BooleanBuffer> {
        let range = || self.range(sign, values.data_type());
        Some(match (self, values.data_type()) {
            (_, DataType::Int64) => within(values.as_primitive::<Int64Type>().values(), range()?, alive),
            (_, DataType::Date32) => within(values.as_primitive::<Date32Type>().values(), range()?, alive),
            (_, DataType::Decimal128(..)) => within(values.as_primitive::<Decimal128Type>().values(), range()?, alive),
            (Self::Text(text), DataType::LargeUtf8) if sign == Sign::Equal => {
                let cells = values.as_string::<i64>();
                passing(alive, |row| cells.value(row) == text)
            }
            (Self::Truth(truth), DataType::Boolean) if sign == Sign::Equal => {
                let flags = values.as_boolean();
                passing(alive, |row| flags.value(row) == *truth)
            }
            _ => return None,
        })
    }

    pub(super) fn may_meet(&self, sign: Sign, Bounds { logical, range, .. }: &Bounds) -> bool {
        self.range(sign, &logical.physical())
            .is_none_or(|own| *own.start() <= i128::from(*range.end()) && i128::from(*range.start()) <= *own.end())
    }

    /// The stored values of such a column that pass.
    fn range(&self, sign: Sign, column: &DataType) -> Option<RangeInclusive<i128>> {
        let (unscaled, scale, column_scale) = match (self, column) {
            (Self::Day(day), DataType::Date32) => (i128::from(*day), 0, 0),
            (Self::Number { unscaled, scale }, DataType::Int64) => (*unscaled, *scale, 0),
            (Self::Number { unscaled, scale }, DataType::Decimal128(_, own)) => {
                (*unscaled, *scale, u32::try_from(*own).ok()?)
            }
            _ => return None,
        };
        let above = unscaled.checked_mul(10_i128.checked_pow(column_scale.saturating_sub(scale))?)?;
        let below = 10_i128.checked_pow(scale.saturating_sub(column_scale))?;
        let floor = above.div_euclid(below);
        Some(sign.around(floor, floor + i128::from(above.rem_euclid(below) != 0)))
    }
}

fn within<T: Copy + Into<i128>>(values: &[T], range: RangeInclusive<i128>, alive: &BooleanBuffer) -> BooleanBuffer {
    let (low, high) = range.into_inner();
    passing(alive, |row| values.get(row).is_some_and(|own| (low <= (*own).into()) & ((*own).into() <= high)))
}
