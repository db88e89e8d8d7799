//! What one pass over a file finds out about each column: its type, its way, and why it is text if it is.

use arrow_array::LargeStringArray;
use por_protocol::data::Type;
use por_protocol::printable;

use super::dates;
use super::shape::{Shape, filled};
use super::spelling::{Proofs, Spelling, Subject};
use crate::data::nature::{Doubt, Nature};
use crate::data::spelled::Way;

/// So many cells show what a column looks like.
const SAMPLE: usize = 1000;
const MISSING: [&str; 11] = ["NA", "N/A", "#N/A", "NULL", "\\N", "None", "NaN", "nil", "-", ".", "?"];

#[derive(Clone)]
pub struct Profile {
    written: Shape,
    subjects: [Reading; 2],
    /// The first cells, each with its line.
    sample: Vec<(usize, String)>,
    is_uuids: bool,
}

/// A column, taken as numbers or as dates.
#[derive(Clone)]
struct Reading {
    spelling: Spelling,
    proofs: Proofs,
    /// In the first way and in the second.
    shapes: [Shape; 2],
    /// The first cell that it cannot read, with its line.
    odd: Option<(usize, String)>,
    /// It is too far from the subject for its way to matter.
    is_given_up: bool,
}

impl Profile {
    pub fn new(spellings: [Spelling; 2]) -> Self {
        let reading = |spelling| Reading {
            spelling,
            proofs: Proofs::default(),
            shapes: [Shape::EMPTY; 2],
            odd: None,
            is_given_up: false,
        };
        Self { written: Shape::EMPTY, subjects: spellings.map(reading), sample: Vec::new(), is_uuids: true }
    }

    /// Of values that come from no CSV file, and so are only numbers or dates if they are plainly so.
    pub fn plain() -> Self {
        Self::new(Subject::BOTH.map(|subject| Spelling {
            subject,
            declared: Some(Way::Text),
            is_guess: false,
            delimiter: b',',
        }))
    }

    pub fn add(&mut self, cells: &LargeStringArray, lines: &[usize]) {
        let all = filled(cells).map(|(row, cell)| (lines.get(row).copied().unwrap_or_default(), cell));
        self.sample.extend(all.clone().take(SAMPLE - self.sample.len()).map(|(line, cell)| (line, cell.to_owned())));
        self.is_uuids &= self.is_uuids
            && cells.iter().flatten().all(|cell| Nature::Uuid.spelling(cell).is_some_and(|own| own == cell));
        if self.written.is_text_for_good() && self.subjects.iter().all(|own| own.is_given_up) {
            return;
        }
        let written = Shape::of(all.clone().map(|(_, cell)| cell));
        self.written = self.written.and(written);
        self.subjects.iter_mut().filter(|own| !own.is_given_up).for_each(|own| own.add(all.clone(), written));
    }

    /// `file` is of all the columns, this one among them.
    pub fn way(&self, subject: Subject, file: &[Self]) -> Option<Way> {
        let (own, others) = (self.reading(subject), file.iter().map(|other| other.reading(subject)));
        own.spelling.way(&own.proofs, others.filter(|other| other.odd.is_none()).map(|other| &other.proofs))
    }

    pub fn logical(&self, file: &[Self]) -> Type {
        let written = self.written.logical();
        let whole = self.subjects.iter().find(|own| own.odd.is_none());
        match whole.filter(|_| matches!(written, Type::Text | Type::Decimal { .. })) {
            Some(Reading { spelling, shapes: [first, second], .. }) => {
                if self.way(spelling.subject, file) == Some(Way::Second) { second } else { first }.logical()
            }
            None => written,
        }
    }

    /// Whether it is PostgreSQL's `t` and `f`, which the first release took for text.
    pub fn is_letters(&self) -> bool {
        self.written.alternative() == Some(Type::Bool)
    }

