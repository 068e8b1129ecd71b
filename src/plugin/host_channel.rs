//! Carries a plugin's calls to host services back to the request that called the plugin.

use std::sync::Arc;

use serde_json::{Value, json};
use tokio::sync::{mpsc, oneshot};

use super::{
    RpcError,
    logger::PluginLogger,
    protocol::service::{self, ServiceRequest},
};

type ServiceResult = Result<Value, RpcError>;

/// A plugin's call to a host service, waiting for the request's task to run it.
pub struct HostCall {
    pub service: ServiceRequest,
    pub reply: oneshot::Sender<ServiceResult>,
}

/// The end of the channel through which a transport passes on a plugin's calls to host services.
///
/// The request's own task runs each service. So a plugin call that outlives its request, for example after a
/// timeout, cannot change anything.
pub struct HostChannel {
    logger: Arc<PluginLogger>,
    /// `None` during the handshake, which belongs to no request.
    request: Option<CallingRequest>,
}

struct CallingRequest {
    id: String,
    calls: mpsc::UnboundedSender<Box<HostCall>>,
}

impl HostChannel {
    /// Opens a channel for the HTTP request with this `id`. The caller must serve the calls that reach the receiver.
    pub fn for_request(
        logger: Arc<PluginLogger>,
        id: &str,
    ) -> (Self, mpsc::UnboundedReceiver<Box<HostCall>>) {
        let (calls, receiver) = mpsc::unbounded_channel();
        (Self { logger, request: Some(CallingRequest { id: id.to_owned(), calls }) }, receiver)
    }

    /// Opens a channel that refuses every service except `log`.
    pub fn log_only(logger: Arc<PluginLogger>) -> Self {
        Self { logger, request: None }
    }

    /// Whether the request has stopped waiting for the plugin.
    pub fn is_abandoned(&self) -> bool {
        self.request.as_ref().is_some_and(|request| request.calls.is_closed())
    }

    /// Calls the host service named `method`. The name and the params come from the plugin, unchecked.
    pub async fn call(&self, method: &str, params: &[u8]) -> ServiceResult {
        self.send(method, params).await.unwrap_or_else(|_| Err(request_ended()))
    }

    /// Like [`call`](Self::call), for a thread outside the async runtime.
    pub fn call_blocking(&self, method: &str, params: &[u8]) -> ServiceResult {
        self.send(method, params).blocking_recv().unwrap_or_else(|_| Err(request_ended()))
    }

    fn send(&self, method: &str, params: &[u8]) -> oneshot::Receiver<ServiceResult> {
        let (reply, receiver) = oneshot::channel();
        let result = if method == service::LOG {
            self.log(params)
        } else {
            match (ServiceRequest::parse(method, params), &self.request) {
                (Ok(service), Some(request)) => {
                    // If the request has ended, this drops `reply`, and the receiver reports that.
                    let _ = request.calls.send(Box::new(HostCall { service, reply }));
                    return receiver;
                }
                (Ok(_), None) => {
                    let message = "only `log` is served during `describe` and `configure`";
                    Err(RpcError::new(RpcError::INVALID_REQUEST, message))
                }
                (Err(error), _) => Err(error),
            }
        };
        let _ = reply.send(result);
        receiver
    }

    fn log(&self, params: &[u8]) -> ServiceResult {
        let request_id = self.request.as_ref().map(|request| request.id.as_str());
        self.logger.log(&service::parse_params(params)?, request_id);
        Ok(json!({}))
    }
}

fn request_ended() -> RpcError {
    RpcError::new(RpcError::INTERNAL, "the request has ended")
}
