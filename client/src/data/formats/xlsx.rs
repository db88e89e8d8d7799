//! A sheet of an Excel workbook, by the values in its cells and not by how they are shown.

use std::io::Cursor;
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{Data, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx, XlsxError};
use por_protocol::{Error, Result};

use super::loose::{Cell, FLOAT_DIGITS, Loose, Sort};
use crate::data::blob::Blob;
use crate::data::source::Described;
use crate::data::spelled::Spelled;

const MAX_TITLE_ROWS: usize = 10;

type Workbook = Xlsx<Cursor<bytes::Bytes>>;

/// Those that are shown, and hold something.
pub fn sheets(blob: &Blob) -> Result<Vec<String>> {
    with_workbook(blob, |book| {
        let shown = book
            .sheets_metadata()
            .iter()
            .filter(|own| own.typ == SheetType::WorkSheet && own.visible == SheetVisible::Visible);
        let (shown, mut filled): (Vec<_>, _) = (shown.map(|sheet| sheet.name.clone()).collect(), Vec::new());
        for name in &shown {
            filled.extend((shown.len() == 1 || !book.worksheet_range(name)?.is_empty()).then(|| name.clone()));
        }
        Ok(filled)
    })
}

pub fn open(blob: &Blob, sheet: &str, spelled: &Spelled) -> Result<Loose> {
    let mut rows = with_workbook(blob, |book| {
        let (values, formulas) = (book.worksheet_range(sheet)?, book.worksheet_formula(sheet)?);
        let mut all = std::collections::BTreeMap::<u32, Vec<(u32, Cell)>>::new();
        let (top, left) = formulas.start().unwrap_or_default();
        for (row, column, formula) in formulas.used_cells() {
            let place = (top + row as u32, left + column as u32);
            // A program that writes a formula leaves it to Excel to work it out.
            if values.get_value(place).is_none_or(|value| *value == Data::Empty) {
                all.entry(place.0).or_default().push((place.1, Some((Sort::Fault, format!("={formula}")))));
            }
        }
        let (top, left) = values.start().unwrap_or_default();
        for (row, column, value) in values.used_cells() {
            let filled = cell(value).map(|own| (left + column as u32, Some(own)));
            filled.into_iter().for_each(|filled| all.entry(top + row as u32).or_default().push(filled));
        }
        Ok(all.into_iter().collect::<Vec<_>>())
    })?;
    // Rows of one cell above it are a title.
    let at = rows.iter().take(MAX_TITLE_ROWS).position(|(_, cells)| cells.len() > 1).unwrap_or(0);
    let header = rows.drain(..rows.len().min(at + 1)).next_back().map(|(_, cells)| cells);
    let header = header.ok_or_else(|| {
        blob.within(Error::invalid("the sheet is empty").help("it needs at least a row of column names"))
    })?;
    let places: Vec<_> = header.iter().map(|(column, _)| *column).collect();
    let columns = header.into_iter().filter_map(|(_, cell)| Some(Described::open(cell?.1.trim()))).collect();
    Loose::new(blob.name.clone(), columns, &spelled.nulls, move |each| {
        rows.iter().try_for_each(|(row, filled)| {
            let mut cells = vec![None; places.len()];
            for (column, cell) in filled {
                let place = places.iter().zip(&mut cells).find(|(place, _)| *place == column).ok_or_else(|| {
                    Error::invalid(format!("line {} has a value in column {}, which has no name", row + 1, column + 1))
                        .help("name every column in the first row, and keep titles and notes out of the table")
                })?;
                place.1.clone_from(cell);
            }
            each(*row as usize + 1, cells)
        })
    })
}

fn with_workbook<T>(blob: &Blob, work: impl FnOnce(&mut Workbook) -> Result<T, XlsxError>) -> Result<T> {
    let bytes = Cursor::new(blob.first_bytes(u64::MAX)?);
    // The reader can panic on a damaged file.
    let done = catch_unwind(AssertUnwindSafe(|| work(&mut Xlsx::new(bytes)?)));
    done.map_or_else(|_| Err("it is damaged".to_owned()), |done| done.map_err(|error| error.to_string())).map_err(
        |cause| {
            Error::invalid(format!("`{}` is not a readable workbook: {cause}", blob.name))
                .help("save it again as `.xlsx`, without a password")
        },
    )
}

fn cell(value: &Data) -> Cell {
    Some(match value {
        Data::Empty => return None,
        Data::String(text) if text.is_empty() => return None,
        Data::String(text) => (Sort::Text, text.clone()),
        Data::Bool(flag) => (Sort::Bool, flag.to_string()),
        Data::Int(number) => (Sort::Exact, number.to_string()),
        Data::Float(number) => {
            let text = number.to_string();
            let digits = text.trim_start_matches(['-', '0', '.']).bytes().filter(u8::is_ascii_digit).count();
            (if digits <= FLOAT_DIGITS { Sort::Exact } else { Sort::Float }, text)
        }
        Data::DateTime(moment) => date_or_time(moment),
        Data::DateTimeIso(text) => (if text.contains('-') { Sort::Moment } else { Sort::Time }, text.clone()),
        Data::DurationIso(text) => (Sort::Span, text.clone()),
        Data::Error(error) => (Sort::Fault, error.to_string()),
    })
}

/// Excel keeps them as days in a float, which is good to the millisecond.
fn date_or_time(value: &ExcelDateTime) -> (Sort, String) {
    let (year, month, day, hour, minute, second, milli) = value.to_ymd_hms_milli();
    let (date, time) =
        (format!("{year:04}-{month:02}-{day:02}"), format!("{hour:02}:{minute:02}:{second:02}.{milli:03}"));
    match value.as_f64() {
        days if value.is_duration() => (Sort::Span, format!("PT{:.3}S", days * 86_400.0)),
        days if !(0.0..2_958_466.0).contains(&days) => (Sort::Fault, days.to_string()),
        ..1.0 => (Sort::Time, time),
        _ if time == "00:00:00.000" => (Sort::Moment, date),
        _ => (Sort::Moment, format!("{date}T{time}")),
    }
}
