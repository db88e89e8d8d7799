//! JSON Lines: an object on each line. A name that a line lacks is NULL there.

use std::collections::HashMap;

use por_protocol::{Error, Result, printable};
use serde_json::value::RawValue;

use super::loose::{Cell, Loose, Sort};
use crate::data::blob::Blob;
use crate::data::json_text::Members;
use crate::data::source::Described;
use crate::data::spelled::Spelled;
use crate::text::Form;

pub fn open(blob: Blob, spelled: &Spelled) -> Result<Loose> {
    let (form, mut columns, mut places) = (Form::of(blob.stream()?, &blob.name)?, Vec::new(), HashMap::new());
    let found = objects(&blob, form, |_, members| {
        for (name, _) in members {
            places.entry(name).or_insert_with_key(|name| {
                columns.push(Described::open(name));
                columns.len() - 1
            });
        }
        Ok(())
    });
    found.map_err(|error| blob.within(error))?;
    Loose::new(blob.name.clone(), columns, &spelled.nulls, move |each| {
        objects(&blob, form, |line, members| {
            let mut cells = vec![None; places.len()];
            for (name, value) in members {
                let place = places.get(&name).and_then(|&at| cells.get_mut(at));
                if place.is_none_or(|place| place.replace(cell(value)).is_some()) {
                    return Err(
                        Error::invalid(format!("line {line} has `{}` twice", printable(&name, 100))).help("keep one")
                    );
                }
            }
            each(line, cells.into_iter().map(Option::flatten).collect())
        })
    })
}

fn objects(blob: &Blob, form: Form, mut each: impl FnMut(usize, Vec<(String, &RawValue)>) -> Result<()>) -> Result<()> {
    let (mut text, mut numbers) = (String::new(), 1..);
    for piece in form.read(blob.stream()?, &blob.name).chain([Ok("\n".to_owned())]) {
        let piece = piece?;
        let whole = piece.rfind('\n').map_or(0, |end| text.len() + end + 1);
        text += &piece;
        for (line, number) in
            text.drain(..whole).as_str().lines().zip(&mut numbers).filter(|(line, _)| !line.trim().is_empty())
        {
            let Members(members) = serde_json::from_str(line).map_err(|error| {
                Error::invalid(format!(
                    "line {number} is not one JSON object, from character {} on",
                    error.column().max(1)
                ))
                .help("write each row as an object on a line of its own")
            })?;
            each(number, members)?;
        }
    }
    Ok(())
}

fn cell(value: &RawValue) -> Cell {
    let text = value.get();
    Some(match text.bytes().next()? {
        b'n' => return None,
        b't' | b'f' => (Sort::Bool, text.to_owned()),
        b'{' | b'[' => (Sort::Json, text.to_owned()),
        b'"' => serde_json::from_str(text).map_or_else(|_| (Sort::Fault, text.to_owned()), |text| (Sort::Text, text)),
        _ if text.contains(['e', 'E']) => (Sort::Float, text.to_owned()),
        _ => (Sort::Exact, text.to_owned()),
    })
}
