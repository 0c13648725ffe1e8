//! The part of gRPC that OTLP uses: one framed message each way, and a status.

use std::time::Duration;

use prost::Message;

pub const OK: i32 = 0;
pub const CANCELLED: i32 = 1;
pub const INVALID_ARGUMENT: i32 = 3;
pub const DEADLINE_EXCEEDED: i32 = 4;
pub const PERMISSION_DENIED: i32 = 7;
pub const RESOURCE_EXHAUSTED: i32 = 8;
pub const ABORTED: i32 = 10;
pub const OUT_OF_RANGE: i32 = 11;
pub const UNIMPLEMENTED: i32 = 12;
pub const INTERNAL: i32 = 13;
pub const UNAVAILABLE: i32 = 14;
pub const DATA_LOSS: i32 = 15;
pub const UNAUTHENTICATED: i32 = 16;

const RETRY_INFO: &str = "type.googleapis.com/google.rpc.RetryInfo";
/// Before each message: one byte that says whether it is compressed, and four of length.
pub const FRAME_HEADER_BYTES: usize = 5;

pub fn frame(message: &[u8], compressed: bool) -> Vec<u8> {
    let mut framed = Vec::with_capacity(FRAME_HEADER_BYTES + message.len());
    framed.push(compressed.into());
    framed.extend((message.len() as u32).to_be_bytes());
    framed.extend_from_slice(message);
    framed
}

/// The one message in `body`, and whether it is compressed.
pub fn unframe(body: &[u8]) -> Option<(&[u8], bool)> {
    let (&[flag, length @ ..], message) = body.split_first_chunk::<FRAME_HEADER_BYTES>()?;
    (u32::from_be_bytes(length) as usize == message.len()).then_some((message, flag == 1))
}

/// `google.rpc.Status`, which is also the body of an OTLP/HTTP error.
#[derive(Message)]
pub struct Status {
    #[prost(int32, tag = "1")]
    pub code: i32,
    #[prost(string, tag = "2")]
    pub message: String,
    #[prost(message, repeated, tag = "3")]
    details: Vec<Detail>,
}

#[derive(Message)]
struct Detail {
    #[prost(string, tag = "1")]
    type_url: String,
    #[prost(bytes, tag = "2")]
    value: Vec<u8>,
}

#[derive(Message)]
struct RetryInfo {
    #[prost(message, required, tag = "1")]
    delay: Delay,
}

#[derive(Message)]
struct Delay {
    #[prost(uint64, tag = "1")]
    seconds: u64,
    #[prost(uint32, tag = "2")]
    nanos: u32,
}

impl Status {
    pub fn new(code: i32, message: String, retry_after: Option<Duration>) -> Self {
        let mut details = Vec::new();
        if let Some(wait) = retry_after {
            let delay = Delay { seconds: wait.as_secs(), nanos: wait.subsec_nanos() };
            details.push(Detail { type_url: RETRY_INFO.into(), value: RetryInfo { delay }.encode_to_vec() });
        }
        Self { code, message, details }
    }

    pub fn retry_after(&self) -> Option<Duration> {
        let info = self.details.iter().find(|detail| detail.type_url == RETRY_INFO)?;
        let RetryInfo { delay } = RetryInfo::decode(&*info.value).ok()?;
        Duration::from_secs(delay.seconds).checked_add(Duration::from_nanos(delay.nanos.into()))
    }
}
