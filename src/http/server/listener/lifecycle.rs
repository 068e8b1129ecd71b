//! The life of one connection: detect the protocol, serve its requests, and close it without a reset.

use std::{mem::MaybeUninit, net::IpAddr, sync::Arc, time::Duration};

use http::StatusCode;
use socket2::SockRef;
use tokio::{
    io::{self, AsyncWriteExt, Interest},
    net::TcpStream,
    time,
};

use super::{
    Tls,
    connection::{ClientConnection, ClientStream},
    http1, http2,
};
use crate::{
    http::{reply::HttpError, route::OTHER_LABEL, server::observe},
    model::random,
    oauth::Caller,
};

/// How long to discard input before closing. Closing with unread input resets the connection, and the client may
/// then lose the error response.
const LINGER: Duration = Duration::from_secs(2);

enum WireProtocol {
    Http1,
    Http2,
    PlaintextOnTlsPort,
}

/// Serves a connection until it ends.
pub async fn serve(mut connection: ClientConnection, stream: TcpStream, tls: Option<Arc<Tls>>) {
    let ip = connection.peer.ip;
    let header_time = connection.limits.header_time.duration();
    let opened = tokio::select! {
        biased;
        opened = time::timeout(header_time, handshake(stream, tls.as_deref())) => opened,
        _ = connection.stopping.changed() => return,
    };
    let (mut stream, protocol) = match opened.unwrap_or_else(|elapsed| Err(elapsed.into())) {
        Ok(opened) => opened,
        Err(cause) => {
            tracing::debug!(%cause, %ip, "a connection ended before its first request");
            return;
        }
    };

    // The futures are boxed, so that an idle connection holds the state of only its own protocol.
    let final_error = match protocol {
        WireProtocol::Http1 => Box::pin(http1::serve(&mut *stream, &mut connection)).await,
        WireProtocol::Http2 => return Box::pin(http2::serve(&mut *stream, &mut connection)).await,
        WireProtocol::PlaintextOnTlsPort => {
            Some(HttpError::invalid_request(StatusCode::BAD_REQUEST, "this port serves https"))
        }
    };

    // This drops the `stopping` receiver, so a server shutdown does not wait for the lingering close below.
    drop(connection);
    let _ = time::timeout(LINGER, async {
        if let Some(error) = final_error {
            stream.write_all(&raw_response(&error, ip)).await?;
        }
        stream.shutdown().await?;
        discard_input(stream.into_tcp()).await
    })
    .await;
}

/// Discards input until the peer closes. Nothing is decrypted, and on Linux nothing is copied (`MSG_TRUNC` in tcp(7)).
async fn discard_input(stream: TcpStream) -> io::Result<()> {
    let flags = if cfg!(target_os = "linux") { libc::MSG_TRUNC } else { 0 };
    let discard = || SockRef::from(&stream).recv_with_flags(&mut [MaybeUninit::uninit(); 64 << 10], flags);
    while stream.async_io(Interest::READABLE, discard).await? > 0 {}
    Ok(())
}

/// Detects the protocol from the first bytes, and performs the TLS handshake if the listener has TLS.
async fn handshake(
    stream: TcpStream,
    tls: Option<&Tls>,
) -> io::Result<(Box<dyn ClientStream>, WireProtocol)> {
    stream.set_nodelay(true)?;
    let mut start = [0; 4];
    stream.peek(&mut start).await?;
    Ok(match tls {
        // The HTTP/2 connection preface (RFC 9113 section 3.4).
        None if start == *b"PRI " => (Box::new(stream), WireProtocol::Http2),
        None => (Box::new(stream), WireProtocol::Http1),
        // An HTTP method begins with a capital letter, and a TLS record does not.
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

/// Logs an error that no route produced, and returns it as the bytes of an HTTP/1.1 response.
fn raw_response(error: &HttpError, ip: IpAddr) -> Vec<u8> {
    let caller = Caller { request_id: random::id(), ip };
    observe::log_refusal(&caller, OTHER_LABEL, None, error, None);
    let body = error.body().to_string();
    let retry = if error.status == StatusCode::SERVICE_UNAVAILABLE { "\r\nretry-after: 1" } else { "" };
    let head = format!(
        "content-type: application/json\r\ncontent-length: {}\r\nconnection: close{retry}",
        body.len()
    );
    format!("HTTP/1.1 {}\r\n{head}\r\nx-request-id: {}\r\n\r\n{body}", error.status, caller.request_id)
        .into_bytes()
}
