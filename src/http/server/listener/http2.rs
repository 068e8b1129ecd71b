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
/// Also bounds the unread bodies of one connection.
const FLOW_CONTROL_WINDOW: u32 = 256 << 10;
/// For the replies that are still being read, such as an export, once no more requests are taken.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(3600);
/// For a peer to answer the goodbye, which an idle one may never read.
const GOAWAY_TIMEOUT: Duration = Duration::from_secs(1);
/// A reply up to this size is with the kernel soon after it was made.
const SMALL_RESPONSE: u64 = 16 << 10;

pub async fn serve(stream: &mut dyn ClientStream, connection: &mut ClientConnection) {
    let ClientConnection { dispatcher, peer, limits, stopping } = connection;
    let (dispatcher, peer, limits, for_requests) = (&*dispatcher, *peer, *limits, stopping.clone());
    // Each request in progress holds a receiver.
    let (activity, mut arrivals) = watch::channel(());
    let had_large_reply = Arc::new(AtomicBool::new(false));
    let service = service_fn(|request| {
        activity.send_replace(());
        let share = dispatcher.load.streams.try_acquire(limits.connections);
        // One at a time is its due, as it is of a connection of HTTP/1.1, whatever the others hold.
        let is_surplus = peer.is_over_limit || (share.is_none() && activity.receiver_count() > 1);
        let peer = Peer { is_over_limit: is_surplus, ..peer };
        let (dispatcher, held) = (dispatcher.clone(), (share, activity.subscribe(), for_requests.clone()));
        let had_large_reply = had_large_reply.clone();
        // On a task of its own, since a reset stream must not cut a write off from what follows it.
        tokio::spawn(async move {
            let _held = held;
            let response = dispatcher.respond(request, peer).await;
            if response.body().size_hint().upper().is_none_or(|size| size > SMALL_RESPONSE) {
                had_large_reply.store(true, Ordering::Relaxed);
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
        // Above the limit, so that the dispatcher is the one to refuse, and names it.
        .max_header_list_size(u32::try_from(limits.request_headers.0.saturating_mul(2)).unwrap_or(u32::MAX))
        .keep_alive_interval(limits.idle_time.duration())
        .keep_alive_timeout(limits.body_time.duration());
    let mut served = pin!(builder.serve_connection(TokioIo::new(stream), service));
    // Says whether there ever was a request.
    let idle = async {
        let is_used = timeout(limits.header_time.duration(), arrivals.changed()).await.is_ok();
        while is_used
            && !peer.is_over_limit
            && (timeout(limits.idle_time.duration(), arrivals.changed()).await.is_ok()
                || activity.receiver_count() > 1)
        {}
        is_used
    };
    let is_used = tokio::select! {
        biased;
        _ = served.as_mut() => return,
        is_used = idle => is_used,
        _ = stopping.changed() => true,
    };
    served.as_mut().graceful_shutdown();
    let settled = async {
        loop {
            let was_busy = activity.receiver_count() > 1 || had_large_reply.load(Ordering::Relaxed);
            if timeout(GOAWAY_TIMEOUT, arrivals.changed()).await.is_err() && !was_busy {
                break;
            }
        }
    };
    let longest = if is_used && !peer.is_over_limit { DRAIN_TIMEOUT } else { GOAWAY_TIMEOUT };
    tokio::select! { biased; _ = timeout(longest, served) => {}, () = settled => {} }
}
