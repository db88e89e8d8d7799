//! Tables in which each cell has a type of its own, and a column has whichever holds all its cells.

use std::cell::OnceCell;
use std::sync::Arc;

use arrow_array::builder::LargeStringBuilder;
use arrow_array::{ArrayRef, LargeStringArray, new_empty_array};
use arrow_schema::TimeUnit;
use por_protocol::data::{Type, conform, table};
use por_protocol::{Error, Result, printable};

use super::csv::Profile;
use super::table::Table;
use crate::data::nature::{Doubt, Nature};
use crate::data::source::{Described, Scan, Sink};

const BATCH_ROWS: usize = 16_384;
/// What a float holds exactly.
pub const FLOAT_DIGITS: usize = 15;

/// What a cell is. Its value comes as text that reads as that.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sort {
    Bool,
    /// A number with just these digits.
    Exact,
    Float,
    Text,
    Moment,
    Time,
    Span,
    Bytes,
    Json,
    /// It has no value, and its text says why.
    Fault,
}

pub type Cell = Option<(Sort, String)>;
pub type EachRow<'a> = &'a mut dyn FnMut(usize, Vec<Cell>) -> Result<()>;

pub struct Loose {
    name: String,
    columns: Vec<Described>,
    nulls: Vec<String>,
    pub key: Option<Vec<String>>,
    /// Calls its argument with each row's line and cells.
    rows: Box<dyn Fn(EachRow<'_>) -> Result<()>>,
    described: OnceCell<Vec<Described>>,
}

/// A batch of one column.
#[derive(Default)]
struct Cells {
    texts: LargeStringBuilder,
    sorts: Sorts,
}

#[derive(Clone, Default)]
struct Sorts {
    /// Each sort that occurs, with the line where it first does.
    first: std::collections::BTreeMap<Sort, usize>,
    has_long_integer: bool,
}

impl Loose {
    pub fn new(
        name: String,
        columns: Vec<Described>,
        nulls: &[String],
        rows: impl Fn(EachRow<'_>) -> Result<()> + 'static,
    ) -> Result<Self> {
        let names = columns.iter().map(|own| (own.name.clone(), new_empty_array(&Type::Null.physical())));
        table(names.collect(), 0).map_err(|error| error.within(format!("`{name}`")))?;
        Ok(Self { name, columns, nulls: nulls.to_vec(), key: None, rows: Box::new(rows), described: OnceCell::new() })
    }

    fn batches(&self, mut each: impl FnMut(Vec<(LargeStringArray, Sorts)>, &[usize]) -> Result<()>) -> Result<()> {
        let (mut columns, mut lines): (Vec<Cells>, _) =
            (self.columns.iter().map(|_| Cells::default()).collect(), Vec::new());
        let mut finish = |columns: &mut [Cells], lines: &mut Vec<usize>| {
            each(
                columns.iter_mut().map(|own| (own.texts.finish(), std::mem::take(&mut own.sorts))).collect(),
                &std::mem::take(lines),
            )
        };
        (self.rows)(&mut |line, cells| {
            lines.push(line);
            for (column, cell) in columns.iter_mut().zip(cells.into_iter().chain(std::iter::repeat(None))) {
                let cell =
                    cell.filter(|(sort, text)| !matches!(sort, Sort::Text | Sort::Fault) || !self.nulls.contains(text));
                if let Some((sort, text)) = &cell {
                    column.sorts.first.entry(*sort).or_insert(line);
                    column.sorts.has_long_integer |=
                        *sort == Sort::Exact && text.len() > FLOAT_DIGITS && !text.contains(['.', 'e', 'E']);
                }
                column.texts.append_option(cell.map(|(_, text)| text));
            }
            if lines.len() < BATCH_ROWS { Ok(()) } else { finish(&mut columns, &mut lines) }
        })
        .and_then(|()| finish(&mut columns, &mut lines))
        .map_err(|error| error.within(format!("`{}`", self.name)))
    }

    fn judge(&self, column: &Described, profile: &Profile, sorts: &Sorts) -> Described {
        let (judged, all) = (profile.logical(&[]), sorts.first.keys().copied().filter(|sort| *sort != Sort::Fault));
        let is_moment = matches!(judged, Type::Date | Type::Timestamp(_) | Type::TimestampTz(_));
        let (logical, nature) = match all.collect::<Vec<_>>()[..] {
            [Sort::Bool] => (Type::Bool, None),
            [Sort::Exact] if matches!(judged, Type::Int | Type::Decimal { .. }) => (judged, None),
            [Sort::Exact] if sorts.has_long_integer && judged == Type::Text => {
                (Type::Decimal { precision: 38, scale: 0 }, None)
            }
            [Sort::Exact | Sort::Float] | [Sort::Exact, Sort::Float] if !sorts.has_long_integer => (Type::Float, None),
            [Sort::Text | Sort::Moment] | [Sort::Text, Sort::Moment] if is_moment => (judged, None),
            [Sort::Time] => (Type::Time(TimeUnit::Microsecond), None),
            [Sort::Span] => (Type::Interval, None),
            [Sort::Bytes] => (Type::Bytes, None),
            [Sort::Json] => (Type::Text, Some(Nature::Json)),
            [] | [Sort::Text] => {
                (Type::Text, column.nature.clone().or_else(|| profile.nature(&self.name, &column.name)))
            }
            _ => {
                let line = sorts.first.get(&Sort::Text).or(sorts.first.values().max()).copied().unwrap_or_default();
                let [file, name] = [&self.name, &column.name].map(|text| printable(text, 100));
                let note = format!(
                    "`{file}`: the column `{name}` is read as text, because line {line} has another kind of value than others"
                );
                (Type::Text, Some(Nature::Doubtful(Doubt { note, is_strong: true, is_code: false })))
            }
        };
        Described { logical, nature, ..column.clone() }
    }
}

impl Table for Loose {
    fn header(&self) -> Result<Vec<Described>> {
        Ok(self.columns.clone())
    }

