//! An array of one dimension as PostgreSQL prints it, such as `{a,"b c",NULL}`.

pub fn items(text: &str) -> Option<Vec<Option<String>>> {
    let (mut rest, mut items) = (text.strip_prefix('{')?.strip_suffix('}')?, Vec::new());
    while !rest.is_empty() {
        if !items.is_empty() {
            rest = rest.strip_prefix(',')?;
        }
        let item;
        (item, rest) = rest.strip_prefix('"').map_or_else(|| bare(rest), quoted)?;
        items.push(item);
    }
    Some(items)
}

fn bare(text: &str) -> Option<(Option<String>, &str)> {
    let (item, rest) = text.split_at(text.find(',').unwrap_or(text.len()));
    let is_plain = !item.is_empty() && !item.contains(['{', '}', '"', '\\', ' ']);
    is_plain.then(|| ((item != "NULL").then(|| item.to_owned()), rest))
}

fn quoted(text: &str) -> Option<(Option<String>, &str)> {
    let (mut characters, mut item) = (text.chars(), String::new());
    loop {
        match characters.next()? {
            '"' => return Some((Some(item), characters.as_str())),
            '\\' => item.push(characters.next()?),
            other => item.push(other),
        }
    }
}
