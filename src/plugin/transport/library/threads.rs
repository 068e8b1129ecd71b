//! The threads that call one library. They are its own, so that hung calls take none from the rest of
//! the server.

use std::{
    collections::VecDeque,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::sync::oneshot;

use crate::plugin::{PluginCallError, protocol::reply::MAX_QUEUED_CALLS};

/// A thread ends after this long without work.
const IDLE_TIMEOUT: Duration = Duration::from_secs(10);

type LibraryReply = Result<Vec<u8>, String>;

struct ThreadJob {
    call: Box<dyn FnOnce() -> LibraryReply + Send>,
    reply: oneshot::Sender<LibraryReply>,
}

#[derive(Default)]
struct ThreadQueue {
    jobs: VecDeque<ThreadJob>,
    threads: usize,
    /// Threads in no call. Each looks at `jobs` before it sleeps, and when it is woken.
    idle: usize,
    /// A free thread has been woken or started, and has not yet looked.
    is_waking: bool,
    is_closed: bool,
}

pub struct ThreadPool(Arc<ThreadPoolState>);

struct ThreadPoolState {
    max_threads: usize,
    queue: Mutex<ThreadQueue>,
    work: Condvar,
}

impl ThreadPool {
    pub fn new(most: usize) -> Self {
        Self(Arc::new(ThreadPoolState { max_threads: most, queue: Mutex::default(), work: Condvar::new() }))
    }

    /// A call that has begun runs to its end, even if nobody waits for it any more.
    pub async fn run(
        &self,
        call: impl FnOnce() -> LibraryReply + Send + 'static,
    ) -> Result<Vec<u8>, PluginCallError> {
        let (reply, replied) = oneshot::channel();
        self.0.enqueue(ThreadJob { call: Box::new(call), reply });
        // The other requests that are ready queue their calls first, and share one switch of threads.
        tokio::task::yield_now().await;
        self.0
            .wake_one(self.0.lock())
            .map_err(|cause| PluginCallError::Broken(format!("no thread can be had: {cause}")))?;
        replied.await.unwrap_or_else(|_| Err("its thread ended".into())).map_err(PluginCallError::Broken)
    }
}

impl Drop for ThreadPool {
    fn drop(&mut self) {
        self.0.lock().is_closed = true;
        self.0.work.notify_all();
    }
}

impl ThreadPoolState {
    fn lock(&self) -> MutexGuard<'_, ThreadQueue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn enqueue(&self, job: ThreadJob) {
        let mut queue = self.lock();
        // While every thread hangs, nothing else removes the calls that were given up.
        if queue.jobs.len() > MAX_QUEUED_CALLS {
            queue.jobs.retain(|job| !job.reply.is_closed());
        }
        queue.jobs.push_back(job);
    }

    /// Sees to it that one thread is coming for the jobs that wait, if the limit allows one.
    fn wake_one(self: &Arc<Self>, mut queue: MutexGuard<'_, ThreadQueue>) -> std::io::Result<()> {
        if queue.jobs.is_empty() || queue.is_waking {
            return Ok(());
        }
        if queue.idle > 0 {
            queue.is_waking = true;
            drop(queue);
            self.work.notify_one();
        } else if queue.threads < self.max_threads {
            let threads = self.clone();
            std::thread::Builder::new().name("plugin".into()).spawn(move || threads.work())?;
            queue.threads += 1;
            queue.idle += 1;
            queue.is_waking = true;
        }
        Ok(())
    }

    fn work(self: &Arc<Self>) {
        let mut queue = self.lock();
        queue.is_waking = false;
        let mut is_bored = false;
        loop {
            is_bored &= queue.jobs.is_empty();
            while let Some(ThreadJob { call, reply }) = queue.jobs.pop_front() {
                queue.idle -= 1;
                // This call may block. Without another thread, the rest wait for this one.
                let _ = self.wake_one(queue);
                if !reply.is_closed() {
                    let _ = reply.send(call());
                }
                queue = self.lock();
                queue.idle += 1;
            }
            if is_bored || queue.is_closed {
                queue.threads -= 1;
                queue.idle -= 1;
                return;
            }
            let woken = self.work.wait_timeout(queue, IDLE_TIMEOUT).unwrap_or_else(PoisonError::into_inner);
            (queue, is_bored) = (woken.0, woken.1.timed_out());
            queue.is_waking = false;
        }
    }
}
