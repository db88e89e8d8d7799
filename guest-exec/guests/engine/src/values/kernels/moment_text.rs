//! Dates and timestamps from and to text: Arrow's spellings, and the infinities.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringArray};
use arrow::compute::kernels::cast_utils::{Parser, string_to_datetime};
use arrow::compute::{CastOptions, cast, cast_with_options};
use arrow::datatypes::{DataType, Date32Type, TimeUnit};
use chrono::Utc;
use datafusion_common::Result;
use datafusion_expr::Expr;

use super::function::apply;
use super::moment::{self, DAY, INFINITY, SECOND};
use crate::error::refuse;

/// The moment that `text` stands for as a value of `to`.
pub(crate) fn parse(text: &str, to: &DataType) -> Result<i128> {
    let is = |word: &str| text.trim().eq_ignore_ascii_case(word);
    let (parsed, kind) = match to {
        _ if is("infinity") || is("+infinity") => return Ok(INFINITY),
        _ if is("-infinity") => return Ok(-INFINITY),
        DataType::Date32 => (Date32Type::parse(text.trim()).map(|days| i128::from(days) * DAY), "date"),
        _ => {
            let time = string_to_datetime(&Utc, text.trim()).ok();
            let nanos =
                time.map(|time| i128::from(time.timestamp()) * SECOND + i128::from(time.timestamp_subsec_nanos()));
            (nanos, "timestamp")
        }
    };
    match parsed {
        Some(parsed) => Ok(moment::floor(parsed, to)),
        None => refuse(format!("`{text}` is not a {kind}"), "write it as 2030-01-31, 2030-01-31 23:59:00 or infinity"),
    }
}

/// If `lenient`, text that is no moment gives NULL.
pub(crate) fn from_text(text: Expr, to: &DataType, lenient: bool) -> Expr {
    apply(if lenient { "try to parse" } else { "parse" }, [text], to.clone(), move |[text], to| {
        let one = |text: Option<&str>| match text.map(|text| parse(text, to)) {
            Some(Err(_)) if lenient => Ok(None),
            parsed => parsed.transpose(),
        };
        let text = cast(text, &DataType::Utf8)?;
        moment::write(&text.as_string::<i32>().iter().map(one).collect::<Result<Vec<_>>>()?, to)
    })
}

pub(crate) fn to_text(value: Expr) -> Expr {
    apply("spell", [value], DataType::Utf8, |[value], _| spell(value))
}

/// Each value's spelling depends on it alone, and not on its neighbours in the batch.
fn spell(array: &ArrayRef) -> Result<ArrayRef> {
    let (moments, nominal) = (moment::read(array)?, moment::nominal(array.data_type()));
    let spelled = |to: &DataType, near: bool| -> Result<ArrayRef> {
        let wanted = |own: &i128| !moment::is_infinite(*own) && moment::fits(*own, &nominal) == near;
        let part = moment::write(&moments.iter().map(|own| own.filter(wanted)).collect::<Vec<_>>(), to)?;
        Ok(cast_with_options(&part, &DataType::Utf8, &CastOptions { safe: false, ..CastOptions::default() })?)
    };
    let (near, far) = (spelled(&nominal, true)?, spelled(&moment::in_unit(&nominal, TimeUnit::Microsecond), false)?);
    let texts = moments.iter().zip(near.as_string::<i32>()).zip(far.as_string::<i32>()).map(|((own, near), far)| {
        near.or(far).or(own.map(|infinity| if infinity > 0 { "infinity" } else { "-infinity" }))
    });
    Ok(Arc::new(texts.collect::<StringArray>()))
}
