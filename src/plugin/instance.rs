//! Calling a plugin: behind a queue and a deadline, and serving what it asks meanwhile.

use std::{
    ffi::CStr,
    path::PathBuf,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Instant,
};

use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};
use tokio::sync::Semaphore;

use super::{
    HostServices, PluginCallError,
    handshake::{Handshake, HandshakeResult},
    host::HostChannel,
    protocol::{
        message::PluginDescription,
        reply::{self, MAX_QUEUED_CALLS},
    },
    public_keys::PublicKeyCache,
    transport::{library::in_process::InProcessLibrary, process::WorkerPool},
};
use crate::{
    config::{PluginEntry, SourceLocation},
    model::Origin,
    telemetry::{METRICS, Span},
};

/// A configured plugin. It is stopped after its last call.
pub struct Plugin {
    pub description: PluginDescription,
    /// What the paths that it names are relative to.
    pub folder: PathBuf,
    /// As of its start: moving it within its file restarts nothing.
    pub origin: Origin,
    /// About the settings that it has left out. Each load of its config reports them.
    pub(super) settings_errors: Vec<String>,
    handshake: Arc<Handshake>,
    runner: Runner,
    call_permits: Semaphore,
    failed_calls: AtomicU64,
    pub(super) public_key_cache: PublicKeyCache,
}

pub enum Runner {
    InProcess(InProcessLibrary),
    Workers(WorkerPool),
}

/// Since the plugin was last loaded.
#[derive(Serialize, JsonSchema)]
pub struct PluginHealth {
    pub failed_calls: u64,
    /// Of a plugin that runs in processes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub running_workers: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lost_workers: Option<u64>,
}

impl Plugin {
    pub(super) fn new(
        handshake: Arc<Handshake>,
        runner: Runner,
        HandshakeResult { description, settings_errors }: HandshakeResult,
        place: &SourceLocation,
    ) -> Self {
        let admitted = Semaphore::new(handshake.entry.workers() + MAX_QUEUED_CALLS);
        let (folder, origin) = (place.folder().to_owned(), place.origin());
        let (failed_calls, published) = Default::default();
        Self {
            description,
            folder,
            origin,
            settings_errors,
            handshake,
            runner,
            call_permits: admitted,
            failed_calls,
            public_key_cache: published,
        }
    }

    pub fn health(&self) -> PluginHealth {
        let (running_workers, lost_workers) = match &self.runner {
            Runner::InProcess(_) => None,
            Runner::Workers(pool) => Some(pool.running_and_lost()),
        }
        .unzip();
        PluginHealth {
            failed_calls: self.failed_calls.load(Ordering::Relaxed),
            running_workers,
            lost_workers,
        }
    }

    /// For its own words on their way to the log.
    pub fn mask_secrets(&self, text: &str) -> String {
        self.handshake.logger.mask.apply(text)
    }

    pub async fn call<T: DeserializeOwned>(
        &self,
        host: &dyn HostServices,
        method: &'static CStr,
        params: &(impl Serialize + Sync),
    ) -> Result<T, PluginCallError> {
        self.call_checked(host, method, params, Ok).await
    }

    /// A result that `check` faults counts as a failed call.
    pub async fn call_checked<T: DeserializeOwned, Good>(
        &self,
        host: &dyn HostServices,
        method: &'static CStr,
        params: &(impl Serialize + Sync),
        check: fn(T) -> Result<Good, String>,
    ) -> Result<Good, PluginCallError> {
        let mut bytes = Vec::with_capacity(1024);
        serde_json::to_writer(&mut bytes, params)
            .map_err(|cause| PluginCallError::Broken(cause.to_string()))?;
        let (started, span) = (Instant::now(), Span::for_call("plugin call"));
        let reply =
            tokio::time::timeout(self.timeout.duration(), self.call_and_serve(host, method, bytes)).await;
        let reply = reply.unwrap_or(Err(PluginCallError::Timeout(self.timeout)));
        let reply = reply.and_then(|reply| reply::parse(&reply, &self.handshake.logger.mask));
        let reply = reply.and_then(|result| check(result).map_err(PluginCallError::Broken));
        self.observe(method, started, &span, reply.as_ref().err());
        reply
    }

    fn observe(&self, method: &'static CStr, started: Instant, span: &Span, error: Option<&PluginCallError>) {
        let outcome = match error {
            None => "ok",
            Some(PluginCallError::Timeout(_)) => "timeout",
            Some(PluginCallError::Overloaded) => "overloaded",
            Some(PluginCallError::ErrorReply(_) | PluginCallError::Broken(_)) => "error",
        };
        self.failed_calls.fetch_add(error.is_some().into(), Ordering::Relaxed);
        METRICS.plugin_calls.with_label_values(&[self.name.as_str(), outcome]).inc();
        METRICS.plugin_time.with_label_values(&[&self.name]).observe(started.elapsed().as_secs_f64());
        span.set("grantry.plugin", || self.name.clone());
        span.set("rpc.method", || method.to_string_lossy());
        span.fail_if(error.is_some());
    }

    async fn call_and_serve(
        &self,
        host: &dyn HostServices,
        method: &'static CStr,
        params: Vec<u8>,
    ) -> Result<Vec<u8>, PluginCallError> {
        let _admitted = self.call_permits.try_acquire().map_err(|_| PluginCallError::Overloaded)?;
        let (line, mut errands) = HostChannel::for_request(self.handshake.logger.clone(), host.request_id());
        let mut reply = pin!(async {
            match &self.runner {
                Runner::InProcess(library) => library.run(method, params, line).await,
                Runner::Workers(pool) => pool.run(method, params, line).await,
            }
        });
        loop {
            tokio::select! {
                biased;
                reply = &mut reply => return reply,
                Some(errand) = errands.recv() => drop(errand.reply.send(host.serve(self, errand.service).await)),
            }
        }
    }
}

impl std::ops::Deref for Plugin {
    type Target = PluginEntry;

    fn deref(&self) -> &PluginEntry {
        &self.handshake.entry
    }
}
