//! The ways to carry a call to a plugin: into a shared library, or to a worker process.

pub mod library;
pub mod process;

use async_trait::async_trait;

use super::{PluginCallError, host_channel::HostChannel, protocol::PluginMethod};

/// Carries calls to a running plugin. A transport moves bytes, and knows nothing about any one method.
#[async_trait]
pub trait Transport: Send + Sync {
    /// Sends a call, and returns the plugin's reply unparsed. The caller applies the deadline.
    async fn send(&self, call: PluginCall) -> Result<Vec<u8>, PluginCallError>;

    /// The state of the worker processes, if the transport has a pool of them.
    fn worker_counts(&self) -> Option<WorkerCounts> {
        None
    }
}

/// One call to a plugin. It owns all its data, because it can outlive the request that made it.
pub struct PluginCall {
    pub method: PluginMethod,
    /// The params, as JSON.
    pub params: Vec<u8>,
    /// Where the plugin's calls to host services go while it handles this call.
    pub host: HostChannel,
}

/// How many of a plugin's workers are running, and how many have failed since the plugin was loaded.
#[derive(Clone, Copy)]
pub struct WorkerCounts {
    pub running: u64,
    pub lost: u64,
}
