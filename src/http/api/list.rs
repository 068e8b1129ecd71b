//! Streams a JSON list. Each reader costs a few chunks of memory, however long the list or slow the reader is.

use std::{
    io,
    task::{Poll, ready},
    time::Duration,
};

use futures_util::{StreamExt, stream};
use http::header;
use serde::Serialize;
use tokio::sync::mpsc;
use warp::reply::{Reply, Response};

use super::call::{ApiCall, ResponseContext};
use crate::{
    http::{
        reply::{self, HttpError},
        route::HandlerResult,
    },
    oauth::Refusal,
};

const CHUNK_SIZE: usize = 32 << 10;

/// The JSON text before the first item and after the last.
pub struct ListEnvelope {
    pub start: String,
    pub end: String,
}

enum ListChunk {
    More(Vec<u8>),
    Last(Vec<u8>),
    Failed(Box<HttpError>),
}

/// Serializes the items of a list into the response. `push` waits while the reader is behind.
pub struct ListWriter {
    chunks: mpsc::Sender<ListChunk>,
    /// How long the reader may leave a chunk waiting.
    send_timeout: Duration,
    buffer: Vec<u8>,
    count: usize,
}

impl ListWriter {
    /// The number of items pushed so far.
    pub fn count(&self) -> usize {
        self.count
    }

    pub async fn push(&mut self, item: impl Serialize + Send) -> Result<(), HttpError> {
        if self.count > 0 {
            self.buffer.push(b',');
        }
        serde_json::to_writer(&mut self.buffer, &item).map_err(Refusal::server_error)?;
        self.count += 1;
        if self.buffer.len() >= CHUNK_SIZE {
            let chunk = ListChunk::More(std::mem::take(&mut self.buffer));
            let sent = self.chunks.send_timeout(chunk, self.send_timeout).await;
            sent.map_err(|_| Refusal::server_error("the caller stopped reading"))?;
        }
        Ok(())
    }
}

/// Answers with an array of the items that `fill` pushes.
pub async fn array<Filling>(
    call: ApiCall,
    fill: impl FnOnce(ResponseContext, ListWriter) -> Filling,
) -> HandlerResult
where
    Filling: Future<Output = Result<ListWriter, HttpError>> + Send + 'static,
{
    array_in_envelope(ListEnvelope { start: "[".into(), end: "]".into() }, call, fill).await
}

/// Like `array`, with other JSON text around the items.
///
/// An error before the first chunk is full gets a normal error response. A later error aborts the response, so that
/// the caller cannot mistake part of the list for all of it.
pub async fn array_in_envelope<Filling>(
    envelope: ListEnvelope,
    call: ApiCall,
    fill: impl FnOnce(ResponseContext, ListWriter) -> Filling,
) -> HandlerResult
where
    Filling: Future<Output = Result<ListWriter, HttpError>> + Send + 'static,
{
    let ListEnvelope { start, end } = envelope;
    let send_timeout = call.engine().settings().limits.body_time.duration();
    let request_id = call.request.caller().request_id.clone();
    let (sender, mut chunks) = mpsc::channel(1);
    let list = ListWriter { chunks: sender.clone(), send_timeout, buffer: start.into_bytes(), count: 0 };
    let filling = fill(call.into_response_context(), list);
    tokio::spawn(async move {
        let last = match filling.await {
            Ok(list) => ListChunk::Last([list.buffer, end.into_bytes()].concat()),
            Err(error) => ListChunk::Failed(Box::new(error)),
        };
        // Sending fails only if the caller has gone or stopped reading.
        let _ = sender.send_timeout(last, send_timeout).await;
    });
    // The first chunk decides the kind of response. A list that fits in one chunk is not streamed.
    let response = match chunks.recv().await {
        Some(ListChunk::Last(whole)) => whole.into_response(),
        Some(ListChunk::More(first)) => streamed(first, chunks, request_id),
        Some(ListChunk::Failed(error)) => return Err(*error),
        None => return Err(Refusal::server_error("the list ended without an answer").into()),
    };
    Ok(reply::no_store(reply::with_header(response, header::CONTENT_TYPE, "application/json")))
}

/// A response whose body is `first` and then `chunks`. The body fails unless it ends with `ListChunk::Last`.
fn streamed(first: Vec<u8>, mut chunks: mpsc::Receiver<ListChunk>, request_id: String) -> Response {
    let mut is_complete = false;
    let rest = stream::poll_fn(move |context| {
        if is_complete {
            return Poll::Ready(None);
        }
        let chunk = match ready!(chunks.poll_recv(context)) {
            Some(ListChunk::More(bytes)) => Ok(bytes),
            Some(ListChunk::Last(bytes)) => {
                is_complete = true;
                Ok(bytes)
            }
            Some(ListChunk::Failed(error)) => {
                tracing::warn!(request_id, reason = error.refusal.reason, "a list was broken off");
                Err(io::Error::other("the list failed"))
            }
            None => Err(io::Error::other("the list was read too slowly")),
        };
        Poll::Ready(Some(chunk))
    });
    warp::reply::stream(stream::iter([Ok(first)]).chain(rest)).into_response()
}
