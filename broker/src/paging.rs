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
