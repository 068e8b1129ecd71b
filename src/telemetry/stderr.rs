//! Writing the log to standard error, without letting a stalled reader block requests.
//!
//! Lines for a pipe, a socket or a terminal go into a queue, which a thread writes out. While the queue is full,
//! lines are dropped and counted. A regular file has no reader to wait for, so it is written directly.

use std::{
    backtrace::{Backtrace, BacktraceStatus},
    fs::File,
    io::{self, Write},
    os::fd::AsFd,
    sync::{
        OnceLock,
        atomic::{AtomicUsize, Ordering},
        mpsc::{self, Receiver, Sender},
    },
    thread,
    time::{Duration, Instant},
};

use super::METRICS;

const QUEUE_BYTES: usize = 1 << 20;
const WAIT_AT_EXIT: Duration = Duration::from_secs(1);
const WAIT_AT_PANIC: Duration = Duration::from_millis(100);

/// The queue of lines. Unset if lines are written directly.
static QUEUE: OnceLock<Sender<Vec<u8>>> = OnceLock::new();
static QUEUED_BYTES: AtomicUsize = AtomicUsize::new(0);

/// A writer that treats each write as one whole line, and never fails.
pub(super) struct LineWriter;

impl Write for LineWriter {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        write_line(line);
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Starts the queue, if standard error needs one.
pub(super) fn start() {
    // Use a separate handle, so that a stalled write does not hold the lock of `io::stderr`.
    let Ok(output) = io::stderr().as_fd().try_clone_to_owned().map(File::from) else { return };
    if output.metadata().is_ok_and(|metadata| metadata.is_file()) {
        return;
    }
    let (sender, lines) = mpsc::channel();
    let writer = thread::Builder::new().name("log".into()).spawn(move || write_queued(lines, output));
    if writer.is_ok() && QUEUE.set(sender).is_ok() {
        queue_panic_messages();
    }
}

/// Waits briefly for the queued lines to be written. Call it before the process exits.
pub fn flush_log() {
    wait_until_written(WAIT_AT_EXIT);
}

fn write_line(line: &[u8]) {
    let is_accepted = match QUEUE.get() {
        Some(queue) => reserve(line.len()) && queue.send(line.to_vec()).is_ok(),
        None => io::stderr().write_all(line).is_ok(),
    };
    if !is_accepted {
        METRICS.dropped_log_lines().inc();
    }
}

/// Reserves room in the queue. Returns false if the queue is full.
fn reserve(bytes: usize) -> bool {
    let add = |queued: usize| (queued < QUEUE_BYTES).then_some(queued + bytes);
    QUEUED_BYTES.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add).is_ok()
}

fn write_queued(lines: Receiver<Vec<u8>>, mut output: File) {
    let dropped = METRICS.dropped_log_lines();
    let mut reported = 0;
    for line in lines {
        let is_written = output.write_all(&line).is_ok();
        let still_queued = QUEUED_BYTES.fetch_sub(line.len(), Ordering::Relaxed) - line.len();
        if !is_written {
            dropped.inc();
            continue;
        }
        let total = dropped.get();
        // The report goes through the same queue, so wait until the queue is empty.
        if still_queued == 0 && total > reported {
            tracing::error!(
                lines = total - reported,
                "log lines were dropped: standard error was not read in time"
            );
            reported = total;
        }
    }
}

/// Sends panic messages through the queue. The default hook writes to standard error directly, and could block the
/// panicking thread.
fn queue_panic_messages() {
    std::panic::set_hook(Box::new(|panic| {
        write_line(format!("thread '{}' {panic}\n", thread::current().name().unwrap_or_default()).as_bytes());
        let backtrace = Backtrace::capture();
        if backtrace.status() == BacktraceStatus::Captured {
            write_line(backtrace.to_string().as_bytes());
        }
        // The process may abort next.
        wait_until_written(WAIT_AT_PANIC);
    }));
}

fn wait_until_written(timeout: Duration) {
    let started = Instant::now();
    while QUEUED_BYTES.load(Ordering::Relaxed) > 0 && started.elapsed() < timeout {
        thread::sleep(Duration::from_millis(2));
    }
}
