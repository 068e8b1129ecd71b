//! Enforces the timeouts of an HTTP/1.1 connection, and records why it failed. hyper has a single timer for both idling
//! and reading headers, and its own error responses do not name the limit that was exceeded.

use std::{
    io::{self, ErrorKind, IoSlice},
    pin::Pin,
    sync::{
        Mutex, PoisonError,
        atomic::{AtomicUsize, Ordering},
    },
    task::{Context, Poll, ready},
};

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf},
    time::{Instant, Sleep, sleep_until},
};

use super::connection::ClientStream;
use crate::{
    config::Limits,
    http::server::load::{Load, LoadPermit},
    model::Period,
};

/// The size limit of one read. It is one byte less than hyper's 8 KiB buffer, because hyper doubles the buffer whenever
/// a read fills it.
const MAX_READ: u64 = (8 << 10) - 1;

/// Where a connection is in its current request.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum ConnectionPhase {
    /// No byte of the next request has arrived.
    #[default]
    Idle,
    /// Part of the request's head has arrived.
    ReadingHead,
    /// The dispatcher is handling the request.
    Handling,
    Responding,
    /// The head took longer than `limits.header_time`.
    HeadTimedOut,
    /// The head did not fit in `limits.buffered_requests`.
    HeadOverBufferLimit,
    /// hyper could not parse the head.
    Malformed,
}

/// The state that a connection's `TimedStream` shares with its hyper service.
#[derive(Default)]
pub struct ConnectionProgress {
    phase: Mutex<ConnectionPhase>,
    /// The total size in bytes of the reads that contained the latest head.
    bytes_read_with_head: AtomicUsize,
}

impl ConnectionProgress {
    pub fn phase(&self) -> ConnectionPhase {
        *self.phase.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn enter(&self, phase: ConnectionPhase) {
        *self.phase.lock().unwrap_or_else(PoisonError::into_inner) = phase;
    }

    pub fn bytes_read_with_head(&self) -> usize {
        self.bytes_read_with_head.load(Ordering::Relaxed)
    }
}

/// A stream whose reads and writes fail when the timeout of the current phase expires.
pub struct TimedStream<'c> {
    stream: Pin<&'c mut dyn ClientStream>,
    progress: &'c ConnectionProgress,
    limits: Limits,
    deadline: Instant,
    /// Reset to `deadline` only when the stream has to wait. A head that arrives in one read needs no reset.
    timer: Pin<Box<Sleep>>,
    write_is_stalled: bool,
    load: &'c Load,
    /// Covers the largest head so far, because hyper's buffer does not shrink while the connection is idle.
    buffer_permit: Option<LoadPermit>,
}

impl<'c> TimedStream<'c> {
    pub fn new(
        stream: &'c mut dyn ClientStream,
        progress: &'c ConnectionProgress,
        load: &'c Load,
        limits: Limits,
    ) -> Self {
        let deadline = Instant::now() + limits.header_time.duration();
        let timer = Box::pin(sleep_until(deadline));
        Self {
            stream: Pin::new(stream),
            progress,
            limits,
            deadline,
            timer,
            write_is_stalled: false,
            load,
            buffer_permit: None,
        }
    }

    fn set_timeout(&mut self, time: Period) {
        self.deadline = Instant::now() + time.duration();
    }

    /// Fails a write that has been pending for `limits.body_time`.
    fn with_write_timeout<T>(
        &mut self,
        context: &mut Context<'_>,
        write: Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        let was_stalled = std::mem::replace(&mut self.write_is_stalled, write.is_pending());
        if write.is_ready() {
            return write;
        }
        if !was_stalled {
            self.set_timeout(self.limits.body_time);
        }
        self.poll_deadline(context).map(Err)
    }

    fn poll_deadline(&mut self, context: &mut Context<'_>) -> Poll<io::Error> {
        if self.timer.deadline() != self.deadline {
            self.timer.as_mut().reset(self.deadline);
        }
        self.timer.as_mut().poll(context).map(|()| ErrorKind::TimedOut.into())
    }
}

impl AsyncRead for TimedStream<'_> {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        let before = buffer.filled().len();
        let outcome = Pin::new(&mut this.stream.as_mut().take(MAX_READ)).poll_read(context, buffer);
        let size = buffer.filled().len() - before;
        match (this.progress.phase(), &outcome) {
            (ConnectionPhase::Idle, Poll::Ready(_)) => {
                this.progress.enter(ConnectionPhase::ReadingHead);
                this.set_timeout(this.limits.header_time);
                this.progress.bytes_read_with_head.store(size, Ordering::Relaxed);
            }
            (ConnectionPhase::ReadingHead, Poll::Ready(_)) => {
                let received = this.progress.bytes_read_with_head.fetch_add(size, Ordering::Relaxed) + size;
                if !this.load.reserve_buffer(&mut this.buffer_permit, received, this.limits.buffered_requests)
                {
                    this.progress.enter(ConnectionPhase::HeadOverBufferLimit);
                    return Poll::Ready(Err(ErrorKind::OutOfMemory.into()));
                }
            }
            (ConnectionPhase::Idle, Poll::Pending) => return this.poll_deadline(context).map(Err),
            (ConnectionPhase::ReadingHead, Poll::Pending) => {
                let timed_out = ready!(this.poll_deadline(context));
                this.progress.enter(ConnectionPhase::HeadTimedOut);
                return Poll::Ready(Err(timed_out));
            }
            _ => {}
        }
        outcome
    }
}

/// Whether these bytes are a 4xx response without a body. The ending distinguishes it from a chunk of a streamed body
/// that begins the same way.
fn is_hyper_error_response(bytes: &[u8]) -> bool {
    (bytes.starts_with(b"HTTP/1.1 4") || bytes.starts_with(b"HTTP/1.0 4")) && bytes.ends_with(b"\r\n\r\n")
}

impl AsyncWrite for TimedStream<'_> {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        // No handler runs in these phases, so an error response is hyper's own, and has no body. Discard it:
        // `lifecycle` sends a JSON error instead.
        if matches!(this.progress.phase(), ConnectionPhase::Idle | ConnectionPhase::ReadingHead)
            && slices.first().is_some_and(|first| is_hyper_error_response(first))
        {
            this.progress.enter(ConnectionPhase::Malformed);
            return Poll::Ready(Ok(slices.iter().map(|slice| slice.len()).sum()));
        }
        let outcome = this.stream.as_mut().poll_write_vectored(context, slices);
        this.with_write_timeout(context, outcome)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        let flushed = this.stream.as_mut().poll_flush(context);
        ready!(this.with_write_timeout(context, flushed))?;
        if this.progress.phase() == ConnectionPhase::Responding {
            this.progress.enter(ConnectionPhase::Idle);
            this.set_timeout(this.limits.idle_time);
            // Start the idle timer here, because hyper may not read again until something wakes it.
            let _ = this.poll_deadline(context);
        }
        Poll::Ready(Ok(()))
    }

    /// Does nothing. `lifecycle` shuts the stream down, after it has sent any final error.
    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
