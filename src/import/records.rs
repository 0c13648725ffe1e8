//! Cuts a file into its top-level JSON objects, without holding more than one of them.

use std::io::{self, BufRead, BufReader, ErrorKind};

use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;
use memchr::memmem;
use serde::de::IgnoredAny;

use crate::otlp::MAX_REQUEST_BYTES;

const GZIP_MAGIC: u8 = 0x1f;
/// How a record begins whose members are indented by two spaces, and which itself is not.
const INDENTED_STARTS: [&[u8]; 2] = [b"{\n  \"", b"{\r\n  \""];
const BUFFER_BYTES: usize = 64 << 10;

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
        Ok(Self { text: Box::new(BufReader::with_capacity(BUFFER_BYTES, utf8)), scan: Scan::default() })
    }

    /// The text itself, decoded.
    pub fn into_text(self) -> impl BufRead {
        self.text
    }

    pub fn next(&mut self) -> io::Result<Option<Found>> {
        if !self.skip_to_record()? {
            return Ok(None);
        }
        let line = self.scan.newlines + 1;
        let record = self.read_record()?;
        self.scan = Scan { newlines: self.scan.newlines, ..Scan::default() };
        Ok(Some((line, record)))
    }

    /// Skips to the next opening brace. Returns false at the end of the file.
    fn skip_to_record(&mut self) -> io::Result<bool> {
        loop {
            match fill_buffer(&mut self.text)?.first() {
                None => return Ok(false),
                Some(b'{') => return Ok(true),
                Some(b'\n') => self.scan.newlines += 1,
                Some(_) => {}
            }
            self.text.consume(1);
        }
    }

    /// A record that is too large is read to its end, but not kept.
    fn read_record(&mut self) -> io::Result<Result<Vec<u8>, String>> {
        let start = fill_buffer(&mut self.text)?;
        let is_indented = INDENTED_STARTS.iter().any(|indented| start.starts_with(indented));
        let mut record = Vec::new();
        let mut size = 0;
        let end = loop {
            let text = fill_buffer(&mut self.text)?;
            if text.is_empty() {
                break End::CutOff;
            }
            let (used, end) =
                if is_indented { self.scan.advance_by_lines(text) } else { self.scan.advance(text) };
            size += used;
            if size <= MAX_REQUEST_BYTES {
                record.extend_from_slice(&text[..used]);
            }
            self.text.consume(used);
            if let Some(end) = end {
                break end;
            }
        };
        Ok(match end {
            // Its closing brace need not have begun a line.
            End::CutOff if serde_json::from_slice::<IgnoredAny>(&record).is_ok() => Ok(record),
            End::CutOff => Err("it is cut off".to_owned()),
            End::Whole if size > MAX_REQUEST_BYTES => Err("it is larger than 64 MiB".to_owned()),
            End::Whole => Ok(record),
        })
    }
}

/// Empty at the end of the file.
fn fill_buffer(text: &mut impl BufRead) -> io::Result<&[u8]> {
    match text.fill_buf() {
        // A gzip file that is still being written.
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(&[]),
        result => result,
    }
}

impl Scan {
    /// [`Self::advance`] for an indented record, many times faster: it ends at the next brace that begins a line.
    fn advance_by_lines(&mut self, text: &[u8]) -> (usize, Option<End>) {
        let closing = self.find_line_start(text, b'}');
        let next_record = self.find_line_start(&text[..closing.unwrap_or(text.len())], b'{');
        let (used, end) = match (next_record, closing) {
            (Some(opening), _) => (opening, Some(End::CutOff)),
            (None, Some(closing)) => (closing + 1, Some(End::Whole)),
            (None, None) => (text.len(), None),
        };
        self.newlines += memchr::memchr_iter(b'\n', &text[..used]).count() as u64;
        self.after_newline = text.last() == Some(&b'\n');
        (used, end)
    }

    fn find_line_start(&self, text: &[u8], first_byte: u8) -> Option<usize> {
        if self.after_newline && text.first() == Some(&first_byte) {
            return Some(0);
        }
        memmem::find(text, &[b'\n', first_byte]).map(|newline| newline + 1)
    }

    /// How much of `text` belongs to the record, and whether that ends it.
    fn advance(&mut self, text: &[u8]) -> (usize, Option<End>) {
        for (index, &byte) in text.iter().enumerate() {
            // In both formats only a record's own brace stands at the start of a line.
            if self.after_newline && byte == b'{' {
                return (index, Some(End::CutOff));
            }
            self.after_newline = false;
            match byte {
                b'\n' => {
                    self.newlines += 1;
                    self.after_newline = true;
                }
                _ if self.escaped => self.escaped = false,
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
