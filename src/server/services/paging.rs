//! Cutting a list into pages.

use prost::Message;

use crate::wire::take_batch;

const DEFAULT_PAGE: usize = 1000;

pub(super) fn page_limit(page_size: u32) -> usize {
    if page_size == 0 { DEFAULT_PAGE } else { page_size as usize }
}

/// Takes one page. If more items follow, the id of its last item is the token for the next.
pub(super) fn page<T: Message>(
    items: impl Iterator<Item = T>,
    size: u32,
    id: fn(&T) -> Option<&String>,
) -> (Vec<T>, String) {
    let mut items = items.peekable();
    let page = take_batch(&mut items, page_limit(size));
    let token = items.peek().and(page.last()).and_then(id).cloned().unwrap_or_default();
    (page, token)
}
