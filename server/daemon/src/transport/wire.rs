//! The framing of a gRPC call whose reply is one message.
//!
//! tonic's codec allocates a message as soon as it is announced, and decodes it whatever it holds.
//! We must reserve memory for each part as it comes, and count before decoding.

use std::convert::Infallible;
use std::future::ready;
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};
use http_body_util::{BodyExt, Full};
use hyper::body::{Body as _, Incoming};
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::{HeaderMap, Response, StatusCode};
use prost::Message;
use prost::encoding::{DecodeContext, decode_key, skip_field};
use tonic::Status;
use tonic::body::Body;

use crate::refusal::Refusal;

/// A request whose length is known, and whose message is still to be read.
pub struct Announced {
    body: Incoming,
    /// What is left of the last frame.
    unread: Bytes,
    pub len: usize,
    /// How much of the prefix, or later of the message, is still to be read.
    lacking: usize,
    /// Whether more messages may follow.
    is_stream: bool,
}

impl Announced {
    pub async fn read(body: Incoming) -> Result<Self, Refusal> {
        let mut request = Self { body, unread: Bytes::new(), len: 0, lacking: 0, is_stream: false };
        request.read_prefix().await?;
        Ok(request)
    }

    pub async fn read_stream(body: Incoming) -> Result<Self, Refusal> {
        Ok(Self { is_stream: true, ..Self::read(body).await? })
    }

    /// Moves on from a message that has been read, or gives `false` if it was the last.
    pub async fn next_message(&mut self) -> Result<bool, Refusal> {
        if self.has_more().await? {
            return self.read_prefix().await.map(|()| true);
        }
        // A stream that was reset must not pass for a shorter one.
        if self.body.is_end_stream() { Ok(false) } else { Err(Refusal::Cancelled) }
    }

    /// The next bytes of the message, or `None` once it has ended. Copy them, since they
    /// keep the connection's whole buffer alive.
    pub async fn next_part(&mut self) -> Result<Option<Bytes>, Refusal> {
        if self.lacking > 0 {
            return self.take().await.map(Some);
        }
        if !self.is_stream && self.has_more().await? {
            return Err(Refusal::Malformed("there is more than one message"));
        }
        Ok(None)
    }

    async fn read_prefix(&mut self) -> Result<(), Refusal> {
        let mut prefix = Vec::new();
        self.lacking = PREFIX_LEN;
        while self.lacking > 0 {
            prefix.put(self.take().await?);
        }
        let mut prefix = &prefix[..];
        if prefix.get_u8() != 0 {
            return Err(Refusal::Compressed);
        }
        self.len = prefix.get_u32() as usize;
        self.lacking = self.len;
        Ok(())
    }

    async fn take(&mut self) -> Result<Bytes, Refusal> {
        if !self.has_more().await? {
            return Err(Refusal::Malformed("the message is cut short"));
        }
        let part = self.unread.split_to(self.lacking.min(self.unread.len()));
        self.lacking -= part.len();
        Ok(part)
    }

    async fn has_more(&mut self) -> Result<bool, Refusal> {
        while self.unread.is_empty() {
            let Some(frame) = self.body.frame().await else { return Ok(false) };
            self.unread = frame.or(Err(Refusal::Cancelled))?.into_data().unwrap_or_default();
        }
        Ok(true)
    }
}

pub fn decode<M: Message + Default>(message: Bytes) -> Result<M, Refusal> {
    M::decode(message).or(Err(NOT_PROTOBUF))
}

/// Whether the field `repeated` has over `limit` items. It decodes none, since one of three bytes
/// on the wire takes 32 or more once decoded.
pub fn has_more_than(mut message: &[u8], repeated: u32, limit: usize) -> Result<bool, Refusal> {
    const OTHER_FIELDS: usize = 1024;
    let (mut items, mut others) = (0, 0);
    while !message.is_empty() {
        let (field, kind) = decode_key(&mut message).or(Err(NOT_PROTOBUF))?;
        skip_field(kind, field, &mut message, DecodeContext::default()).or(Err(NOT_PROTOBUF))?;
        *(if field == repeated { &mut items } else { &mut others }) += 1;
        if items > limit {
            return Ok(true);
        }
        if others > OTHER_FIELDS {
            return Err(Refusal::Malformed("the message has too many fields"));
        }
    }
    Ok(false)
}

