//! The stream and the state of an accepted connection, for either HTTP version.

use std::sync::Arc;

use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
    sync::watch,
};
use tokio_rustls::server::TlsStream;

use crate::{
    config::Limits,
    http::server::dispatch::{Dispatcher, Peer},
};

/// A TCP stream, with or without TLS.
pub trait ClientStream: AsyncRead + AsyncWrite + Send + Unpin {
    fn into_tcp(self: Box<Self>) -> TcpStream;
}

impl ClientStream for TcpStream {
    fn into_tcp(self: Box<Self>) -> TcpStream {
        *self
    }
}

impl ClientStream for TlsStream<TcpStream> {
    fn into_tcp(self: Box<Self>) -> TcpStream {
        self.into_inner().0
    }
}

/// What the server needs to answer the requests of one connection.
pub struct ClientConnection {
    pub dispatcher: Arc<Dispatcher>,
    pub peer: Peer,
    /// The limits that applied when the connection was accepted.
    pub limits: Limits,
    /// Changes when the server shuts down. The server then waits until all receivers are dropped.
    pub stopping: watch::Receiver<()>,
}
