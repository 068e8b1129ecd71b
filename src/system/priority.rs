//! Work that must leave the processor to requests.

use std::{panic::resume_unwind, thread, time::Duration};

/// On a full core, such a thread gets about a tenth of the time.
#[cfg(target_os = "linux")]
const NICENESS: i32 = 10;

/// Runs `work` at a low priority, and blocks until it is done. It gets a thread of its own, since a priority
/// cannot be raised again. It must start no process, which would inherit that.
pub fn at_low_priority<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let mut waiting = Some(work);
    loop {
        let lowered = || {
            // Elsewhere it would lower the whole process. Where it is forbidden, the work is still done.
            #[cfg(target_os = "linux")]
            let _ = rustix::process::nice(NICENESS);
            waiting.take().map(|work| work())
        };
        let outcome = thread::scope(|scope| {
            let thread = thread::Builder::new().spawn_scoped(scope, lowered).ok()?;
            thread.join().unwrap_or_else(|panic| resume_unwind(panic))
        });
        match outcome {
            Some(done) => return done,
            // The system is out of threads for now.
            None => thread::sleep(Duration::from_millis(100)),
        }
    }
}
