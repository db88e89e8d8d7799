//! The casts that a query writes, with the limits that a type's name sets.

use arrow::array::{Array, ArrayRef, new_empty_array, new_null_array};
use arrow::compute::concat;
use arrow::datatypes::TimeUnit;
use datafusion_common::Result;
use datafusion_sql::sqlparser::ast::DataType;

use super::binder::{Binder, unsupported};
use super::typed::Typed;
use crate::error::SqlError;
use crate::values::data::kernel::Kernel;
use crate::values::data::number::Rounding;
use crate::values::data::program::{by_datafusion, fuse, placeholder, placeholders};
use crate::values::data::ty::{Digits, NUMERIC, TIME, TIMESTAMP, TIMESTAMPTZ, Ty};
use crate::values::data::value::{Value, give, out_of_range};
use crate::values::forms::{calendar, casts};
use crate::values::kernels::moment::{self, SECOND};

/// PostgreSQL rounds a timestamp away from it.
const YEAR_2000: i128 = 946_684_800 * SECOND;

#[derive(Clone, Copy, Debug)]
enum Limit {
    None,
    Bits(u32),
    Scale(i32),
    Characters(usize),
    PaddedTo(usize),
    /// The digits of a second's fraction.
    Fraction(u32),
}

impl Binder<'_> {
    pub fn cast(&mut self, value: Typed, written: &DataType) -> Result<Typed> {
        let name = written.to_string().to_lowercase();
        let (to, limit) = match name.strip_suffix("[]").map(named) {
            Some(Ok((item, Limit::None | Limit::Bits(_)))) => (Ty::Array(Box::new(item)), Limit::None),
            Some(_) => return unsupported(format!("the type `{name}`")),
            None => named(&name)?,
        };
        let is_of_other_width =
            matches!((&value.ty, &to, limit), (Ty::Bool, Ty::Int, Limit::Bits(16)) | (Ty::Bool, Ty::BigInt, _));
        if !casts::exists(&value.ty, &to) || is_of_other_width {
            let help = if value.ty == Ty::Interval {
                "use `extract(epoch FROM …)` for its seconds"
            } else {
                "cast it to `text` first, or use CASE"
            };
            let (refusal, physical) =
                (SqlError::new(format!("`{}` cannot be cast to `{to}`", value.ty), help), to.plain());
            return self
                .by_accident(refusal, vec![value], |mut args| Ok(datafusion_expr::cast(args.remove(0), physical)));
        }
        let is_as_released = value.ty.is_unknown()
            || (value.ty.is_like(&to) && to != NUMERIC)
            || matches!((&value.ty, &to), (Ty::Int | Ty::BigInt, Ty::Text) | (Ty::Timestamp(_), Ty::Date));
        self.found.changes.extend((!is_as_released).then(|| format!("the cast of `{}` to `{name}`", value.ty)));
        let is_of_text = value.ty == Ty::Text;
        let value = match (&to, limit) {
            (Ty::Numeric(Digits::Fixed(..)) | Ty::Int | Ty::BigInt, _) => value.to(&to)?,
            (Ty::Numeric(_), Limit::Scale(_)) => value.to(&NUMERIC)?,
            _ => value.into_kind(&to)?,
        };
        let kernel = match limit {
            // A cast to text asks for its characters, whatever the column is at its source.
            Limit::None if is_of_text && to == Ty::Text => {
                Kernel::new("cast", "", to.physical(), |args, _| Ok(args[0].clone())).total()
            }
            Limit::None => return Ok(Typed::new(value.expr, value.ty)),
            _ => Kernel::by_row("cast", name.clone(), to.physical(), true, move |a| limited(&a[0], limit, &name)),
        };
        Ok(Typed::new(kernel.call(vec![value.expr]), to))
    }

    /// NULL for a value that cannot be cast.
    pub fn try_cast(&mut self, value: Typed, written: &DataType) -> Result<Typed> {
        let from = if value.ty == Ty::Quoted { Ty::Text } else { value.ty };
        let (schema, cast) = (placeholders([from.physical()])?, self.cast(Typed::new(placeholder(0), from), written)?);
        let (run, output) = (by_datafusion(&fuse(cast.expr, &schema)?, &schema)?, cast.ty.physical());
        let kernel = Kernel::new("try_cast", written, output.clone(), move |args, rows| {
            run(args, rows).or_else(|_| {
                let each = (0..rows)
                    .map(|row| run(&[args[0].slice(row, 1)], 1).unwrap_or_else(|_| new_null_array(&output, 1)));
                let all: Vec<ArrayRef> = each.chain([new_empty_array(&output)]).collect();
                Ok(concat(&all.iter().map(AsRef::as_ref).collect::<Vec<&dyn Array>>())?)
            })
        });
        Ok(Typed::new(kernel.total().call(vec![value.expr]), cast.ty))
    }
}

