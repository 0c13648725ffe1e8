//! Requests as rows hold them: an LZ4 block after its plain size.

use std::cell::OnceCell;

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

/// Appends what [`Body::packed`] made. `None`, with nothing appended, if it is damaged.
pub(super) fn unpack(packed: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let (size, block) =
        lz4_flex::block::uncompressed_size(packed).ok().filter(|(size, _)| *size <= MAX_PLAIN_BYTES)?;
    let start = out.len();
    out.resize(start + size, 0);
    if lz4_flex::decompress_into(block, &mut out[start..]).ok() != Some(size) {
        out.truncate(start);
        return None;
    }
    Some(())
}
