//! A running plugin, and how it is called: with a queue limit, a deadline, metrics and host services.

use std::{
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Instant,
};

use async_trait::async_trait;
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use tokio::sync::Semaphore;

use super::{
    PluginCallError, RpcError,
    handshake::{Handshake, HandshakeResult},
    host_channel::HostChannel,
    protocol::{
        PluginMethod,
        message::{PluginDescription, PublicKeysParams},
        reply::{self, MAX_QUEUED_CALLS},
        service::ServiceRequest,
    },
    public_keys::PublicKeyCache,
    transport::{PluginCall, Transport},
};
use crate::{
    config::{PluginEntry, SourceLocation},
    model::Origin,
    telemetry::{METRICS, Span},
};

/// The host services that a plugin may call while it handles a call. `oauth` implements them for one request.
#[async_trait]
pub trait HostServices: Sync {
    /// The id that the plugin's log lines carry.
    fn request_id(&self) -> &str;

    /// Runs one service for `plugin`.
    async fn serve(&self, plugin: &Plugin, service: ServiceRequest) -> Result<Value, RpcError>;
}

/// A running, configured plugin. It dereferences to its entry in the config.
///
/// Dropping it stops the plugin, after any call in progress has returned.
pub struct Plugin {
    pub description: PluginDescription,
    /// The folder of the plugin's config file. Paths that the plugin sends are relative to it.
    pub folder: PathBuf,
    /// Where the plugin was declared when it started. Moving the entry within its file does not restart the
    /// plugin, so the line may be out of date.
    pub origin: Origin,
    /// The plugin's errors about invalid settings that it runs without. Every load of the config repeats them.
    pub(super) settings_errors: Vec<String>,
    handshake: Arc<Handshake>,
    transport: Box<dyn Transport>,
    /// One permit for each call that may be running or queued.
    call_permits: Semaphore,
    failed_calls: AtomicU64,
    public_key_cache: PublicKeyCache,
}

/// A plugin's failures and workers, counted since the plugin was last loaded.
#[derive(Serialize, JsonSchema)]
pub struct PluginHealth {
    pub failed_calls: u64,
    /// How many worker processes are running. Absent for a plugin in the server's own process.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub running_workers: Option<u64>,
    /// How many worker processes have failed. Absent for a plugin in the server's own process.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lost_workers: Option<u64>,
}

impl Plugin {
    pub(super) fn new(
        handshake: Arc<Handshake>,
        transport: Box<dyn Transport>,
        HandshakeResult { description, settings_errors }: HandshakeResult,
        location: &SourceLocation,
    ) -> Self {
        Self {
            description,
            folder: location.folder().to_owned(),
            origin: location.origin(),
            settings_errors,
            call_permits: Semaphore::new(handshake.entry.workers() + MAX_QUEUED_CALLS),
            handshake,
            transport,
            failed_calls: AtomicU64::new(0),
            public_key_cache: PublicKeyCache::default(),
        }
    }

    pub fn health(&self) -> PluginHealth {
        let workers = self.transport.worker_counts();
        PluginHealth {
            failed_calls: self.failed_calls.load(Ordering::Relaxed),
            running_workers: workers.map(|workers| workers.running),
            lost_workers: workers.map(|workers| workers.lost),
        }
    }

    /// Masks the plugin's secrets in text that came from the plugin, so that the text can be logged.
    pub fn mask_secrets(&self, text: &str) -> String {
        self.handshake.logger.mask.apply(text)
    }

    /// Returns the public keys of `format`, from a short-lived cache. The caller must check that the format is
    /// one of this plugin's, because each name gets an entry in the cache.
    pub async fn public_keys(&self, host: &dyn HostServices, format: &str) -> Result<Value, PluginCallError> {
        let params = PublicKeysParams { format };
        self.public_key_cache.get_or_fetch(format, self.call(host, PluginMethod::PublicKeys, &params)).await
    }

    /// Calls a method within the plugin's `timeout`, and parses its result.
    pub async fn call<T: DeserializeOwned>(
        &self,
        host: &dyn HostServices,
        method: PluginMethod,
        params: &(impl Serialize + Sync),
    ) -> Result<T, PluginCallError> {
        self.call_checked(host, method, params, Ok).await
    }

    /// Like [`call`](Self::call), and then validates the result with `check`. A result that `check` rejects
    /// counts as a failed call.
    pub async fn call_checked<T: DeserializeOwned, Checked>(
        &self,
        host: &dyn HostServices,
        method: PluginMethod,
        params: &(impl Serialize + Sync),
        check: fn(T) -> Result<Checked, String>,
    ) -> Result<Checked, PluginCallError> {
        let mut json = Vec::with_capacity(1024);
        serde_json::to_writer(&mut json, params)
            .map_err(|cause| PluginCallError::Broken(cause.to_string()))?;

        let started = Instant::now();
        let span = Span::for_call("plugin call");
        let reply =
            tokio::time::timeout(self.timeout.duration(), self.call_and_serve(host, method, json)).await;
        let outcome = reply
            .unwrap_or(Err(PluginCallError::Timeout(self.timeout)))
            .and_then(|reply| reply::parse(&reply, &self.handshake.logger.mask))
            .and_then(|result| {
                check(result).map_err(|cause| PluginCallError::Broken(self.mask_secrets(&cause)))
            });

        self.record_finished_call(method, started, &span, outcome.as_ref().err());
        outcome
    }

    /// Records a finished call in the plugin's health, the metrics and the trace.
    fn record_finished_call(
        &self,
        method: PluginMethod,
        started: Instant,
        span: &Span,
        error: Option<&PluginCallError>,
    ) {
        let outcome = match error {
            None => "ok",
            Some(PluginCallError::Timeout(_)) => "timeout",
            Some(PluginCallError::Overloaded) => "overloaded",
            Some(PluginCallError::ErrorReply(_) | PluginCallError::Broken(_)) => "error",
        };
        if error.is_some() {
            self.failed_calls.fetch_add(1, Ordering::Relaxed);
        }
        METRICS.plugin_calls.with_label_values(&[self.name.as_str(), outcome]).inc();
        METRICS.plugin_time.with_label_values(&[&self.name]).observe(started.elapsed().as_secs_f64());
        span.set("grantry.plugin", || self.name.clone());
        span.set("rpc.method", || method.name());
        span.fail_if(error.is_some());
    }

    /// Sends the call, and runs the host services that the plugin calls until it replies.
    async fn call_and_serve(
        &self,
        host: &dyn HostServices,
        method: PluginMethod,
        params: Vec<u8>,
    ) -> Result<Vec<u8>, PluginCallError> {
        let _permit = self.call_permits.try_acquire().map_err(|_| PluginCallError::Overloaded)?;
        let (channel, mut host_calls) =
            HostChannel::for_request(self.handshake.logger.clone(), host.request_id());
        let mut reply = self.transport.send(PluginCall { method, params, host: channel });
        loop {
            tokio::select! {
                biased;
                reply = &mut reply => return reply,
                Some(call) = host_calls.recv() => {
                    let _ = call.reply.send(host.serve(self, call.service).await);
                }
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