    /// Of a column whose type is text. SQL compares that by its characters, which would surprise whoever takes it for
    /// numbers or dates.
    pub fn nature(&self, file: &str, column: &str) -> Option<Nature> {
        if let Some(other) = self.written.alternative() {
            return Some(Nature::Either(other));
        }
        let count = |holds: &dyn Fn(&str) -> bool| self.sample.iter().filter(|(_, cell)| holds(cell)).count();
        let is_near = |own: &Reading| count(&|cell| own.spelling.can_read(cell) || is_near(own.spelling.subject, cell));
        let strong =
            self.subjects.iter().find_map(|own| own.odd.as_ref().filter(|_| 2 * is_near(own) >= self.sample.len()));
        let (alike, missing) =
            (count(&starts_as_a_number), count(&|cell| MISSING.iter().any(|own| own.eq_ignore_ascii_case(cell))));
        let is_odd = |cell: &str| Shape::of([cell].into_iter()).logical() == Type::Text;
        let odd = self.sample.iter().find(|(_, cell)| is_odd(cell)).or(self.sample.first());
        let (line, cell) = match strong {
            _ if self.is_uuids => return Some(Nature::Uuid),
            None => odd.filter(|_| 2 * alike + missing >= self.sample.len() && alike + missing > 0)?,
            Some(strong) => strong,
        };
        let [file, column, cell] = [file, column, cell].map(|text| printable(text, 100));
        Some(Nature::Doubtful(Doubt {
            note: format!("`{file}`: the column `{column}` is read as text, because of `{cell}` on line {line}"),
            is_strong: strong.is_some(),
            is_code: count(&|cell| cell.bytes().all(|byte| byte.is_ascii_digit())) == self.sample.len(),
        }))
    }

    /// Two cells of a column of decimals that are one number, as the codes `250.1` and `250.10` would be.
    pub fn twins(&self) -> Option<[&str; 2]> {
        let fractions = self.sample.iter().map(|(_, cell)| cell.as_str()).filter(|cell| cell.contains('.'));
        let mut fractions: Vec<_> = fractions.map(|cell| (cell.trim_end_matches('0'), cell)).collect();
        fractions.sort_unstable();
        let mut neighbours = fractions.iter().zip(fractions.iter().skip(1));
        neighbours.find(|(a, b)| a.0 == b.0 && a.1 != b.1).map(|(a, b)| [a.1, b.1])
    }

    fn reading(&self, subject: Subject) -> &Reading {
        let [numbers, dates] = &self.subjects;
        if subject == Subject::Numbers { numbers } else { dates }
    }
}

impl Reading {
    /// `written` is the shape of these very cells.
    fn add<'a>(&mut self, cells: impl Iterator<Item = (usize, &'a str)>, written: Shape) {
        if self.spelling.learns_nothing_from(written, &self.proofs) {
            self.shapes = self.shapes.map(|own| if self.odd.is_none() { own.and(written) } else { own });
            return;
        }
        let (mut read, mut unread, mut is_as_written) = (Vec::new(), 0, true);
        for (line, cell) in cells {
            let readings = self.spelling.readings(cell);
            self.proofs.add(cell, &readings);
            is_as_written &= readings.iter().flatten().all(|own| own == cell);
            match readings {
                [None, None] => {
                    unread += 1;
                    self.odd.get_or_insert_with(|| (line, cell.to_owned()));
                }
                readings => read.push(readings),
            }
            self.is_given_up = unread >= SAMPLE && read.is_empty();
            if self.is_given_up {
                return;
            }
        }
        for (shape, is_first) in self.shapes.iter_mut().zip([true, false]).filter(|_| self.odd.is_none()) {
            let chosen = read.iter().filter_map(|[a, b]| {
                if is_first { a.as_deref().or(b.as_deref()) } else { b.as_deref().or(a.as_deref()) }
            });
            *shape = shape.and(if is_as_written { written } else { Shape::of(chosen) });
        }
    }
}

fn is_near(subject: Subject, cell: &str) -> bool {
    match subject {
        Subject::Dates => dates::has_short_year(cell),
        Subject::Numbers => {
            cell.matches(',').count() == 1 && cell.bytes().all(|own| own.is_ascii_digit() || own == b',')
        }
    }
}

/// As amounts, shares, durations, times and dates do.
fn starts_as_a_number(cell: &str) -> bool {
    let rest = cell.trim_start_matches(|own: char| "+-−(<>=~$£€¥.,' ".contains(own));
    rest.starts_with(|first: char| first.is_ascii_digit()) || dates::readings(cell).iter().any(Option::is_some)
}
