//! The accept loop. `warp::serve` would set no timeouts.

mod connection;
mod timed_stream;

use std::{sync::Arc, time::Duration};

use tokio::{net::TcpListener, sync::watch, time};

use super::dispatch::Dispatcher;
use crate::reconcile::Live;

/// How long requests in progress get to finish.
const DRAIN: Duration = Duration::from_secs(10);

pub async fn serve(listener: TcpListener, live: Arc<Live>, stop: impl Future<Output = ()>) {
    let dispatcher = Arc::new(Dispatcher::new(live));
    let (stopping, _) = watch::channel(());
    tokio::pin!(stop);
    loop {
        let accepted = tokio::select! {
            () = &mut stop => break,
            accepted = listener.accept() => accepted,
        };
        match accepted {
            Ok((stream, peer)) => {
                let peer = peer.ip().to_canonical();
                tokio::spawn(connection::serve(stream, peer, dispatcher.clone(), stopping.subscribe()));
            }
            // Most likely out of file descriptors, which passes as connections end.
            Err(cause) => {
                tracing::warn!(%cause, "cannot accept a connection");
                time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
    drop(listener);
    stopping.send_replace(());
    if time::timeout(DRAIN, stopping.closed()).await.is_err() {
        tracing::warn!(connections = stopping.receiver_count(), "stopping with requests unanswered");
    }
}
