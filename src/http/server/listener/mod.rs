//! The accept loop and graceful shutdown. They replace `warp::serve`, which sets no timeouts.
//!
//! `lifecycle` serves each connection with `http1` or `http2`. `tls` has the certificate.

mod connection;
mod http1;
mod http2;
mod lifecycle;
mod syn_filter;
mod timed_stream;
mod tls;

use std::{io, net::SocketAddr, num::NonZero, sync::Arc, time::Duration};

pub use tls::Tls;
use tokio::{
    net::{TcpListener, TcpStream},
    sync::{Semaphore, watch},
    time,
};

use self::connection::ClientConnection;
use super::{
    ListenerRole,
    dispatch::{Dispatcher, Peer},
    load::Load,
};
use crate::{model::Period, reconcile::LiveEngine};

/// How long a shutdown waits for a request that is already in flight on a keep-alive connection.
const IN_FLIGHT_GRACE: Duration = Duration::from_millis(250);
/// How long a shutdown waits for the TCP handshakes in progress, after the port starts to ignore new ones.
const HANDSHAKE_GRACE: Duration = Duration::from_millis(50);
/// The `header_time` of a connection that exceeds `limits.connections`. It is short, so that the connection soon frees
/// its file descriptor.
const OVER_LIMIT_HEADER_TIME: Period = Period::from_secs(1);
/// The accept loop yields after this many connections. tokio would allow 64, and in a flood of connections each step of
/// a running request would wait for that many accepts.
const ACCEPTS_PER_YIELD: u64 = 8;

/// The bound sockets to serve.
pub struct Listeners {
    pub main: TcpListener,
    /// The socket of `server.management.listen`.
    pub management: Option<TcpListener>,
    pub tls: Option<Tls>,
}

/// Serves requests until `stop` completes, and then shuts down gracefully.
pub async fn serve(listeners: Listeners, live: Arc<LiveEngine>, stop: impl Future<Output = ()>) {
    let Listeners { main, management, tls } = listeners;
    let load = Arc::new(Load::default());
    let tls = tls.map(Arc::new);
    if let Some(tls) = &tls {
        tokio::spawn(tls.clone().watch_files(live.clone()));
    }

    let dispatcher = |role| Arc::new(Dispatcher::new(live.clone(), load.clone(), role));
    let main_dispatcher =
        dispatcher(if management.is_some() { ListenerRole::Main } else { ListenerRole::Combined });
    let management = management.map(|listener| (listener, dispatcher(ListenerRole::Management)));
    let accept = async || -> (io::Result<(TcpStream, SocketAddr)>, _) {
        match &management {
            None => (main.accept().await, main_dispatcher.clone()),
            Some((listener, management_dispatcher)) => tokio::select! {
                accepted = main.accept() => (accepted, main_dispatcher.clone()),
                accepted = listener.accept() => (accepted, management_dispatcher.clone()),
            },
        }
    };

    let (stopping, _) = watch::channel(());
    let descriptors = descriptors_for_connections();
    // An eighth of the descriptors is kept for answering the connections that are over the limit.
    let max_connections = NonZero::new(descriptors - descriptors / 8).unwrap_or(NonZero::<u32>::MIN);
    let descriptor_permits = Arc::new(Semaphore::new(descriptors as usize));

    // The first part of a shutdown. `/readyz` fails for `drain.delay`, and then the ports ignore new connections.
    let mut closing = Box::pin(async {
        stop.await;
        load.begin_drain();
        time::sleep(live.engine().settings().drain.delay.duration()).await;
        syn_filter::ignore_new_connections(&main);
        if let Some((listener, _)) = &management {
            syn_filter::ignore_new_connections(listener);
        }
        time::sleep(HANDSHAKE_GRACE).await;
    });

    // Set when `closing` has finished. The loop then only empties the accept queue, until this time at the latest.
    let mut accept_deadline = None;
    for count in 1_u64.. {
        if count.is_multiple_of(ACCEPTS_PER_YIELD) && accept_deadline.is_none() {
            tokio::task::yield_now().await;
        }
        let accepted = tokio::select! {
            biased;
            () = &mut closing, if accept_deadline.is_none() => {
                accept_deadline = Some(time::Instant::now() + IN_FLIGHT_GRACE);
                continue;
            }
            accepted = async { (descriptor_permits.clone().acquire_owned().await, accept().await) } => accepted,
            // Stop only when the accept queue is empty, because closing the port would reset the connections in it.
            () = tokio::task::yield_now(), if accept_deadline.is_some() => break,
        };
        match accepted {
            (descriptor, (Ok((stream, address)), dispatcher)) => {
                let mut limits = dispatcher.limits();
                let permit = load.connections.try_acquire(limits.connections.min(max_connections));
                if permit.is_none() {
                    limits.header_time = OVER_LIMIT_HEADER_TIME;
                }
                let peer = Peer { ip: address.ip().to_canonical(), is_over_limit: permit.is_none() };
                let connection =
                    ClientConnection { dispatcher, peer, limits, stopping: stopping.subscribe() };
                let tls = tls.clone();
                tokio::spawn(async move {
                    lifecycle::serve(connection, stream, tls).await;
                    drop((descriptor, permit));
                });
            }
            // The usual cause is a lack of file descriptors, which ends as connections close.
            (_, (Err(cause), _)) => {
                tracing::warn!(%cause, "cannot accept a connection");
                time::sleep(Duration::from_millis(100)).await;
            }
        }
        if accept_deadline.is_some_and(|deadline| deadline < time::Instant::now()) {
            break;
        }
    }

    // Close the ports, tell the open connections to finish, and wait for them.
    drop(closing);
    drop((main, management));
    // Wait before the signal, which closes idle connections: a request may already be on its way on one of them.
    let _ = time::timeout(IN_FLIGHT_GRACE, stopping.closed()).await;
    stopping.send_replace(());
    if time::timeout(live.engine().settings().drain.timeout.duration(), stopping.closed()).await.is_err() {
        tracing::warn!(connections = stopping.receiver_count(), "stopping with requests unanswered");
    }
}

/// Raises the limit of open files, and returns how many file descriptors connections may use. Some descriptors are
/// reserved for the config and the database, so that idle connections cannot block a reload.
fn descriptors_for_connections() -> u32 {
    const WANTED: u64 = 1 << 20;
    const RESERVED: u64 = 256;
    let descriptors = rlimit::increase_nofile_limit(WANTED).unwrap_or(1024).min(WANTED);
    u32::try_from(descriptors - RESERVED.min(descriptors * 3 / 4)).unwrap_or(u32::MAX)
}
