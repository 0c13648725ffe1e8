//! Requests as rows hold them: an LZ4 block after its plain size.

use std::cell::OnceCell;

/// A row that claims more is damaged.
const MAX_PLAIN_BYTES: usize = 1 << 30;

/// A request that is compressed at most once, however many rows hold it.
pub struct Body<'a> {
    pub plain: &'a [u8],
    packed: OnceCell<Vec<u8>>,
}

impl<'a> Body<'a> {
    pub fn new(plain: &'a [u8]) -> Self {
        Self { plain, packed: OnceCell::new() }
    }

    pub(super) fn packed(&self) -> &[u8] {
        self.packed.get_or_init(|| lz4_flex::compress_prepend_size(self.plain))
    }
}

/// The packed request in a column. A value of another type reads as a damaged request.
pub(super) fn in_column<'row>(row: &'row rusqlite::Row<'_>, column: usize) -> rusqlite::Result<&'row [u8]> {
    Ok(row.get_ref(column)?.as_blob().unwrap_or_default())
}

/// The size that a packed request claims to have when unpacked.
pub(super) fn plain_size(packed: &[u8]) -> usize {
    lz4_flex::block::uncompressed_size(packed).map_or(0, |(size, _)| size)
}

/// `None` if it is damaged.
pub(super) fn unpacked(packed: &[u8]) -> Option<Vec<u8>> {
    let mut plain = Vec::new();
    unpack(packed, &mut plain)?;
    Some(plain)
}

/// Appends the plain request to `out`. `None`, with nothing appended, if it is damaged.
pub(super) fn unpack(packed: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let (size, block) = lz4_flex::block::uncompressed_size(packed).ok()?;
    if size > MAX_PLAIN_BYTES {
        return None;
    }
    let start = out.len();
    out.resize(start + size, 0);
    let written = lz4_flex::decompress_into(block, &mut out[start..]);
    if written.ok() != Some(size) {
        out.truncate(start);
        return None;
    }
    Some(())
}
