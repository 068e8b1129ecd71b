//! Streaming a JSON list. A reader costs a few chunks of memory, however long the list and however slow the reader.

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

use super::call::{ApiCall, ListContext};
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

/// Takes the items of a list, no faster than the reader takes them.
pub struct ListWriter {
    chunks: mpsc::Sender<ListChunk>,
    /// How long the reader may leave a chunk waiting.
    send_timeout: Duration,
    buffer: Vec<u8>,
    count: usize,
}

impl ListWriter {
    /// How many items it has taken.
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
    fill: impl FnOnce(ListContext, ListWriter) -> Filling,
) -> HandlerResult
where
    Filling: Future<Output = Result<ListWriter, HttpError>> + Send + 'static,
{
    array_in_envelope(ListEnvelope { start: "[".into(), end: "]".into() }, call, fill).await
}

/// A failure in the first chunk gets its own status. A later one breaks the reply off, so that no caller takes
/// part of a list for all of it.
pub async fn array_in_envelope<Filling>(
    envelope: ListEnvelope,
    call: ApiCall,
    fill: impl FnOnce(ListContext, ListWriter) -> Filling,
) -> HandlerResult
where
    Filling: Future<Output = Result<ListWriter, HttpError>> + Send + 'static,
{
    let ListEnvelope { start, end } = envelope;
    let patience = call.engine().settings().limits.body_time.duration();
    let request_id = call.request.caller().request_id.clone();
    let (sender, mut chunks) = mpsc::channel(1);
    let list =
        ListWriter { chunks: sender.clone(), send_timeout: patience, buffer: start.into_bytes(), count: 0 };
    let filling = fill(call.into_list_context(), list);
    tokio::spawn(async move {
        let last = match filling.await {
            Ok(list) => ListChunk::Last([list.buffer, end.into_bytes()].concat()),
            Err(problem) => ListChunk::Failed(Box::new(problem)),
        };
        // A caller that has gone needs no end.
        let _ = sender.send_timeout(last, patience).await;
    });
    let response = match chunks.recv().await {
        Some(ListChunk::Last(whole)) => whole.into_response(),
        Some(ListChunk::More(first)) => streamed(first, chunks, request_id),
        Some(ListChunk::Failed(problem)) => return Err(*problem),
        None => return Err(Refusal::server_error("the list ended without an answer").into()),
    };
    Ok(reply::no_store(reply::with_header(response, header::CONTENT_TYPE, "application/json")))
}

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
            Some(ListChunk::Failed(problem)) => {
                tracing::warn!(request_id, reason = problem.refusal.reason, "a list was broken off");
                Err(io::Error::other("the list failed"))
            }
            None => Err(io::Error::other("the list was read too slowly")),
        };
        Poll::Ready(Some(chunk))
    });
    warp::reply::stream(stream::iter([Ok(first)]).chain(rest)).into_response()
}
