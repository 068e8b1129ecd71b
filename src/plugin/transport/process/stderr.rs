//! A worker's standard error, on its way to the log. It is always drained, so that a worker never blocks on
//! it, and a flood is dropped, so that it cannot fill the disk.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, BufReader},
    process::ChildStderr,
    time::{Instant, timeout_at},
};

use crate::plugin::logger::PluginLogger;

const WINDOW: Duration = Duration::from_secs(10);
const LINES_PER_WINDOW: usize = 200;
const MAX_LINE_BYTES: u64 = 16 << 10;
const LAST_LINES: usize = 4;

/// Returns the last lines, which say why a worker ended.
pub async fn forward(stderr: ChildStderr, voice: Arc<PluginLogger>) -> String {
    let (mut stderr, mut last) = (BufReader::with_capacity(64 << 10, stderr), VecDeque::new());
    let (mut window_ends, mut lines) = (Instant::now(), 0);
    let mut line = Vec::new();
    while (&mut stderr).take(MAX_LINE_BYTES).read_until(b'\n', &mut line).await.is_ok_and(|read| read > 0) {
        if Instant::now() >= window_ends {
            (window_ends, lines) = (Instant::now() + WINDOW, 0);
        }
        let text = voice.mask.apply(String::from_utf8_lossy(&line).trim_end());
        line.clear();
        tracing::info!(plugin = voice.name, text, "plugin stderr");
        last.push_back(text.trim_start().to_owned());
        last.drain(..last.len().saturating_sub(LAST_LINES));
        lines += 1;
        if lines == LINES_PER_WINDOW {
            tracing::warn!(plugin = voice.name, "a worker floods its standard error; dropping some of it");
            let _ = timeout_at(window_ends, tokio::io::copy_buf(&mut stderr, &mut tokio::io::sink())).await;
            last.clear();
        }
    }
    Vec::from(last).join(" | ")
}
