//! Text files as editors save them: with a byte-order mark or in UTF-16.

use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

pub struct TextFile {
    pub text: String,
    /// It is UTF-8 with no byte-order mark.
    pub is_plain: bool,
}

impl TextFile {
    pub fn read(path: &Path) -> io::Result<Self> {
        let bytes = fs::read(path)?;
        let bom = encoding_rs::Encoding::for_bom(&bytes);
        let (encoding, bom_length) = bom.unwrap_or((encoding_rs::UTF_8, 0));
        let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[bom_length..]);
        let text =
            text.ok_or_else(|| io::Error::other("it is neither UTF-8 nor UTF-16; save it as UTF-8"))?;
        Ok(Self { text: text.into_owned(), is_plain: bom.is_none() })
    }
}

/// Replaces a file in one step, so that a reader sees the old or the new and never a part.
pub fn write_atomically(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    fs::create_dir_all(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(bytes)?;
    file.as_file().set_permissions(Permissions::from_mode(mode))?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}
