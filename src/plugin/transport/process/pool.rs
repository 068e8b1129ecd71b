//! The transport for a plugin that runs in worker processes.
//!
//! Each worker is driven by a task of its own, and not by the request. So a client that disconnects cannot
//! leave a worker in the middle of a message.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use async_trait::async_trait;
use futures_util::future::try_join_all;
use tokio::{
    sync::{Mutex, mpsc, oneshot},
    time::{sleep, timeout},
};

use super::{PluginProgram, worker::Worker};
use crate::{
    plugin::{
        PluginCallError,
        handshake::{Handshake, HandshakeResult},
        protocol::reply::MAX_QUEUED_CALLS,
        transport::{PluginCall, Transport, WorkerCounts},
    },
    policy::Violation,
};

/// The bounds of the pause between attempts to replace a worker. The first attempt has no pause.
const MIN_BACKOFF: Duration = Duration::from_millis(50);
const MAX_BACKOFF: Duration = Duration::from_secs(5);

/// A fixed number of workers that take calls from one queue. Dropping the pool shuts down each worker after
/// its last call.
pub struct WorkerPool {
    jobs: mpsc::Sender<WorkerJob>,
    shared: Arc<WorkerPoolState>,
}

struct WorkerJob {
    call: PluginCall,
    reply: oneshot::Sender<Result<Vec<u8>, PluginCallError>>,
}

struct WorkerPoolState {
    program: PluginProgram,
    handshake: Arc<Handshake>,
    jobs: Mutex<mpsc::Receiver<WorkerJob>>,
    /// Shows whether the pool still exists, without keeping its queue open.
    weak_sender: mpsc::WeakSender<WorkerJob>,
    running: AtomicU64,
    lost: AtomicU64,
}

impl WorkerPool {
    /// Starts all workers, and returns the pool with the first worker's handshake result.
    pub async fn start(
        program: PluginProgram,
        handshake: Arc<Handshake>,
    ) -> Result<(Self, HandshakeResult), Violation> {
        let count = handshake.entry.workers();
        let (jobs, receiver) = mpsc::channel(count + MAX_QUEUED_CALLS);
        let shared = Arc::new(WorkerPoolState {
            program,
            handshake,
            jobs: Mutex::new(receiver),
            weak_sender: jobs.downgrade(),
            running: AtomicU64::new(0),
            lost: AtomicU64::new(0),
        });

        // Start one worker first, so that a broken plugin fails once and not once for each worker.
        let (first, started) = shared.launch().await?;
        let others = try_join_all((1..count).map(|_| shared.launch())).await?;
        for worker in others.into_iter().map(|(worker, _)| worker).chain([first]) {
            shared.running.fetch_add(1, Ordering::Relaxed);
            tokio::spawn(shared.clone().supervise(worker));
        }
        Ok((Self { jobs, shared }, started))
    }
}

#[async_trait]
impl Transport for WorkerPool {
    async fn send(&self, call: PluginCall) -> Result<Vec<u8>, PluginCallError> {
        let (reply, receiver) = oneshot::channel();
        self.jobs.try_send(WorkerJob { call, reply }).map_err(|_| PluginCallError::Overloaded)?;
        receiver.await.unwrap_or_else(|_| Err(PluginCallError::Broken("its workers have stopped".into())))
    }

    fn worker_counts(&self) -> Option<WorkerCounts> {
        Some(WorkerCounts {
            running: self.shared.running.load(Ordering::Relaxed),
            lost: self.shared.lost.load(Ordering::Relaxed),
        })
    }
}

impl WorkerPoolState {
    /// Starts a worker and takes it through the handshake.
    async fn launch(&self) -> Result<(Worker, HandshakeResult), Violation> {
        let worker = Mutex::new(Worker::spawn(&self.program, &self.handshake).await?);
        let started = self.handshake.perform(&worker).await?;
        Ok((worker.into_inner(), started))
    }

    /// Keeps one worker running until the pool is dropped, and replaces it whenever it fails.
    ///
    /// The pause before a replacement doubles each time, until a worker has answered a call.
    async fn supervise(self: Arc<Self>, mut worker: Worker) {
        let plugin = &self.handshake.entry.name;
        let mut pause = Duration::ZERO;
        while let Err(cause) = self.feed_jobs_to_worker(&mut worker, &mut pause).await {
            drop(worker);
            self.running.fetch_sub(1, Ordering::Relaxed);
            self.lost.fetch_add(1, Ordering::Relaxed);
            tracing::warn!(plugin, cause = cause.to_string(), ?pause, "replacing a worker");

            let Some(replacement) = self.launch_with_backoff(&mut pause).await else { return };
            worker = replacement;
            self.running.fetch_add(1, Ordering::Relaxed);
        }
        worker.shut_down().await;
    }

    /// Tries to start a worker until that succeeds. Returns `None` if the pool is dropped meanwhile.
    async fn launch_with_backoff(&self, pause: &mut Duration) -> Option<Worker> {
        let plugin = &self.handshake.entry.name;
        loop {
            sleep(*pause).await;
            *pause = (*pause * 2).clamp(MIN_BACKOFF, MAX_BACKOFF);
            if self.weak_sender.strong_count() == 0 {
                return None;
            }
            match self.launch().await {
                Ok((worker, _)) => return Some(worker),
                Err(violation) => {
                    tracing::error!(plugin, cause = violation.message, ?pause, "cannot replace a worker");
                }
            }
        }
    }

    /// Passes jobs to the worker until the pool is dropped (`Ok`) or the worker fails (`Err`). Each answered call
    /// resets `pause`.
    async fn feed_jobs_to_worker(
        &self,
        worker: &mut Worker,
        pause: &mut Duration,
    ) -> Result<(), PluginCallError> {
        let call_timeout = self.handshake.entry.timeout;
        loop {
            // Check the worker first, so that no job goes to a worker that is known to have exited.
            let next = tokio::select! {
                biased;
                () = worker.wait_for_exit_or_output() => return Err(worker.idle_error().await),
                next = async { self.jobs.lock().await.recv().await } => next,
            };
            let Some(WorkerJob { call, reply }) = next else { return Ok(()) };
            if call.host.is_abandoned() {
                continue;
            }
            // The worker gets the full timeout, however long the job has waited in the queue. Otherwise a
            // backlog would get healthy workers killed.
            let outcome = timeout(call_timeout.duration(), worker.call(call)).await;
            let outcome = outcome.unwrap_or(Err(PluginCallError::Timeout(call_timeout)));
            let failure = outcome.as_ref().err().cloned();
            let _ = reply.send(outcome);
            if let Some(error) = failure {
                return Err(error);
            }
            *pause = Duration::ZERO;
        }
    }
}
