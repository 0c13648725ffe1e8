//! Cuts a file into its top-level JSON objects, without holding more than one of them.

use std::io::{self, BufRead, BufReader, ErrorKind};

use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;

use crate::otlp::MAX_REQUEST_BYTES;

const GZIP_MAGIC: u8 = 0x1f;

/// The line on which a record starts, and its text or what is wrong with it.
type Found = (u64, Result<Vec<u8>, String>);

pub struct Records {
    text: Box<dyn BufRead>,
    scan: Scan,
}

#[derive(Default)]
struct Scan {
    newlines: u64,
    depth: u64,
    in_string: bool,
    escaped: bool,
    after_newline: bool,
}

enum End {
    Whole,
    CutOff,
}

impl Records {
    pub fn open(mut file: impl BufRead + 'static) -> io::Result<Self> {
        let is_gzip = file.fill_buf()?.first() == Some(&GZIP_MAGIC);
        let plain: Box<dyn io::Read> =
            if is_gzip { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) };
        let utf8 = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(plain);
        Ok(Self { text: Box::new(BufReader::with_capacity(64 << 10, utf8)), scan: Scan::default() })
    }

    pub fn line(&self) -> u64 {
        self.scan.newlines + 1
    }

    pub fn next(&mut self) -> io::Result<Option<Found>> {
        let (mut record, mut line, mut size) = (Vec::new(), self.line(), 0);
        let end = loop {
            let text = match self.text.fill_buf() {
                // A gzip file that is still being written.
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => &[],
                other => other?,
            };
            let (used, end) = match text {
                [] if size == 0 => return Ok(None),
                [] => break End::CutOff,
                [first, ..] if size == 0 && *first != b'{' => {
                    self.scan.newlines += u64::from(*first == b'\n');
                    line = self.scan.newlines + 1;
                    self.text.consume(1);
                    continue;
                }
                _ => self.scan.advance(text),
            };
            size += used;
            if size <= MAX_REQUEST_BYTES {
                record.extend_from_slice(&text[..used]);
            }
            self.text.consume(used);
            if let Some(end) = end {
                break end;
            }
        };
        self.scan = Scan { newlines: self.scan.newlines, ..Scan::default() };
        Ok(Some((
            line,
            match end {
                End::CutOff => Err("it is cut off".to_owned()),
                End::Whole if size > MAX_REQUEST_BYTES => Err("it is larger than 64 MiB".to_owned()),
                End::Whole => Ok(record),
            },
        )))
    }
}

impl Scan {
    /// How much of `text` belongs to the record, and whether that ends it.
    fn advance(&mut self, text: &[u8]) -> (usize, Option<End>) {
        for (index, &byte) in text.iter().enumerate() {
            // In both formats only a record's own brace stands at the start of a line.
            if std::mem::take(&mut self.after_newline) && byte == b'{' {
                return (index, Some(End::CutOff));
            }
            match byte {
                b'\n' => (self.newlines, self.after_newline) = (self.newlines + 1, true),
                _ if std::mem::take(&mut self.escaped) => {}
                b'\\' => self.escaped = true,
                b'"' => self.in_string = !self.in_string,
                _ if self.in_string => {}
                b'{' => self.depth += 1,
                b'}' if self.depth <= 1 => return (index + 1, Some(End::Whole)),
                b'}' => self.depth -= 1,
                _ => {}
            }
        }
        (text.len(), None)
    }
}
