//! Returns freed memory to the operating system. After a burst of requests or a large reload, glibc keeps
//! that memory in each thread's arena until it is asked to trim.

use std::time::{Duration, Instant};

use tokio::{task::spawn_blocking, time::sleep};

const MIN_PAUSE: Duration = Duration::from_secs(3);
/// The pause is this many times as long as the last trim. A trim blocks allocations, so a large heap is
/// trimmed less often.
const PAUSE_FACTOR: u32 = 200;

/// Allocations of this size get their own mapping. By default, glibc raises the threshold to the size of a
/// password hash's memory block, and then keeps one such block in each arena.
const MMAP_THRESHOLD: i32 = 1 << 20;

pub async fn run() {
    // SAFETY: `mallopt` takes no pointer, and locks the heap itself.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, MMAP_THRESHOLD);
        libc::mallopt(libc::M_TRIM_THRESHOLD, MMAP_THRESHOLD);
    }
    let mut pause = MIN_PAUSE;
    loop {
        sleep(pause).await;
        let started = Instant::now();
        // SAFETY: `malloc_trim` takes no pointer, and locks each arena itself.
        let _ = spawn_blocking(|| unsafe { libc::malloc_trim(0) }).await;
        pause = MIN_PAUSE.max(started.elapsed() * PAUSE_FACTOR);
    }
}
