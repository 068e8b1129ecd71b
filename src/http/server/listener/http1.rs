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
        server::{dispatch, load::overloaded},
    },
};

/// Gives the refusal of a request that never reached a route.
pub async fn serve(stream: &mut dyn ClientStream, connection: &mut ClientConnection) -> Option<HttpError> {
    let ClientConnection { dispatcher, peer, limits, stopping } = connection;
    let (progress, dispatcher, peer) = (&ConnectionProgress::default(), &**dispatcher, *peer);
    let service = service_fn(|mut request| {
        // At once, since hyper reads of the body before it polls the reply.
        progress.enter(ConnectionPhase::Handling);
        if is_incomplete(&request, progress.received()) {
            release_read_buffer(&mut request);
        }
        // Or hyper would keep room for it while the connection waits.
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

/// It may overlook a few missing bytes.
fn is_incomplete(request: &Request<Incoming>, received: usize) -> bool {
    let of_body = received.saturating_sub(dispatch::head_size(request)) as u64;
    request.body().size_hint().upper().is_none_or(|size| size > of_body)
}

/// A head points into hyper's buffer, and hyper would take another for the body.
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

fn error_response(error: &hyper::Error, progress: &ConnectionProgress, limits: &Limits) -> Option<HttpError> {
    match progress.phase() {
        ConnectionPhase::HeadTimedOut => Some(HttpError::invalid_request(
            StatusCode::REQUEST_TIMEOUT,
            format!("the headers took longer than server.limits.header_time ({})", limits.header_time),
        )),
        ConnectionPhase::Shed => Some(overloaded("buffered_requests", limits.buffered_requests)),
        ConnectionPhase::Malformed if error.is_parse_too_large() => Some(dispatch::headers_too_large(limits)),
        ConnectionPhase::Malformed => Some(HttpError::invalid_request(
            StatusCode::BAD_REQUEST,
            format!("this is not HTTP/1.1: {error}"),
        )),
        _ => None,
    }
}
