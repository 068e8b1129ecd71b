//! Serves an HTTP/1.1 connection.

use std::{convert::Infallible, pin::pin};

use http::{HeaderValue, Request, StatusCode, header};
use hyper::{
    body::{Body, Incoming},
    server::conn::http1,
    service::service_fn,
};
use hyper_util::rt::TokioIo;

use super::{
    connection::{ClientConnection, ClientStream},
    timed_stream::{ConnectionPhase, ConnectionProgress, TimedStream},
};
use crate::{
    config::Limits,
    http::{
        reply::HttpError,
        server::{dispatch, load::shed_request},
    },
};

/// Serves the connection's requests. Returns the error to send if the last request never reached the dispatcher.
pub async fn serve(stream: &mut dyn ClientStream, connection: &mut ClientConnection) -> Option<HttpError> {
    let ClientConnection { dispatcher, peer, limits, stopping } = connection;
    let dispatcher = &**dispatcher;
    let peer = *peer;
    let progress = &ConnectionProgress::default();
    let service = service_fn(|mut request| {
        // Set the phase outside the future below, because hyper reads from the body before it polls that future.
        progress.enter(ConnectionPhase::Handling);
        if is_body_still_arriving(&request, progress.bytes_read_with_head()) {
            release_read_buffer(&mut request);
        }
        // Without the box, hyper would keep memory for this future while the connection is idle.
        Box::pin(async move {
            let mut response = dispatcher.respond(request, peer).await;
            if peer.is_over_limit || dispatcher.load.is_draining() {
                response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
            }
            progress.enter(ConnectionPhase::Responding);
            Ok::<_, Infallible>(response)
        })
    });

    let timed = TokioIo::new(TimedStream::new(stream, progress, &dispatcher.load, *limits));
    let mut builder = http1::Builder::new();
    // With `half_close`, hyper does not cancel a running handler when the client closes its side of the connection.
    let mut served = pin!(
        builder.half_close(true).max_buf_size(limits.request_headers.0).serve_connection(timed, service)
    );
    let outcome = tokio::select! {
        biased;
        outcome = served.as_mut() => outcome,
        _ = stopping.changed() => {
            served.as_mut().graceful_shutdown();
            served.await
        }
    };
    error_response(&outcome.err()?, progress, limits)
}

/// Whether part of the body has yet to arrive. The head's size is an estimate, so a few missing bytes may go
/// unnoticed.
fn is_body_still_arriving(request: &Request<Incoming>, received: usize) -> bool {
    let body_received = received.saturating_sub(dispatch::head_size(request)) as u64;
    request.body().size_hint().upper().is_none_or(|size| size > body_received)
}

/// Copies the headers and the URI out of hyper's read buffer. While they point into it, hyper would allocate a second
/// buffer for the body.
fn release_read_buffer(request: &mut Request<Incoming>) {
    for value in request.headers_mut().values_mut() {
        if let Ok(copy) = HeaderValue::from_bytes(value.as_bytes()) {
            *value = copy;
        }
    }
    if let Ok(copy) = request.uri().to_string().parse() {
        *request.uri_mut() = copy;
    }
}

/// The error to send after hyper ended the connection with `error`. `None` if no response is due.
fn error_response(error: &hyper::Error, progress: &ConnectionProgress, limits: &Limits) -> Option<HttpError> {
    match progress.phase() {
        ConnectionPhase::HeadTimedOut => Some(HttpError::invalid_request(
            StatusCode::REQUEST_TIMEOUT,
            format!("the headers took longer than server.limits.header_time ({})", limits.header_time),
        )),
        ConnectionPhase::HeadOverBufferLimit => {
            Some(shed_request("buffered_requests", limits.buffered_requests))
        }
        ConnectionPhase::Malformed if error.is_parse_too_large() => Some(dispatch::headers_too_large(limits)),
        ConnectionPhase::Malformed => Some(HttpError::invalid_request(
            StatusCode::BAD_REQUEST,
            format!("this is not HTTP/1.1: {error}"),
        )),
        _ => None,
    }
}
