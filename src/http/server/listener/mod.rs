//! The accept loop, and the drain that ends it. `warp::serve` would set no timeouts.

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

/// For a request that is on its way over a kept connection, and would be lost if that closed.
const IN_FLIGHT_GRACE: Duration = Duration::from_millis(250);
/// For the handshakes that are under way when the port stops taking new ones.
const HANDSHAKE_GRACE: Duration = Duration::from_millis(50);
/// All that a connection past the limit gets to send its request in.
const OVER_LIMIT_HEADER_TIME: Period = Period::from_secs(1);
/// tokio would let the loop accept 64 in a row, and each step of a request would wait behind all of them.
const ACCEPTS_PER_YIELD: u64 = 8;

pub struct Listeners {
    pub main: TcpListener,
    pub management: Option<TcpListener>,
    pub tls: Option<Tls>,
}

pub async fn serve(listeners: Listeners, live: Arc<LiveEngine>, stop: impl Future<Output = ()>) {
    let Listeners { main, management, tls } = listeners;
    let (load, tls) = (Arc::new(Load::default()), tls.map(Arc::new));
    if let Some(tls) = &tls {
        tokio::spawn(tls.clone().watch_files(live.clone()));
    }
    let dispatcher = |door| Arc::new(Dispatcher::new(live.clone(), load.clone(), door));
    let first = dispatcher(if management.is_some() { ListenerRole::Main } else { ListenerRole::Combined });
    let second = management.map(|listener| (listener, dispatcher(ListenerRole::Management)));
    let accept = async || -> (io::Result<(TcpStream, SocketAddr)>, _) {
        match &second {
            None => (main.accept().await, first.clone()),
            Some((management, second)) => tokio::select! {
                accepted = main.accept() => (accepted, first.clone()),
                accepted = management.accept() => (accepted, second.clone()),
            },
        }
    };
    let (stopping, _) = watch::channel(());
    let descriptors = descriptors_for_connections();
    // The rest are for telling those past the limit so.
    let most = NonZero::new(descriptors - descriptors / 8).unwrap_or(NonZero::<u32>::MIN);
    let seats = Arc::new(Semaphore::new(descriptors as usize));
    let mut closing = Box::pin(async {
        stop.await;
        load.begin_drain();
        time::sleep(live.engine().settings().drain.delay.duration()).await;
        [&main]
            .into_iter()
            .chain(second.iter().map(|(own, _)| own))
            .for_each(syn_filter::ignore_new_connections);
        time::sleep(HANDSHAKE_GRACE).await;
    });
    let mut last_call = None;
    for count in 1_u64.. {
        if count.is_multiple_of(ACCEPTS_PER_YIELD) && last_call.is_none() {
            tokio::task::yield_now().await;
        }
        let accepted = tokio::select! {
            biased;
            () = &mut closing, if last_call.is_none() => {
                last_call = Some(time::Instant::now() + IN_FLIGHT_GRACE);
                continue;
            }
            accepted = async { (seats.clone().acquire_owned().await, accept().await) } => accepted,
            // Only once none is waiting, since closing would reset those.
            () = tokio::task::yield_now(), if last_call.is_some() => break,
        };
        match accepted {
            (seat, (Ok((stream, address)), dispatcher)) => {
                let mut limits = dispatcher.limits();
                let share = load.connections.try_acquire(limits.connections.min(most));
                if share.is_none() {
                    limits.header_time = OVER_LIMIT_HEADER_TIME;
                }
                let peer = Peer { ip: address.ip().to_canonical(), is_over_limit: share.is_none() };
                let (connection, tls) = (
                    ClientConnection { dispatcher, peer, limits, stopping: stopping.subscribe() },
                    tls.clone(),
                );
                tokio::spawn(async move {
                    lifecycle::serve(connection, stream, tls).await;
                    drop((seat, share));
                });
            }
            // Most likely out of file descriptors, which passes as connections end.
            (_, (Err(cause), _)) => {
                tracing::warn!(%cause, "cannot accept a connection");
                time::sleep(Duration::from_millis(100)).await;
            }
        }
        if last_call.is_some_and(|last_call| last_call < time::Instant::now()) {
            break;
        }
    }
    drop(closing);
    drop((main, second));
    let _ = time::timeout(IN_FLIGHT_GRACE, stopping.closed()).await;
    stopping.send_replace(());
    if time::timeout(live.engine().settings().drain.timeout.duration(), stopping.closed()).await.is_err() {
        tracing::warn!(connections = stopping.receiver_count(), "stopping with requests unanswered");
    }
}

/// Connections must leave file descriptors for the config and the database, or idle ones could block a reload.
fn descriptors_for_connections() -> u32 {
    const WANTED: u64 = 1 << 20;
    const KEPT_BACK: u64 = 256;
    let descriptors = rlimit::increase_nofile_limit(WANTED).unwrap_or(1024).min(WANTED);
    u32::try_from(descriptors - KEPT_BACK.min(descriptors * 3 / 4)).unwrap_or(u32::MAX)
}
