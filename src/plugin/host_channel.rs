//! The way back from a plugin to the request that called it.

use std::sync::Arc;

use async_trait::async_trait;
use serde_json::{Value, json};
use tokio::sync::{mpsc, oneshot};

use super::{
    Plugin, RpcError,
    mask::SecretMask,
    protocol::service::{self, LogParams, ServiceRequest},
};

/// The services that a plugin may call while it handles a message.
#[async_trait]
pub trait HostServices: Sync {
    fn request_id(&self) -> &str;

    async fn serve(&self, plugin: &Plugin, service: ServiceRequest) -> Result<Value, RpcError>;
}

/// How a plugin's words reach the log.
pub struct PluginLogger {
    pub name: String,
    pub mask: SecretMask,
}

type ServiceResult = Result<Value, RpcError>;

pub struct HostCall {
    pub service: ServiceRequest,
    pub reply: oneshot::Sender<ServiceResult>,
}

/// The request serves what is asked over it, so a call that outlasts its request can change nothing.
pub struct HostChannel {
    logger: Arc<PluginLogger>,
    /// `None` while the plugin starts.
    request: Option<(String, mpsc::UnboundedSender<Box<HostCall>>)>,
}

impl HostChannel {
    pub fn for_request(voice: Arc<PluginLogger>, id: &str) -> (Self, mpsc::UnboundedReceiver<Box<HostCall>>) {
        let (sender, errands) = mpsc::unbounded_channel();
        (Self { logger: voice, request: Some((id.to_owned(), sender)) }, errands)
    }

    pub fn log_only(voice: Arc<PluginLogger>) -> Self {
        Self { logger: voice, request: None }
    }

    pub fn is_abandoned(&self) -> bool {
        self.request.as_ref().is_some_and(|(_, errands)| errands.is_closed())
    }

    pub async fn call(&self, method: &str, params: &[u8]) -> ServiceResult {
        self.send(method, params).await.unwrap_or_else(|_| Err(request_ended()))
    }

    pub fn call_blocking(&self, method: &str, params: &[u8]) -> ServiceResult {
        self.send(method, params).blocking_recv().unwrap_or_else(|_| Err(request_ended()))
    }

    /// Whoever has stopped listening needs no answer.
    fn send(&self, method: &str, params: &[u8]) -> oneshot::Receiver<ServiceResult> {
        let (answer, answered) = oneshot::channel();
        if method == "log" {
            let _ = answer.send(service::parse_params(params).map(|line| self.log(&line)));
            return answered;
        }
        match (ServiceRequest::parse(method, params), &self.request) {
            (Ok(service), Some((_, errands))) => {
                _ = errands.send(Box::new(HostCall { service, reply: answer }))
            }
            (Ok(_), None) => {
                let message = "only `log` is served during `describe` and `configure`";
                let _ = answer.send(Err(RpcError::new(RpcError::INVALID_REQUEST, message)));
            }
            (Err(error), _) => _ = answer.send(Err(error)),
        }
        answered
    }

    fn log(&self, LogParams { level, message }: &LogParams) -> Value {
        let (plugin, request_id) = (&self.logger.name, self.request.as_ref().map(|(id, _)| id));
        // As a field, the text is escaped and cannot forge a line.
        let text = self.logger.mask.apply(message);
        match level.to_ascii_lowercase().as_str() {
            "error" => tracing::error!(plugin, request_id, text, "plugin log"),
            "warn" | "warning" => tracing::warn!(plugin, request_id, text, "plugin log"),
            "debug" => tracing::debug!(plugin, request_id, text, "plugin log"),
            "trace" => tracing::trace!(plugin, request_id, text, "plugin log"),
            _ => tracing::info!(plugin, request_id, text, "plugin log"),
        }
        json!({})
    }
}

fn request_ended() -> RpcError {
    RpcError::new(RpcError::INTERNAL, "the request has ended")
}
