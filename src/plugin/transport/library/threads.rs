//! The threads that call one library. Each library has its own, so that hung calls cannot use up threads that
//! the rest of the server needs.

use std::{
    collections::VecDeque,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::sync::oneshot;

use crate::plugin::{PluginCallError, protocol::reply::MAX_QUEUED_CALLS, transport::PluginCall};

/// A thread ends after this long without work.
const IDLE_TIMEOUT: Duration = Duration::from_secs(10);

type LibraryReply = Result<Vec<u8>, String>;

/// Makes one blocking call into the library. It owns the library's instance, which therefore lives as long as any
/// of the threads.
type CallLibrary = Box<dyn Fn(PluginCall) -> LibraryReply + Send + Sync>;

struct ThreadJob {
    call: PluginCall,
    reply: oneshot::Sender<LibraryReply>,
}

#[derive(Default)]
struct ThreadQueue {
    jobs: VecDeque<ThreadJob>,
    threads: usize,
    /// How many threads are not in a call. Each checks `jobs` before it sleeps, and again when it is woken.
    idle: usize,
    /// Whether an idle thread has been woken or started, and has not yet checked `jobs`.
    is_waking: bool,
    /// Whether the pool has been dropped. Each thread then ends when `jobs` is empty.
    is_closed: bool,
}

/// A pool that starts threads on demand, up to a limit.
pub struct ThreadPool(Arc<ThreadPoolState>);

struct ThreadPoolState {
    max_threads: usize,
    queue: Mutex<ThreadQueue>,
    has_work: Condvar,
    call_library: CallLibrary,
}

impl ThreadPool {
    pub fn new(max_threads: usize, call_library: CallLibrary) -> Self {
        let queue = Mutex::default();
        Self(Arc::new(ThreadPoolState { max_threads, queue, has_work: Condvar::new(), call_library }))
    }

    /// Runs a call on one of the threads. A call that has begun runs to its end, even if this future is dropped.
    pub async fn run(&self, call: PluginCall) -> Result<Vec<u8>, PluginCallError> {
        let (reply, receiver) = oneshot::channel();
        self.0.enqueue(ThreadJob { call, reply });
        // Yield, so that other ready requests can queue their calls first. They then share one thread
        // wake-up.
        tokio::task::yield_now().await;
        self.0
            .wake_one(self.0.lock())
            .map_err(|cause| PluginCallError::Broken(format!("cannot start a thread: {cause}")))?;
        receiver.await.unwrap_or_else(|_| Err("its thread ended".into())).map_err(PluginCallError::Broken)
    }
}

impl Drop for ThreadPool {
    fn drop(&mut self) {
        self.0.lock().is_closed = true;
        self.0.has_work.notify_all();
    }
}

impl ThreadPoolState {
    fn lock(&self) -> MutexGuard<'_, ThreadQueue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn enqueue(&self, job: ThreadJob) {
        let mut queue = self.lock();
        // Drop the calls that nobody waits for. If every thread hangs, nothing else removes them.
        if queue.jobs.len() > MAX_QUEUED_CALLS {
            queue.jobs.retain(|job| !job.reply.is_closed());
        }
        queue.jobs.push_back(job);
    }

    /// Wakes or starts one thread if jobs are waiting, unless one is already waking or the limit is reached.
    fn wake_one(self: &Arc<Self>, mut queue: MutexGuard<'_, ThreadQueue>) -> std::io::Result<()> {
        if queue.jobs.is_empty() || queue.is_waking {
            return Ok(());
        }
        if queue.idle > 0 {
            queue.is_waking = true;
            drop(queue);
            self.has_work.notify_one();
        } else if queue.threads < self.max_threads {
            let state = self.clone();
            std::thread::Builder::new().name("plugin".into()).spawn(move || state.work())?;
            queue.threads += 1;
            queue.idle += 1;
            queue.is_waking = true;
        }
        Ok(())
    }

    /// The loop of one thread. It returns after `IDLE_TIMEOUT` without work, or when the pool is dropped.
    fn work(self: &Arc<Self>) {
        let mut queue = self.lock();
        queue.is_waking = false;
        let mut has_timed_out = false;
        loop {
            // A thread that finds a job when its wait times out is still needed, and does not end.
            has_timed_out &= queue.jobs.is_empty();
            while let Some(ThreadJob { call, reply }) = queue.jobs.pop_front() {
                queue.idle -= 1;
                // This call may block, so wake another thread for the remaining jobs. If that fails, they
                // wait for this thread.
                let _ = self.wake_one(queue);
                if !reply.is_closed() {
                    let _ = reply.send((self.call_library)(call));
                }
                queue = self.lock();
                queue.idle += 1;
            }
            if has_timed_out || queue.is_closed {
                queue.threads -= 1;
                queue.idle -= 1;
                return;
            }
            let (guard, wait) =
                self.has_work.wait_timeout(queue, IDLE_TIMEOUT).unwrap_or_else(PoisonError::into_inner);
            queue = guard;
            has_timed_out = wait.timed_out();
            queue.is_waking = false;
        }
    }
}
