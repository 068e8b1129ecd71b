//! Sends requests from several threads.

use std::{
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    sync::{
        Barrier,
        atomic::{AtomicBool, Ordering},
    },
    thread,
};

/// Repeats `request` on several threads for as long as `meanwhile` runs, and returns all results.
pub fn under_load<T: Send>(
    threads: usize,
    request: impl Fn() -> T + Sync,
    meanwhile: impl FnOnce(),
) -> Vec<T> {
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        let repeat = || {
            let mut results = Vec::new();
            while !done.load(Ordering::Relaxed) {
                results.push(request());
            }
            results
        };
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(repeat)).collect();
        let outcome = catch_unwind(AssertUnwindSafe(meanwhile));
        done.store(true, Ordering::Relaxed);
        outcome.unwrap_or_else(|panic| resume_unwind(panic));
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    })
}

/// Starts `request` on this many threads at the same moment, and returns all results.
pub fn concurrently<T: Send>(threads: usize, request: impl Fn() -> T + Sync) -> Vec<T> {
    let start = Barrier::new(threads);
    thread::scope(|scope| {
        let race = || {
            start.wait();
            request()
        };
        let racers: Vec<_> = (0..threads).map(|_| scope.spawn(race)).collect();
        racers.into_iter().map(|racer| racer.join().unwrap()).collect()
    })
}
