use std::io::{Read, Write};

use flate2::Compression;
use flate2::bufread::MultiGzDecoder;
use flate2::write::GzEncoder;

use super::{DecodeError, MAX_REQUEST_BYTES};

/// Stops at the request limit, so that a gzip bomb costs no more than a large request.
pub fn inflate(gzipped: &[u8]) -> Result<Vec<u8>, DecodeError> {
    let mut plain = Vec::new();
    if !gzipped.is_empty() {
        let mut limited = MultiGzDecoder::new(gzipped).take(MAX_REQUEST_BYTES as u64 + 1);
        limited.read_to_end(&mut plain).map_err(DecodeError::Gzip)?;
    }
    if plain.len() > MAX_REQUEST_BYTES { Err(DecodeError::TooLarge) } else { Ok(plain) }
}

pub fn deflate(plain: &[u8]) -> std::io::Result<Vec<u8>> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(plain)?;
    encoder.finish()
}
