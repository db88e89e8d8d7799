//! Lists, a page at a time.

use por_protocol::api::{Page, Paging};
use por_protocol::{Result, limits};

/// The first page of items, each of which comes with the cursor that follows it.
pub fn page<V>(items: impl Iterator<Item = Result<(String, V)>>, paging: &Paging) -> Result<Page<V>> {
    page_of_size(items, paging.size(limits::PAGE_ITEMS))
}

pub fn page_of_size<V>(items: impl Iterator<Item = Result<(String, V)>>, size: usize) -> Result<Page<V>> {
    let mut items = items.take(size + 1).collect::<Result<Vec<_>>>()?;
    let more = items.len() > size;
    items.truncate(size);
    let next = items.last().filter(|_| more).map(|(cursor, _)| cursor.clone());
    Ok(Page { items: items.into_iter().map(|(_, item)| item).collect(), next })
}

/// Numbers a list that is made anew for each page, and leaves out what earlier pages had.
pub fn by_position<V>(items: impl Iterator<Item = V>, paging: &Paging) -> Result<impl Iterator<Item = (String, V)>> {
    let skip = paging.after.as_deref().map_or(Ok(0), str::parse);
    let skip = skip.map_err(|_| por_protocol::Error::invalid("`after` is not the `next` of an earlier page"))?;
    Ok(items.zip(1_usize..).skip(skip).map(|(item, position)| (position.to_string(), item)))
}
