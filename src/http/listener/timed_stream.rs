//! A connection's deadlines. hyper has one timer for idling and for headers, and names no limit when it
//! refuses, so both are done here.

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

use super::connection::Stream;
use crate::{
    config::Limits,
    http::load::{Load, Share},
    model::Period,
};

/// hyper doubles its buffer of 8 KiB for each read that fills it.
const LARGEST_READ: u64 = (8 << 10) - 1;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Phase {
    /// Nothing has arrived of the next request.
    #[default]
    Idle,
    /// Part of its head has.
    Head,
    /// A route has it.
    Busy,
    Replying,
    /// The head took too long.
    Overdue,
    /// There is no room for so large a head.
    Shed,
    /// hyper could not parse the head.
    Refused,
}

/// Shared by a connection's stream and its service.
#[derive(Default)]
pub struct Progress {
    phase: Mutex<Phase>,
    /// In bytes, of the reads that the last head came in.
    received: AtomicUsize,
}

impl Progress {
    pub fn phase(&self) -> Phase {
        *self.phase.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn enter(&self, phase: Phase) {
        *self.phase.lock().unwrap_or_else(PoisonError::into_inner) = phase;
    }

    pub fn received(&self) -> usize {
        self.received.load(Ordering::Relaxed)
    }
}

pub struct TimedStream<'c> {
    stream: Pin<&'c mut dyn Stream>,
    progress: &'c Progress,
    limits: Limits,
    deadline: Instant,
    /// Set to `deadline` only when there is a wait, which a head that arrives whole never causes.
    timer: Pin<Box<Sleep>>,
    write_is_stalled: bool,
    load: &'c Load,
    /// For the largest head so far, since hyper's buffer does not shrink while it waits.
    room: Option<Share>,
}

impl<'c> TimedStream<'c> {
    pub fn new(stream: &'c mut dyn Stream, progress: &'c Progress, load: &'c Load, limits: Limits) -> Self {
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
            room: None,
        }
    }

    fn allow(&mut self, time: Period) {
        self.deadline = Instant::now() + time.duration();
    }

    fn unless_stalled<T>(
        &mut self,
        context: &mut Context<'_>,
        write: Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        let was_stalled = std::mem::replace(&mut self.write_is_stalled, write.is_pending());
        if write.is_ready() {
            return write;
        }
        if !was_stalled {
            self.allow(self.limits.body_time);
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
        let outcome = Pin::new(&mut this.stream.as_mut().take(LARGEST_READ)).poll_read(context, buffer);
        let size = buffer.filled().len() - before;
        match (this.progress.phase(), &outcome) {
            (Phase::Idle, Poll::Ready(_)) => {
                this.progress.enter(Phase::Head);
                this.allow(this.limits.header_time);
                this.progress.received.store(size, Ordering::Relaxed);
            }
            (Phase::Head, Poll::Ready(_)) => {
                let received = this.progress.received.fetch_add(size, Ordering::Relaxed) + size;
                if this.load.buffer(&mut this.room, received, this.limits.buffered_requests).is_none() {
                    this.progress.enter(Phase::Shed);
                    return Poll::Ready(Err(ErrorKind::OutOfMemory.into()));
                }
            }
            (Phase::Idle, Poll::Pending) => return this.poll_deadline(context).map(Err),
            (Phase::Head, Poll::Pending) => {
                let timed_out = ready!(this.poll_deadline(context));
                this.progress.enter(Phase::Overdue);
                return Poll::Ready(Err(timed_out));
            }
            _ => {}
        }
        outcome
    }
}

/// Its end tells it from a piece of a streamed body that happens to begin alike.
fn is_bare_refusal(bytes: &[u8]) -> bool {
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
        // A refusal that no route made is hyper's own, which has no body. The connection writes a better one.
        if matches!(this.progress.phase(), Phase::Idle | Phase::Head)
            && slices.first().is_some_and(|first| is_bare_refusal(first))
        {
            this.progress.enter(Phase::Refused);
            return Poll::Ready(Ok(slices.iter().map(|slice| slice.len()).sum()));
        }
        let outcome = this.stream.as_mut().poll_write_vectored(context, slices);
        this.unless_stalled(context, outcome)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        let flushed = this.stream.as_mut().poll_flush(context);
        ready!(this.unless_stalled(context, flushed))?;
        if this.progress.phase() == Phase::Replying {
            this.progress.enter(Phase::Idle);
            this.allow(this.limits.idle_time);
            // hyper may not read again until it is woken.
            let _ = this.poll_deadline(context);
        }
        Poll::Ready(Ok(()))
    }

    /// The connection shuts the stream down itself, after any last words.
    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