pub fn is_grpc(headers: &HeaderMap) -> bool {
    headers.get(CONTENT_TYPE).is_some_and(|kind| kind == GRPC || kind == "application/grpc+proto")
}

/// An HTTP error, since other clients would take the 200 of a gRPC refusal for success.
pub fn not_grpc() -> Response<Body> {
    let mut response = Response::new(Body::empty());
    *response.status_mut() = StatusCode::UNSUPPORTED_MEDIA_TYPE;
    response
}

/// The caller's `grpc-timeout`, if it has sent one.
pub fn timeout(headers: &HeaderMap) -> Result<Option<Duration>, Refusal> {
    let parse = |header: &HeaderValue| {
        let (unit, digits) = header.as_bytes().split_last()?;
        let unit = match unit {
            b'H' => Duration::from_secs(60 * 60),
            b'M' => Duration::from_secs(60),
            b'S' => Duration::from_secs(1),
            b'm' => Duration::from_millis(1),
            b'u' => Duration::from_micros(1),
            b'n' => Duration::from_nanos(1),
            _ => return None,
        };
        unit.checked_mul(str::from_utf8(digits).ok()?.parse().ok()?)
    };
    let invalid = Refusal::Malformed("grpc-timeout is not a time");
    headers.get("grpc-timeout").map(|header| parse(header).ok_or(invalid)).transpose()
}

/// Encodes a message behind its prefix.
pub fn encode(message: &impl Message) -> Vec<u8> {
    let len = message.encoded_len();
    let mut frame = Vec::with_capacity(PREFIX_LEN + len);
    frame.put_u8(0);
    frame.put_u32(len.try_into().expect("the service refuses a reply of 4 GiB"));
    message.encode(&mut frame).expect("a vector grows as needed");
    frame
}

/// A successful reply. `held` is dropped when the last byte has been sent, or never will be.
pub fn reply(frame: Vec<u8>, held: impl Send + 'static) -> Response<Body> {
    let mut trailers = HeaderMap::new();
    trailers.insert("grpc-status", HeaderValue::from_static("0"));
    let body = Full::new(bytes_holding(frame, held))
        .with_trailers(ready(Some(Ok::<_, Infallible>(trailers))));
    let mut response = Response::new(Body::new(body));
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(GRPC));
    response
}

/// Keeps `held` for as long as any slice of `buffer` lives.
pub fn bytes_holding(
    buffer: impl AsRef<[u8]> + Send + 'static,
    held: impl Send + 'static,
) -> Bytes {
    struct Owner<B, T>(B, T);
    impl<B: AsRef<[u8]>, T> AsRef<[u8]> for Owner<B, T> {
        fn as_ref(&self) -> &[u8] {
            self.0.as_ref()
        }
    }
    Bytes::from_owner(Owner(buffer, held))
}

/// Keeps `held` for as long as `body` lives.
pub fn body_holding(body: Body, held: impl Send + 'static) -> Body {
    // The wrapper would hide that a body is empty, and so break a reply that is only a status.
    if body.is_end_stream() {
        return body;
    }
    Body::new(body.map_frame(move |frame| {
        let _held = &held;
        frame
    }))
}

pub fn refuse(refusal: Refusal) -> Response<Body> {
    let mut response = Status::from(refusal).into_http();
    response.headers_mut().insert("grpc-accept-encoding", HeaderValue::from_static("identity"));
    response
}

const GRPC: &str = "application/grpc";
const PREFIX_LEN: usize = 5;
const NOT_PROTOBUF: Refusal = Refusal::Malformed("the message does not follow the contract");

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn what_a_buffer_holds_lasts_as_long_as_any_slice_of_it() {
        let held = Arc::new(());
        let slice = bytes_holding(vec![0; 100], held.clone()).slice(..10);
        assert_eq!(Arc::strong_count(&held), 2);
        drop(slice);
        assert_eq!(Arc::strong_count(&held), 1);
    }
}