    fn describe(&self) -> Result<Vec<Described>> {
        if let Some(known) = self.described.get() {
            return Ok(known.clone());
        }
        let mut all = vec![(Profile::plain(), Sorts::default()); self.columns.len()];
        self.batches(|columns, lines| {
            for ((profile, known), (texts, mut sorts)) in all.iter_mut().zip(columns) {
                profile.add(&texts, lines);
                sorts.first.append(&mut known.first);
                *known =
                    Sorts { first: sorts.first, has_long_integer: known.has_long_integer || sorts.has_long_integer };
            }
            Ok(())
        })?;
        let judged = self.columns.iter().zip(&all).map(|(column, (profile, sorts))| self.judge(column, profile, sorts));
        Ok(self.described.get_or_init(|| judged.collect()).clone())
    }

    fn scan(&self, scan: &Scan<'_>, sink: Sink<'_>) -> Result<()> {
        let is_inferred = scan.columns.iter().any(|wanted| wanted.declared.is_none());
        let described = if is_inferred { self.describe() } else { self.header() }?;
        self.batches(|columns, lines| {
            let typed = scan.columns.iter().map(|wanted| {
                let found = described.iter().zip(&columns).find(|(own, _)| own.name == wanted.name);
                let (own, (texts, sorts)) = found.ok_or_else(|| Error::internal("a column went away"))?;
                let (name, cells) = (&own.name, Arc::new(texts.clone()) as ArrayRef);
                if !scan.is_strict && wanted.declared.is_some() {
                    return Ok((name.clone(), cells));
                }
                let refusal = |line: usize, what: &str| {
                    let cell = lines.iter().zip(texts).find(|(own, _)| **own == line).and_then(|(_, cell)| cell);
                    Error::invalid(format!("line {line}, column `{name}`: `{}` {what}", printable(cell.unwrap_or_default(), 60)))
                        .help("mend the cell; a contract names what stands for NULL under `nulls`, and each type under `types`")
                };
                sorts.first.get(&Sort::Fault).map_or(Ok(()), |line| Err(refusal(*line, "is no value")))?;
                let to = wanted.declared.as_ref().unwrap_or(&own.logical);
                let line = |row: Option<usize>| lines.get(row.unwrap_or_default()).copied().unwrap_or_default();
                let values = conform(&cells, to).map_err(|misfit| refusal(line(misfit.row), &format!("cannot be read as `{to}` without loss")));
                Ok((name.clone(), values?))
            });
            sink(table(typed.collect::<Result<_>>()?, lines.len())?)
        })
    }

    fn key(&self) -> Result<Option<Vec<String>>> {
        Ok(self.key.clone())
    }
}
