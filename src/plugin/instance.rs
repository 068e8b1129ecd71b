//! Calling a plugin: off the reactor, behind a concurrency limit and a deadline.

use std::{ffi::CStr, sync::Arc};

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tokio::sync::Semaphore;

use super::{Host, abi, message::RpcError};
use crate::{
    config::PluginEntry,
    model::{ByteSize, Period, Words, without_values},
};

/// Calls that may wait for a worker. One more is refused at once.
const QUEUE: usize = 1024;

/// One configured instance. It is destroyed after its last call.
pub struct Plugin {
    pub name: String,
    pub grant_types: Words,
    pub token_formats: Words,
    instance: abi::Instance,
    timeout: Period,
    reply_limit: ByteSize,
    admitted: Semaphore,
    workers: Arc<Semaphore>,
}

#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error("it did not answer within {0}")]
    Deadline(Period),
    #[error("more than {QUEUE} calls are waiting for it")]
    Overloaded,
    #[error("it answered with error {}: {}", .0.code, .0.message)]
    Failed(RpcError),
    #[error("{0}")]
    Broken(String),
}

#[derive(Deserialize)]
struct Envelope<T> {
    result: Option<T>,
    error: Option<RpcError>,
}

impl Plugin {
    pub(super) fn new(entry: &PluginEntry, instance: abi::Instance, reply_limit: ByteSize) -> Self {
        let workers = usize::from(entry.workers.get());
        Self {
            name: entry.name.clone(),
            grant_types: entry.grant_types.clone(),
            token_formats: entry.token_formats.clone(),
            instance,
            timeout: entry.timeout,
            reply_limit,
            admitted: Semaphore::new(workers + QUEUE),
            workers: Arc::new(Semaphore::new(workers)),
        }
    }

    pub async fn call<T: DeserializeOwned>(
        self: &Arc<Self>,
        host: impl Host + 'static,
        method: &'static CStr,
        params: &(impl Serialize + Sync),
    ) -> Result<T, CallError> {
        self.call_within(self.timeout, host, method, params).await
    }

    pub(super) async fn call_within<T: DeserializeOwned>(
        self: &Arc<Self>,
        timeout: Period,
        host: impl Host + 'static,
        method: &'static CStr,
        params: &(impl Serialize + Sync),
    ) -> Result<T, CallError> {
        let _admitted = self.admitted.try_acquire().map_err(|_| CallError::Overloaded)?;
        let mut params = serde_json::to_vec(params).map_err(|cause| CallError::Broken(cause.to_string()))?;
        // No part of the contract, but it keeps a C plugin that forgets `params_len` inside the buffer.
        params.push(0);
        let plugin = self.clone();
        let call = async {
            let worker = self.workers.clone().acquire_owned().await.map_err(|closed| closed.to_string())?;
            // A deadline ends the wait, not the call, so the call owns its permit, input and instance.
            let reply = tokio::task::spawn_blocking(move || {
                let _worker = worker;
                plugin.instance.call(
                    &plugin.name,
                    &host,
                    method,
                    &params[..params.len() - 1],
                    plugin.reply_limit,
                )
            });
            reply.await.map_err(|cause| cause.to_string())?
        };
        let reply =
            tokio::time::timeout(timeout.duration(), call).await.map_err(|_| CallError::Deadline(timeout))?;
        parse(&reply.map_err(CallError::Broken)?)
    }
}

fn parse<T: DeserializeOwned>(reply: &[u8]) -> Result<T, CallError> {
    match serde_json::from_slice(reply) {
        Ok(Envelope { error: Some(error), .. }) => Err(CallError::Failed(error)),
        Ok(Envelope { result: Some(result), .. }) => Ok(result),
        Ok(_) => Err(CallError::Broken("its reply has neither `result` nor `error`".into())),
        Err(cause) => Err(CallError::Broken(format!("its reply is malformed: {}", without_values(&cause)))),
    }
}
