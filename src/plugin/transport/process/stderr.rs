//! Forwards a worker's standard error to the log.
//!
//! The pipe is always drained, so that a worker never blocks on it. Lines beyond a rate limit are dropped, so
//! that a worker cannot fill the disk.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, BufReader},
    process::ChildStderr,
    time::{Instant, timeout_at},
};

use crate::plugin::logger::PluginLogger;

/// At most `LINES_PER_WINDOW` lines are logged in each period of this length.
const RATE_LIMIT_WINDOW: Duration = Duration::from_secs(10);
const LINES_PER_WINDOW: usize = 200;
const MAX_LINE_BYTES: u64 = 16 << 10;
/// How many lines are kept for the error that reports the worker's exit.
const LAST_LINES: usize = 4;

/// Logs each line until the pipe closes. Returns the last few lines, which usually say why the worker ended.
pub async fn forward(stderr: ChildStderr, logger: Arc<PluginLogger>) -> String {
    let mut stderr = BufReader::with_capacity(64 << 10, stderr);
    let mut last_lines = VecDeque::new();
    let mut window_ends = Instant::now();
    let mut line_count = 0;
    let mut line = Vec::new();
    while (&mut stderr).take(MAX_LINE_BYTES).read_until(b'\n', &mut line).await.is_ok_and(|read| read > 0) {
        if Instant::now() >= window_ends {
            window_ends = Instant::now() + RATE_LIMIT_WINDOW;
            line_count = 0;
        }
        let text = logger.mask.apply(String::from_utf8_lossy(&line).trim_end());
        line.clear();
        tracing::info!(plugin = logger.name, text, "plugin stderr");
        last_lines.push_back(text.trim_start().to_owned());
        if last_lines.len() > LAST_LINES {
            last_lines.pop_front();
        }

        line_count += 1;
        if line_count == LINES_PER_WINDOW {
            tracing::warn!(
                plugin = logger.name,
                "a worker writes too much to standard error; dropping some lines"
            );
            // Discard everything until the window ends. The kept lines are cleared, because they are not the last.
            let _ = timeout_at(window_ends, tokio::io::copy_buf(&mut stderr, &mut tokio::io::sink())).await;
            last_lines.clear();
        }
    }
    Vec::from(last_lines).join(" | ")
}
