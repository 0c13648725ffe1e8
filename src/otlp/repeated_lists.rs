//! A cache in front of [`json_string::read_to_end`], which changes no result.
//!
//! An agent's longest strings hold JSON lists, such as its conversation or its tools, and the next
//! request has the same list or a longer one. Comparing and copying is many times faster than unescaping.

use std::cell::RefCell;

use super::json_string;
use super::json_text::Result;

const MIN_BYTES: usize = 4 << 10;
const MAX_LISTS: usize = 4;
const MAX_TOTAL_BYTES: usize = 1 << 20;

thread_local! {
    /// The latest first.
    static LISTS: RefCell<Vec<OpenList>> = const { RefCell::new(Vec::new()) };
}

/// A list up to the brace of its last element, where no escape can be cut in two.
#[derive(Default)]
struct OpenList {
    written: Vec<u8>,
    plain: Vec<u8>,
}

pub fn read_to_end<'a>(string: &'a [u8], out: &mut Vec<u8>) -> Result<&'a [u8]> {
    LISTS.with_borrow_mut(|lists| {
        let known = lists.iter().position(|list| string.starts_with(&list.written));
        let mut list = known.map(|index| lists.remove(index)).unwrap_or_default();
        out.extend_from_slice(&list.plain);
        let known_bytes = list.written.len();
        let plain_from = out.len();
        let rest = json_string::read_to_end(&string[known_bytes..], out)?;

        let written = &string[..string.len() - rest.len()];
        if written.ends_with(br#"}]""#) && (MIN_BYTES..MAX_TOTAL_BYTES / 2).contains(&written.len()) {
            append(&mut list.written, &written[known_bytes..written.len() - r#"]""#.len()]);
            append(&mut list.plain, &out[plain_from..out.len() - "]".len()]);
        }
        if !list.written.is_empty() {
            lists.insert(0, list);
            forget_oldest(lists);
        }
        Ok(rest)
    })
}

/// With no spare room, which would count as memory.
fn append(text: &mut Vec<u8>, more: &[u8]) {
    text.reserve_exact(more.len());
    text.extend_from_slice(more);
}

fn forget_oldest(lists: &mut Vec<OpenList>) {
    lists.truncate(MAX_LISTS);
    let mut bytes = 0;
    lists.retain(|list| {
        bytes += list.written.len() + list.plain.len();
        bytes <= MAX_TOTAL_BYTES
    });
}
