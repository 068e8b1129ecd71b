use std::{convert::Infallible, pin::pin};

use http::{HeaderValue, StatusCode, header};
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;

use super::{
    connection::{Connection, Stream},
    timed_stream::{Phase, Progress, TimedStream},
};
use crate::{
    config::Limits,
    http::{dispatch, load::overloaded, reply::Problem},
};

/// Gives the refusal of a request that never reached a route.
pub async fn serve(stream: &mut dyn Stream, connection: &mut Connection) -> Option<Problem> {
    let Connection { dispatcher, peer, limits, stopping } = connection;
    let (progress, dispatcher, peer) = (&Progress::default(), &**dispatcher, *peer);
    let service = service_fn(|request| async move {
        progress.enter(Phase::Busy);
        let mut response = dispatcher.respond(request, peer).await;
        if peer.is_surplus || dispatcher.load.is_draining() {
            response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
        }
        progress.enter(Phase::Replying);
        Ok::<_, Infallible>(response)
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
    explain(&outcome.err()?, progress, limits)
}

fn explain(error: &hyper::Error, progress: &Progress, limits: &Limits) -> Option<Problem> {
    match progress.phase() {
        Phase::Overdue => Some(Problem::of_request(
            StatusCode::REQUEST_TIMEOUT,
            format!("the headers took longer than server.limits.header_time ({})", limits.header_time),
        )),
        Phase::Shed => Some(overloaded("buffered_requests", limits.buffered_requests)),
        Phase::Refused if error.is_parse_too_large() => Some(dispatch::headers_too_large(limits)),
        Phase::Refused => {
            Some(Problem::of_request(StatusCode::BAD_REQUEST, format!("this is not HTTP/1.1: {error}")))
        }
        _ => None,
    }
}
