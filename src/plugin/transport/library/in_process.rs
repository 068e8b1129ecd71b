//! A library in the server's own process, called off the reactor.

use std::{ffi::CStr, sync::Arc};

use async_trait::async_trait;

use super::{abi, file::LibraryFile, threads::ThreadPool};
use crate::{
    model::ByteSize,
    plugin::{
        PluginCallError,
        handshake::{Callee, Handshake},
        host::HostChannel,
    },
    policy::Violation,
};

/// The instance is destroyed after its last call.
pub struct InProcessLibrary {
    instance: Arc<abi::LibraryInstance>,
    threads: ThreadPool,
    reply_limit: ByteSize,
}

impl InProcessLibrary {
    pub async fn create(build: Arc<LibraryFile>, handshake: &Handshake) -> Result<Self, Violation> {
        let time = handshake.start_timeout();
        let loading = tokio::task::spawn_blocking(move || build.load().map(abi::LibraryFunctions::create));
        let Ok(Ok(loaded)) = tokio::time::timeout(time.duration(), loading).await else {
            return Err(Violation::error(
                "library",
                format!("it did not load within {time}"),
                "mend the plugin",
            ));
        };
        Ok(Self {
            instance: Arc::new(loaded?),
            threads: ThreadPool::new(handshake.entry.workers()),
            reply_limit: handshake.reply_limit,
        })
    }

    pub async fn run(
        &self,
        method: &'static CStr,
        params: Vec<u8>,
        line: HostChannel,
    ) -> Result<Vec<u8>, PluginCallError> {
        let (instance, limit) = (self.instance.clone(), self.reply_limit);
        // A deadline ends the wait, not the call, so the call owns its input and instance.
        let call = move || {
            instance.call(&|method, params| line.call_blocking(method, params), method, params, limit)
        };
        self.threads.run(call).await
    }
}

#[async_trait]
impl Callee for InProcessLibrary {
    async fn exchange(
        &mut self,
        method: &'static CStr,
        params: Vec<u8>,
        line: HostChannel,
    ) -> Result<Vec<u8>, PluginCallError> {
        self.run(method, params, line).await
    }
}
