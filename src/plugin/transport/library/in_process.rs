//! The transport for a library that is loaded into the server's own process.

use std::sync::Arc;

use async_trait::async_trait;

use super::{LibraryFile, LibraryFunctions, threads::ThreadPool};
use crate::{
    plugin::{
        PluginCallError,
        handshake::Handshake,
        transport::{PluginCall, Transport},
    },
    policy::Violation,
};

/// One instance of a library, with the threads that call it. A call may block, so none runs on the async runtime.
///
/// After this is dropped, the instance is destroyed as soon as its last call has returned.
pub struct InProcessLibrary(ThreadPool);

impl InProcessLibrary {
    /// Loads the library and creates an instance, which still needs its handshake.
    pub async fn create(library: Arc<LibraryFile>, handshake: &Handshake) -> Result<Self, Violation> {
        let timeout = handshake.start_timeout();
        let loading = tokio::task::spawn_blocking(move || library.load().map(LibraryFunctions::create));
        let Ok(Ok(loaded)) = tokio::time::timeout(timeout.duration(), loading).await else {
            let message = format!("it did not load within {timeout}");
            return Err(Violation::error("library", message, "fix the plugin"));
        };

        let instance = loaded?;
        let reply_limit = handshake.reply_limit;
        let call_library = move |PluginCall { method, params, host }| {
            let call_host = |service: &str, params: &[u8]| host.call_blocking(service, params);
            instance.call(&call_host, method.c_name(), params, reply_limit)
        };
        Ok(Self(ThreadPool::new(handshake.entry.workers(), Box::new(call_library))))
    }
}

#[async_trait]
impl Transport for InProcessLibrary {
    async fn send(&self, call: PluginCall) -> Result<Vec<u8>, PluginCallError> {
        self.0.run(call).await
    }
}