fn named(name: &str) -> Result<(Ty, Limit)> {
    let (before, rest) = name.split_once('(').unwrap_or((name, ")"));
    let (within, after) = rest.split_once(')').unwrap_or_default();
    let sizes: Result<Vec<u32>, _> =
        within.split(',').filter(|own| !own.is_empty()).map(|own| own.trim().parse()).collect();
    let Ok(sizes) = sizes else { return unsupported(format!("the type `{name}`")) };
    let bare = format!("{before}{after}");
    let plain = |ty| (ty, Limit::None);
    let fraction = |ty: fn(TimeUnit) -> Ty, digits| {
        (ty(if digits > 6 { TimeUnit::Nanosecond } else { TimeUnit::Microsecond }), Limit::Fraction(digits))
    };
    Ok(match (bare.trim_end_matches(" without time zone"), &sizes[..]) {
        ("bool" | "boolean", []) => plain(Ty::Bool),
        ("smallint" | "int2", []) => (Ty::Int, Limit::Bits(16)),
        ("int" | "integer" | "int4", []) => (Ty::Int, Limit::Bits(32)),
        ("bigint" | "int8", []) => plain(Ty::BigInt),
        ("numeric" | "decimal" | "dec", []) => plain(NUMERIC),
        ("numeric" | "decimal" | "dec", &[precision @ 1..=38]) => plain(Ty::Numeric(Digits::Fixed(precision as u8, 0))),
        ("numeric" | "decimal" | "dec", &[precision @ 1..=76, scale]) if scale <= precision => match precision {
            ..=38 => plain(Ty::Numeric(Digits::Fixed(precision as u8, scale as i8))),
            _ => (Ty::Numeric(Digits::AtMost(precision as u8, scale as i8)), Limit::Scale(scale as i32)),
        },
        ("real" | "float4", []) | ("float", [1..=24]) => plain(Ty::Real),
        ("double precision" | "double" | "float8" | "float", []) | ("float", [25..=53]) => plain(Ty::Float),
        ("text" | "varchar" | "character varying" | "char varying" | "string", []) => plain(Ty::Text),
        ("varchar" | "character varying" | "char varying", &[length @ 1..=10_485_760]) => {
            (Ty::Text, Limit::Characters(length as usize))
        }
        ("char" | "character", []) => (Ty::Char, Limit::PaddedTo(1)),
        ("char" | "character" | "bpchar", &[length @ 1..=10_485_760]) => (Ty::Char, Limit::PaddedTo(length as usize)),
        ("bytea", []) => plain(Ty::Bytes),
        ("uuid", []) => plain(Ty::Uuid),
        ("json", []) => plain(Ty::Json),
        ("jsonb", []) => plain(Ty::Jsonb),
        ("date", []) => plain(Ty::Date),
        ("interval", []) => plain(Ty::Interval),
        ("time", []) => plain(TIME),
        ("time", &[digits @ ..=9]) => fraction(Ty::Time, digits),
        ("timestamp", []) => plain(TIMESTAMP),
        ("timestamp", &[digits @ ..=9]) => fraction(Ty::Timestamp, digits),
        ("timestamptz" | "timestamp with time zone", []) => plain(TIMESTAMPTZ),
        ("timestamptz" | "timestamp with time zone", &[digits @ ..=9]) => fraction(Ty::TimestampTz, digits),
        _ => return unsupported(format!("the type `{name}`")),
    })
}

fn limited(value: &Value, limit: Limit, name: &str) -> Result<Value> {
    match limit {
        Limit::Bits(bits) if !(-1_i64 << (bits - 1)..1_i64 << (bits - 1)).contains(&value.int()) => out_of_range(name),
        Limit::Scale(scale) => give(value.number().rounded(scale, Rounding::Nearest)),
        Limit::Characters(count) => give(String::from_iter(value.text().chars().take(count))),
        Limit::PaddedTo(count) => {
            give(String::from_iter(value.text().chars().chain(std::iter::repeat(' ')).take(count)))
        }
        Limit::Fraction(digits) if !moment::is_infinite(value.moment()) => give(calendar::rounded(
            value.moment(),
            10_i128.pow(9 - digits),
            if name.starts_with("timestamp") { YEAR_2000 } else { 0 },
        )),
        _ => Ok(value.clone()),
    }
}
