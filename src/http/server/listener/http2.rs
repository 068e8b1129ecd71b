//! Serves an HTTP/2 connection.

use std::{
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use hyper::{body::Body, server::conn::http2, service::service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::{sync::watch, time::timeout};

use super::connection::{ClientConnection, ClientStream};
use crate::http::server::dispatch::Peer;

const MAX_STREAMS: u32 = 100;
/// The window of a stream and of a connection. It also limits a connection's unread request bodies.
const FLOW_CONTROL_WINDOW: u32 = 256 << 10;
/// How long the client may keep reading responses, such as an export, after GOAWAY.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(3600);
/// How long to wait for the client to acknowledge GOAWAY. An idle client may never read it.
const GOAWAY_TIMEOUT: Duration = Duration::from_secs(1);
/// A response up to this size is assumed to reach the kernel's buffer at once, so a closing connection need not wait.
const SMALL_RESPONSE: u64 = 16 << 10;

pub async fn serve(stream: &mut dyn ClientStream, connection: &mut ClientConnection) {
    let ClientConnection { dispatcher, peer, limits, stopping } = connection;
    let dispatcher = &*dispatcher;
    let peer = *peer;
    let limits = *limits;
    let stopping_for_requests = stopping.clone();

    // `activity` signals each new request. `arrivals` is one receiver, and each request in progress holds another.
    let (activity, mut arrivals) = watch::channel(());
    let has_requests = || activity.receiver_count() > 1;
    let had_large_response = Arc::new(AtomicBool::new(false));
    let service = service_fn(|request| {
        activity.send_replace(());
        let permit = dispatcher.load.streams.try_acquire(limits.connections);
        // As with HTTP/1.1, a connection may always have one request in progress, even if no permit is left.
        let is_over_limit = peer.is_over_limit || (permit.is_none() && has_requests());
        let peer = Peer { is_over_limit, ..peer };

        let guards = (permit, activity.subscribe(), stopping_for_requests.clone());
        let dispatcher = dispatcher.clone();
        let had_large_response = had_large_response.clone();
        // A separate task keeps running if the client resets the stream. Otherwise a handler could be cancelled
        // between a write to the database and the steps that must follow it.
        tokio::spawn(async move {
            let _guards = guards;
            let response = dispatcher.respond(request, peer).await;
            if response.body().size_hint().upper().is_none_or(|size| size > SMALL_RESPONSE) {
                had_large_response.store(true, Ordering::Relaxed);
            }
            response
        })
    });

    let mut builder = http2::Builder::new(TokioExecutor::new());
    builder
        .timer(TokioTimer::new())
        .max_concurrent_streams(MAX_STREAMS)
        .initial_connection_window_size(FLOW_CONTROL_WINDOW)
        .initial_stream_window_size(FLOW_CONTROL_WINDOW)
        // This is above the configured limit, so that the dispatcher refuses the request with an error that names the
        // limit.
        .max_header_list_size(u32::try_from(limits.request_headers.0.saturating_mul(2)).unwrap_or(u32::MAX))
        .keep_alive_interval(limits.idle_time.duration())
        .keep_alive_timeout(limits.body_time.duration());
    let mut served = pin!(builder.serve_connection(TokioIo::new(stream), service));

    // Completes when the connection has been idle for too long, and returns whether it ever had a request.
    let idle = async {
        let is_used = timeout(limits.header_time.duration(), arrivals.changed()).await.is_ok();
        // Each turn waits for the next request. A connection over the limit is closed after its first request.
        while is_used
            && !peer.is_over_limit
            && (timeout(limits.idle_time.duration(), arrivals.changed()).await.is_ok() || has_requests())
        {
        }
        is_used
    };
    let is_used = tokio::select! {
        biased;
        _ = served.as_mut() => return,
        is_used = idle => is_used,
        _ = stopping.changed() => true,
    };

    // Send GOAWAY, and wait for the responses that the client may still be reading.
    served.as_mut().graceful_shutdown();
    // Completes after `GOAWAY_TIMEOUT` without any request. After a large response it never completes, because the
    // client may still be reading, and only `longest` limits the wait.
    let settled = async {
        loop {
            let was_busy = has_requests() || had_large_response.load(Ordering::Relaxed);
            if timeout(GOAWAY_TIMEOUT, arrivals.changed()).await.is_err() && !was_busy {
                break;
            }
        }
    };
    let longest = if is_used && !peer.is_over_limit { DRAIN_TIMEOUT } else { GOAWAY_TIMEOUT };
    tokio::select! { biased; _ = timeout(longest, served) => {}, () = settled => {} }
}
