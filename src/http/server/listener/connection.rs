//! One connection, from its first byte to its last words.

use std::{mem::MaybeUninit, net::IpAddr, sync::Arc, time::Duration};

use http::StatusCode;
use socket2::SockRef;
use tokio::{
    io::{self, AsyncRead, AsyncWrite, AsyncWriteExt, Interest},
    net::TcpStream,
    sync::watch,
    time,
};
use tokio_rustls::server::TlsStream;

use super::{Tls, http1, http2};
use crate::{
    config::Limits,
    http::{
        reply::HttpError,
        server::{
            dispatch::{Dispatcher, Peer},
            observe,
        },
    },
    model::random,
    oauth::Caller,
};

/// Closing on unread input resets the connection, and the client may lose the reply that says why.
const LINGER: Duration = Duration::from_secs(2);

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

pub struct ClientConnection {
    pub dispatcher: Arc<Dispatcher>,
    pub peer: Peer,
    pub limits: Limits,
    pub stopping: watch::Receiver<()>,
}

enum WireProtocol {
    Http1,
    Http2,
    PlaintextOnTlsPort,
}

impl ClientConnection {
    pub async fn serve(mut self, stream: TcpStream, tls: Option<Arc<Tls>>) {
        let opened = tokio::select! {
            biased;
            opened = time::timeout(self.limits.header_time.duration(), handshake(stream, tls.as_deref())) => opened,
            _ = self.stopping.changed() => return,
        };
        let (mut stream, protocol) = match opened.unwrap_or_else(|late| Err(late.into())) {
            Ok(opened) => opened,
            Err(cause) => {
                return tracing::debug!(%cause, ip = %self.peer.ip, "a connection ended before its first request");
            }
        };
        // Boxed, so that a connection which waits holds the state of only its own protocol.
        let last_words = match protocol {
            WireProtocol::Http1 => Box::pin(http1::serve(&mut *stream, &mut self)).await,
            WireProtocol::Http2 => return Box::pin(http2::serve(&mut *stream, &mut self)).await,
            WireProtocol::PlaintextOnTlsPort => {
                Some(HttpError::invalid_request(StatusCode::BAD_REQUEST, "this port serves https"))
            }
        };
        let ip = self.peer.ip;
        drop(self);
        let _ = time::timeout(LINGER, async {
            if let Some(problem) = last_words {
                stream.write_all(&raw_response(&problem, ip)).await?;
            }
            stream.shutdown().await?;
            discard_input(stream.into_tcp()).await
        })
        .await;
    }
}

/// Until the peer closes. None of it is decrypted, and on Linux none is copied (`MSG_TRUNC` in tcp(7)).
async fn discard_input(stream: TcpStream) -> io::Result<()> {
    let flags = if cfg!(target_os = "linux") { libc::MSG_TRUNC } else { 0 };
    let discard = || SockRef::from(&stream).recv_with_flags(&mut [MaybeUninit::uninit(); 64 << 10], flags);
    while stream.async_io(Interest::READABLE, discard).await? > 0 {}
    Ok(())
}

async fn handshake(
    stream: TcpStream,
    tls: Option<&Tls>,
) -> io::Result<(Box<dyn ClientStream>, WireProtocol)> {
    stream.set_nodelay(true)?;
    let mut start = [0; 4];
    stream.peek(&mut start).await?;
    Ok(match tls {
        // RFC 9113 section 3.4.
        None if start == *b"PRI " => (Box::new(stream), WireProtocol::Http2),
        None => (Box::new(stream), WireProtocol::Http1),
        Some(_) if start[0].is_ascii_uppercase() => (Box::new(stream), WireProtocol::PlaintextOnTlsPort),
        Some(tls) => {
            let stream = Box::pin(tls.acceptor().accept(stream)).await?;
            let protocol = if stream.get_ref().1.alpn_protocol() == Some(b"h2") {
                WireProtocol::Http2
            } else {
                WireProtocol::Http1
            };
            (Box::new(stream), protocol)
        }
    })
}

fn raw_response(problem: &HttpError, ip: IpAddr) -> Vec<u8> {
    let caller = Caller { request_id: random::id(), ip };
    observe::log_refusal(&caller, observe::label_of(None), None, problem);
    let body = problem.body().to_string();
    let retry = if problem.status == StatusCode::SERVICE_UNAVAILABLE { "\r\nretry-after: 1" } else { "" };
    let head = format!(
        "content-type: application/json\r\ncontent-length: {}\r\nconnection: close{retry}",
        body.len()
    );
    format!("HTTP/1.1 {}\r\n{head}\r\nx-request-id: {}\r\n\r\n{body}", problem.status, caller.request_id)
        .into_bytes()
}
