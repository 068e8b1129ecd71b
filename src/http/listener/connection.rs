use std::{convert::Infallible, net::IpAddr, pin::pin, sync::Arc, time::Duration};

use http::StatusCode;
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use tokio::{
    io::{self, AsyncWriteExt},
    net::TcpStream,
    sync::watch,
    time,
};

use super::timed_stream::{Phase, Progress, TimedStream};
use crate::{
    config::Limits,
    http::{
        dispatch::{self, Dispatcher},
        reply::Problem,
    },
    model::random,
    oauth::Caller,
};

/// Closing on unread input resets the connection, and the client may lose the reply that says why.
const LINGER: Duration = Duration::from_secs(2);

pub async fn serve(
    mut stream: TcpStream,
    peer: IpAddr,
    dispatcher: Arc<Dispatcher>,
    mut stopping: watch::Receiver<()>,
) {
    let _ = stream.set_nodelay(true);
    let limits = dispatcher.limits();
    let progress = Progress::default();
    let (progress_ref, dispatcher) = (&progress, &*dispatcher);
    let service = service_fn(|request| async move {
        progress_ref.enter(Phase::Busy);
        let response = dispatcher.respond(request, peer).await;
        progress_ref.enter(Phase::Replying);
        Ok::<_, Infallible>(response)
    });
    let outcome = {
        let timed = TokioIo::new(TimedStream::new(&mut stream, &progress, limits));
        let mut builder = http1::Builder::new();
        let connection =
            builder.half_close(true).max_buf_size(limits.request_headers.0).serve_connection(timed, service);
        let mut connection = pin!(connection);
        tokio::select! {
            biased;
            outcome = connection.as_mut() => outcome,
            _ = stopping.changed() => {
                connection.as_mut().graceful_shutdown();
                connection.await
            }
        }
    };
    drop(stopping);
    let last_words = outcome.err().and_then(|error| explain(&error, &progress, &limits));
    let _ = time::timeout(LINGER, async {
        if let Some(problem) = last_words {
            stream.write_all(&written_out(&problem, peer)).await?;
        }
        stream.shutdown().await?;
        io::copy(&mut stream, &mut io::sink()).await
    })
    .await;
}

/// The refusal of a request that never reached a route.
fn explain(error: &hyper::Error, progress: &Progress, limits: &Limits) -> Option<Problem> {
    match progress.phase() {
        Phase::Overdue => Some(Problem::of_request(
            StatusCode::REQUEST_TIMEOUT,
            format!("the headers took longer than server.limits.header_time ({})", limits.header_time),
        )),
        Phase::Refused if error.is_parse_too_large() => Some(dispatch::headers_too_large(limits)),
        Phase::Refused => {
            Some(Problem::of_request(StatusCode::BAD_REQUEST, format!("this is not HTTP/1.1: {error}")))
        }
        _ => None,
    }
}

fn written_out(problem: &Problem, ip: IpAddr) -> Vec<u8> {
    let caller = Caller { request_id: random::id(), ip };
    dispatch::log_refusal(&caller, None, problem);
    let body = problem.body().to_string();
    let head =
        format!("content-type: application/json\r\ncontent-length: {}\r\nconnection: close", body.len());
    format!("HTTP/1.1 {}\r\n{head}\r\nx-request-id: {}\r\n\r\n{body}", problem.status, caller.request_id)
        .into_bytes()
}
