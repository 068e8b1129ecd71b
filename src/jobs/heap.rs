//! glibc keeps what a burst of requests or a large reload freed, in each thread's arena, until it is asked.

use std::time::{Duration, Instant};

use tokio::{task::spawn_blocking, time::sleep};

const SHORTEST_PAUSE: Duration = Duration::from_secs(3);
/// It holds up allocations while it runs, so a large heap is trimmed less often.
const PAUSE_PER_WORK: u32 = 200;

/// Left to itself, glibc raises this to the size of a password hash's block, and keeps one in each arena.
const MAPPED_APART_FROM: i32 = 1 << 20;

pub async fn give_back_free_pages() {
    // SAFETY: they take no pointer, and lock the heap themselves.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, MAPPED_APART_FROM);
        libc::mallopt(libc::M_TRIM_THRESHOLD, MAPPED_APART_FROM);
    }
    let mut pause = SHORTEST_PAUSE;
    loop {
        sleep(pause).await;
        let started = Instant::now();
        // SAFETY: it takes no pointer, and locks each arena itself.
        let _ = spawn_blocking(|| unsafe { libc::malloc_trim(0) }).await;
        pause = SHORTEST_PAUSE.max(started.elapsed() * PAUSE_PER_WORK);
    }
}
