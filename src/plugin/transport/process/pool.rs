//! A plugin's workers. Each is kept by a task of its own, so a client that hangs up cannot leave one halfway
//! through a message.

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

const MIN_BACKOFF: Duration = Duration::from_millis(50);
const MAX_BACKOFF: Duration = Duration::from_secs(5);

/// Dropping it dismisses the workers, each after its last call.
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
    is_open: mpsc::WeakSender<WorkerJob>,
    running: AtomicU64,
    lost: AtomicU64,
}

impl WorkerPool {
    pub async fn start(
        program: PluginProgram,
        handshake: Arc<Handshake>,
    ) -> Result<(Self, HandshakeResult), Violation> {
        let count = handshake.entry.workers();
        let (jobs, waiting) = mpsc::channel(count + MAX_QUEUED_CALLS);
        let (running, lost) = Default::default();
        let (is_open, waiting) = (jobs.downgrade(), Mutex::new(waiting));
        let shared = Arc::new(WorkerPoolState { program, handshake, jobs: waiting, is_open, running, lost });
        // One alone at first, so that a broken plugin fails once.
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
        let (reply, replied) = oneshot::channel();
        self.jobs.try_send(WorkerJob { call, reply }).map_err(|_| PluginCallError::Overloaded)?;
        replied.await.unwrap_or_else(|_| Err(PluginCallError::Broken("its workers have stopped".into())))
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

    /// The pause before a replacement doubles until one has answered a call.
    async fn supervise(self: Arc<Self>, mut worker: Worker) {
        let (plugin, mut pause) = (&self.handshake.entry.name, Duration::ZERO);
        loop {
            let Err(cause) = self.work(&mut worker, &mut pause).await else {
                return worker.shut_down().await;
            };
            drop(worker);
            self.running.fetch_sub(1, Ordering::Relaxed);
            self.lost.fetch_add(1, Ordering::Relaxed);
            tracing::warn!(plugin, cause = cause.to_string(), ?pause, "replacing a worker");
            worker = loop {
                sleep(pause).await;
                pause = (pause * 2).clamp(MIN_BACKOFF, MAX_BACKOFF);
                if self.is_open.strong_count() == 0 {
                    return;
                }
                match self.launch().await {
                    Ok((worker, _)) => break worker,
                    Err(finding) => {
                        tracing::error!(plugin, cause = finding.message, ?pause, "cannot replace a worker");
                    }
                }
            };
            self.running.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// Until the pool is dropped, or the worker fails.
    async fn work(&self, worker: &mut Worker, pause: &mut Duration) -> Result<(), PluginCallError> {
        let allowed = self.handshake.entry.timeout;
        loop {
            let next = tokio::select! {
                biased;
                () = worker.wait_for_activity() => return Err(worker.idle_error().await),
                next = async { self.jobs.lock().await.recv().await } => next,
            };
            let Some(WorkerJob { call, reply }) = next else { return Ok(()) };
            if call.host.is_abandoned() {
                continue;
            }
            // The time that the job spent waiting is not the worker's fault.
            let outcome = timeout(allowed.duration(), worker.call(call)).await;
            let outcome = outcome.unwrap_or(Err(PluginCallError::Timeout(allowed)));
            let failure = outcome.as_ref().err().cloned();
            let _ = reply.send(outcome);
            failure.map_or(Ok(()), Err)?;
            *pause = Duration::ZERO;
        }
    }
}
