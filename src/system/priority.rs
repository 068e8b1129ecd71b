//! Running background work at a low priority, so that requests get the processor first.

use std::{panic::resume_unwind, thread, time::Duration};

/// On a busy core, a thread with this niceness gets about a tenth of the time.
#[cfg(target_os = "linux")]
const NICENESS: i32 = 10;

/// The priority of a piece of heavy work.
#[derive(Clone, Copy)]
pub enum Priority {
    Low,
    /// For work that requests may be waiting for, and for a command.
    Normal,
}

impl Priority {
    pub fn run<T: Send>(self, work: impl FnOnce() -> T + Send) -> T {
        match self {
            Self::Low => at_low_priority(work),
            Self::Normal => work(),
        }
    }
}

/// Runs `work` at a low priority, and blocks until it is done.
///
/// The work gets a new thread, because a thread cannot raise its priority again. It must not start a process, which
/// would inherit the low priority.
pub fn at_low_priority<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let mut pending_work = Some(work);
    loop {
        let run_lowered = || {
            // On other systems, `nice` affects the whole process. If the call is forbidden, the work runs at normal
            // priority.
            #[cfg(target_os = "linux")]
            let _ = rustix::process::nice(NICENESS);
            pending_work.take().map(|work| work())
        };
        let outcome = thread::scope(|scope| {
            let thread = thread::Builder::new().spawn_scoped(scope, run_lowered).ok()?;
            thread.join().unwrap_or_else(|panic| resume_unwind(panic))
        });
        match outcome {
            Some(done) => return done,
            // The thread could not be started. Try again shortly.
            None => thread::sleep(Duration::from_millis(100)),
        }
    }
}
