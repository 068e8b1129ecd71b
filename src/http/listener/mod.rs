//! The accept loop. `warp::serve` would set no timeouts.

mod connection;
mod timed_stream;

use std::{sync::Arc, time::Duration};

use tokio::{
    net::TcpListener,
    sync::{Semaphore, watch},
    time,
};

use super::{dispatch::Dispatcher, paths::Door};
use crate::reconcile::Live;

/// How long requests in progress get to finish.
const DRAIN: Duration = Duration::from_secs(10);

pub async fn serve(
    listener: TcpListener,
    management: Option<TcpListener>,
    live: Arc<Live>,
    stop: impl Future<Output = ()>,
) {
    let main =
        Arc::new(Dispatcher::new(live.clone(), if management.is_some() { Door::Main } else { Door::Only }));
    let second = Arc::new(Dispatcher::new(live, Door::Management));
    let accept = async || match &management {
        None => (listener.accept().await, &main),
        Some(management) => tokio::select! {
            accepted = listener.accept() => (accepted, &main),
            accepted = management.accept() => (accepted, &second),
        },
    };
    let (stopping, _) = watch::channel(());
    let seats = Arc::new(Semaphore::new(most_connections()));
    tokio::pin!(stop);
    loop {
        let accepted = tokio::select! {
            () = &mut stop => break,
            accepted = async { (seats.clone().acquire_owned().await, accept().await) } => accepted,
        };
        match accepted {
            (seat, (Ok((stream, peer)), dispatcher)) => {
                let served = connection::serve(
                    stream,
                    peer.ip().to_canonical(),
                    dispatcher.clone(),
                    stopping.subscribe(),
                );
                tokio::spawn(async move {
                    served.await;
                    drop(seat);
                });
            }
            // Most likely out of file descriptors, which passes as connections end.
            (_, (Err(cause), _)) => {
                tracing::warn!(%cause, "cannot accept a connection");
                time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
    drop((listener, management));
    stopping.send_replace(());
    if time::timeout(DRAIN, stopping.closed()).await.is_err() {
        tracing::warn!(connections = stopping.receiver_count(), "stopping with requests unanswered");
    }
}

/// Connections must leave file descriptors for the config and the database, or idle ones could block a reload.
fn most_connections() -> usize {
    const WANTED: u64 = 1 << 20;
    const KEPT_BACK: u64 = 256;
    let descriptors = rlimit::increase_nofile_limit(WANTED).unwrap_or(1024).min(WANTED);
    usize::try_from(descriptors - KEPT_BACK.min(descriptors * 3 / 4)).unwrap_or(usize::MAX)
}
